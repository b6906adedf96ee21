"""How a file is read. Its user may say any of it, by flags or in TOML, and detection fills in the rest."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dynprov.schemas.declared import Strict, inline_toml
from dynprov.schemas.options import BaseOptions, Text, Texts, as_many, as_pairs, option, options_of
from dynprov.schemas.periods import Frequency, PeriodText

Flows = Literal["period", "year-to-date", "half-year-to-date", "year-in-last-period"]
Figures = Literal["level", "log", "growth", "growth-on-period", "annualised", "index"]
Month = Annotated[int, Field(ge=1, le=12)]
Factor = Annotated[float, Field(allow_inf_nan=False)]
Pairs = Annotated[dict[str, Text], BeforeValidator(as_pairs)]
# Far more than any title needs, and few enough to be looked through at once.
LAST_HEADER_ROW = 1_000
Row = Annotated[int, Field(ge=1, le=LAST_HEADER_ROW)]


def _as_choices(given: object) -> object:
    """On the command line, a column may be named once for each value that it keeps."""
    if isinstance(given, Mapping):
        return given
    choices: dict[str, list[str]] = {}
    for pair in as_many(given):
        for column, value in as_pairs(pair).items():
            choices.setdefault(column, []).append(value)
    return choices


class SavedAs(BaseOptions):
    title: ClassVar[str] = "How a file was saved"
    decimal: Literal[".", ","] | None = option(None, "Decimal mark, where a file does not show it.")
    date_order: Literal["dmy", "mdy"] | None = option(None, "How to read a date like 03/06/2009.")
    encoding: str | None = option(None, "Of a text file, such as cp1251.", metavar="NAME")
    sheet: Text | None = option(None, "Which sheet of a workbook.", metavar="NAME")
    epoch: Annotated[Literal["1900", "1904", "1960", "1970"] | None, BeforeValidator(str)] = option(
        None, "The year from which a number of days counts."
    )


class Described(SavedAs):
    """The parts of a layout that have flags."""

    title: ClassVar[str] = "What a file holds"
    delimiter: Annotated[str, Field(min_length=1, max_length=1, pattern=r"^[\t !#-~]$")] | None = option(
        None, "What stands between the cells of a text file.", metavar="CHARACTER"
    )
    header_rows: Annotated[tuple[Row, ...], BeforeValidator(as_many), Field(max_length=5)] = option(
        (), "The row that names the columns. Several are read as one.", "--header-row", "N"
    )
    columns: Pairs = option({}, "Map a column, or an item where items are rows.", "--column", "OURS=YOURS")
    keep: Annotated[dict[str, Texts], BeforeValidator(_as_choices)] = option(
        {}, "Read only the rows that have this.", metavar="COLUMN=VALUE"
    )
    without: Texts = option((), "Leave out this bank or category.", metavar="NAME")
    keep_totals: bool = option(False, "Keep a row that looks like the sum of the others.")
    unknown: Texts = option((), "A mark or number that means unknown.", metavar="MARK")
    zero: Texts = option((), "A mark that means 0.", metavar="MARK")
    frequency: Annotated[
        Literal["month", "quarter", "half-year", "year"] | None, BeforeValidator(lambda given: str(given).lower())
    ] = option(None, "What a period is.")
    dated_next_day: bool = option(False, "A period is dated by the day after its end.")
    year_to_date: bool = option(False, "The flows add up through each year.", "--year-to-date --ytd")
    flows: Flows | None = option(None, "What a flow covers; else its own period.")
    year_end: Month | None = option(None, "The last month of the year that flows add up through.", metavar="MONTH")
    costs: Literal["positive", "negative"] | None = option(None, "The sign with which a cost is shown.")
    multiply: Factor | None = option(None, "Multiply every figure by this, as for another unit.", metavar="FACTOR")
    figures: Figures | None = option(None, "What GDP's figures are. An index is 100 for the level of a year before.")
    confirm: Texts = option((), "The figures are right, despite a doubt of this kind.", metavar="KIND")


class Fix(Strict):
    """Something that holds for a part of a table alone. With no `columns`, it is for all figures."""

    bank: Text | None = None
    category: Text | None = None
    start: PeriodText | None = None
    end: PeriodText | None = None
    columns: Texts = ()
    multiply: Factor | None = None
    unknown: bool = False
    flows: Flows | None = None
    year_end: Month | None = None

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if self.multiply is None and not (self.unknown or self.flows or self.year_end):
            raise ValueError("a fix needs one of multiply, unknown, flows and year_end")
        return self


class Layout(Described):
    line_end: Annotated[str, Field(min_length=1)] | None = option(
        None, "What ends a row, if no new line does.", place="python"
    )
    first_row: Row | None = option(
        None, "The first row of figures. With no header, columns are column_1 and on.", place="python"
    )
    last_row: int | None = option(None, "The last row of figures.", place="python", ge=1)
    skip_columns: Texts = option((), "Columns to pass over.", place="python")
    fill_down: Texts = option((), "Columns in which a blank repeats the cell above.", place="python")
    across: bool | None = option(None, "Whether the periods run across the header.", place="python")
    periods: Pairs = option({}, "A period as it is written, and as it is meant.", place="python")
    bank: Text | None = option(None, "The one bank that the file is about.", place="python")
    rename: Pairs = option({}, "A bank's or a category's name as it is written, and as it is meant.", place="python")
    fix: tuple[Fix, ...] = option((), "Parts of the table that differ from the rest.", place="python")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.year_to_date and self.flows not in (None, "year-to-date"):
            raise ValueError("give --year-to-date or --flows, not both")
        if self.year_end and self.covers == "period":
            raise ValueError("--year-end says when the flows of --year-to-date start again, so give both")
        return self

    @property
    def covers(self) -> Flows:
        return "year-to-date" if self.year_to_date else self.flows or "period"

    @property
    def period_length(self) -> Frequency | None:
        return next((one for one in Frequency if one.word == self.frequency), None)

    def filled(self, **found: Any) -> Self:
        """With what was detected. A table of it adds to the user's own."""
        tables = {key: value | getattr(self, key) for key, value in found.items() if isinstance(value, dict)}
        return self.model_copy(update={key: value for key, value in found.items() if value is not None} | tables)

    def said(self) -> dict[str, Any]:
        """What departs from the default."""
        return self.model_dump(mode="json", exclude_defaults=True)


