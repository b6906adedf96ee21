"""List what has been published, what changed each time, and the room that it takes."""

import polars as pl

from dynprov.analyses.results import Result, View
from dynprov.schemas.notes import important
from dynprov.schemas.options import InWarehouse, option
from dynprov.warehouse import pruning, releases
from dynprov.warehouse.manifest import Manifest
from dynprov.warehouse.marts import KeptMarts
from dynprov.warehouse.store import Store

RELEASES = View(
    "release changes size_bytes marts pinned own_bytes command last_quarter published_at", bytes="size_bytes own_bytes"
)
_TYPES = {"size_bytes": pl.Int64, "own_bytes": pl.Int64, "pinned": pl.Boolean}


class Options(InWarehouse):
    example = "--format json"
    named: str | None = option(
        None, "Show this one whole: its line to cite, code and libraries.", metavar="[ID]", place="argument"
    )


def run(options: Options) -> Result:
    store = Store(options.warehouse, options.named)
    if options.named is not None:
        return Result(_described(store))
    rows = list_releases(store)
    notes = [important("citation", "Cite the latest as: {citation}", citation=rows["citation"][0])]
    if store.releases.exists():
        said = "Releases kept: {room}. `prune` frees room, and spares those that you `pin`."
        notes.insert(0, important("room", said, room=pruning.room_taken(store)))
    return Result(rows, (), RELEASES, Result(rows, notes, RELEASES))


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


def _described(store: Store) -> pl.DataFrame:
    """Rows of `item` and `value`: its row of the list, and all that it records of the software."""
    manifest = store.read(lambda marts: marts.manifest)
    listed = list_releases(store).filter(release=manifest.release_id)
    facts = listed.select(pl.all().cast(pl.String)).row(0, named=True)
    made_by = manifest.made_by
    facts |= {"python": made_by.python, "system": made_by.system, **made_by.libraries}
    saved_by = {name: one.software for name, one in manifest.results.items() if one.software != made_by}
    facts |= {f"{name} saved by": str(software or "not recorded") for name, software in saved_by.items()}
    scenarios = manifest.parameters | {name: one.settings.get("scenario") for name, one in manifest.results.items()}
    codes = {name: used.get("rule_code") for name, used in scenarios.items() if isinstance(used, dict)}
    facts |= {f"rule of {name}": "{origin}, SHA-256 {sha256}".format(**code) for name, code in codes.items() if code}
    return pl.DataFrame([pair for pair in facts.items() if pair[1]], schema=["item", "value"], orient="row")
