"""Releases: for each publish, what it takes to build its marts again from the raw archive.

A release's folder has its manifest, settings and scenarios, and the marts that cannot be built again: the
revisions, and saved analyses.
"""

import shutil
from contextlib import suppress
from pathlib import Path

from dynprov.schemas.declared import read_toml
from dynprov.schemas.errors import DamagedError, InputError
from dynprov.schemas.settings import without_secrets
from dynprov.warehouse import files, raw
from dynprov.warehouse.manifest import MANIFEST, Manifest, read_manifest
from dynprov.warehouse.marts import CALL_ITEMS, Marts
from dynprov.warehouse.store import PENDING, Store

_RECIPE = ("settings.toml", "scenarios")


def keep(store: Store, marts: Marts, recipe: Path) -> tuple[Path, Manifest]:
    """Write a release's folder, as pending. `recipe` is a folder with its settings and scenarios."""
    pending = store.releases / f"{PENDING}{marts.manifest.release_id}"
    pending.mkdir(parents=True)
    _copy_recipe(recipe, pending)
    _copy_unbuildable(marts, pending)
    manifest = marts.manifest.model_copy(update={"kept": files.seals(pending)})
    files.write_bytes(pending / MANIFEST, manifest.model_dump_json(indent=1).encode())
    return pending, manifest


def renew(folder: Path, marts: Marts) -> dict[str, str]:
    """For marts that have come back the same, though perhaps not byte for byte. Returns the folder's checksums."""
    _copy_unbuildable(marts, folder)
    kept = {name: seal for name, seal in files.seals(folder).items() if name != MANIFEST}
    manifest = marts.manifest.model_copy(update={"kept": kept})
    files.write_bytes(folder / MANIFEST, manifest.model_dump_json(indent=1).encode())
    return kept


def keep_current(store: Store) -> None:
    """Make a release of marts that were published without one, as in format 1. Needs the lock."""
    from dynprov.warehouse.signatures import sign_file

    manifest = store.manifest()
    if manifest is None or (store.releases / manifest.release_id).exists():
        return
    marts = Marts(store.marts, manifest)
    whole = [name for name in marts.names if name != CALL_ITEMS and marts.is_whole(name)]
    contents = manifest.contents or {name: sign_file(marts.files(name)[0]) for name in whole}
    recipe = Store(store.scratch / "first-recipe")
    _copy_recipe(store.root, recipe.root)
    if recipe.settings.exists():
        recipe.settings.write_bytes(without_secrets(store.settings))
    for path in recipe.scenarios.glob("*.toml"):
        # One that was saved since is no part of that release.
        with suppress(InputError):
            if read_toml(path).get("name", path.stem.replace(" ", "-")) in manifest.parameters:
                continue
        path.unlink()
    pending, _ = keep(store, Marts(store.marts, manifest.model_copy(update={"contents": contents})), recipe.root)
    store.settle_release(pending)


def kept_manifests(store: Store) -> dict[Path, Manifest | None]:
    """Each release's folder, with its manifest if that can be read."""

    def readable(folder: Path) -> Manifest | None:
        with suppress(DamagedError, OSError):
            return read_manifest(folder / MANIFEST)
        return None

    return {folder: readable(folder) for folder in store.release_folders()}


def listed(store: Store) -> list[Manifest]:
    """Every release, oldest first."""
    current = store.read(lambda marts: marts.manifest)
    kept = filter(None, kept_manifests(store).values())
    by_id = {manifest.release_id: manifest for manifest in (current, *kept)}
    return sorted(by_id.values(), key=lambda manifest: manifest.published_at)


def forget_demo(store: Store) -> None:
    """Once real filings are published: the demo's releases, raw files, check results and report."""
    manifests = listed(store)
    real = {file for manifest in manifests if not manifest.inputs.demo for file in manifest.inputs.raw_files()}
    demos = [manifest for manifest in manifests if manifest.inputs.demo]
    for file in {file for manifest in demos for file in manifest.inputs.raw_files()} - real:
        raw.location(store, file).unlink(missing_ok=True)
        with suppress(OSError):
            raw.location(store, file).parent.rmdir()
    for folder in store.checks.glob("*-demo"):
        shutil.rmtree(folder, ignore_errors=True)
    report = store.root / "report.html"
    if report.is_file() and any(manifest.release_id.encode() in report.read_bytes() for manifest in demos):
        report.unlink()
    for manifest in demos:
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
    for name in (name for name, seal in manifest.kept.items() if files.seal(folder / name) != seal):
        raise DamagedError(f"{folder / name} is missing or damaged; `dynprov rebuild` restores it if it can")
    archived = {file: raw.verified(store, file) for file in manifest.inputs.raw_files()}
    for file, path in archived.items():
        files.copy(path, raw.location(target, file))
    shutil.copytree(folder, target.releases / release)
    _copy_recipe(folder, target.root)
    _copy_unbuildable(Marts(folder, manifest), target.marts)
    files.write_bytes(target.marts / MANIFEST, (folder / MANIFEST).read_bytes())
    return manifest


def _copy_recipe(source: Path, target: Path) -> None:
    target.mkdir(parents=True, exist_ok=True)
    for name in _RECIPE:
        if (source / name).is_dir():
            shutil.copytree(source / name, target / name)
        elif (source / name).exists():
            shutil.copyfile(source / name, target / name)


def _copy_unbuildable(marts: Marts, target: Path) -> None:
    for name in filter(marts.is_whole, ("revisions", *marts.manifest.results)):
        [path] = marts.files(name)
        files.copy(path, target / path.name)
