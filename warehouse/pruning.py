"""Freeing the room that releases take, and pinning those that must stay."""

import errno
import shutil
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from dynprov.schemas.amounts import file_size
from dynprov.schemas.errors import InputError
from dynprov.warehouse import files, raw, releases
from dynprov.warehouse.manifest import Manifest, write_manifest
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.store import Store, now

_PIN = "pinned.txt"
# Each file on the disk, by device and inode, and its size. A file that releases share counts once.
Sizes = Mapping[tuple[int, int], int]


def pin_of(store: Store, release: str) -> str | None:
    """The user's note, perhaps empty; None if the release is not pinned."""
    path = store.releases / release / _PIN
    return path.read_text(encoding="utf-8", errors="replace") if path.exists() else None


def pin(store: Store, note: str) -> Marts:
    """Pin the store's release."""
    store.read(lambda marts: None)
    with store.writing():
        releases.keep_current(Store(store.root))
        marts = store.read(lambda marts: marts)
        if marts.manifest.pruned_at or not marts.held:
            raise marts.not_kept("its marts")
        for name in marts.held:
            marts.files(name)
        release = marts.manifest.release_id
        files.write_bytes(store.releases / release / _PIN, (note or pin_of(store, release) or "").encode())
        files.flush(store.releases / release)
    return marts


def unpin(store: Store) -> bool:
    """False if the store's release was not pinned."""
    release = store.read(lambda marts: marts.manifest.release_id)
    with store.writing():
        was_pinned = pin_of(store, release) is not None
        (store.releases / release / _PIN).unlink(missing_ok=True)
    return was_pinned


def sizes(paths: Iterable[Path]) -> Sizes:
    found: dict[tuple[int, int], int] = {}
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            found |= {(status.st_dev, status.st_ino or hash(path)): status.st_size} if path.is_file() else {}
    return found


def room_taken(store: Store) -> str:
    return f"{len(store.release_folders())}, in {file_size(sum(sizes(store.releases.rglob('*')).values()))}"


def own_bytes(groups: Mapping[str, Sizes]) -> dict[str, int]:
    """For each group of files, the size of those that no other group shares."""
    users = Counter(file for group in groups.values() for file in group)
    return {name: sum(size for file, size in group.items() if users[file] == 1) for name, group in groups.items()}


def prunable(store: Store, keep: int | None, named: Collection[str]) -> list[Manifest]:
    """The named releases, or else all but the newest `keep`, as far as they have marts to lose and are not pinned."""
    every, current = releases.listed(store), store.read(lambda marts: marts.manifest.release_id)
    for release in named:
        Store(store.root, release).read(lambda marts: None)
        if release == current:
            raise InputError(f"{release} is the current release, which is always kept")
        if pin_of(store, release) is not None:
            raise InputError(f"{release} is pinned; to prune it, first run `dynprov unpin {release}`")
    chosen = every[:-keep] if keep else [one for one in every if one.release_id in named]
    free = (one for one in chosen if one.release_id != current and pin_of(store, one.release_id) is None)
    return [one for one in free if _has_more_to_lose(store, one)]


def _has_more_to_lose(store: Store, manifest: Manifest) -> bool:
    is_listed = manifest.kept != releases.without_buildable(manifest).kept
    return is_listed or any(path.exists() for path in buildable_files(store, manifest))


def buildable_files(store: Store, manifest: Manifest) -> list[Path]:
    names = manifest.checksums.keys() - releases.without_buildable(manifest).kept.keys()
    return [store.releases / manifest.release_id / name for name in sorted(names)]


def freed_by(store: Store, pruned: Iterable[Manifest]) -> int:
    going = {path for manifest in pruned for path in buildable_files(store, manifest)}
    return own_bytes({"going": sizes(going), "staying": sizes(set(store.releases.rglob("*")) - going)})["going"]


def prune(store: Store, manifest: Manifest) -> None:
    """Needs the lock. The manifest changes first, so a kill leaves spare files, which the next prune takes."""
    folder = store.releases / manifest.release_id
    pruned = releases.without_buildable(manifest).model_copy(update={"pruned_at": manifest.pruned_at or now()})
    try:
        write_manifest(folder, pruned)
        files.flush(folder)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        # On a full disk there is no room for the manifest until the files have gone.
        _remove(buildable_files(store, manifest))
        write_manifest(folder, pruned)
    _remove(buildable_files(store, manifest))


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        path.unlink(missing_ok=True)


def forget_demo(store: Store) -> None:
    """Once real filings are published: the demo's releases, raw files, check results and report."""
    manifests = releases.listed(store)
    demos = [one for one in manifests if one.inputs.demo and pin_of(store, one.release_id) is None]
    needed = {file for manifest in manifests if manifest not in demos for file in manifest.inputs.raw_files()}
    for manifest in demos:
        (store.releases / manifest.release_id).rename(store.scratch / f"demo-{manifest.release_id}")
    for file in {file for manifest in demos for file in manifest.inputs.raw_files()} - needed:
        raw.location(store, file).unlink(missing_ok=True)
        with suppress(OSError):
            raw.location(store, file).parent.rmdir()
    for folder in store.checks.glob("*-demo"):
        shutil.rmtree(folder, ignore_errors=True)
    report = store.root / "report.html"
    if report.is_file() and any(manifest.release_id.encode() in report.read_bytes() for manifest in demos):
        report.unlink()
