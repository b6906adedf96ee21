"""releases, pin, unpin and prune: what has been published, the room that it takes, and what stays."""

from collections.abc import Sequence
from contextlib import nullcontext

import polars as pl

from dynprov.analyses.data import Result
from dynprov.schemas.amounts import file_size
from dynprov.schemas.errors import InputError
from dynprov.warehouse import pruning, releases
from dynprov.warehouse.manifest import Manifest
from dynprov.warehouse.marts import KeptMarts
from dynprov.warehouse.software import code_version
from dynprov.warehouse.store import Store

_TYPES = {"size_bytes": pl.Int64, "own_bytes": pl.Int64, "pinned": pl.Boolean}


def list_releases(store: Store) -> pl.DataFrame:
    """Newest first."""
    manifests, current = releases.listed(store), Store(store.root).read(lambda marts: marts.manifest.release_id)
    folders = {manifest.release_id: store.releases / manifest.release_id for manifest in manifests}
    if not next(manifest.has_marts for manifest in manifests if manifest.release_id == current):
        # Until an upgrade, these are its only marts.
        folders[current] = store.marts
    sizes = {release: pruning.sizes(folder.rglob("*")) for release, folder in folders.items()}
    own = pruning.own_bytes(sizes)
    rows = [
        {
            "release": (release := manifest.release_id),
            "published_at": f"{manifest.published_at[:19]}Z",
            "command": manifest.command or None,
            "dynprov_version": manifest.dynprov_version,
            "last_quarter": max(manifest.inputs.quarters, default=None),
            "changes": "; ".join(manifest.changes) or "not recorded",
            "marts": "kept" if release == current else _state(store, manifest),
            "size_bytes": sum(sizes[release].values()),
            "own_bytes": own[release],
            "pinned": (note := pruning.pin_of(store, release)) is not None,
            "pin_note": note or None,
            "moved_most": "; ".join(manifest.moved) or None,
            "commit": manifest.made_by.commit,
            "code": manifest.made_by.code or None,
            "citation": manifest.citation,
        }
        for manifest in reversed(manifests)
    ]
    return pl.DataFrame(rows, schema=dict.fromkeys(rows[0], pl.String) | _TYPES)


def _state(store: Store, manifest: Manifest) -> str:
    if manifest.has_marts or manifest.pruned_at:
        return "pruned" if manifest.pruned_at else "kept"
    held = KeptMarts(store.releases / manifest.release_id, manifest).held
    return f"{len(held)} of {len(manifest.row_counts)} kept"


def describe_release(store: Store) -> pl.DataFrame:
    """Rows of `item` and `value`: its row of the list, and all that it records of the software."""
    manifest = store.read(lambda marts: marts.manifest)
    listed = list_releases(store).filter(release=manifest.release_id)
    facts = listed.select(pl.all().cast(pl.String)).row(0, named=True)
    made_by = manifest.made_by
    facts |= {"python": made_by.python, "system": made_by.system, **made_by.libraries}
    saved_by = {name: one.software for name, one in manifest.results.items() if one.software != made_by}
    facts |= {f"{name} saved by": str(software or "not recorded") for name, software in saved_by.items()}
    return pl.DataFrame([pair for pair in facts.items() if pair[1]], schema=["item", "value"], orient="row")


def prune(store: Store, keep: int | None, named: Sequence[str], *, is_trial: bool) -> Result:
    """The releases that lose their marts."""
    if (keep is None) == (not named):
        raise InputError("say which to prune: --keep N for all but the newest N, or else their ids")
    store.read(lambda marts: None)
    with nullcontext() if is_trial else store.writing():
        chosen = pruning.prunable(store, keep, named)
        rows = list_releases(store).filter(pl.col("release").is_in([manifest.release_id for manifest in chosen]))
        freed = file_size(pruning.freed_by(store, chosen))
        for manifest in () if is_trial else chosen:
            pruning.prune(store, manifest)
    count = f"the marts of {len(chosen)} release{'s' * (len(chosen) != 1)}"
    notes = [f"This would take {count}, and free {freed}." if is_trial else f"Took {count}, and freed {freed}."]
    if others := sum(manifest.made_by.code != code_version() for manifest in chosen):
        notes.append(f"Other code than this made {others} of them, so a rebuild may give other figures.")
    return Result(
        rows.select("release", "published_at", "command", "dynprov_version", "last_quarter", "changes"), notes
    )
