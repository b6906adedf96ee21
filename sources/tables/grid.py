"""A table file, however it was saved, as named columns that remember their row numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NoReturn

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources.tables.delimited import decode, read_delimited
from dynprov.sources.tables.headers import IsHeader, plain_name
from dynprov.sources.tables.workbooks import is_stata, is_workbook, read_stata, read_workbook
from dynprov.sources.text import refuse_web_page

ROW = "#row"
PARQUET_MAGIC = b"PAR1"


@dataclass(frozen=True)
class Dialect:
    """What a user says about a file that cannot speak for itself."""

    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Grid:
    """`cells` has ROW and the columns under their plain names. Text is trimmed, and blank is null."""

    name: str
    cells: pl.DataFrame
    dialect: Dialect
    notes: tuple[str, ...] = ()

    @property
    def columns(self) -> list[str]:
        return [column for column in self.cells.columns if column != ROW]

    def fail(self, index: int, column: str, cause: str) -> NoReturn:
        raise InputError(f"{self.name}, row {self.cells[ROW][index]}, column {column}: {cause}")

    def refuse(self, wrong: pl.Series, column: str, cause: str) -> None:
        """Fail at the first row where `wrong` holds, quoting its cell."""
        if (rows := wrong.arg_true()).len():
            cell = self.cells[column][rows[0]]
            self.fail(rows[0], column, f"{'the empty cell' if cell is None else repr(str(cell))} {cause}")

    def find(self, *names: str) -> str | None:
        """The column that goes by one of these names. The first name wins; two of the others are ambiguous."""
        found = [name for name in names if name in self.cells.columns]
        if len(found) > 1 and found[0] != names[0]:
            raise InputError(f"{self.name}: both {found[0]} and {found[1]} could be the {names[0]} column")
        if found and f"{found[0]}#again" in self.cells.columns:
            raise InputError(f"{self.name}: two columns are called {found[0]}")
        return found[0] if found else None

    def need(self, *names: str) -> str:
        if column := self.find(*names):
            return column
        raise InputError(f"{self.name}: no column {names[0]}; its columns are {', '.join(self.columns)}")

    def text(self, column: str) -> pl.Series:
        """A column of labels, none of them empty. A whole number loses the `.0` that some programs add."""
        self.refuse(self.cells[column].is_null(), column, "needs a value")
        return self.cells[column].cast(pl.String).str.replace(r"^(\d+)\.0$", "$1")


def read_grid(
    path: Path,
    is_header: IsHeader,
    expected: str,
    dialect: Dialect | None = None,
    *,
    name: str | None = None,
    limit: int = limits.USER_TABLE_BYTES,
) -> Grid:
    """Read CSV, a workbook, Parquet or Stata, by content. `expected` says what the header should hold."""
    name = name or str(path)
    try:
        limits.refuse_over(path.stat().st_size, limit, name)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    return parse_grid(data, name, is_header, expected, dialect or Dialect())


def parse_grid(data: bytes, name: str, is_header: IsHeader, expected: str, dialect: Dialect) -> Grid:
    if not data.strip():
        raise InputError(f"{name}: the file is empty")
    notes: list[str] = []
    if data.startswith(PARQUET_MAGIC) or is_stata(data):
        frame = _read_parquet(data, name) if data.startswith(PARQUET_MAGIC) else read_stata(data, name)
        names, rows = frame.columns, pl.int_range(1, frame.height + 1, eager=True)
    elif is_workbook(data):
        names, frame, rows = read_workbook(data, name, is_header, expected, dialect.sheet)
    else:
        refuse_web_page(data, name)
        text = decode(data, name, dialect.encoding, notes)
        names, frame, rows = read_delimited(text, name, is_header, expected)
    return _tidied(Grid(name, _named(frame, names).with_columns(rows.alias(ROW)), dialect, tuple(notes)))


def _read_parquet(data: bytes, name: str) -> pl.DataFrame:
    try:
        frame = pl.read_parquet(data)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name}: the Parquet file is truncated or damaged") from error
    return frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Null).cast(pl.String))


def _named(frame: pl.DataFrame, names: Sequence[str]) -> pl.DataFrame:
    columns: dict[str, pl.Series] = {}
    for place, (written, column) in enumerate(zip(names, frame, strict=True), start=1):
        name = plain_name(written) or f"column_{place}"
        columns[f"{name}#again" if name in columns else name] = column
    return pl.DataFrame(columns)


def _tidied(grid: Grid) -> Grid:
    """Trim text, and drop blank rows and the footnotes under the table."""
    cells = grid.cells.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    filled = cells.select(pl.sum_horizontal(pl.exclude(ROW).is_not_null())).to_series()
    full_rows = (filled > 1).arg_true()
    if full_rows.is_empty():
        raise InputError(f"{grid.name}: the table has no rows")
    end = full_rows[-1] + 1
    notes = list(grid.notes)
    if (footnotes := cells[ROW].slice(end).filter(filled.slice(end) > 0)).len():
        notes.append(f"{grid.name}: the text from row {footnotes[0]} on was read as footnotes")
    return Grid(grid.name, cells.head(end).filter(filled.head(end) > 0), grid.dialect, tuple(notes))
