"""A warehouse's folders, its one writer, and readers that never see half a publish."""

import json
import os
import shutil
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from dynprov.schemas.disk import disk_fault
from dynprov.schemas.errors import DamagedError, DynprovError, InputError, WriteError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import MANIFEST, Manifest, read_manifest
from dynprov.warehouse.marts import KeptMarts, Marts

Value = TypeVar("Value")
PENDING = ".pending-"
_MOST_READS = 8


def now() -> str:
    return datetime.now(UTC).isoformat()


@dataclass(frozen=True)
class Store:
    """With a `release`, it reads that one's marts in place of the current ones."""

    root: Path
    release: str | None = None

    @property
    def raw(self) -> Path:
        return self.root / "raw"

    @property
    def staged(self) -> Path:
        return self.root / "staged"

    @property
    def marts(self) -> Path:
        return self.root / "marts"

    @property
    def scenarios(self) -> Path:
        return self.root / "scenarios"

    @property
    def settings(self) -> Path:
        return self.root / "settings.toml"

    @property
    def releases(self) -> Path:
        return self.root / "releases"

    @property
    def checks(self) -> Path:
        return self.root / "checks"

    @property
    def scratch(self) -> Path:
        """Work in progress, emptied by each writer."""
        return self.root / ".scratch"

    @property
    def outgoing(self) -> Path:
        """The old marts, for an instant, on a file system that cannot swap two folders."""
        return self.root / ".marts-outgoing"

    @property
    def current(self) -> Path:
        """Where the current marts are, even if a writer was killed in that instant."""
        return self.outgoing if self.outgoing.exists() and not self.marts.exists() else self.marts

    def manifest(self) -> Manifest | None:
        marts = self._published()
        return marts.manifest if marts else None

    def read(self, reader: Callable[[Marts], Value], *, may_repeat: bool = True) -> Value:
        """Run a reader on one set of marts. If a publish lands meanwhile, run it again."""
        for _ in range(_MOST_READS if may_repeat else 1):
            marts = self._published()
            if marts is None:
                raise InputError(
                    f"no marts in {self.root}; run `dynprov backfill` or `dynprov demo`, or give --warehouse"
                )
            try:
                value = reader(marts)
            except Exception:
                if self._is_current(marts):
                    self._refuse_unsealed_damage(marts)
                    raise
            else:
                if self._is_current(marts):
                    return value
        raise DynprovError(f"the marts in {self.root} were replaced while being read; try again")

    def _published(self) -> Marts | None:
        return self._current() if self.release is None else self._released(self.release)

    def _released(self, release: str) -> Marts | None:
        """From its own folder, which no publish changes. Until an upgrade, the current release has marts/ alone."""
        folders = {folder.name: folder for folder in self.release_folders()}
        if release in folders and not (folders[release] / MANIFEST).exists():
            raise DamagedError(f"{folders[release] / MANIFEST} is missing; run `dynprov rebuild`")
        kept = KeptMarts(folders[release], read_manifest(folders[release] / MANIFEST)) if release in folders else None
        if kept and kept.manifest.has_marts:
            return kept
        current = self._current()
        if current is None or current.manifest.release_id == release:
            return current
        if kept is None:
            latest = f"the latest is {current.manifest.release_id}, and `dynprov releases` lists all"
            raise InputError(f"no release {release!r} in {self.root}; {latest}")
        return kept

    def _current(self) -> Marts | None:
        for folder in (self.marts, self.outgoing, self.marts):
            try:
                return Marts(folder, read_manifest(folder / MANIFEST))
            except (FileNotFoundError, NotADirectoryError):
                continue
        if self.release_folders():
            raise DamagedError(f"{self.marts / MANIFEST} is missing; run `dynprov rebuild`")
        return None

    def release_folders(self) -> list[Path]:
        return sorted(path for path in self.releases.glob("[0-9]*-*-*") if path.is_dir())

    @staticmethod
    def _refuse_unsealed_damage(marts: Marts) -> None:
        """Format 1 has no checksums, so its damage first shows as some library's error."""
        error = sys.exception()
        if not marts.manifest.checksums and (not isinstance(error, DynprovError) or error.__cause__):
            for name in filter(lambda name: not marts.is_whole(name), marts.held):
                raise marts.damaged(name)

    def _is_current(self, marts: Marts) -> bool:
        latest = self._published()
        return latest == marts

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the warehouse's lock. The system frees it however the process ends."""
        try:
            with self._locked():
                yield
        except Exception as error:
            if (plain := self.in_plain_words(error)) is error:
                raise
            raise plain from error

    @contextmanager
    def _locked(self) -> Iterator[None]:
        from filelock import FileLock, Timeout

        try:
            files.local_path(self.root).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            if disk_fault(error):
                raise
            raise InputError(f"{self.root}: cannot be used as a warehouse ({error.strerror})") from error
        lock, writer = FileLock(self.root / ".lock"), self.root / ".writer"
        try:
            lock.acquire(timeout=0)
        except Timeout:
            who = (writer.read_text() if writer.exists() else "") or "another process"
            raise DynprovError(f"another dynprov is writing to {self.root} ({who}); try again when it ends") from None
        try:
            self._recover()
            # A prune must be able to start on a full disk.
            with suppress(OSError):
                self.scratch.mkdir(exist_ok=True)
                writer.write_text(f"process {os.getpid()} on {socket.gethostname()}, since {now()[:19]} UTC")
            yield
        finally:
            shutil.rmtree(self.scratch, ignore_errors=True)
            writer.unlink(missing_ok=True)
            lock.release()

    def in_plain_words(self, error: Exception) -> Exception:
        """What to raise for an error that ended a write to this warehouse."""
        root, cause = self.root.absolute(), disk_fault(error)
        if cause is None and isinstance(error, OSError):
            if isinstance(error.filename, str) and not Path(error.filename).absolute().is_relative_to(root):
                return InputError(f"{error.filename}: {error.strerror}")
            cause = f"{error.strerror} for {error.filename}" if error.filename else str(error)
        advice = "Nothing that was published is harmed; run again when that is mended"
        return WriteError(f"cannot write to {root}: {cause}. {advice}") if cause else error

    def _recover(self) -> None:
        """Clear up after a writer that was killed."""
        if self.current == self.outgoing:
            self.outgoing.rename(self.marts)
        is_unknown = self.marts.exists() and not (self.marts / MANIFEST).exists() and not self.release_folders()
        if is_unknown and any(self.marts.iterdir()):
            raise InputError(f"{self.marts} has no {MANIFEST}, so it may not be dynprov's; move it away first")
        for folder in (self.outgoing, self.scratch):
            shutil.rmtree(folder, ignore_errors=True)
        for pending in self.releases.glob(f"{PENDING}*"):
            self.settle_release(pending)
        for pattern in ("", "checks/*/", "scenarios/", "marts/**/", "releases/**/", "raw/**/", "staged/**/"):
            for partial in self.root.glob(f"{pattern}.*.partial"):
                partial.unlink(missing_ok=True)

    def settle_release(self, pending: Path) -> None:
        """A release's folder is written before its marts are swapped in. It counts only if they were."""
        release, manifest = pending.name.removeprefix(PENDING), None
        with suppress(DamagedError):
            manifest = Store(self.root).manifest()
        if manifest and manifest.release_id == release and (pending / MANIFEST).exists():
            pending.rename(self.releases / release)
            files.flush(self.releases)
        else:
            shutil.rmtree(pending)

    def record_run(self, command: str, outcome: str) -> None:
        record = {"command": command, "ended_at": now(), "outcome": outcome}
        files.write_bytes(self.root / "last_run.json", json.dumps(record, indent=1).encode())

    def last_run(self) -> dict[str, str] | None:
        try:
            return dict(json.loads((self.root / "last_run.json").read_bytes()))
        except (OSError, ValueError):
            return None
