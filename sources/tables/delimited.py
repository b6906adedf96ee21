"""Delimited text: the separator is the one under which the header row appears."""

import codecs
import csv
import io
import re

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.sources.tables.containers import NoTableError
from dynprov.sources.tables.headers import ROWS_ABOVE_HEADER, IsHeader, header_row
from dynprov.sources.text import decode_western, is_unicode

SEPARATORS = (",", ";", "\t", "|")


def decode(data: bytes, name: str, encoding: str | None, notes: list[Note]) -> str:
    if encoding:
        try:
            return data.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except (LookupError, UnicodeDecodeError) as error:
            raise InputError(f"{name}: cannot be read as {encoding}: {error}") from error
    text = decode_western(data)
    if "\0" in text[:4096]:
        raise NoTableError(f"{name}: not a table; expected CSV, xlsx, Parquet or Stata")
    if not (data.isascii() or is_unicode(data)):
        said = (
            "{file} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8, or give"
            " --encoding"
        )
        notes.append(important("guessed_encoding", said, file=name))
    return text


def read_delimited(
    text: str, name: str, is_header: IsHeader, expected: str
) -> tuple[list[str], pl.DataFrame, pl.Series]:
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    *head, _ = [*text[:1_000_000].split("\n", ROWS_ABOVE_HEADER), ""][: ROWS_ABOVE_HEADER + 1]
    for separator in SEPARATORS:
        rows = [_split(line, separator) for line in head]
        if (header := header_row(rows, is_header)) is not None:
            break
    else:
        first = next((line for line in head if line.strip()), "")[:200]
        raise NoTableError(f"{name}: found no header row with {expected}; the file starts {first!r}")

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
