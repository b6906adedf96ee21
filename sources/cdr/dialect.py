"""One tab-separated member to a frame: a strict read first, then repairs, each of them reported."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.sources.text import decode_western, to_utf8

ID = "IDRSSD"
_RECORD_START = re.compile(r" *\d+ *\t")
_TEXT_COLUMN = re.compile(r"TE[A-Z0-9]{6}|FINANCIAL INSTITUTION (NAME|ADDRESS|CITY)")
_NOT_TEXT = re.compile(r"\s*(-?[\d.]+%?|CONF|true|false)?\s*", re.IGNORECASE)
_TEXT, _WHOLE = pl.String(), pl.Int64()
_WHOLE_NUMBER_BYTES = b"0123456789-\t\r\n"
_SAMPLE_BYTES = 6000
# Line breaks and tabs inside a text cell pass through the parser as these, and are put back after it.
_LINE_BREAK, _TAB = "\x1e", "\x1f"
_STAND_INS = {_LINE_BREAK: "\n", _TAB: "\t"}


@dataclass(frozen=True)
class Sheet:
    cells: pl.DataFrame
    repairs: list[tuple[str, str]]  # the bank, and what was mended
    captions: dict[str, str]


def column_names(head: bytes) -> list[str]:
    """The cells of a member's first line."""
    line = re.split(r"[\r\n]", decode_western(head).lstrip("\r\n"), maxsplit=1)[0]
    return [cell.strip().strip('"').upper() for cell in line.split("\t")]


def require_id_first(names: list[str], where: str) -> None:
    if names[0] != ID:
        raise InputError(f"{where}, line 1: expected tab-separated item codes that start with {ID}")


def is_text_column(name: str) -> bool:
    return _TEXT_COLUMN.fullmatch(name) is not None


def read_sheet(data: bytes, where: str, wanted: Collection[str] | None = None, *, as_text: bool = False) -> Sheet:
    """Read the id and the wanted columns. A column of plain whole numbers comes as Int64, any other as text."""
    data = to_utf8(data).lstrip(b"\r\n")
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    header, _, _ = data[: data.find(b"\n") + 1 or None].partition(b"\n")
    names = column_names(header)
    require_id_first(names, where)
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        if name == ID or (name and (wanted is None or name in wanted)):
            if name in places:
                raise InputError(f"{where}, line 1: the column {name} stands twice")
            places[name] = place

    has_captions = data.startswith(b"\t", len(header) + 1)
    repairs: list[tuple[str, str]] = []
    if not _is_rectangular(data, len(names)):
        data, repairs = _repair(data.decode(), names, where)
    body = _line_end(data, _line_end(data, 0)) if has_captions else _line_end(data, 0)
    texts = set(places) - {ID} if as_text else _text_columns(data[body : body + _SAMPLE_BYTES], places)
    try:
        try:
            cells = _parse(data, len(names), places, 1 + has_captions, texts)
        except pl.exceptions.ComputeError:
            cells = _parse(data, len(names), places, 1 + has_captions, set(places))
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{where}: its lines cannot be split into the columns of its header") from error
    if repairs:
        cells = cells.with_columns(pl.col(pl.String).str.replace_many(_STAND_INS))
    captions = data[_line_end(data, 0) : body].decode().split("\t") if has_captions else names
    return Sheet(_with_checked_ids(cells, where, 1 + has_captions), repairs, dict(zip(names, captions, strict=False)))


def _line_end(data: bytes, start: int) -> int:
    return data.find(b"\n", start) + 1 or len(data)


def _text_columns(sample: bytes, places: dict[str, int]) -> set[str]:
    """A guess from the first rows, which spares most sheets a second reading."""
    texts = {name for name in places if is_text_column(name) or name.startswith("RSSD")}
    for row in [] if not sample.translate(None, _WHOLE_NUMBER_BYTES) else sample.split(b"\n")[:-1]:
        if row.translate(None, _WHOLE_NUMBER_BYTES):
            cells = row.split(b"\t")
            texts |= {name for name, place in places.items() if cells[place].translate(None, _WHOLE_NUMBER_BYTES)}
    # A code's other prefixes hold the same kind of value, for banks too rare to be in the sample.
    stems = {name[4:] for name in texts}
    return {name for name in places if name[4:] in stems and name != ID}


def _is_rectangular(data: bytes, width: int) -> bool:
    """Whether every line has all its tabs, and no more."""
    raw = np.frombuffer(data, np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(raw[:-1] == 10) + 1])
    return bool((np.add.reduceat((raw == 9).view(np.uint8), starts, dtype=np.uint16) == width - 1).all())


