"""Telling what an input is from its content."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources import chicago, fred, nic, xport
from dynprov.sources.archives import data_members, is_zip, open_zip
from dynprov.sources.cdr import members, subset
from dynprov.sources.fdic import events, financials
from dynprov.sources.fdic.replies import is_json
from dynprov.sources.tables.containers import NoTableError, is_packed
from dynprov.sources.tables.grid import parse_grid, read_each
from dynprov.sources.tables.headers import ROWS_ABOVE_HEADER, IsHeader, plain_name
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.sheets import PARQUET_MAGIC
from dynprov.sources.tables.wanted import Wanted
from dynprov.sources.tables.workbooks import is_stata, is_workbook
from dynprov.sources.text import decode_western, refuse_web_page

Kind = Literal["cdr", "chicago", "fdic", "history", "failures", "mergers", "series"]
_KNOWN = (
    "a CDR bulk zip, a Chicago Fed XPORT file, an FDIC export of financials, history or failures, the NIC merger file"
    " or a FRED series"
)
# In a folder, a file with one of these endings must be usable; any other may be someone's notes.
_DATA_ENDINGS = (".zip", ".xpt", ".parquet")
_HEAD_BYTES = 65536
_HEADERS: dict[Kind, IsHeader] = {
    "fdic": financials.KEY_COLUMNS,
    **{kind: layout.is_header for kind, layout in events.LAYOUTS.items()},
    "mergers": nic.KEY_COLUMNS,
    "series": fred.is_freds,
}
_EXPECTED = "the fields CERT and REPDTE, a merger's two RSSD ids, or a date and a series"
_GET_BULK = 'get "Call Reports -- Single Period", tab delimited'
_XBRL = f"the CDR's XBRL format; {_GET_BULK}"
# Each is looked for in a file's name, and then its first lines.
_OF_NO_USE = {
    r"(?i)<(\w+:)?xbrl\b": _XBRL,
    r"(?i)\nCall Date;Bank RSSD": f"one bank's filing in the CDR's SDF format; {_GET_BULK}",
    r"(?i)\AFFIEC.CDR.UBPR": f"the CDR's UBPR ratios; {_GET_BULK}",
    r"(?i)\AFFIEC.CDR.Call": "a part of a CDR download that was packed again; unpack it, and pass the folder",
    r"\bBHC[KP]\d{4}\b": "an FR Y-9 file of holding companies; get banks' Call Reports",
    r"\nHEADER RECORD\*": "a packed SAS transport file; unpack it, or pass the Chicago Fed's own zip",
    r"(?i)\n\W*ID_RSSD(_PARENT)?\W*,": "a NIC file of attributes or relationships; get CSV_TRANSFORMATIONS.ZIP",
    r"(?i)\A.*\n(?=.*\bREPDTE\b)": "an FDIC export with no certificates; get it again, with CERT among its fields",
    r"(?i)\A.*\n(?=.*\bCERT\b)": "an FDIC list with no report date; get its financials, with CERT and REPDTE",
    r"(?i)\A.*\n(?=.*\b(period|quarter|date)\b)(?=.*\bloans\b)": "your own table; give it with --panel",
}
_NOT_DATA = re.compile(r"\..*|~\$.*|__MACOSX|readme.*|thumbs\.db|desktop\.ini", re.IGNORECASE)


class UnknownInputError(NoTableError):
    """A whole, readable file that is none of the known kinds."""


@dataclass(frozen=True)
class Input:
    """A file; or, with `loose_members`, the folder of an unzipped CDR download."""

    path: Path
    kind: Kind
    quarters: tuple[str, ...] = ()
    loose_members: tuple[Path, ...] = ()
    is_subset: bool = False


def find_inputs(paths: Iterable[Path], skip: Path) -> tuple[list[Input], list[Path]]:
    """The inputs at some paths, and the files of their folders that were passed over. `skip` is not entered.

    Every file that is refused is named in one error.
    """
    found: list[Input] = []
    passed_over: list[Path] = []
    refusals: list[str] = []
    for path in paths:
        before = len(found), len(refusals), len(passed_over)
        for folder, files in _walk(path, skip.resolve()) if path.is_dir() else [(None, [path])]:
            named = {file: members.parse_name(file.name) if folder else None for file in files}
            if folder:
                found += _unzipped(folder, named)
                found += (subsets := list(_unzipped_subsets(folder, files)))
                named = {
                    file: one for file, one in named.items() if not any(file in own.loose_members for own in subsets)
                }
            for file in (file for file, member in named.items() if member is None):
                try:
                    found.append(recognise(file, str(file)))
                except InputError as error:
                    if folder and isinstance(error, UnknownInputError) and file.suffix.lower() not in _DATA_ENDINGS:
                        passed_over.append(file)
                    else:
                        refusals.append(str(error))
        if (len(found), len(refusals)) == before[:2]:
            others = len(passed_over) - before[2]
            contents = f"none of its {others} files is usable" if others else "the folder is empty"
            refusals.append(f"{path}: {contents}; expected {_KNOWN}")
    if refusals:
        raise InputError("\n".join(refusals))
    return found, passed_over


def _unzipped(folder: Path, named: Mapping[Path, members.Member | None]) -> Iterator[Input]:
    readme = [folder / members.README] if (folder / members.README).exists() else []
    for quarter in members.quarters_in([member for member in named.values() if member], folder):
        loose = [file for file, member in named.items() if member and member.quarter == quarter]
        yield Input(folder, "cdr", (quarter,), (*loose, *readme))


def _unzipped_subsets(folder: Path, files: list[Path]) -> Iterator[Input]:
    parts = {file: match["year"] for file in files if (match := subset.NAME.fullmatch(file.name))}
    for year in sorted(set(parts.values())):
        loose = tuple(file for file in parts if parts[file] == year)
        members.pack(loose, packed := io.BytesIO(), folder)
        with zipfile.ZipFile(packed) as archive:
            yield Input(folder, "cdr", tuple(subset.quarters_in(archive, str(folder))), loose, is_subset=True)


def _walk(folder: Path, skip: Path) -> Iterator[tuple[Path, list[Path]]]:
    entries = sorted(entry for entry in folder.iterdir() if not _NOT_DATA.fullmatch(entry.name))
    yield folder, [entry for entry in entries if not entry.is_dir()]
    for entry in entries:
        if entry.is_dir() and entry.resolve() != skip and not folder.resolve().is_relative_to(entry.resolve()):
            yield from _walk(entry, skip)


def recognise(path: Path, name: str) -> Input:
    if not path.is_file():
        raise InputError(f"{name}: {'not a regular file' if path.exists() else 'no such file or folder'}")
    try:
        limits.refuse_over(path.stat().st_size, limits.INPUT_FILE_BYTES, name)
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    if not head:
        raise InputError(f"{name}: the file is empty")
    if path.suffix.lower() in (".html", ".htm"):
        raise UnknownInputError(f"{name}: this is a web page (HTML), not data")
    refuse_web_page(head, name)
    _refuse_xbrl(path, name)
    if is_zip(path) and (found := _call_reports(path, name)):
        return found
    if head.startswith(xport.MAGIC):
        return Input(path, "chicago", (chicago.quarter_in(path, name),))
    if members.parse_name(path.name) or subset.NAME.fullmatch(path.name):
        raise InputError(f"{name}: this is one schedule of a bulk download; pass its zip or its whole folder")
    if not is_packed(head) and financials.is_list_of_institutions(_cells(decode_western(head).partition("\n")[0])):
        raise UnknownInputError(
            f"{name}: this is BankFind's list of institutions, with one date for each; get its financials"
        )
    try:
        # Most inputs show what they are in their first lines, and need not be read twice.
        kind = _kind_of_start(head) or next(
            read_each(TableFile.fixed(name, path), _kind_of_table, limits.INPUT_FILE_BYTES)
        )
    except UnknownInputError:
        raise
    except NoTableError as error:
        raise UnknownInputError(f"{_what_it_holds(path, name) or error}; it is not {_KNOWN}") from error
    return Input(path, kind)


def _what_it_holds(path: Path, name: str) -> str | None:
    if not is_zip(path):
        return None
    with open_zip(path, name) as archive:
        names = list(data_members(archive))
    if "[Content_Types].xml" in names:
        return None
    if any(member.lower().endswith(".zip") for member in names):
        return f"{name}: the zip holds other zips, so unpack it and pass the folder"
    return f"{name}: the zip holds {', '.join(names[:3])}" if names else f"{name}: the zip is empty"


def _call_reports(path: Path, name: str) -> Input | None:
    with open_zip(path, name) as archive:
        if quarters := members.quarters_in(members.list_members(archive), name):
            return Input(path, "cdr", tuple(quarters))
        if quarters := subset.quarters_in(archive, name):
            return Input(path, "cdr", tuple(quarters), is_subset=True)
        has_xport = chicago.xport_member(archive) is not None
    return Input(path, "chicago", (chicago.quarter_in(path, name),)) if has_xport else None


def _kind_of_header(names: list[str]) -> Kind | None:
    return next((kind for kind, is_header in _HEADERS.items() if is_header(names)), None)


def _kind_of_start(head: bytes) -> Kind | None:
    if is_json(head):
        # A record that lacks a key is then refused by its reader, which can say which.
        kind = _kind_of_header(["cert", *map(plain_name, re.findall(r'"([^"]*)"\s*:', decode_western(head)))])
        return None if kind in ("mergers", "series") else kind
    lines = [] if is_packed(head) else decode_western(head).splitlines()[:ROWS_ABOVE_HEADER]
    return next(filter(None, (_kind_of_header(_cells(line)) for line in lines)), None)


def _cells(line: str) -> list[str]:
    return [plain_name(cell) for cell in re.split(r"[,;\t|]", line)]


def _kind_of_table(data: bytes, name: str) -> Kind:
    """Of a whole file, out of any packing. One that is known and of no use is named for what it is."""
    if kind := _kind_of_start(data[:_HEAD_BYTES]):
        return kind
    is_text = not (is_stata(data) or is_workbook(data) or data.startswith(PARQUET_MAGIC))
    start = decode_western(data[:_HEAD_BYTES]) if is_text else ""
    for pattern, what in _OF_NO_USE.items():
        if re.search(pattern, f"{name.rpartition(': ')[2]}\n{start}"):
            raise UnknownInputError(f"{name}: this is {what}")
    if data.startswith(PARQUET_MAGIC):
        with suppress(Exception):
            if kind := _kind_of_header(list(map(plain_name, pl.read_parquet_schema(data)))):
                return kind
    grid = parse_grid(
        data, name, Wanted(lambda names: _kind_of_header(names) is not None, _EXPECTED), TableFile.fixed(name)
    )
    return _kind_of_header(grid.columns) or "series"


def _refuse_xbrl(path: Path, name: str) -> None:
    """Before the zip is opened in earnest: it has a file for each bank, which is over the limit."""
    names = []
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(re.search(r"(?i)\.xbrl(\.xml)?$", member) for member in names):
        raise UnknownInputError(f"{name}: this is {_XBRL}")
