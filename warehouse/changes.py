"""What changed from one release to the next, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from dynprov.schemas.periods import quarter_ranges
from dynprov.warehouse.manifest import Inputs, Manifest


def changes(before: Manifest | None, after: Manifest, revised: int) -> list[str]:
    if before is None or before.inputs.demo != after.inputs.demo:
        before = Manifest(dynprov_version=after.dynprov_version, parameters=after.parameters)
    said = [*_quarters(before.inputs, after.inputs), *[f"{revised:,} figures revised"] * bool(revised)]
    said += ["new merger file"] * (before.inputs.mergers != after.inputs.mergers)
    said += ["all items kept"] * (after.inputs.all_items and not before.inputs.all_items)
    named: dict[str, tuple[Mapping[Any, object], Mapping[Any, object]]] = {
        "FDIC list of": (before.inputs.events, after.inputs.events),
        "series": (before.inputs.series, after.inputs.series),
        "scenario": (_as_saved(before), _as_saved(after)),
        "item": (before.added_items, after.added_items),
        "saved result": (before.results, after.results),
    }
    for kind, (old, new) in named.items():
        said += _named(kind, old, new)
    if before.dynprov_version != after.dynprov_version:
        said.append(f"dynprov {before.dynprov_version} to {after.dynprov_version}")
    return said or ["built again from the same inputs"]


def _quarters(before: Inputs, after: Inputs) -> Iterator[str]:
    old, new = before.quarters, after.quarters
    kept = old.keys() & new.keys()
    groups = {
        "added": new.keys() - old.keys(),
        "dropped": old.keys() - new.keys(),
        "amended": {q for q in kept if old[q].source == new[q].source and old[q] != new[q]},
        "changed the source of": {q for q in kept if old[q].source != new[q].source},
        "new second source for": {q for q in kept if old[q] == new[q] and before.sources(q) != after.sources(q)},
        "set aside a file for": {q for q, one in after.fallbacks.items() if before.fallbacks.get(q) != one},
    }
    return (f"{verb} {quarter_ranges(quarters)}" for verb, quarters in groups.items() if quarters)


def _as_saved(manifest: Manifest) -> dict[str, Any]:
    """Each scenario without what follows from the data."""
    return {
        name: {k: v for k, v in used.items() if k not in ("rates", "notes")}
        for name, used in manifest.parameters.items()
    }


def _named(kind: str, old: Mapping[Any, object], new: Mapping[Any, object]) -> list[str]:
    groups = {
        "new": new.keys() - old.keys(),
        "changed": {n for n in old.keys() & new.keys() if old[n] != new[n]},
        "dropped": old.keys() - new.keys(),
    }
    return [f"{verb} {kind} {', '.join(sorted(names))}" for verb, names in groups.items() if names]
