"""Making an xlsx safe for its reader, which takes an error for a blank and lays out every cell up to the last."""

import io
import re
import zipfile

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.sources.archives import open_zip

# A sheet that spans more cells than this is closed up first.
_MOST_SPANNED = 2 * limits.WORKBOOK_CELLS
_CELL = rb"<(?:\w+:)?c\s[^>]*?"
_ADDRESS = re.compile(rb"(" + _CELL + rb"""\br=["'])([A-Za-z]+)(\d+)""")
_ERROR = re.compile(rb"(" + _CELL + rb"""\bt=["'])e(["'])""")
_UNSAVED = re.compile(rb"""<c (r="\w+")(?: s="\d+")?(?: t="n")?><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>""")
_EMPTY = re.compile(_CELL + rb"/>")
_DIMENSION = re.compile(rb"<(?:\w+:)?dimension\s[^>]*/>")
_MERGE = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*/>")


def prepared(data: bytes, name: str) -> tuple[bytes, list[Note]]:
    """The workbook with errors as text, and far-off cells moved up to the rest; and remarks."""
    buffer, notes, cells = io.BytesIO(), [], 0
    with open_zip(io.BytesIO(data), name) as original, zipfile.ZipFile(buffer, "w") as copy:
        for entry in {entry.filename: entry for entry in original.infolist()}.values():
            part = original.read(entry)
            if re.search(rb"<(\w+:)?sheetData", part[:1_000_000]):
                part = _EMPTY.sub(b"", _DIMENSION.sub(b"", part))
                if (cells := cells + part.count(b"</c>") + part.count(b":c>")) > limits.WORKBOOK_CELLS:
                    raise InputError(f"{name}: has over {limits.WORKBOOK_CELLS:,} cells; save the table as CSV")
                part = _ERROR.sub(rb"\1str\2", part)
                part = _UNSAVED.sub(rb'<c \1 t="str"><v>a formula with no saved value</v></c>', part)
                if closed := _closed_up(part, name):
                    part = closed
                    said = "{file} has stray cells far from the rest, so its empty rows are not counted"
                    notes.append(important("stray_cells", said, file=name))
            copy.writestr(entry.filename, part)
    return buffer.getvalue(), notes[:1]


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _letters(number: int) -> str:
    return _letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number else ""


def _closed_up(sheet: bytes, name: str) -> bytes | None:
    """The sheet without its empty rows and columns, if it would else span too much."""
    found = pl.Series([sheet.decode("latin-1")]).str.extract_all(_ADDRESS.pattern.decode())[0]
    addresses = found.str.extract_groups(r"([A-Za-z]+)(\d+)$").struct.unnest()
    columns = sorted(addresses["1"].unique(), key=_column_number)
    rows = addresses["2"].unique().cast(pl.Int64, strict=False).sort()
    if rows.has_nulls():
        raise InputError(f"{name}: the workbook is damaged")
    if not columns or (rows[-1] * _column_number(columns[-1]) <= min(_MOST_SPANNED, 100_000 + 50 * found.len())):
        return None
    if rows.len() * len(columns) > _MOST_SPANNED:
        raise InputError(f"{name}: its cells are scattered over {rows.len():,} rows and {len(columns):,} columns")
    new_column = {old.encode(): _letters(number).encode() for number, old in enumerate(columns, start=1)}
    new_row = {old: b"%d" % number for number, old in enumerate(rows, start=1)}
    return _ADDRESS.sub(lambda cell: cell[1] + new_column[cell[2]] + new_row[int(cell[3])], _MERGE.sub(b"", sheet))
