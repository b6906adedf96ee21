"""Filling in a layout: which sheet, which rows are the header, and which way the periods and items run."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.sources.tables.cells import Cells, as_labels, cells_of, headings, listed, plain_labels, plain_names
from dynprov.sources.tables.containers import NoTableError
from dynprov.sources.tables.headers import PERIOD_NAMES, plain_name
from dynprov.sources.tables.layout import Layout, TableFile
from dynprov.sources.tables.reshaping import holds_numbers, period_headings
from dynprov.sources.tables.sheets import Sheet
from dynprov.sources.tables.spellings import is_period
from dynprov.sources.tables.wanted import ITEM, PERIOD_PARTS, VALUE, Wanted, renaming

_OTHER_NAMES = {
    "year": r"(fiscal|financial|calendar|report(ing)?)_year|fy|yr|año|ano|anio|année|jahr",
    "quarter": r"(fiscal|financial|calendar|report(ing)?)_(quarter|qtr)|qtr|q|fq|trimestre|quartal",
    "month": r"(fiscal|financial|calendar|report(ing)?)_month|mes|mois|monat",
}
_VALUE_NAMES = (VALUE, "obs_value", "amount", "valor")
_NUMBER = re.compile(r"[-+(\u2212]?\d[\d.,' ]*(e0)?[)%]?")


def detected(sheets: Sequence[Sheet], wanted: Wanted, name: str, file: TableFile) -> tuple[Sheet, Layout]:
    """The plainest way that fits any sheet wins."""
    for way in (_down, _in_rows, _across, _unnamed_periods) if wanted.items else (_down,):
        found = [(sheet, layout) for sheet in sheets if (layout := next(way(sheet, wanted, name), None))]
        if len(titles := [layout.sheet for _, layout in found if layout.sheet]) > 1:
            raise InputError(
                f"{name}: the sheets {listed(titles)} each hold a table; choose one with {file.how(sheet=titles[0])}"
            )
        if found:
            return found[0]
    raise _not_found(sheets, wanted, name, file)


def likeliest(sheets: Sequence[Sheet]) -> tuple[Sheet, int]:
    """The first of the widest rows, for a file in which no table was found."""
    rows = ((sheet, row) for sheet in sheets for row in _header_rows(sheet) if len(row) == 1)
    sheet, [row] = max(rows, key=lambda pair: _width(pair[0], pair[1][0]), default=(sheets[0], (0,)))
    return sheet, row


def _width(sheet: Sheet, row: int) -> tuple[bool, int]:
    """A separator is the true one if the next row has as many cells."""
    cells, below = sheet.head[row - 1], sheet.head[row : row + 1] or [sheet.head[row - 1]]
    return len(cells) == len(below[0]) > 1, sum(map(bool, cells))


def _not_found(sheets: Sequence[Sheet], wanted: Wanted, name: str, file: TableFile) -> NoTableError:
    sheet, row = likeliest(sheets)
    cells = [cell for cell in sheet.head[row - 1] if cell] if row else []
    said = (
        f"{name}: found no header row with {wanted.expected}; row {row or 1} has"
        f" {listed([repr(cell[:60]) for cell in cells]) or 'nothing'}"
    )
    if file.told_by == "nothing":
        return NoTableError(said)
    if len(cells) < 2 and sheet.layout.delimiter:
        return NoTableError(f"{said}. If a character stands between its cells, give {file.how(delimiter='CHARACTER')}")
    mapping = file.how(columns={"loans" if "loans" in wanted.items else "OURS": "NAME"})
    return NoTableError(
        f"{said}. Map other names with {mapping}; `dynprov inspect` shows the file, and writes a layout for more"
    )


def _header_rows(sheet: Sheet) -> list[tuple[int, ...]]:
    """Each row alone; and before it, that row with the next."""
    if rows := sheet.layout.header_rows:
        return [rows] * (max(rows) <= len(sheet.head) or sheet.is_framed)
    last = len(sheet.head[: sheet.layout.first_row and sheet.layout.first_row - 1])
    return [rows for row in range(1, last + 1) for rows in ((row, row + 1), (row,)) if rows[-1] <= last]


def _with_parts(layout: Layout, names: Sequence[str]) -> Layout:
    """With the columns that hold a period's year, quarter or month under other names."""
    taken = {*map(plain_name, layout.columns.values())}
    parts = {
        part: name
        for part, pattern in _OTHER_NAMES.items()
        for name in names
        if part not in names and name not in taken and re.fullmatch(pattern, name)
    }
    # Beside a date, they say nothing more.
    is_dated = any(name in PERIOD_NAMES and name not in PERIOD_PARTS for name in renaming(layout, names).values())
    wanted = () if is_dated else ("year",) if "period" in renaming(layout, names).values() else parts
    return layout.filled(columns={part: name for part, name in parts.items() if part in wanted})


def _names(sheet: Sheet, rows: tuple[int, ...]) -> tuple[Layout, list[str]]:
    names = plain_names(sheet.head[0] if sheet.is_framed else headings(sheet.head, rows))
    layout = _with_parts(sheet.layout.filled(header_rows=() if sheet.is_framed else rows), names)
    return layout, list(renaming(layout, names).values())


