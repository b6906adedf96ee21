"""A write that fails, as one line: whichever library was writing, and whatever it raised."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dynprov.schemas.errors import DynprovError, InputError, WriteError

_TRIAL_BYTES = 16 * 1024**2
_CAUSES = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk is full, up to your quota",
    errno.EFBIG: "a file would pass the size that `ulimit -f` or the file system allows",
    errno.EROFS: "the file system is read-only",
    errno.EIO: "the disk gave an input/output error",
}


def disk_fault(error: BaseException | None) -> str | None:
    """Libraries wrap the system's error, pass on only its words, or raise another as they tidy up."""
    if error is None or isinstance(error, DynprovError):
        return None
    for number, cause in _CAUSES.items():
        if getattr(error, "errno", None) == number or os.strerror(number) in str(error):
            return cause
    return disk_fault(error.__cause__ or error.__context__)


@contextmanager
def writing_to(path: object, advice: str = "") -> Iterator[None]:
    """A path that cannot be used is bad input. A disk that takes no more is not."""
    try:
        yield
    except BrokenPipeError:
        raise
    except Exception as error:
        if cause := disk_fault(error):
            raise WriteError(f"cannot write to {path}: {cause}{advice}") from error
        if isinstance(error, OSError):
            raise InputError(f"{path}: cannot be written ({error.strerror or error})") from error
        raise


def check_room(folder: Path) -> None:
    """For when another process has failed to write there, and has not said why."""
    with writing_to(folder), tempfile.TemporaryFile(dir=folder) as trial:
        trial.write(bytes(_TRIAL_BYTES))
        trial.flush()


@contextmanager
def temporary_folder() -> Iterator[Path]:
    advice = "; free some room, or set TMPDIR to another folder"
    try:
        folder = tempfile.TemporaryDirectory(prefix="dynprov-", ignore_cleanup_errors=True)
    except OSError as error:
        raise WriteError(f"no temporary folder can be written{advice}") from error
    with folder as name, writing_to(f"the temporary folder {Path(name).parent}", advice):
        yield Path(name)
