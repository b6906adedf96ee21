"""Releases: for each publish, a folder with its marts, and what it takes to build them again from the raw archive.

The manifest's `kept` lists the folder's files, and is written after them. A file that an earlier release has too is a
hard link to that one. It is never a link to marts/, where a careless write could reach it.
"""

import filecmp
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path

from dynprov.schemas.declared import read_toml
from dynprov.schemas.errors import DamagedError, InputError
from dynprov.schemas.settings import without_secrets
from dynprov.warehouse import files, raw
from dynprov.warehouse.manifest import MANIFEST, Manifest, read_manifest, write_manifest
from dynprov.warehouse.marts import CALL_ITEMS, KeptMarts, Marts
from dynprov.warehouse.store import PENDING, Store

_SETTINGS, _SCENARIOS = Store(Path()).settings.name, Store(Path()).scenarios.name


def kept_manifests(store: Store) -> dict[Path, Manifest | None]:
    """Each release's folder, with its manifest if that can be read."""

    def readable(folder: Path) -> Manifest | None:
        with suppress(DamagedError, OSError):
            return read_manifest(folder / MANIFEST)
        return None

    return {folder: readable(folder) for folder in store.release_folders()}


def history(store: Store) -> list[Manifest]:
    """The releases that have a folder, oldest first."""
    return sorted(filter(None, kept_manifests(store).values()), key=lambda manifest: manifest.order)


def listed(store: Store) -> list[Manifest]:
    """Every release, oldest first. Marts of format 1 are one too."""
    current = Store(store.root).read(lambda marts: marts.manifest)
    by_id = {manifest.release_id: manifest for manifest in (current, *history(store))}
    return sorted(by_id.values(), key=lambda manifest: manifest.order)


def recipe_files(manifest: Manifest) -> dict[str, str]:
    """The checksums of a release's settings and scenarios."""
    return {name: seal for name, seal in manifest.kept.items() if name.partition("/")[0] in (_SETTINGS, _SCENARIOS)}


def without_buildable(manifest: Manifest) -> Manifest:
    """Of its marts, it then keeps only those that no rebuild can make: the revisions and saved analyses."""
    unbuildable = {f"{name}.parquet" for name in ("revisions", *manifest.results)}
    kept = recipe_files(manifest) | {name: seal for name, seal in manifest.kept.items() if name in unbuildable}
    return manifest.model_copy(update={"kept": kept})


def begin(store: Store, release: str, recipe: Path) -> Path:
    """A new release's folder, as pending. `recipe` is a folder with its settings and scenarios."""
    pending = store.releases / f"{PENDING}{release}"
    _copy_recipe(recipe, pending)
    return pending


def fill(store: Store, folder: Path, manifest: Manifest, marts: Path) -> Manifest:
    """Keep each of a release's files that the folder `marts` has whole. Returns the manifest as it is then written."""
    shelved = kept_manifests(store)
    found = {name: seal for name, seal in manifest.checksums.items() if files.seal(marts / name) == seal}
    for name in (name for name, seal in found.items() if files.seal(folder / name) != seal):
        twins = (other / name for other, its in reversed(shelved.items()) if its and its.kept.get(name) == found[name])
        if twin := next((path for path in twins if _is_same(path, marts / name)), None):
            files.link_or_copy(twin, folder / name)
        else:
            files.copy(marts / name, folder / name)
    manifest = manifest.model_copy(update={"kept": manifest.kept | found})
    for each in {folder, *((folder / name).parent for name in found)}:
        files.flush(each)
    if shelved.get(folder) != manifest:
        write_manifest(folder, manifest)
    return manifest


def _is_same(first: Path, second: Path) -> bool:
    return first.is_file() and filecmp.cmp(first, second, shallow=False)


