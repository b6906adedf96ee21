"""A BankFind export as a grid, whether it is the API's JSON or any table."""

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl
from pydantic_core import from_json

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources.tables.grid import ROW, Grid, parse_grid
from dynprov.sources.tables.headers import IsHeader, plain_name
from dynprov.sources.tables.layout import Layout, TableFile
from dynprov.sources.tables.wanted import Wanted
from dynprov.sources.text import decode_western

# The most rows that the API gives in one reply.
PAGE_LIMIT = 10_000
# Before each field's plain name, where a reply was flattened into a table.
NESTED = "data_"


class Page(NamedTuple):
    """How many rows a file holds. An API reply also has its filter, and the count that it `promised` in all."""

    rows: int
    promised: int | None = None
    query: str = ""


def is_json(head: bytes) -> bool:
    return decode_western(head).lstrip().startswith(("{", "["))


def parse_export(data: bytes, name: str, is_header: IsHeader, expected: str) -> tuple[Grid, Page]:
    if is_json(data[:64]):
        return _from_json(data, name)
    grid = parse_grid(data, name, Wanted(is_header, expected), TableFile.fixed(name))
    flat = {column: own for column in grid.columns if (own := column.removeprefix(NESTED)) not in grid.columns}
    return replace(grid, cells=grid.cells.rename(flat)), Page(grid.cells.height)


def _document(text: str, name: str) -> Any:
    """The quick parser takes a whole document. The standard one takes a record a line, and places a fault."""
    with suppress(ValueError):
        return from_json(text)
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.splitlines() if line.strip()]
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: the JSON is truncated or damaged ({error.msg})") from error
    except RecursionError as error:
        raise InputError(f"{name}: the JSON is nested too deeply to be an FDIC export") from error


def _from_json(data: bytes, name: str) -> tuple[Grid, Page]:
    """An API reply, a list of records, or one record a line."""
    limits.refuse_over(len(data), limits.USER_TABLE_BYTES, name)
    document = _document(decode_western(data), name)
    meta = document.get("meta") if isinstance(document, dict) else None
    records = document.get("data", []) if isinstance(document, dict) else document
    try:
        frame = pl.DataFrame([record.get("data", record) for record in records], infer_schema_length=None)
        promised = int(meta["total"]) if meta and "total" in meta else None
        query = str(meta.get("parameters", {}).get("filters", "")) if meta else ""
    except (AttributeError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name}: not an FDIC BankFind export; expected records under `data`") from error
    if frame.is_empty():
        raise InputError(f"{name}: the export holds no records")
    cells = frame.rename(plain_name).with_columns(pl.col(pl.Null).cast(pl.String))
    cells = cells.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    file = replace(TableFile.fixed(name), layout=Layout(decimal="."))
    return Grid(name, cells.with_row_index(ROW, offset=1), file), Page(cells.height, promised, query)


def same_records(first: Path, second: Path) -> bool:
    """Whether two replies differ only in the order of their fields, which leaves their size as it is."""
    with suppress(ValueError):
        if first.stat().st_size == second.stat().st_size <= limits.USER_TABLE_BYTES:
            return bool(from_json(first.read_bytes()) == from_json(second.read_bytes()))
    return False


def check_pages(pages: Mapping[str, Page]) -> list[str]:
    """A reply must be there whole, among these files. Returns remarks on those that may be cut short."""
    received: Counter[tuple[str, int | None]] = Counter()
    for page in pages.values():
        received[page.query, page.promised] += page.rows
    for name, page in pages.items():
        if page.promised is not None and (rows := received[page.query, page.promised]) < page.promised:
            raise InputError(
                f"{name}: the reply has {page.promised:,} records and only {rows:,} are here; pass every page"
            )
    return [
        f"{name} has exactly {PAGE_LIMIT:,} rows, the limit of one reply from the FDIC's API,"
        " so it may be cut short; pass the other pages too."
        for name, page in pages.items()
        if page == Page(PAGE_LIMIT)
    ]
