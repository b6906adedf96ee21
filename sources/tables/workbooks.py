"""Spreadsheet and Stata files, through the libraries that read them."""

import io
import struct
import warnings
import zipfile
from datetime import date

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources.tables.headers import ROWS_ABOVE_HEADER, IsHeader, header_row

ZIP_MAGIC = b"PK"
_OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
# Marks a number from a numeric cell, so that it is never taken for text with a thousands separator.
EXACT_SUFFIX = "e0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP_MAGIC + b"\x03\x04", _OLD_EXCEL_MAGIC))


def is_stata(data: bytes) -> bool:
    return data.startswith(b"<stata_dta>") or (
        len(data) > 4 and 102 <= data[0] <= 115 and data[1:3] in (b"\1\1", b"\2\1")
    )


def read_workbook(
    data: bytes, name: str, is_header: IsHeader, expected: str, wanted: str | None
) -> tuple[list[str], pl.DataFrame, pl.Series]:
    sheets = _read_sheets(data, name, wanted)
    headers = {
        title: header_row(s.head(ROWS_ABOVE_HEADER).fill_null("").rows(), is_header) for title, s in sheets.items()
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


def _read_sheets(data: bytes, name: str, wanted: str | None) -> dict[str, pl.DataFrame]:
    """Every sheet, or the wanted one, as text from cell A1."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if data.startswith(ZIP_MAGIC):
            unzipped = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
            limits.refuse_over(unzipped, limits.UNZIPPED_BYTES, f"{name}, unzipped,")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(f"{name}: no sheet {wanted!r}; its sheets are {', '.join(book.sheet_names)}")
        titles = book.sheet_names if wanted is None else [wanted]
        sheets = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{name}: not a workbook, or a damaged one ({error})") from error
    return {
        title: pl.DataFrame(
            [
                pl.Series(str(place), map(_as_text, cells), pl.String)
                for place, cells in enumerate(zip(*rows, strict=True))
            ]
        )
        for title, rows in sheets.items()
    }


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        return repr(cell) if "e" in repr(cell) else repr(cell) + EXACT_SUFFIX
    return cell.isoformat()[:10] if isinstance(cell, date) else str(cell)


def read_stata(data: bytes, name: str) -> pl.DataFrame:
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pl.from_pandas(pd.read_stata(io.BytesIO(data)))
    except (ValueError, TypeError, struct.error, EOFError, StopIteration) as error:
        raise InputError(f"{name}: the Stata file is truncated or damaged ({error})") from error
    return frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
