"""Scenario files: reading, changing and saving them."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dynprov.schemas.declared import read_toml, validated
from dynprov.schemas.errors import InputError
from dynprov.transforms.provisioning.rules import RULES, rule_named
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS
from dynprov.transforms.provisioning.scenario import Files, Scenario
from dynprov.transforms.provisioning.triggers import DatesTrigger, SeriesTrigger
from dynprov.warehouse import files
from dynprov.warehouse.store import Store


def load_scenario(path: Path) -> Scenario:
    scenario = validated(Scenario, {"name": path.stem.replace(" ", "-"), **read_toml(path)}, path)
    named = scenario.files.model_dump(exclude_none=True)
    return scenario.model_copy(
        update={"files": Files(**{kind: str((path.parent / name).resolve()) for kind, name in named.items()})}
    )


def amended(base: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A scenario with some settings changed. Tables are merged, and a change of None changes nothing."""
    document = base.model_dump(exclude_unset=True)
    for key, change in changes.items():
        if not isinstance(change, Mapping):
            document |= {} if change is None else {key: change}
        elif (given := {name: value for name, value in change.items() if value is not None}) or not change:
            replaced = CAP_SETTINGS if key == "parameters" and set(given) & set(CAP_SETTINGS) else ()
            document[key] = {
                name: value for name, value in (document.get(key) or {}).items() if name not in replaced
            } | given
    document.setdefault("name", document.get("rule", base.rule).lower())
    return validated(Scenario, document, "scenario")


def make_scenario(file: Path | None, changes: Mapping[str, Any], downturns: Sequence[str] = ()) -> Scenario:
    """A scenario from a file, or the default, with changes. Given downturns replace a trigger on the economy."""
    scenario = amended(load_scenario(file) if file else Scenario(), changes)
    trigger = getattr(scenario.make_rule(), "trigger", None)
    if downturns and isinstance(trigger, SeriesTrigger | DatesTrigger):
        return amended(scenario, {"parameters": {"trigger": {"kind": "dates", "downturns": list(downturns)}}})
    return scenario


def scenarios_to_compare(
    rules: Sequence[str], paths: Sequence[Path], changes: Mapping[str, Any], downturns: Sequence[str]
) -> list[Scenario]:
    """The named rules and files, or else every rule. A changed parameter goes to the rules that have it."""
    named = [(None, rule) for rule in dict.fromkeys(rules or ([] if paths else RULES))]
    if strays := set(changes["parameters"]) - {name for rule in RULES.values() for name in rule.model_fields}:
        raise InputError(f"no rule has a parameter {min(strays)}; `dynprov rules` lists them")
    scenarios = []
    for path, rule in [*named, *((path, load_scenario(path).rule) for path in paths)]:
        own = {name: value for name, value in changes["parameters"].items() if name in rule_named(rule).model_fields}
        scenarios.append(make_scenario(path, {**changes, "rule": rule, "parameters": own}, downturns))
    return scenarios


def regimes_beside(scenario: Scenario, downturns: Sequence[str] = ()) -> list[Scenario]:
    """Every rule with its own settings, on the banks, window and files of this scenario."""
    shared = scenario.model_dump(include={"level", "population", "window", "conventions", "tax_rate", "files"})
    return [make_scenario(None, shared | {"rule": rule}, downturns) for rule in RULES]


def saved_scenarios(store: Store, on_broken: Callable[[InputError], object] | None = None) -> list[Scenario]:
    """The default scenario, unless one is saved under its name, and the saved ones. `on_broken` lets bad ones pass."""
    saved: dict[str, Scenario] = {}
    default = {Scenario().name: Scenario()}
    for path in sorted(store.scenarios.glob("[!.]*.toml")):
        try:
            scenario = load_scenario(path)
            if saved.setdefault(scenario.name, scenario) is not scenario:
                raise InputError(f"{path}: another saved scenario is also called {scenario.name}")
        except InputError as error:
            if on_broken is None:
                raise
            # The default must not be published in place of a user's own version of it.
            default.pop(path.stem, None)
            on_broken(error)
    return list((default | saved).values())


def save_scenario(store: Store, scenario: Scenario) -> Path:
    """Store a scenario with copies of the files that it names, so that the warehouse stands alone."""
    copies = {}
    for kind, name in scenario.files.model_dump(exclude_none=True).items():
        copies[kind] = f"{scenario.name}.{kind}.data"
        files.write_bytes(store.scenarios / copies[kind], Path(name).read_bytes())
    path = store.scenarios / f"{scenario.name}.toml"
    files.write_bytes(path, as_toml(scenario.model_copy(update={"files": Files(**copies)})))
    return path


def as_toml(scenario: Scenario) -> bytes:
    import tomli_w

    document = {"name": scenario.name, **scenario.model_dump(mode="json", exclude_defaults=True)}
    if scenario.calibration:
        # A choice that is the default may still differ from the rule's own.
        document["calibration"] = scenario.calibration.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    return tomli_w.dumps(document).encode()
