"""Options that describe a user's table, and how a file was saved."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, InstanceOf, model_validator

from dynprov.analyses.data import Origin
from dynprov.analyses.options import FromRelease
from dynprov.schemas.options import FILE, Flag, InputFile, Options, Text, Texts, as_pairs, options_of
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.frames import as_parquet
from dynprov.sources.tables.grid import Dialect
from dynprov.sources.tables.panel import TableFile


class SavedAs(Options):
    title: ClassVar[str] = "How a file was saved"
    decimal: Literal[".", ","] | None = Field(None, description="Decimal mark, where a file does not show it.")
    date_order: Literal["dmy", "mdy"] | None = Field(None, description="How to read a date like 03/06/2009.")
    encoding: Annotated[str | None, Flag(metavar="NAME")] = Field(None, description="Of a text file, such as cp1251.")
    sheet: Annotated[Text | None, Flag(metavar="NAME")] = Field(None, description="Which sheet of a workbook.")
    epoch: Annotated[Literal["1900", "1904", "1960", "1970"] | None, BeforeValidator(str)] = Field(
        None, description="The year from which a number of days counts."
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


class Layout(Options):
    title: ClassVar[str] = "Your own table"
    columns: Annotated[dict[str, str], BeforeValidator(as_pairs), Flag("--column", metavar="OURS=YOURS")] = Field(
        {}, description="Map a column."
    )
    frequency: Annotated[
        Literal["month", "quarter", "year"] | None, BeforeValidator(lambda given: str(given).lower())
    ] = Field(None, description="What a period is.")
    year_to_date: Annotated[bool, Flag("--year-to-date", "--ytd")] = Field(
        False, description="The flows add up through each year."
    )
    year_end: Annotated[int | None, Flag(metavar="MONTH")] = Field(
        None, ge=1, le=12, description="The last month of the year of --year-to-date."
    )
    costs: Literal["positive", "negative"] | None = Field(None, description="The sign with which a cost is shown.")
    without: Annotated[Texts, Flag(metavar="NAME")] = Field((), description="Leave out this bank or category.")
    keep_totals: bool = Field(False, description="Keep a row that looks like the sum of the others.")


class Data(Layout, WarehouseData):
    """A warehouse, or the user's own table."""

    title: ClassVar[str] = "Data"
    panel: Annotated[InputFile | InstanceOf[Frame] | None, BeforeValidator(_file_or_frame), FILE] = Field(
        None, description="Read your own table, not the warehouse."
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
