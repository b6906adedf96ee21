"""Zip files, opened within the size limits and with their faults named."""

import lzma
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import BinaryIO, Protocol, cast

from isal import igzip_lib, isal_zlib

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError

_DAMAGE: tuple[type[Exception], ...] = (
    zipfile.BadZipFile,
    zlib.error,
    cast(type[Exception], isal_zlib.error),
    EOFError,
    struct.error,
    NotImplementedError,
    ValueError,
    lzma.LZMAError,
)
_ENCRYPTED = 0x1
ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")
_PIECE_BYTES = 256 * 1024


class Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...


def is_zip(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) in ZIP_MAGICS


@contextmanager
def open_zip(path: Path | BinaryIO, name: object) -> Iterator[zipfile.ZipFile]:
    """Open a zip. Damage met while reading it inside the block becomes an InputError too."""
    try:
        archive = zipfile.ZipFile(path)
    except _DAMAGE as error:
        raise InputError(f"{name}: the zip is truncated or damaged; download it again") from error
    with archive:
        entries = archive.infolist()
        if len(entries) > limits.ZIP_MEMBERS:
            raise InputError(f"{name}: holds {len(entries):,} files, over the limit of {limits.ZIP_MEMBERS:,}")
        limits.refuse_over(sum(e.file_size for e in entries), limits.UNZIPPED_BYTES, f"{name}, unzipped,")
        if any(entry.flag_bits & _ENCRYPTED for entry in entries):
            raise InputError(f"{name}: the zip is locked with a password")
        try:
            yield archive
        except _DAMAGE as error:
            raise InputError(f"{name}: the zip is damaged ({error}); download it again") from error


def data_members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """Members by file name, without folders or the extra files that macOS adds."""
    members: dict[str, zipfile.ZipInfo] = {}
    for entry in archive.infolist():
        name = PurePosixPath(entry.filename.replace("\\", "/")).name
        if not name or entry.is_dir() or name.startswith(".") or "__MACOSX" in entry.filename:
            continue
        if name in members:
            raise zipfile.BadZipFile(f"it holds {name} twice")
        members[name] = entry
    return members


class _Inflating:
    """A deflated member, as a stream. ISA-L inflates about three times as fast as zlib."""

    def __init__(self, packed: bytes, entry: zipfile.ZipInfo) -> None:
        self._entry, self._left, self._crc = entry, entry.file_size, 0
        self._inflater, self._packed = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_DEFLATE), packed

    def read(self, size: int, /) -> bytes:
        if not (wanted := min(size, self._left)):
            return b""
        data: bytes = self._inflater.decompress(self._packed, wanted)
        self._packed, self._left, self._crc = b"", self._left - len(data), isal_zlib.crc32(data, self._crc)
        if len(data) < wanted or (not self._left and self._crc != self._entry.CRC):
            raise zipfile.BadZipFile(f"bad checksum for {self._entry.filename}")
        return data


@contextmanager
def open_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[Stream]:
    """A member, which is checked against its CRC as its last byte is read."""
    if entry.compress_type != zipfile.ZIP_DEFLATED or archive.filename is None:
        with archive.open(entry) as member:
            yield member
        return
    with Path(archive.filename).open("rb") as stream:
        stream.seek(entry.header_offset + 26)
        stream.seek(sum(struct.unpack("<HH", stream.read(4))), 1)
        yield _Inflating(stream.read(entry.compress_size), entry)


def read_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with open_member(archive, entry) as member:
        return member.read(entry.file_size + 1)


def check_members(path: Path, name: object) -> None:
    """Read every member to its end, a piece at a time, to prove it whole."""
    with open_zip(path, name) as archive:
        for entry in archive.infolist():
            with open_member(archive, entry) as member:
                while member.read(_PIECE_BYTES):
                    pass


def same_members(first: Path, second: Path) -> bool:
    """Whether two zips hold the same data. The Readme is passed over: it changes at every rebuild."""

    def contents(path: Path) -> dict[str, tuple[int, int]]:
        with open_zip(path, path.name) as archive:
            members = data_members(archive).items()
            return {name: (e.CRC, e.file_size) for name, e in members if name.lower() != "readme.txt"}

    if contents(first) != contents(second):
        return False
    check_members(second, second.name)
    return True
