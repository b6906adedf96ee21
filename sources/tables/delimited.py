"""Delimited text."""

import codecs
import csv
import html
import io
import re
from contextlib import suppress
from itertools import islice

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.sources.tables.containers import NoTableError
from dynprov.sources.tables.headers import ROW
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.text import decode_western, is_unicode

SEPARATORS = (",", ";", "\t", "|", "^", "~")
_HEAD_CHARACTERS = 4_000_000


def decode(data: bytes, name: str, file: TableFile, notes: list[Note]) -> str:
    if encoding := file.layout.encoding:
        try:
            return data.removeprefix(codecs.BOM_UTF8).decode(encoding)
        except (LookupError, UnicodeDecodeError) as error:
            raise InputError(f"{name}: cannot be read as {encoding}: {error}") from error
    text = decode_western(data)
    if "\0" in text[:4096]:
        raise NoTableError(f"{name}: not a table; expected CSV, xlsx, Parquet or Stata")
    if not (data.isascii() or is_unicode(data)):
        said = "{file} is not UTF-8 and was read as Windows-1252; if names look wrong, save it as UTF-8"
        way = file.how(encoding="NAME") if file.told_by != "nothing" else None
        notes.append(important("guessed_encoding", said + ", or give {way}" * bool(way), file=name, way=way))
    return text


def with_plain_lines(text: str, line_end: str | None) -> tuple[str, str | None]:
    """Also gives what ended them, if that was no new line. Some sites serve a table as one line of HTML."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not line_end and "\n" not in text.strip() and (found := re.search(r"(?i)<br ?/?>", text)):
        line_end = found[0]
    if line_end:
        text = text.replace(f"{line_end}\n", "\n").replace(line_end, "\n")
    return html.unescape(text) if line_end and line_end.startswith("<") else text, line_end


def first_rows(text: str, separator: str, count: int) -> tuple[list[list[str]], list[int]]:
    """Their cells; and where each starts in the text, and the next."""
    stream, rows, starts = io.StringIO(text[:_HEAD_CHARACTERS], newline="\n"), [], [0]
    with suppress(csv.Error):
        for row in islice(csv.reader(iter(stream.readline, ""), delimiter=separator, skipinitialspace=True), count):
            rows.append(row)
            starts.append(stream.tell())
    return rows, starts


def rows_from(
    text: str,
    separator: str,
    head: list[list[str]],
    starts: list[int],
    name: str,
    last: int | None,
    first: int,
    names: list[str],
) -> pl.DataFrame:
    below = next((row for row in head[first - 1 :] if any(cell.strip() for cell in row)), names)
    # A separator at the end of the header alone, or of the rows alone, is no column.
    is_ragged = names and any(cell.strip() for cell in names[len(below) :] + below[len(names) :])
    body = text[starts[first - 1] :] if first <= len(starts) else ""
    frame, rows = _parse_body(
        body, separator, max(len(names if is_ragged else below), 1), range(first, (last or 2**31) + 1), name
    )
    return frame.with_columns(rows.alias(ROW))


def _parse_body(body: str, separator: str, width: int, span: range, name: str) -> tuple[pl.DataFrame, pl.Series]:
    import pyarrow as pa
    import pyarrow.csv as arrow_csv

    uneven: list[tuple[int, int, str]] = []
    first_row = span.start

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
    for row, count, line in (one for one in uneven if one[0] in span):
        is_footnote = row > (filled[-1] if filled.len() else 0) and not re.search(
            rf"(^|{re.escape(separator)}) *-?\d", line
        )
        if line.strip(f" \t{separator}") and not line.startswith("#") and not (is_footnote and '"' not in line[1:-1]):
            hint = "quote any cell that holds the separator" if count > width else "the row is cut short"
            raise InputError(f"{name}, row {row}: {count} cells, where the header has {width}; {hint}")
    if (swallowed := frame[columns[-1]].str.contains(f"\n.*{re.escape(separator)}").arg_true()).len():
        raise InputError(f"{name}, row {rows[swallowed[0]]}: a quote is never closed")
    return frame, rows
