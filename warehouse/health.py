"""Finding what is damaged in a warehouse, and restoring each file of which it holds a second copy."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dynprov.schemas.errors import DamagedError
from dynprov.warehouse import files, raw
from dynprov.warehouse.manifest import MANIFEST, Manifest
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.releases import kept_manifests
from dynprov.warehouse.store import PENDING, Store

_GIVEN_UP, _SEALS = "lost.json", ".checksums.json"


@dataclass(frozen=True)
class Fault:
    """`loss` is what of the past goes with the file. It is empty if the current release needs it."""

    path: Path
    loss: str = ""
    is_given_up: bool = False

    @property
    def cause(self) -> str:
        return "damaged" if self.path.exists() else "missing"


def _current(store: Store) -> Manifest | None:
    try:
        return store.manifest()
    except DamagedError:
        return None


def _sealed(store: Store, current: Manifest | None) -> Iterator[tuple[Path, str, str]]:
    """Each file that has a checksum: its path, that checksum, and its release."""
    if current:
        yield from ((store.current / name, seal, current.release_id) for name, seal in current.checksums.items())
    for folder, manifest in kept_manifests(store).items():
        yield from ((folder / name, seal, folder.name) for name, seal in (manifest.kept if manifest else {}).items())


def faults(store: Store) -> list[Fault]:
    """It reads every file, and writes none."""
    current, kept = _current(store), kept_manifests(store)
    needs: dict[Path, set[str]] = {}
    if current is None and (kept or (store.marts / MANIFEST).exists()):
        needs[store.marts / MANIFEST] = set()
    if current:
        marts = Marts(store.current, current)
        needs |= {path: set() for name in marts.names for path in marts.damaged_files(name)}
        is_pending = (store.releases / f"{PENDING}{current.release_id}").exists()
        if current.checksums and not is_pending and (own := store.releases / current.release_id) not in kept:
            kept[own] = None
    needs |= {folder / MANIFEST: {folder.name} for folder, manifest in kept.items() if manifest is None}
    needs |= {path: {release} for path, seal, release in _sealed(store, current) if files.seal(path) != seal}
    inputs = {manifest.release_id: manifest.inputs.raw_files() for manifest in filter(None, (*kept.values(), current))}
    for file in raw.damaged(store, set().union(*inputs.values())):
        needs[raw.location(store, file)] = {release for release, needed in inputs.items() if file in needed}

    given_up, newest = _given_up(store), current.release_id if current else None
    marts_kept = {folder / name for folder, manifest in kept.items() if manifest for name in manifest.checksums}
    losses = {
        path: f"release {', '.join(sorted(users))} {'lacks it now' if path in marts_kept else 'cannot be built again'}"
        * bool(users and newest not in users)
        for path, users in needs.items()
    }
    losses |= dict.fromkeys(_damaged_check_results(store), "it was part of the record of a run's checks")
    return [
        Fault(path, loss, bool(loss) and path.relative_to(store.root).as_posix() in given_up)
        for path, loss in losses.items()
    ]


def seal_check_results(folder: Path) -> None:
    files.write_bytes(folder / _SEALS, json.dumps(files.seals(folder)).encode())


def _damaged_check_results(store: Store) -> Iterator[Path]:
    for listing in store.checks.glob(f"*/{_SEALS}"):
        try:
            sealed = {listing.with_name(name): seal for name, seal in json.loads(listing.read_bytes()).items()}
        except (OSError, ValueError, AttributeError):
            sealed = {listing: None}
        yield from (path for path, seal in sealed.items() if files.seal(path) != seal)


def _given_up(store: Store) -> list[str]:
    try:
        return list(json.loads((store.releases / _GIVEN_UP).read_bytes()))
    except (OSError, ValueError, TypeError):
        return []


def give_up(store: Store) -> list[Fault]:
    """What only the past needs, and could not be restored. It is said once, and then fails `status` no more."""
    lost = [fault for fault in faults(store) if fault.loss]
    if fresh := [fault for fault in lost if not fault.is_given_up]:
        paths = [fault.path.relative_to(store.root).as_posix() for fault in lost]
        files.write_bytes(store.releases / _GIVEN_UP, json.dumps(paths, indent=1).encode())
    return fresh


def restore(store: Store, *, past_too: bool) -> list[str]:
    """Put back what can be copied from elsewhere in the warehouse, and say so. Needs the lock.

    Earlier releases may hold gigabytes, so they are read only if `past_too`.
    """
    notes = _restore_manifests(store)
    current = store.manifest()
    sealed = list(_sealed(store, current))
    checked = (
        (path, seal) for path, seal, release in sealed if past_too or (current and release == current.release_id)
    )
    for path, seal in [(path, seal) for path, seal in checked if files.seal(path) != seal]:
        others = (
            *(other for other, its, _ in reversed(sealed) if its == seal),
            store.settings,
            *store.scenarios.glob("*"),
        )
        if copy := next((other for other in others if files.seal(other) == seal), None):
            is_shared = all(one.is_relative_to(store.releases) for one in (copy, path))
            (files.link_or_copy if is_shared else files.copy)(copy, path)
            notes.append(f"Restored {path} from {copy}.")
    return notes


def _restore_manifests(store: Store) -> list[str]:
    current, kept, own = _current(store), kept_manifests(store), store.marts / MANIFEST
    if current and current.checksums and kept.get(store.releases / current.release_id) is None:
        files.copy(own, copy := store.releases / current.release_id / MANIFEST)
        return [f"Restored {copy} from {own}."]
    if current or not (kept or own.exists()):
        return []
    readable = {folder: manifest.order for folder, manifest in kept.items() if manifest}
    if not readable:
        raise DamagedError(
            f"{own} is damaged, and no release has a copy. Restore it from a backup; or move {store.marts} and"
            f" {store.releases} away, and pass the newest version of each file in {store.raw} to `backfill --input`."
            " That starts the revisions afresh"
        )
    newest = max(readable, key=readable.__getitem__)
    files.copy(newest / MANIFEST, own)
    notes = [f"Restored {own} from {newest}."]
    if later := [folder.name for folder in kept if folder not in readable and folder.name > newest.name]:
        notes.append(
            f"LOST: release {later[-1]} was later, and has no manifest. Add its new files to the warehouse again."
        )
    return notes
