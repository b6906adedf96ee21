"""A file's bytes as rows of cells: once for each sheet of a workbook, or for each separator that a text may have."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note
from dynprov.sources.tables import delimited
from dynprov.sources.tables.containers import NoTableError, refuse_other_formats
from dynprov.sources.tables.headers import ROW, ROWS_ABOVE_HEADER
from dynprov.sources.tables.layout import Layout, TableFile
from dynprov.sources.tables.workbooks import is_stata, is_workbook, read_sheets, read_stata
from dynprov.sources.text import refuse_web_page

PARQUET_MAGIC = b"PAR1"


@dataclass(frozen=True)
class Sheet:
    """`layout` picks this one. `head` has its first rows, and `body` gives those from a number on, with their ROW.

    `body` is also given the header's cells, to know the width. A file that names its columns `is_framed`.
    """

    layout: Layout
    head: list[list[str]]
    body: Callable[[int, list[str]], pl.DataFrame]
    is_framed: bool = False


def sheets_of(data: bytes, name: str, file: TableFile, notes: list[Note]) -> Iterator[Sheet]:
    layout = file.layout
    depth = max([*layout.header_rows, layout.first_row or 0]) + ROWS_ABOVE_HEADER
    if not data.strip():
        raise NoTableError(f"{name}: the file is empty")
    if data.startswith(PARQUET_MAGIC) or is_stata(data):
        frame = _read_parquet(data, name) if data.startswith(PARQUET_MAGIC) else read_stata(data, name)
        rows = frame.rename(dict(zip(frame.columns, map(str, range(frame.width)), strict=True))).with_row_index(ROW, 1)
        yield Sheet(layout, [frame.columns], lambda first, header: rows, is_framed=True)
    elif is_workbook(data):
        for title, cells in read_sheets(data, name, layout.sheet, notes).items():
            head = [list(row) for row in cells.head(depth).fill_null("").rows()]
            yield Sheet(layout.filled(sheet=title), head, partial(_rows_from, cells))
    else:
        refuse_web_page(data, name)
        refuse_other_formats(data, name)
        text, line_end = delimited.with_plain_lines(delimited.decode(data, name, file, notes), layout.line_end)
        for separator in [layout.delimiter] if layout.delimiter else delimited.SEPARATORS:
            head, starts = delimited.first_rows(text, separator, depth)
            body = partial(delimited.rows_from, text, separator, head, starts, name, layout.last_row)
            yield Sheet(layout.filled(delimiter=separator, line_end=line_end), head, body)


def _rows_from(cells: pl.DataFrame, first: int, header: list[str]) -> pl.DataFrame:
    return cells.with_row_index(ROW, 1).slice(first - 1)


def _read_parquet(data: bytes, name: str) -> pl.DataFrame:
    try:
        frame = pl.read_parquet(data)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"{name}: the Parquet file is truncated or damaged") from error
    return frame.with_columns(pl.col(pl.Categorical, pl.Enum, pl.Null).cast(pl.String))