_FLAGS = {one.name: one.flags[0] for one in options_of(Layout) if one.flags}


@dataclass(frozen=True)
class TableFile:
    """`told_by` is how its user can say more of it. `hints` settle what the file leaves in doubt, and nothing else."""

    path: Path
    layout: Layout = field(default_factory=Layout)
    told_by: Literal["flags", "layout", "nothing"] = "flags"
    hints: SavedAs = field(default_factory=SavedAs)
    # Its name in messages, if that is not its path; and a frame from Python, which `path` then only names.
    label: str | None = None
    parquet: bytes | None = field(default=None, repr=False)

    @classmethod
    def fixed(cls, name: str, path: Path | None = None) -> Self:
        """One of `backfill --input`, which takes no layout."""
        return cls(path or Path(name), told_by="nothing", label=name)

    @property
    def name(self) -> str:
        return self.label or str(self.path)

    def how(self, **said: Any) -> str:
        """How to say this of the file, as flags if it can be."""
        if self.told_by == "flags" and said.keys() <= _FLAGS.keys():
            return shlex.join(word for key, value in said.items() for word in _as_flags(_FLAGS[key], value))
        whose = f"{inline_toml(self.path.name)}." * (self.told_by == "layout")
        lines = (f"`{whose}{key} = {inline_toml(value)}`" for key, value in said.items())
        return f"{' and '.join(lines)} in a --layout file"


def _as_flags(flag: str, value: Any) -> list[str]:
    if value is True:
        return [flag]
    values = [f"{key}={one}" for key, one in value.items()] if isinstance(value, Mapping) else as_many(value)
    return [word for one in map(str, values) for word in ([f"{flag}={one}"] if one.startswith("-") else [flag, one])]
