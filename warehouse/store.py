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

from dynprov.schemas.errors import DamagedError, DynprovError, InputError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import MANIFEST, Manifest, read_manifest
from dynprov.warehouse.marts import Marts

Value = TypeVar("Value")
PENDING = ".pending-"
_MOST_READS = 8


def now() -> str:
    return datetime.now(UTC).isoformat()


@dataclass(frozen=True)
class Store:
    root: Path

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
            for name in filter(lambda name: not marts.is_whole(name), marts.names):
                raise DamagedError(f"the mart {name} in {marts.folder} is damaged; run `dynprov rebuild`")

    def _is_current(self, marts: Marts) -> bool:
        latest = self._published()
        return latest == marts

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the warehouse's lock. The system frees it however the process ends."""
        from filelock import FileLock, Timeout

        try:
            files.local_path(self.root).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.root}: cannot be used as a warehouse ({error.strerror})") from error
        lock, writer = FileLock(self.root / ".lock"), self.root / ".writer"
        try:
            lock.acquire(timeout=0)
        except Timeout:
            who = writer.read_text() if writer.exists() else "another process"
            raise DynprovError(f"another dynprov is writing to {self.root} ({who}); try again when it ends") from None
        try:
            self._recover()
            writer.write_text(f"process {os.getpid()} on {socket.gethostname()}, since {now()[:19]} UTC")
            yield
        finally:
            shutil.rmtree(self.scratch, ignore_errors=True)
            writer.unlink(missing_ok=True)
            lock.release()

    def _recover(self) -> None:
        """Clear up after a writer that was killed."""
        if self.outgoing.exists() and not self.marts.exists():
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
        self.scratch.mkdir(exist_ok=True)

    def settle_release(self, pending: Path) -> None:
        """A release's folder is written before its marts are swapped in. It counts only if they were."""
        release, manifest = pending.name.removeprefix(PENDING), None
        with suppress(DamagedError):
            manifest = self.manifest()
        if manifest and manifest.release_id == release and (pending / MANIFEST).exists():
            pending.rename(self.releases / release)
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
