"""The raw archive: every input as it came, under its checksum. Only the demo's files are ever removed."""

import functools
import shutil
import threading
from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from dynprov.schemas.errors import InputError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import Inputs, RawFile, Served
from dynprov.warehouse.store import Store

_DOWNLOADS = TypeAdapter(dict[str, Served])


def location(store: Store, raw: RawFile) -> Path:
    return store.raw / raw.sha256[:16] / raw.name


def keep(store: Store, path: Path, name: str) -> RawFile:
    raw = RawFile(name=name, sha256=files.checksum(path), bytes=path.stat().st_size)
    target = location(store, raw)
    if not is_whole(store, raw):
        with files.replacing(target) as partial:
            shutil.copyfile(path, partial)
            if files.checksum(partial) != raw.sha256:
                raise InputError(f"{path}: changed while it was being read")
    return raw


def is_whole(store: Store, raw: RawFile) -> bool:
    try:
        return files.checksum(location(store, raw)) == raw.sha256
    except OSError:
        return False


def damaged(store: Store, wanted: Collection[RawFile]) -> list[RawFile]:
    with ThreadPoolExecutor(4) as threads:
        found = threads.map(functools.partial(is_whole, store), wanted)
        return sorted((raw for raw, ok in zip(wanted, found, strict=True) if not ok), key=lambda raw: raw.name)


def restore_from_namesake(store: Store, raw: RawFile) -> None:
    """The same bytes may have come again under another name."""
    for path in location(store, raw).parent.glob("[!.]*"):
        if path.name != raw.name and files.checksum(path) == raw.sha256:
            keep(store, path, raw.name)


def verified(store: Store, raw: RawFile) -> Path:
    path = location(store, raw)
    if not is_whole(store, raw):
        raise InputError(f"{path}: missing, or changed since it was archived; pass the original to --input again")
    return path


class DownloadLog:
    """Each quarter's last download from each source: a stopped run need not fetch it again, and it is no user's own."""

    _writing = threading.Lock()

    def __init__(self, store: Store) -> None:
        self._store, self._path = store, store.raw / ".downloads.json"
        self._entries = self._read()

    def _read(self) -> dict[str, Served]:
        try:
            return _DOWNLOADS.validate_json(self._path.read_bytes())
        except (FileNotFoundError, ValidationError):
            return {}

    def get(self, source: str, quarter: str) -> Served | None:
        served = self._entries.get(f"{quarter} {source}")
        return served if served and all(is_whole(self._store, raw) for raw in served.inputs) else None

    def files(self, quarter: str) -> set[RawFile]:
        return {file for key, served in self._entries.items() if key.startswith(quarter) for file in served.inputs}

    def add(self, quarter: str, served: Served) -> None:
        with self._writing:
            self._save(self._read() | {f"{quarter} {served.source}": served})

    def forget(self, quarters: Collection[str], *, but: Inputs) -> None:
        """A bad download is fetched afresh next time."""
        held = but.as_offered()
        kept = {
            key: served
            for key, served in self._entries.items()
            if (quarter := key.split()[0]) not in quarters or served in held.sources(quarter)
        }
        if kept != self._entries:
            self._save(kept)

    def _save(self, entries: dict[str, Served]) -> None:
        self._entries = entries
        files.write_bytes(self._path, _DOWNLOADS.dump_json(entries))
