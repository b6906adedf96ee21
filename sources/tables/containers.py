"""What a table may come packed in, and the files that are known not to be one."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources.archives import ZIP_MAGICS, data_members, open_zip

_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ\0": lzma.open}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NOTES = re.compile(r"(?i)read.?me.*|.*\.(html?|pdf|docx?|md)")
_MOST_WRAPPINGS = 3
_SAVE = "save the table as CSV, xlsx, Parquet or Stata"
_NO_TABLES = {
    b"%PDF": f"a PDF; {_SAVE}",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it first",
    b"Rar!": "a RAR archive; unpack it first",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard; unpack it first",
    b"$FL2": f"an SPSS file; {_SAVE}",
    b"$FL3": f"an SPSS file; {_SAVE}",
    b"\0" * 12 + b"\xc2\xea\x81\x60": f"a SAS data set; {_SAVE}",
    b"RDX": f"an R data file; {_SAVE}",
    b"X\n\0\0\0": f"an R data file; {_SAVE}",
    b"SQLite format": f"an SQLite database; {_SAVE}",
    b"ARROW1": f"an Arrow file; {_SAVE}",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file itself with `git lfs pull`",
    b"<?xml": f"XML; {_SAVE}",
}


class NoTableError(InputError):
    """A whole, readable file that does not hold the table that was looked for."""


def read_file(path: Path, name: str, limit: int) -> bytes:
    try:
        limits.refuse_over(path.stat().st_size, limit, name)
        with path.open("rb") as stream:
            # A pipe has no size.
            data = stream.read(limit + 1) if not path.is_file() else stream.read()
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from error
    limits.refuse_over(len(data), limit, name)
    return data


def is_packed(head: bytes) -> bool:
    return head.startswith((*_STREAMS, *ZIP_MAGICS))


def unpacked(data: bytes, name: str, limit: int) -> Iterator[tuple[str, bytes]]:
    """Each file inside, with a name for messages; or the file itself. All of them together stay within the limit."""
    room = limit

    def unpack(data: bytes, name: str, depth: int) -> Iterator[tuple[str, bytes]]:
        nonlocal room
        opener = next((opener for magic, opener in _STREAMS.items() if data.startswith(magic)), None)
        if is_packed(data) and depth > _MOST_WRAPPINGS:
            raise InputError(f"{name}: is packed over {_MOST_WRAPPINGS} times; unpack it first")
        if opener:
            inner = _inflated(opener, data, name, room)
            room -= len(inner)
            yield from unpack(inner, name, depth + 1)
        elif data.startswith(ZIP_MAGICS):
            with open_zip(io.BytesIO(data), name) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
                if _WORKBOOK_PARTS.intersection(archive.namelist()):
                    limits.refuse_over(size, min(room, limits.USER_TABLE_BYTES), f"{name}, unzipped,")
                    room -= size
                    yield name, data
                    return
                limits.refuse_over(size, room, f"{name}, unzipped,")
                room -= size
                members = {} if "[Content_Types].xml" in archive.namelist() else data_members(archive)
                for member in sorted(member for member in members if not _NOTES.fullmatch(member)):
                    yield from unpack(archive.read(members[member]), f"{name}: {member}", depth + 1)
        else:
            yield name, data

    return unpack(data, name, 0)


def _inflated(opener: Callable[..., Any], data: bytes, name: str, room: int) -> bytes:
    """Measured before it is held, since such a stream does not declare its size."""
    try:
        with opener(io.BytesIO(data)) as stream:
            if stream.seek(room + 1) > room:
                raise InputError(f"{name}, unpacked, is over the limit of {room / limits.MIB:,.0f} MiB")
            stream.seek(0)
            return bytes(stream.read())
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{name}: the packed file is truncated or damaged; get it again") from error


def refuse_other_formats(head: bytes, name: str) -> None:
    for magic, what in _NO_TABLES.items():
        if head.startswith(magic):
            raise NoTableError(f"{name}: this is {what}")