def _parse(data: bytes, width: int, places: dict[str, int], skip: int, texts: set[str]) -> pl.DataFrame:
    name_at = {place: name for name, place in places.items()}
    schema = {
        name_at.get(place, f"#{place}"): _TEXT if name_at.get(place, "") in texts or place not in name_at else _WHOLE
        for place in range(width)
    }
    rows = pl.scan_csv(
        data, separator="\t", quote_char=None, has_header=False, skip_lines=skip, schema=schema, raise_if_empty=False
    )
    return rows.select(list(places)).collect(engine="in-memory")


def _with_checked_ids(cells: pl.DataFrame, where: str, lines_above: int) -> pl.DataFrame:
    written = cells[ID]
    ids = written if written.dtype == pl.Int64 else written.str.strip_chars(' "').cast(pl.Int64, strict=False)
    if ids.has_nulls():
        blank = cells.select(pl.all_horizontal(pl.all().is_null())).to_series()
        if (unreadable := (ids.is_null() & ~blank).arg_true()).len():
            row = unreadable[0]
            raise InputError(f"{where}, line {row + lines_above + 1}: {written[row]!r} is not an RSSD id")
    if ids is not written or ids.has_nulls():
        cells = cells.with_columns(ids).drop_nulls(ID)
    if cells[ID].n_unique() < cells.height:
        cells = cells.unique(maintain_order=True)
        if (twice := cells[ID].filter(cells[ID].is_duplicated())).len():
            raise InputError(f"{where}: bank {twice[0]} has two rows with different values")
    return cells


def _repair(text: str, names: list[str], where: str) -> tuple[bytes, list[tuple[str, str]]]:
    """Rebuild the records whose text cells hold newlines or tabs. Only the faulty lines are visited."""
    tabs = len(names) - 1
    lines = pl.Series([text]).str.split("\n").explode().str.strip_chars_end("\r")
    counts = lines.str.count_matches("\t", literal=True)
    is_whole = (counts == tabs) & lines.str.contains(r'^ *("?\d+"? *|"?(?i:idrssd)"?|)(\t|$)') & (lines != "")
    is_blank = lines.str.strip_chars() == ""

    records: dict[int, list[str]] = {}
    start = previous = -2
    for number in (~is_whole & ~is_blank).arg_true():
        line = lines[number]
        adjoins = start >= 0 and bool(is_blank[previous + 1 : number].all())
        unfinished = adjoins and sum(piece.count("\t") for piece in records[start]) < tabs
        if unfinished or (adjoins and not _RECORD_START.match(line)):
            records[start] += [""] * (number - previous - 1) + [line]
        elif _RECORD_START.match(line):
            start, records[number] = number, [line]
        elif is_text_column(names[-1]) and "\t" not in line:
            start = number - 1
            records[start] = [lines[start], line]
        else:
            raise InputError(f"{where}, line {number + 1}: {counts[number] + 1} cells, not {tabs + 1}")
        previous = number

    repairs = []
    mended = []
    for number, pieces in records.items():
        cells = _LINE_BREAK.join(pieces).split("\t")
        place = f"{where}, line {number + 1}"
        if len(cells) < len(names):
            raise InputError(f"{place}: {len(cells)} cells, not {len(names)}; the file may be cut short")
        fault = "a tab" if len(cells) > len(names) else "a line break"
        mended.append("\t".join(_fold_extra_cells(cells, names, place)))
        repairs.append((cells[0].strip(), f"{fault} inside a text cell was kept as text"))
    lines = lines.scatter(list(records), mended) if records else lines
    keep = is_whole.scatter(list(records), True) if records else is_whole
    return lines.filter(keep).str.join("\n").item().encode() + b"\n", repairs


def _fold_extra_cells(cells: list[str], names: list[str], place: str) -> list[str]:
    """Give the surplus cells to the text column that leaves every number where a number belongs."""
    extra = len(cells) - len(names)
    if extra == 0:
        return cells
    is_text = [is_text_column(name) for name in names]
    readings: dict[tuple[str, ...], list[str]] = {}
    # Last first: in the list of banks that spares the name, the only free text that is kept.
    for at in reversed([at for at, text in enumerate(is_text) if text]):
        folded = [*cells[:at], _TAB.join(cells[at : at + extra + 1]), *cells[at + extra + 1 :]]
        fixed = [(name, cell) for name, cell, text in zip(names, folded, is_text, strict=True) if not text]
        if all(len(name) != 8 or _NOT_TEXT.fullmatch(cell) for name, cell in fixed):
            readings.setdefault(tuple(cell for _, cell in fixed), folded)
    if len(readings) != 1:
        raise InputError(f"{place}: {len(cells)} cells, not {len(names)}, and no single way to mend them")
    return next(iter(readings.values()))
