"""Writing so that a crash leaves the old file or the new one, never a part."""

import ctypes
import hashlib
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from isal.isal_zlib import crc32
from platformdirs import user_cache_path

from dynprov.schemas.disk import writing_to
from dynprov.schemas.errors import DynprovError, InputError

_SEALED: dict[object, str] = {}


def local_path(path: Path) -> Path:
    """Refuse an address such as s3://bucket/x, which would else become a folder called `s3:`."""
    if path.parts and re.fullmatch(r"[A-Za-z][A-Za-z0-9+.-]+:", path.parts[0]):
        address = f"{path.parts[0]}//{'/'.join(path.parts[1:])}"
        raise InputError(f"{address}: this takes a path on this machine; only --publish-to copies to other storage")
    return path


def user_cache(name: str) -> Path:
    """A place for what is slow to make, and the same for every warehouse."""
    return user_cache_path("dynprov") / name


@contextmanager
def new_folder(folder: Path, unless: type[Exception] | tuple[()] = ()) -> Iterator[None]:
    """For a folder that is new or empty. If the block fails it is left so, and the same command can be run again."""
    was_there = folder.exists()
    try:
        with writing_to(folder):
            yield
    except unless:
        raise
    except DynprovError:
        with suppress(OSError):
            for path in folder.iterdir():
                (shutil.rmtree if path.is_dir() else os.unlink)(path)
            if not was_there:
                folder.rmdir()
        raise


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """A path to write to, which takes the target's place if the block ends well."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        flush(partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_bytes(target: Path, data: bytes) -> None:
    with replacing(target) as partial:
        partial.write_bytes(data)


def flush(path: Path) -> None:
    """Push a file, or a folder's entries, to the disk."""
    if sys.platform == "win32" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def seal(path: Path) -> str | None:
    """A file's size and CRC-32, which are quick enough to check at every read. None if it is gone."""
    try:
        status = path.stat()
        # A file that many releases share is read once.
        name = path.name if status.st_nlink > 1 and status.st_ino else path
        version = (name, status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if version not in _SEALED:
            _SEALED[version] = _seal(path)
        return _SEALED[version]
    except OSError:
        return None


def _seal(path: Path) -> str:
    crc = size = 0
    with path.open("rb", buffering=0) as stream:
        while chunk := stream.read(1024**2):
            crc, size = crc32(chunk, crc), size + len(chunk)
    return f"{size}:{crc:08x}"


def seals(folder: Path) -> dict[str, str]:
    paths = sorted(path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): seal(path) or "" for path in paths}


def copy(source: Path, target: Path) -> None:
    """A second copy on the disk, which damage to the first cannot reach."""
    with replacing(target) as partial:
        shutil.copyfile(source, partial)


def copy_folder(source: Path, target: Path, without: tuple[str, ...] = (".",)) -> None:
    """But for names that start as in `without`. No permissions are copied, so a read-only folder's copy is writable."""
    for name in (path.relative_to(source) for path in source.rglob("*") if path.is_file()):
        if not any(part.startswith(without) for part in name.parts):
            copy(source / name, target / name)


def link_or_copy(source: Path, target: Path) -> None:
    with replacing(target) as partial:
        try:
            os.link(source, partial)
        except OSError:
            shutil.copyfile(source, partial)


def exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False where the system or the file system cannot."""
    if sys.platform == "win32":
        return False
    library = ctypes.CDLL(None, use_errno=True)
    paths, swap, here = (os.fsencode(first), os.fsencode(second)), 2, -100
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(here, paths[0], here, paths[1], swap) == 0)
    return hasattr(library, "renamex_np") and bool(library.renamex_np(*paths, swap) == 0)
