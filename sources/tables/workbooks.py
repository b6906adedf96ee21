"""Spreadsheet and Stata files, through the libraries that read them."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import Any

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note
from dynprov.sources.tables.sheet_xml import prepared

ZIP_MAGIC = b"PK"
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
# Marks a number from a numeric cell, so that it is never taken for text with a thousands separator.
EXACT_SUFFIX = "e0"
# Ends the copy of a merged cell in the rows below it. A name may be copied so, and an amount may not.
MERGED_MARK = "\u2063"


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP_MAGIC + b"\x03\x04", _OLD_EXCEL_MAGIC))


def is_stata(data: bytes) -> bool:
    return data.startswith(b"<stata_dta>") or (
        len(data) > 4 and 102 <= data[0] <= 115 and data[1:3] in (b"\1\1", b"\2\1")
    )


def read_sheets(data: bytes, name: str, wanted: str | None, notes: list[Note]) -> dict[str, pl.DataFrame]:
    """Every sheet, or the wanted one, as text from cell A1."""
    from python_calamine import CalamineWorkbook

    if data.startswith(ZIP_MAGIC):
        data, remarks = prepared(data, name)
        notes += remarks
    with _library_faults(f"{name}: not a workbook, or a damaged one"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(f"{name}: no sheet {wanted!r}; its sheets are {', '.join(book.sheet_names)}")
        return {title: _as_frame(book.get_sheet_by_name(title)) for title in ([wanted] if wanted else book.sheet_names)}


@contextmanager
def _library_faults(what: str) -> Iterator[None]:
    """A damaged file makes these libraries fail in any way at all, a Rust panic among them."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(f"{what} ({str(error)[:200] or type(error).__name__})") from error


def _as_frame(sheet: Any) -> pl.DataFrame:
    columns = [list(map(_as_text, cells)) for cells in zip(*sheet.to_python(skip_empty_area=False), strict=True)]
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if left < len(columns) and top < len(cells := columns[left]) and cells[top]:
            below = slice(top + 1, min(bottom + 1, len(cells)))
            cells[below] = [cells[top] + MERGED_MARK] * (below.stop - below.start)
    return pl.DataFrame([pl.Series(str(place), cells, pl.String) for place, cells in enumerate(columns)])


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        return repr(cell) if "e" in repr(cell) else repr(cell) + EXACT_SUFFIX
    return cell.isoformat()[:10] if isinstance(cell, date) else str(cell)


def read_stata(data: bytes, name: str) -> pl.DataFrame:
    import pandas as pd

    with _library_faults(f"{name}: the Stata file is truncated or damaged"), warnings.catch_warnings(action="ignore"):
        reader: Any = pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False)
        with reader:
            frame, labels = pl.DataFrame(pl.from_pandas(reader.read())), reader.value_labels()
            # The library keeps which set of labels is each column's, and has no public name for it.
            sets = dict(zip(frame.columns, reader._lbllist, strict=True))
        return frame.with_columns(
            _labelled(frame[column], labels[own]) for column, own in sets.items() if own in labels
        )


def _labelled(codes: pl.Series, labels: dict[Any, str]) -> pl.Series:
    """A code that has no label stands for itself. Codes that share a label stay apart."""
    counts, used = Counter(labels.values()), codes.drop_nulls().unique().to_list()
    names = {code: label if counts[label] == 1 else f"{label} ({code})" for code, label in labels.items()}
    return codes.replace_strict(used, [names.get(code) or _as_text(code) for code in used], return_dtype=pl.String)
