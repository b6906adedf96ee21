"""Telling what an input is from its content."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources import chicago, fdic, fred, nic, xport
from dynprov.sources.archives import data_members, is_zip, open_zip
from dynprov.sources.cdr import members
from dynprov.sources.tables.grid import PARQUET_MAGIC
from dynprov.sources.tables.headers import plain_name
from dynprov.sources.tables.workbooks import is_stata
from dynprov.sources.text import decode_western, refuse_web_page

Kind = Literal["cdr", "chicago", "fdic", "mergers", "series"]
_KNOWN = "a CDR bulk zip, a Chicago Fed XPORT file, an FDIC BankFind export, the NIC merger file or a FRED series"
# In a folder, a file with one of these endings must be usable; any other may be someone's notes.
_DATA_ENDINGS = (".zip", ".xpt", ".parquet")
_NOT_DATA = re.compile(r"\..*|~\$.*|__MACOSX|readme.*|thumbs\.db|desktop\.ini", re.IGNORECASE)


class UnknownInputError(InputError):
    """A whole, readable file that is none of the known kinds."""


@dataclass(frozen=True)
class Input:
    """A file; or, with `loose_members`, the folder of an unzipped CDR download."""

    path: Path
    kind: Kind
    quarters: tuple[str, ...] = ()
    loose_members: tuple[Path, ...] = ()


def find_inputs(path: Path, skip: Path) -> tuple[list[Input], list[Path]]:
    """The inputs at a path, and the files of a folder that were passed over. `skip` is not entered."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_dir():
        return [recognise(path, str(path))], []
    found: list[Input] = []
    passed_over = []
    for folder, files in _walk(path, skip.resolve()):
        named = {file: members.parse_name(file.name) for file in files}
        for quarter in members.quarters_in([member for member in named.values() if member], folder):
            loose = [file for file, member in named.items() if member and member.quarter == quarter]
            readme = [folder / members.README] if (folder / members.README).exists() else []
            found.append(Input(folder, "cdr", (quarter,), (*loose, *readme)))
        for file in (file for file, member in named.items() if member is None):
            try:
                found.append(recognise(file, str(file)))
            except UnknownInputError:
                if file.suffix.lower() in _DATA_ENDINGS:
                    raise
                passed_over.append(file)
    if not found:
        contents = f"none of its {len(passed_over)} files is usable" if passed_over else "the folder is empty"
        raise InputError(f"{path}: {contents}; expected {_KNOWN}")
    return found, passed_over


def _walk(folder: Path, skip: Path) -> Iterator[tuple[Path, list[Path]]]:
    entries = sorted(entry for entry in folder.iterdir() if not _NOT_DATA.fullmatch(entry.name))
    yield folder, [entry for entry in entries if not entry.is_dir()]
    for entry in entries:
        if entry.is_dir() and entry.resolve() != skip and not folder.resolve().is_relative_to(entry.resolve()):
            yield from _walk(entry, skip)


def recognise(path: Path, name: str) -> Input:
    if not path.is_file():
        raise InputError(f"{name}: not a regular file")
    try:
        limits.refuse_over(path.stat().st_size, limits.INPUT_FILE_BYTES, name)
        with path.open("rb") as stream:
            head = stream.read(65536)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    if not head:
        raise InputError(f"{name}: the file is empty")
    if path.suffix.lower() not in (".html", ".htm"):
        refuse_web_page(head, name)
    if is_zip(path):
        return _recognise_zip(path, name)
    if head.startswith(xport.MAGIC):
        return Input(path, "chicago", (chicago.quarter_in(path, name),))
    if (
        head.startswith(PARQUET_MAGIC)
        or is_stata(head)
        or (fdic.is_json(head) and b"REPDTE" in head.upper().replace(b"\0", b""))
    ):
        return Input(path, "fdic")
    if members.parse_name(path.name):
        raise InputError(f"{name}: this is one schedule of a bulk download; pass its zip or its whole folder")
    for line in decode_western(head).splitlines()[:60]:
        names = [plain_name(cell) for cell in re.split(r"[,;\t|]", line)]
        if fdic.KEY_COLUMNS(names):
            return Input(path, "fdic")
        if nic.KEY_COLUMNS(names):
            return Input(path, "mergers")
        if fred.KEY_COLUMNS(names):
            return Input(path, "series")
    raise UnknownInputError(f"{name}: not {_KNOWN}")


def _recognise_zip(path: Path, name: str) -> Input:
    with open_zip(path, name) as archive:
        if quarters := members.quarters_in(members.list_members(archive), name):
            return Input(path, "cdr", tuple(quarters))
        has_xport = chicago.xport_member(archive) is not None
        names = [member.lower() for member in data_members(archive)]
    if has_xport:
        return Input(path, "chicago", (chicago.quarter_in(path, name),))
    if any("transformations" in member for member in names):
        return Input(path, "mergers")
    held = f"holds {', '.join(names[:3])}" if names else "is empty"
    raise UnknownInputError(f"{name}: the zip {held}; it is not {_KNOWN}")
