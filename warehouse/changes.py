"""What changed from one release to another, as far as their manifests show."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from dynprov.schemas.periods import quarter_ranges
from dynprov.warehouse.manifest import Inputs, Manifest, Software
from dynprov.warehouse.releases import recipe_files

Cause = Literal["amendment", "new input", "setting", "saved analysis", "code", "libraries", "altered file"]
Subject = Literal["anything", "quarters", "series", "scenario", "item", "mart"]


@dataclass(frozen=True)
class Change:
    """`names` are the quarters, series, scenarios, items or marts that it is about."""

    cause: Cause
    words: str
    subject: Subject = "anything"
    names: tuple[str, ...] = ()


def changes(before: Manifest, after: Manifest) -> list[Change]:
    return [*_inputs(before.inputs, after.inputs), *_settings(before, after), *_software(before.made_by, after.made_by)]


def in_words(before: Manifest | None, after: Manifest, revised: int) -> list[str]:
    """What a new release says of itself."""
    if before is None or before.inputs.demo != after.inputs.demo:
        before = after.model_copy(update={"inputs": Inputs(), "added_items": {}, "results": {}})
    found = changes(before, after)
    said = [change.words for change in found]
    if revised:
        said.insert(sum(change.subject == "quarters" for change in found), f"{revised:,} figures revised")
    return said or ["built again from the same inputs"]


def _inputs(before: Inputs, after: Inputs) -> Iterator[Change]:
    old, new = before.quarters, after.quarters
    kept = old.keys() & new.keys()
    seconded = {q for q in kept if old[q] == new[q] and before.sources(q) != after.sources(q)}
    groups: dict[tuple[str, Cause], Iterable[str]] = {
        ("added", "new input"): new.keys() - old.keys(),
        ("dropped", "new input"): old.keys() - new.keys(),
        ("amended", "amendment"): {q for q in kept if old[q].source == new[q].source and old[q] != new[q]},
        ("changed the source of", "new input"): {q for q in kept if old[q].source != new[q].source},
        ("new second source for", "new input"): seconded,
        ("set aside a file for", "new input"): {
            q for q, one in after.fallbacks.items() if before.fallbacks.get(q) != one
        },
    }
    for (verb, cause), quarters in groups.items():
        if quarters:
            yield Change(cause, f"{verb} {quarter_ranges(quarters)}", "quarters", tuple(sorted(quarters)))
    if before.mergers != after.mergers:
        yield Change("new input", f"{'new' if after.mergers else 'dropped'} merger file")
    if after.all_items != before.all_items:
        yield Change("setting", f"all items {'kept' if after.all_items else 'not kept'}", "mart", ("call_items",))
    yield from _named("FDIC list of", "new input", "anything", before.events, after.events)
    yield from _named("series", "new input", "series", before.series, after.series)


def _settings(before: Manifest, after: Manifest) -> Iterator[Change]:
    old, new = _scenarios(before), _scenarios(after)
    for name in old.keys() & new.keys() if before.made_by.code != after.made_by.code else ():
        # Another version fills in other defaults, which is no change of the user's.
        seals = [recipe_files(manifest).get(f"scenarios/{name}.toml") for manifest in (before, after)]
        shared = {"files"} if seals[0] and seals[0] == seals[1] else old[name].keys() & new[name].keys()
        old[name], new[name] = ({key: used[name][key] for key in shared} for used in (old, new))
    yield from _named("scenario", "setting", "scenario", old, new)
    yield from _named("item", "setting", "item", before.added_items, after.added_items)
    yield from _named("saved result", "saved analysis", "mart", before.results, after.results)


def _flattened(used: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A later version may add a key to any table of settings. Only a user adds one to the parameters or buckets."""
    for key, value in used.items():
        if key in ("population", "window", "conventions", "scale", "calibration", "accounting") and value:
            yield key, True
            yield from ((f"{key}.{inner}", one) for inner, one in value.items())
        elif key not in ("rates", "notes", "note_facts"):
            yield key, value


def _scenarios(manifest: Manifest) -> dict[str, Any]:
    """Each scenario without what follows from the data, and with the checksums of the files that it names."""
    copies = {path: seal for path, seal in recipe_files(manifest).items() if path.endswith(".data")}
    return {
        name: dict(_flattened(used))
        | {"files": [seal for path, seal in copies.items() if path.rsplit(".", 2)[0] == f"scenarios/{name}"]}
        for name, used in manifest.parameters.items()
    }


def _software(before: Software, after: Software) -> Iterator[Change]:
    if before.version != after.version:
        yield Change("code", f"dynprov {before.version} to {after.version}")
    elif before.code != after.code:
        then, now = (one.mark or "unrecorded code" for one in (before, after))
        yield Change("code", f"dynprov from {then} to {now}")
    old, new = ({"Python": one.python, "system": one.system, **one.libraries} for one in (before, after))
    if other := [
        f"{name} {old[name]} to {new[name]}" for name in new if old.get(name) and new[name] not in ("", old[name])
    ]:
        yield Change("libraries", ", ".join(other))


def _named(
    kind: str, cause: Cause, subject: Subject, old: Mapping[Any, object], new: Mapping[Any, object]
) -> list[Change]:
    groups = {
        "new": new.keys() - old.keys(),
        "changed": {n for n in old.keys() & new.keys() if old[n] != new[n]},
        "dropped": old.keys() - new.keys(),
    }
    return [
        Change(cause, f"{verb} {kind} {', '.join(sorted(names))}", subject, tuple(sorted(names)))
        for verb, names in groups.items()
        if names
    ]
