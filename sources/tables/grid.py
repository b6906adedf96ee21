"""A table file, however it was saved, as named columns that remember their row numbers."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal, NoReturn, TypeVar

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.sources.tables import layouts
from dynprov.sources.tables.containers import NoTableError, read_file, refuse_other_formats, unpacked
from dynprov.sources.tables.delimited import decode, read_delimited
from dynprov.sources.tables.headers import ROW as ROW
from dynprov.sources.tables.headers import IsHeader, header_row, plain_name
from dynprov.sources.tables.workbooks import MERGED_MARK, find_table, is_stata, is_workbook, read_sheets, read_stata
from dynprov.sources.text import refuse_web_page

Value = TypeVar("Value")
PARQUET_MAGIC = b"PAR1"


@dataclass(frozen=True)
class Dialect:
    """What a user says about a file that cannot speak for itself."""

    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    epoch: int | None = None
    has_flags: bool = True

    def for_other_files(self) -> "Dialect":
        """What holds for all of a user's files, and not only for the main one."""
        return replace(self, encoding=None, sheet=None)


# For the files of `backfill --input`, which has no flags for a dialect.
NO_FLAGS = Dialect(has_flags=False)


@dataclass(frozen=True)
class Grid:
    """`cells` has ROW and the columns under their plain names. Text is trimmed, and blank is null."""

    name: str
    cells: pl.DataFrame
    dialect: Dialect
    notes: tuple[Note, ...] = ()
    is_turned: bool = False

    @property
    def columns(self) -> list[str]:
        return [column for column in self.cells.columns if column != ROW]

    def only(self, rows: pl.Series) -> "Grid":
        return replace(self, cells=self.cells.filter(rows))

    def fail(self, index: int, column: str, cause: str) -> NoReturn:
        if not self.dialect.has_flags:
            cause = re.sub(r"; give --.*", "; write dates like 2009-09-30, and numbers with no separators", cause)
        if self.is_turned:
            place = f"{column} of {self.cells['period'][index]}, in the rows from {self.cells[ROW][index]}"
            raise InputError(f"{self.name}, {place}: {cause}")
        raise InputError(f"{self.name}, row {self.cells[ROW][index]}, column {column}: {cause}")

    def refuse(self, wrong: pl.Series, column: str, cause: str) -> None:
        """Fail at the first row where `wrong` holds, quoting its cell."""
        if (rows := wrong.arg_true()).len():
            cell = self.cells[column][rows[0]]
            self.fail(
                rows[0],
                column,
                f"{'the empty cell' if cell is None else repr(str(cell).removesuffix(MERGED_MARK))} {cause}",
            )

    def find(self, *names: str) -> str | None:
        """The column that goes by one of these names. The first name wins; two of the others are ambiguous."""
        found = [name for name in names if name in self.cells.columns]
        if len(found) > 1 and found[0] != names[0]:
            raise InputError(f"{self.name}: both {found[0]} and {found[1]} could be the {names[0]} column")
        if found and f"{found[0]}#again" in self.cells.columns:
            raise InputError(f"{self.name}: two columns are called {found[0]}")
        return found[0] if found else None

    def notes_on(self, unused: list[str]) -> list[Note]:
        """With one on the columns that a reader passed over."""
        return [*self.notes, *[important("unused_columns", "Columns not used: {names}.", names=unused)] * bool(unused)]

    def need(self, *names: str) -> str:
        if column := self.find(*names):
            return column
        raise InputError(f"{self.name}: no column {names[0]}; its columns are {', '.join(self.columns)}")

    def text(self, column: str) -> pl.Series:
        """A column of labels, none of them empty. A whole number loses the `.0` that some programs add."""
        self.refuse(self.cells[column].is_null(), column, "needs a value")
        return self.labels(column)

    def labels(self, column: str) -> pl.Series:
        if (cells := self.cells[column]).dtype.is_nested() or cells.dtype in (pl.Binary, pl.Duration):
            raise InputError(f"{self.name}, column {column}: holds {cells.dtype} values, not text")
        return cells.cast(pl.String).str.strip_suffix(MERGED_MARK).str.replace(r"^(\d+)\.0$", "$1")


