"""Releases that are still to be copied. Their marts wait here, even once newer ones are published."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from dynprov.warehouse import files
from dynprov.warehouse.destinations import Destination
from dynprov.warehouse.manifest import MANIFEST, read_manifest
from dynprov.warehouse.staged import digest
from dynprov.warehouse.store import Store

_ADDRESS = "address.txt"


class Outbox:
    """A folder for each address, and in it a folder for each release. Changing it needs the lock."""

    def __init__(self, store: Store) -> None:
        self._store, self.folder = store, store.root / "outbox"

    def addresses(self) -> list[str]:
        return sorted(path.read_text(encoding="utf-8") for path in self.folder.glob(f"*/{_ADDRESS}"))

    def waiting(self, address: str) -> list[Path]:
        """Oldest first, so that `latest` never moves back."""
        manifests = (self.folder / digest(address)).glob(f"*/{MANIFEST}")
        return [path.parent for path in sorted(manifests, key=lambda path: read_manifest(path).order)]

    def add_current(self, address: str) -> None:
        marts, box = self._store.marts, self.folder / digest(address)
        target, gathered = box / read_manifest(marts / MANIFEST).release_id, self._store.scratch / "outgoing"
        files.write_bytes(box / _ADDRESS, address.encode())
        if not target.exists():
            for path in filter(Path.is_file, marts.rglob("*")):
                files.link_or_copy(path, gathered / path.relative_to(marts))
            gathered.rename(target)

    def deliver(self, address: str) -> Iterator[str]:
        """Copy what waits for an address, giving the id of each release that was not there yet."""
        for marts in self.waiting(address):
            if Destination(address).copy(marts.name, marts):
                yield marts.name
            # In one step, so that a crash cannot leave a part of it waiting.
            marts.rename(self._store.scratch / f"copied-{marts.parent.name}-{marts.name}")
        shutil.rmtree(self.folder / digest(address))