def _down(sheet: Sheet, wanted: Wanted, name: str) -> Iterator[Layout]:
    """A row for each period, and a column for each item."""
    layout = sheet.layout
    if layout.across or ITEM in layout.columns:
        return
    if layout.first_row and not layout.header_rows:
        width = max(map(len, sheet.head[layout.first_row - 1 :]), default=0)
        yield from [layout] * wanted.is_header(list(renaming(layout, plain_names([""] * width)).values()))
    for rows in (rows for rows in _header_rows(sheet) if len(rows) == 1 or layout.header_rows):
        written = sheet.head[0] if sheet.is_framed else headings(sheet.head, rows)
        # Blank headings have names too, which must not make a title pass for a header.
        if sum(map(bool, written)) > 1 or layout.columns:
            own, names = _names(sheet, rows)
            if wanted.is_header(names) and not (wanted.is_series and len(period_headings(written, own)) > 1):
                yield own


def _across(sheet: Sheet, wanted: Wanted, name: str) -> Iterator[Layout]:
    """A column for each period, or for each item and period."""
    if sheet.layout.across is False:
        return
    for rows in _header_rows(sheet):
        written = sheet.head[0] if sheet.is_framed else headings(sheet.head, rows)
        found = period_headings(written, sheet.layout)
        if len(found) < 2 - bool(sheet.layout.across) or (
            len(rows) > 1 and not sheet.layout.header_rows and not _are_one_header(sheet, rows)
        ):
            continue
        layout = sheet.layout.filled(header_rows=() if sheet.is_framed else rows, across=True)
        names = renaming(layout, plain_names(written))
        labels = [ours for place, ours in enumerate(names.values()) if place not in found]
        items = [*renaming(layout, (plain_name(item) for item, _ in found.values() if item)).values()]
        if ITEM in labels or wanted.is_header(["period", *labels, *(items or [VALUE])]):
            yield layout
        elif not items:
            yield from _with_item_column(sheet, layout, wanted, name, ["period", *labels])
        return


def _are_one_header(sheet: Sheet, rows: tuple[int, ...]) -> bool:
    """Whether two rows tell more columns apart than either does: years over quarters, or items over periods."""
    upper, lower, both = (
        period_headings(headings(sheet.head, own), sheet.layout) for own in (rows[:1], rows[1:], rows)
    )
    return len({*both.values()}) > max(len({*upper.values()}), len({*lower.values()}))


def _with_item_column(sheet: Sheet, layout: Layout, wanted: Wanted, name: str, names: list[str]) -> Iterator[Layout]:
    """With a column whose cells name the items that are wanted."""
    cells = cells_of(sheet, layout, name)
    for column, ours in renaming(layout, cells.written).items():
        if ours in names and ours not in wanted.labels and cells.frame[column].dtype == pl.String:
            items = plain_labels(as_labels(cells.frame[column].drop_nulls().unique().head(5_000), name))
            if wanted.is_header([*names, *renaming(layout, items).values()]):
                yield layout.filled(columns={ITEM: cells.written[column] or column})


def _in_rows(sheet: Sheet, wanted: Wanted, name: str) -> Iterator[Layout]:
    """A row for each period and item."""
    for rows in (rows for rows in _header_rows(sheet) if len(rows) == 1 or sheet.layout.header_rows):
        layout, names = _names(sheet, rows)
        if len(names) > 2 and set(names) & set(PERIOD_NAMES) and not sheet.layout.across:
            found = [layout] if ITEM in layout.columns else _with_item_column(sheet, layout, wanted, name, names)
            for own in found:
                yield own.filled(columns=_value_column(cells_of(sheet, own, name), own, wanted))
            return


def _value_column(cells: Cells, layout: Layout, wanted: Wanted) -> dict[str, str]:
    others = [
        column
        for column, ours in renaming(layout, cells.written).items()
        if ours not in (*PERIOD_NAMES, *wanted.labels, ITEM)
    ]
    named = [column for column in others if column in _VALUE_NAMES]
    found = named or [column for column in others if holds_numbers(cells.frame[column])]
    return {VALUE: cells.written[found[0]] or found[0]} if len(found) == 1 else {}


def _unnamed_periods(sheet: Sheet, wanted: Wanted, name: str) -> Iterator[Layout]:
    """A series is known by its rows: a period, and then a number."""
    if not wanted.is_series or sheet.layout.across or "period" in sheet.layout.columns:
        return
    for number, (row, below) in enumerate(pairwise(sheet.head), start=1):
        if len(row) == len(below) > 1 and all(
            is_period(own[0].strip()) and any(map(_NUMBER.fullmatch, own[1:])) for own in (row, below)
        ):
            above = sheet.head[number - 2] if number > 1 else []
            has_header = len(above) == len(row) and all(above[1:]) and not is_period(above[0])
            place = {"header_rows": (number - 1,)} if has_header else {"first_row": number}
            layout = (
                sheet.layout if sheet.layout.header_rows or sheet.layout.first_row else sheet.layout.filled(**place)
            )
            with suppress(IndexError):
                heading = headings(sheet.head, layout.header_rows)[0] if layout.header_rows else ""
                yield layout.filled(columns={"period": heading if plain_name(heading) else "column_1"})
            return