def read_grid(
    path: Path,
    is_header: IsHeader,
    expected: str,
    dialect: Dialect | None = None,
    *,
    name: str | None = None,
    limit: int = limits.USER_TABLE_BYTES,
) -> Grid:
    """The one table in a file, known by its content. `expected` says what the header should hold."""
    name, dialect = name or str(path), dialect or NO_FLAGS
    parse = partial(parse_grid, is_header=is_header, expected=expected, dialect=dialect)
    first, *others = islice(read_each(path, name, parse, limit), 2)
    if others:
        raise InputError(f"{first.name} and {others[0].name} each hold a table; unzip it, and pass one")
    return first


def read_each(path: Path, name: str, parse: Callable[[bytes, str], Value], limit: int) -> Iterator[Value]:
    """What `parse` makes of a file, or of each file packed in it that holds such a table."""
    misses, is_found = [], False
    for inner, data in unpacked(read_file(path, name, limit), name, limit):
        try:
            value = parse(data, inner)
        except NoTableError as error:
            misses.append(error)
        else:
            is_found = True
            yield value
    if not is_found:
        raise misses[0] if misses else NoTableError(f"{name}: the zip holds no table")


def parse_grid(data: bytes, name: str, is_header: IsHeader, expected: str, dialect: Dialect) -> Grid:
    """CSV, a workbook, Parquet or Stata, with the periods down or across."""
    if not data.strip():
        raise NoTableError(f"{name}: the file is empty")
    notes: list[Note] = []
    find: Callable[[IsHeader], tuple[list[str], pl.DataFrame, pl.Series]]
    if data.startswith(PARQUET_MAGIC) or is_stata(data):
        frame = _read_parquet(data, name) if data.startswith(PARQUET_MAGIC) else read_stata(data, name)
        find = partial(_whole_frame, frame, name, expected=expected)
    elif is_workbook(data):
        find = partial(find_table, read_sheets(data, name, dialect.sheet, notes), name, expected=expected)
    else:
        refuse_web_page(data, name)
        refuse_other_formats(data, name)
        find = partial(read_delimited, decode(data, name, dialect.encoding, notes), name, expected=expected)

    def tidy(names: list[str], frame: pl.DataFrame, rows: pl.Series) -> Grid:
        return _tidied(Grid(name, _named(frame, names).with_columns(rows.alias(ROW)), dialect, tuple(notes)))

    try:
        grid = tidy(*find(is_header))
    except NoTableError as missing:
        try:
            names, frame, rows = find(layouts.is_across)
        except NoTableError:
            raise missing from None
        grid = tidy(names, frame, rows)
        if (cells := layouts.turned(grid.cells, names, is_header, name)) is None:
            raise
        return replace(grid, cells=cells, is_turned=True)
    return replace(grid, cells=layouts.with_whole_periods(grid.cells))


def _whole_frame(
    frame: pl.DataFrame, name: str, is_header: IsHeader, expected: str
) -> tuple[list[str], pl.DataFrame, pl.Series]:
    if header_row([frame.columns], is_header) is None:
        raise NoTableError(f"{name}: needs {expected}; its columns are {', '.join(frame.columns[:40])}")
    return frame.columns, frame, pl.int_range(1, frame.height + 1, eager=True)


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
        while name in columns:
            name += "#again"
        columns[name] = column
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
        said = "{file}: the text from row {row} on was read as footnotes"
        notes.append(important("footnotes", said, file=grid.name, row=footnotes[0]))
    return Grid(grid.name, cells.head(end).filter(filled.head(end) > 0), grid.dialect, tuple(notes))
