"""A sheet's table as it lies: its columns under their plain names, with the rows that the layout keeps."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.sources.tables.headers import ROW, plain_name
from dynprov.sources.tables.layout import Layout
from dynprov.sources.tables.sheets import Sheet
from dynprov.sources.tables.workbooks import MERGED_MARK

AGAIN = "#again"
_MOST_NAMED = 12


@dataclass(frozen=True)
class Cells:
    """`frame` has ROW. Its text is trimmed, and blank is null. `written` has each column's heading as it stands."""

    frame: pl.DataFrame
    written: dict[str, str]
    notes: list[Note]


def listed(names: Sequence[object]) -> str:
    return ", ".join(map(str, names[:_MOST_NAMED])) + f" and {len(names) - _MOST_NAMED:,} more" * (
        len(names) > _MOST_NAMED
    )


def headings(head: Sequence[Sequence[str]], rows: Sequence[int]) -> list[str]:
    """Several rows as one. A cell of an upper row also stands over the blanks to its right, as a merged one does."""
    lines = [[cell.removesuffix(MERGED_MARK).strip() for cell in head[row - 1]] for row in sorted(rows)]
    joined, over = [], [""] * len(lines)
    for cells in zip_longest(*lines, fillvalue=""):
        over = [cell or (last if cells[-1] else "") for cell, last in zip(cells, over, strict=True)]
        joined.append(" ".join(dict.fromkeys(filter(None, over))))
    return joined


def plain_names(written: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    for place, text in enumerate(written, start=1):
        name = plain_name(text) or f"column_{place}"
        while name in names:
            name += AGAIN
        names[name] = None
    return list(names)


def cells_of(sheet: Sheet, layout: Layout, name: str) -> Cells:
    if sheet.is_framed and (layout.header_rows not in ((), (1,)) or layout.first_row):
        raise InputError(f"{name}: such a file names its own columns, so it takes no header row or first row")
    if max(layout.header_rows, default=0) > len(sheet.head):
        raise InputError(f"{name}: its header cannot be in row {max(layout.header_rows)}, as it has {len(sheet.head)}")
    header = sheet.head[0] if sheet.is_framed else headings(sheet.head, layout.header_rows)
    frame = sheet.body(layout.first_row or max(layout.header_rows, default=0) + 1, header).cast({ROW: pl.Int64})
    header = (header + [""] * frame.width)[: frame.width - 1]
    written = dict(zip(plain_names(header), header, strict=True))
    frame = frame.rename(dict(zip(frame.drop(ROW).columns, written, strict=True)))
    frame = frame.filter(pl.col(ROW) <= layout.last_row) if layout.last_row else frame
    cells = _tidied(Cells(frame, written, []), name)
    for column in {*layout.skip_columns, *layout.fill_down, *layout.keep}:
        if plain_name(column) not in written:
            raise InputError(f"{name}: its layout names the column {column!r}; its columns are {listed([*written])}")
    frame = cells.frame.with_columns(pl.col(list(map(plain_name, layout.fill_down))).forward_fill())
    for column, values in layout.keep.items():
        frame = _kept(frame, plain_name(column), values, name)
    skipped = set(map(plain_name, layout.skip_columns))
    return Cells(frame.drop(skipped), {key: text for key, text in written.items() if key not in skipped}, cells.notes)


def as_labels(cells: pl.Series, name: str) -> pl.Series:
    """A whole number loses the `.0` that some programs add."""
    if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Duration):
        raise InputError(f"{name}, column {cells.name}: holds {cells.dtype} values, not text")
    return cells.cast(pl.String).str.strip_suffix(MERGED_MARK).str.replace(r"^(\d+)\.0$", "$1")


def plain_labels(labels: pl.Series) -> pl.Series:
    spellings = labels.drop_nulls().unique()
    return labels.replace_strict(spellings, [plain_name(text) or text for text in spellings], return_dtype=pl.String)


def _kept(frame: pl.DataFrame, column: str, values: Sequence[str], name: str) -> pl.DataFrame:
    labels = as_labels(frame[column], name)
    plain, wanted = plain_labels(labels.fill_null("")), {plain_name(value) or value: value for value in values}
    for value in (value for key, value in wanted.items() if key not in plain):
        raise InputError(
            f"{name}: no row has {value!r} in {column}; it has {listed([*labels.drop_nulls().unique().sort()])}"
        )
    return frame.filter(plain.is_in(list(wanted)))


def _tidied(cells: Cells, name: str) -> Cells:
    """Trim text, and drop blank rows and the footnotes under the table."""
    frame = cells.frame.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    filled = frame.select(pl.sum_horizontal(pl.exclude(ROW).is_not_null(), pl.col(ROW) * 0)).to_series()
    if (full_rows := (filled > 1).arg_true()).is_empty():
        raise InputError(f"{name}: the table has no rows")
    end, notes = full_rows[-1] + 1, []
    if (footnotes := frame[ROW].slice(end).filter(filled.slice(end) > 0)).len():
        notes.append(
            important(
                "footnotes", "{file}: the text from row {row} on was read as footnotes", file=name, row=footnotes[0]
            )
        )
    return Cells(frame.head(end).filter(filled.head(end) > 0), cells.written, notes)