def keep_current(store: Store) -> None:
    """Keep marts that an earlier version published, for their release and for any before it that had the same files.

    Needs the lock. The current release is the last to be written, so that a run that is killed starts again.
    """
    if (current := store.manifest()) is None:
        return
    own = store.releases / current.release_id
    if not own.exists():
        pending = store.releases / f"{PENDING}{current.release_id}"
        write_manifest(pending, _first_release(store, current, pending))
        store.settle_release(pending)
    kept = read_manifest(own / MANIFEST) if (own / MANIFEST).exists() else current
    for manifest in () if kept.has_marts else history(store):
        if not (manifest.has_marts or manifest.pruned_at or manifest.release_id == current.release_id):
            fill(store, store.releases / manifest.release_id, manifest, store.marts)
    fill(store, own, _sealed(store, kept), store.marts)


def _sealed(store: Store, manifest: Manifest) -> Manifest:
    """The current marts' manifest, with the checksums and signatures that format 1 lacks."""
    from dynprov.warehouse.signatures import sign_file

    if manifest.checksums:
        return manifest
    marts = Marts(store.marts, manifest)
    damaged = {name: marts.damaged_files(name) for name in marts.names}
    whole = (name for name in marts.names if not damaged[name] and name != CALL_ITEMS)
    unsound = {store.marts / MANIFEST, *chain(*damaged.values())}
    sound = {name: seal for name, seal in files.seals(store.marts).items() if store.marts / name not in unsound}
    contents = {name: sign_file(marts.files(name)[0]) for name in whole}
    return manifest.model_copy(update={"contents": contents, "checksums": sound})


def _first_release(store: Store, manifest: Manifest, folder: Path) -> Manifest:
    """For marts that were published without a release, as in format 1: put their recipe in `folder`."""
    recipe = Store(folder)
    _copy_recipe(store.root, folder)
    if recipe.settings.exists():
        files.write_bytes(recipe.settings, without_secrets(store.settings))
    for path in recipe.scenarios.glob("*.toml"):
        # One that was saved since is no part of that release.
        with suppress(InputError):
            if read_toml(path).get("name", path.stem.replace(" ", "-")) in manifest.parameters:
                continue
        path.unlink()
    return _sealed(store, manifest).model_copy(update={"kept": files.seals(folder)})


def lay_out(store: Store, target: Store) -> KeptMarts:
    """Make a new warehouse with all of the store's release but the marts that a rebuild writes.

    The store is only read. Returns those of the release's marts that it still has whole.
    """
    marts = store.read(lambda marts: marts)
    manifest, folder = marts.manifest, target.releases / marts.manifest.release_id
    archived = {file: raw.verified(store, file) for file in manifest.inputs.raw_files()}
    if (source := store.releases / manifest.release_id).exists():
        manifest = read_manifest(source / MANIFEST)
        _copy_sealed(source, [folder, target.root], recipe_files(manifest))
    else:
        manifest = _first_release(store, manifest, folder)
        _copy_recipe(folder, target.root)
    manifest = manifest if isinstance(marts, KeptMarts) else _sealed(store, manifest)
    every = manifest.checksums | manifest.kept
    bare = without_buildable(manifest.model_copy(update={"kept": every, "pruned_at": ""}))
    unbuildable = {name: seal for name, seal in bare.kept.items() if name not in recipe_files(bare)}
    _copy_sealed(marts.folder, [folder, target.marts], unbuildable)
    for file, path in archived.items():
        files.copy(path, raw.location(target, file))
    write_manifest(folder, bare)
    write_manifest(target.marts, bare)
    whole = {name: seal for name, seal in every.items() if files.seal(marts.folder / name) == seal}
    return KeptMarts(marts.folder, manifest.model_copy(update={"kept": whole | recipe_files(manifest)}))


def _copy_sealed(source: Path, targets: Iterable[Path], seals: Mapping[str, str]) -> None:
    for name in (name for name, seal in seals.items() if files.seal(source / name) != seal):
        raise DamagedError(f"{source / name} is missing or damaged; `dynprov rebuild` restores it if it can")
    for target in targets:
        for name in seals:
            files.copy(source / name, target / name)


def _copy_recipe(source: Path, target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    files.copy_folder(source / _SCENARIOS, target / _SCENARIOS)
    if (source / _SETTINGS).exists():
        files.copy(source / _SETTINGS, target / _SETTINGS)
