"""A table file, however it was saved, as named columns that remember their row numbers."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NoReturn

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources.tables.workbooks import is_stata, is_workbook, read_sheets, read_stata
from dynprov.sources.text import decode_western, is_unicode, refuse_web_page

ROW = "#row"
PARQUET_MAGIC = b"PAR1"
_SEPARATORS = (",", ";", "\t", "|")
_ROWS_ABOVE_HEADER = 60

IsHeader = Callable[[list[str]], bool]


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


def plain_name(text: object) -> str:
    """`Charge-offs ` becomes `charge_offs`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", str(text)).casefold()).strip("_")


def has_columns(*groups: Iterable[str]) -> IsHeader:
    """A header test: one name from each group stands in the row."""
    wanted = [set(group) for group in groups]
    return lambda names: all(group.intersection(names) for group in wanted)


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
        names, frame, rows = _from_workbook(data, name, is_header, expected, dialect.sheet)
    else:
        refuse_web_page(data, name)
        text = _decode(data, name, dialect.encoding, notes)
        names, frame, rows = _from_text(text, name, is_header, expected)
    return _tidied(Grid(name, _named(frame, names).with_columns(rows.alias(ROW)), dialect, tuple(notes)))


def _read_parquet(data: bytes, name: str) -> pl.DataFrame:
    try:
        frame = pl.read_parquet(data)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name}: the Parquet file is truncated or damaged") from error
    return frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Null).cast(pl.String))


def _decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    if encoding:
        try:
            return data.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except (LookupError, UnicodeDecodeError) as error:
            raise InputError(f"{name}: cannot be read as {encoding}: {error}") from error
    text = decode_western(data)
    if "\0" in text[:4096]:
        raise InputError(f"{name}: not a table; expected CSV, xlsx, Parquet or Stata")
    if not (data.isascii() or is_unicode(data)):
        notes.append(f"{name} is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding")
    return text


def _header_row(rows: Iterable[Sequence[object]], is_header: IsHeader) -> int | None:
    found = (number for number, row in enumerate(rows) if is_header([plain_name(cell) for cell in row]))
    return next(found, None)


def _from_workbook(
    data: bytes, name: str, is_header: IsHeader, expected: str, wanted: str | None
) -> tuple[list[str], pl.DataFrame, pl.Series]:
    sheets = read_sheets(data, name, wanted)
    headers = {
        title: _header_row(s.head(_ROWS_ABOVE_HEADER).fill_null("").rows(), is_header) for title, s in sheets.items()
    }
    tables = {title: row for title, row in headers.items() if row is not None}
    if not tables:
        raise InputError(f"{name}: no sheet has a header row with {expected}")
    if len(tables) > 1:
        raise InputError(f"{name}: the sheets {', '.join(tables)} each hold a table; choose one with --sheet")
    [(title, row)] = tables.items()
    sheet = sheets[title]
    rows = pl.int_range(row + 2, sheet.height + 1, eager=True)
    return [cell or "" for cell in sheet.row(row)], sheet.slice(row + 1), rows


def _from_text(text: str, name: str, is_header: IsHeader, expected: str) -> tuple[list[str], pl.DataFrame, pl.Series]:
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    *head, _ = [*text[:1_000_000].split("\n", _ROWS_ABOVE_HEADER), ""][: _ROWS_ABOVE_HEADER + 1]
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in head]
        if (header := _header_row(rows, is_header)) is not None:
            break
    else:
        first = next((line for line in head if line.strip()), "")[:200]
        raise InputError(f"{name}: found no header row with {expected}; the file starts {first!r}")

    names = rows[header]
    below = next((row for row in rows[header + 1 :] if any(cell.strip() for cell in row)), names)
    # A separator at the end of the header alone, or of the rows alone, is no column.
    if not any(cell.strip() for cell in names[len(below) :] + below[len(names) :]):
        names = (names + [""] * len(below))[: len(below)]
    body = text[sum(len(line) + 1 for line in head[: header + 1]) :]
    return names, *_parse_body(body, separator, len(names), header + 2, name)


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _parse_body(body: str, separator: str, width: int, first_row: int, name: str) -> tuple[pl.DataFrame, pl.Series]:
    import pyarrow as pa
    import pyarrow.csv as arrow_csv

    uneven: list[tuple[int, int, str]] = []

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        uneven.append((first_row + row.number - 1, row.actual_columns, row.text))
        return "skip"

    columns = [str(place) for place in range(width)]
    try:
        table = arrow_csv.read_csv(
            io.BytesIO(body.replace(f'{separator} "', f'{separator}"').encode() or b"\n"),
            arrow_csv.ReadOptions(column_names=columns, use_threads=False),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.string())),
        )
    except pa.ArrowInvalid as error:
        raise InputError(f"{name}: cannot be split into rows; look for an unclosed quote") from error
    frame = pl.DataFrame(table)
    rows = pl.int_range(first_row, first_row + frame.height + len(uneven), eager=True)
    rows = rows.filter(~rows.is_in([row for row, _, _ in uneven]))
    filled = rows.filter(frame.select(pl.any_horizontal(pl.all().str.strip_chars() != "")).to_series())
    for row, count, line in uneven:
        is_footnote = row > (filled[-1] if filled.len() else 0) and not re.search(
            rf"(^|{re.escape(separator)}) *-?\d", line
        )
        if line.strip(f" \t{separator}") and not line.startswith("#") and not (is_footnote and '"' not in line[1:-1]):
            hint = "quote any cell that holds the separator" if count > width else "the row is cut short"
            raise InputError(f"{name}, row {row}: {count} cells, where the header has {width}; {hint}")
    if (swallowed := frame[columns[-1]].str.contains(f"\n.*{re.escape(separator)}").arg_true()).len():
        raise InputError(f"{name}, row {rows[swallowed[0]]}: a quote is never closed")
    return frame, rows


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
