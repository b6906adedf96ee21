"""The raw archive: every input as it came, under its checksum. Nothing is ever removed from it."""

import shutil
from collections.abc import Collection
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from dynprov.schemas.errors import InputError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import RawFile, Served
from dynprov.warehouse.store import Store

_DOWNLOADS = TypeAdapter(dict[str, Served])


def location(store: Store, raw: RawFile) -> Path:
    return store.raw / raw.sha256[:16] / raw.name


def keep(store: Store, path: Path, name: str) -> RawFile:
    raw = RawFile(name=name, sha256=files.checksum(path), bytes=path.stat().st_size)
    target = location(store, raw)
    if not (target.exists() and files.checksum(target) == raw.sha256):
        with files.replacing(target) as partial:
            shutil.copyfile(path, partial)
            if files.checksum(partial) != raw.sha256:
                raise InputError(f"{path}: changed while it was being read")
    return raw


def verified(store: Store, raw: RawFile) -> Path:
    path = location(store, raw)
    if not path.exists() or files.checksum(path) != raw.sha256:
        raise InputError(f"{path}: missing, or changed since it was archived; pass the original to --input again")
    return path


class DownloadLog:
    """Downloads that may not be published yet, so that a stopped run does not fetch them again."""

    def __init__(self, store: Store) -> None:
        self._store, self._path = store, store.raw / ".downloads.json"
        try:
            self._entries = _DOWNLOADS.validate_json(self._path.read_bytes())
        except (FileNotFoundError, ValidationError):
            self._entries = {}

    def get(self, source: str, quarter: str) -> Served | None:
        served = self._entries.get(f"{quarter} {source}")
        return served if served and all(location(self._store, raw).exists() for raw in served.inputs) else None

    def add(self, quarter: str, served: Served) -> None:
        self._entries[f"{quarter} {served.source}"] = served
        self._save()

    def forget(self, quarters: Collection[str], source: str | None = None) -> None:
        """A bad download is fetched afresh next time."""
        kept = {
            key: served
            for key, served in self._entries.items()
            if key.split()[0] not in quarters or source not in (None, served.source)
        }
        if kept != self._entries:
            self._entries = kept
            self._save()

    def _save(self) -> None:
        files.write_bytes(self._path, _DOWNLOADS.dump_json(self._entries))
