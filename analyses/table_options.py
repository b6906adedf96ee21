"""Options that describe a user's table, and how a file was saved."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, InstanceOf, model_validator

from dynprov.analyses.data import Origin
from dynprov.analyses.options import FromRelease
from dynprov.schemas.options import BaseOptions, InputFile, Text, Texts, as_pairs, option, options_of
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.frames import as_parquet
from dynprov.sources.tables.grid import Dialect
from dynprov.sources.tables.panel import TableFile


class SavedAs(BaseOptions):
    title: ClassVar[str] = "How a file was saved"
    decimal: Literal[".", ","] | None = option(None, "Decimal mark, where a file does not show it.")
    date_order: Literal["dmy", "mdy"] | None = option(None, "How to read a date like 03/06/2009.")
    encoding: str | None = option(None, "Of a text file, such as cp1251.", metavar="NAME")
    sheet: Text | None = option(None, "Which sheet of a workbook.", metavar="NAME")
    epoch: Annotated[Literal["1900", "1904", "1960", "1970"] | None, BeforeValidator(str)] = option(
        None, "The year from which a number of days counts."
    )

    @property
    def dialect(self) -> Dialect:
        return Dialect(
            self.decimal, self.date_order, self.encoding, self.sheet, int(self.epoch) if self.epoch else None
        )


class WarehouseData(SavedAs, FromRelease):
    @property
    def origin(self) -> Origin:
        return Origin(self.warehouse, None, self.dialect, self.release)


@dataclass(frozen=True)
class Frame:
    """A table from Python, as it was when it was given."""

    parquet: bytes


def _file_or_frame(table: Any) -> object:
    return table if isinstance(table, str | PathLike | Frame) else Frame(as_parquet(table))


class Layout(BaseOptions):
    title: ClassVar[str] = "Your own table"
    columns: Annotated[dict[str, str], BeforeValidator(as_pairs)] = option(
        {}, "Map a column.", "--column", "OURS=YOURS"
    )
    frequency: Annotated[
        Literal["month", "quarter", "year"] | None, BeforeValidator(lambda given: str(given).lower())
    ] = option(None, "What a period is.")
    year_to_date: bool = option(False, "The flows add up through each year.", "--year-to-date --ytd")
    year_end: int | None = option(None, "The last month of the year of --year-to-date.", metavar="MONTH", ge=1, le=12)
    costs: Literal["positive", "negative"] | None = option(None, "The sign with which a cost is shown.")
    without: Texts = option((), "Leave out this bank or category.", metavar="NAME")
    keep_totals: bool = option(False, "Keep a row that looks like the sum of the others.")


class Data(Layout, WarehouseData):
    """A warehouse, or the user's own table."""

    title: ClassVar[str] = "Data"
    panel: Annotated[InputFile | InstanceOf[Frame] | None, BeforeValidator(_file_or_frame)] = option(
        None, "Read your own table, not the warehouse.", metavar="FILE"
    )

    @model_validator(mode="after")
    def _layout_has_a_table(self) -> Self:
        if self.panel is None and (given := [one for one in options_of(Layout) if getattr(self, one.name)]):
            raise ValueError(f"{given[0].flags[0]} describes a file given with --panel")
        return self

    @property
    def origin(self) -> Origin:
        if self.panel is None:
            return super().origin
        path, parquet = (self.panel, None) if isinstance(self.panel, Path) else (Path("the frame"), self.panel.parquet)
        layout: dict[str, Any] = self.given(Layout) | {
            "frequency": self.frequency and Frequency[self.frequency.upper()]
        }
        return Origin(self.warehouse, TableFile(path, self.dialect, parquet=parquet, **layout), self.dialect)
