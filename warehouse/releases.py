"""Releases: for each publish, what it takes to build its marts again from the raw archive.

A release's folder has its manifest, settings and scenarios, and the marts that cannot be built again: the
revisions, and saved analyses.
"""

import shutil
from pathlib import Path

from dynprov.schemas.declared import read_toml
from dynprov.schemas.errors import InputError
from dynprov.warehouse import files, raw
from dynprov.warehouse.manifest import MANIFEST, Manifest, read_manifest
from dynprov.warehouse.marts import CALL_ITEMS, Marts
from dynprov.warehouse.store import PENDING, Store

_RECIPE = ("settings.toml", "scenarios")


def keep(store: Store, marts: Marts, recipe: Path) -> Path:
    """Write a release's folder, as pending. `recipe` is a folder with its settings and scenarios."""
    pending = store.releases / f"{PENDING}{marts.manifest.release_id}"
    pending.mkdir(parents=True)
    _copy_recipe(recipe, pending)
    _link_unbuildable(marts, pending)
    files.write_bytes(pending / MANIFEST, marts.manifest.model_dump_json(indent=1).encode())
    return pending


def keep_current(store: Store) -> None:
    """Make a release of marts that were published without one, as in format 1. Needs the lock."""
    from dynprov.warehouse.signatures import sign_file

    manifest = store.manifest()
    if manifest is None or (store.releases / manifest.release_id).exists():
        return
    marts = Marts(store.marts, manifest)
    whole = [name for name in marts.names if name != CALL_ITEMS and marts.is_whole(name)]
    contents = manifest.contents or {name: sign_file(marts.files(name)[0]) for name in whole}
    pending = keep(store, Marts(store.marts, manifest.model_copy(update={"contents": contents})), store.root)
    for path in Store(pending).scenarios.glob("*.toml"):
        # One that was saved since is no part of that release.
        if read_toml(path).get("name", path.stem.replace(" ", "-")) not in manifest.parameters:
            path.unlink()
    store.settle_release(pending)


def listed(store: Store) -> list[Manifest]:
    """Every release, oldest first."""
    current = store.read(lambda marts: marts.manifest)
    kept = (read_manifest(path) for path in store.releases.glob(f"[!.]*/{MANIFEST}"))
    by_id = {manifest.release_id: manifest for manifest in (current, *kept)}
    return sorted(by_id.values(), key=lambda manifest: manifest.published_at)


def forget_demo(store: Store) -> None:
    for manifest in listed(store):
        if manifest.inputs.demo:
            shutil.rmtree(store.releases / manifest.release_id, ignore_errors=True)


def lay_out(store: Store, release: str, target: Store) -> Manifest:
    """Make a new warehouse that has all of a release but the marts that a rebuild will write."""
    known = [manifest.release_id for manifest in listed(store)]
    if release not in known:
        raise InputError(
            f"no release {release!r} in {store.root}; the latest is {known[-1]}, and `dynprov releases` lists all"
        )
    if target.root.exists() and (not target.root.is_dir() or any(target.root.iterdir())):
        raise InputError(f"{target.root}: give --into a new or empty folder")
    folder = store.releases / release
    if not folder.exists():
        with store.writing():
            keep_current(store)
    manifest = read_manifest(folder / MANIFEST)
    archived = {file: raw.verified(store, file) for file in manifest.inputs.raw_files()}
    for file, path in archived.items():
        files.link_or_copy(path, raw.location(target, file))
    shutil.copytree(folder, target.releases / release)
    _copy_recipe(folder, target.root)
    _link_unbuildable(Marts(folder, manifest), target.marts)
    files.write_bytes(target.marts / MANIFEST, (folder / MANIFEST).read_bytes())
    return manifest


def _copy_recipe(source: Path, target: Path) -> None:
    for name in _RECIPE:
        if (source / name).is_dir():
            shutil.copytree(source / name, target / name)
        elif (source / name).exists():
            shutil.copyfile(source / name, target / name)


def _link_unbuildable(marts: Marts, target: Path) -> None:
    for name in filter(marts.is_whole, ("revisions", *marts.manifest.results)):
        [path] = marts.files(name)
        files.link_or_copy(path, target / path.name)
