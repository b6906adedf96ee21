"""Scenario files, and the scenarios that a warehouse publishes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from dynprov.flows.analyses.data import warehouse_dataset
from dynprov.flows.analyses.simulation import Simulation, run_scenario
from dynprov.schemas.declared import read_toml, validated
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import finding
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning.rules import RULES, rule_named
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS
from dynprov.transforms.provisioning.scenario import Files, Scenario
from dynprov.transforms.provisioning.triggers import DatesTrigger, GrowthTrigger, RecessionTrigger
from dynprov.warehouse import files
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.store import Store

if TYPE_CHECKING:
    from dynprov.warehouse.publish import Publication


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
    if downturns and isinstance(trigger, GrowthTrigger | RecessionTrigger | DatesTrigger):
        return amended(scenario, {"parameters": {"trigger": {"kind": "dates", "downturns": list(downturns)}}})
    return scenario


def scenarios_to_compare(
    rules: Sequence[str], paths: Sequence[Path], changes: Mapping[str, Any], downturns: Sequence[str]
) -> list[Scenario]:
    """The named rules and files, or else every rule. A changed parameter goes to the rules that have it."""
    named = [(None, rule) for rule in dict.fromkeys(rules or ([] if paths else RULES))]
    scenarios = []
    for path, rule in [*named, *((path, load_scenario(path).rule) for path in paths)]:
        own = {name: value for name, value in changes["parameters"].items() if name in rule_named(rule).model_fields}
        scenarios.append(make_scenario(path, {**changes, "rule": rule, "parameters": own}, downturns))
    return scenarios


def saved_scenarios(store: Store) -> list[Scenario]:
    """The default scenario, unless one is saved under its name, and the saved ones."""
    saved: dict[str, Scenario] = {}
    for path in sorted(store.scenarios.glob("*.toml")):
        scenario = load_scenario(path)
        if saved.setdefault(scenario.name, scenario) is not scenario:
            raise InputError(f"{path}: another saved scenario is also called {scenario.name}")
    return list(({Scenario().name: Scenario()} | saved).values())


def save_scenario(store: Store, scenario: Scenario) -> Path:
    """Store a scenario with copies of the files that it names, so that the warehouse stands alone."""
    import tomli_w

    copies = {}
    for kind, name in scenario.files.model_dump(exclude_none=True).items():
        copies[kind] = f"{scenario.name}.{kind}.data"
        files.write_bytes(store.scenarios / copies[kind], Path(name).read_bytes())
    document = scenario.model_copy(update={"files": Files(**copies)}).model_dump(mode="json", exclude_defaults=True)
    path = store.scenarios / f"{scenario.name}.toml"
    files.write_bytes(path, tomli_w.dumps({"name": scenario.name, **document}).encode())
    return path


@dataclass
class Published:
    parameters: dict[str, Any] = field(default_factory=dict)
    findings: list[pl.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def write_marts(store: Store, publication: "Publication", marts: Marts) -> Published:
    """Run every saved scenario. One that the data cannot support is a finding, and does not stop the rest."""
    outcome = Published()
    small: dict[str, list[pl.DataFrame]] = {"calibrations": [], "provision_summary": [], "provision_accounts": []}

    def paths() -> Iterator[pl.DataFrame]:
        for scenario in saved_scenarios(store):
            try:
                simulation = run_scenario(warehouse_dataset(marts, scenario.category_measures()), scenario)
            except InputError as error:
                message = f"The scenario {scenario.name} was not published: {error}"
                outcome.findings.append(finding(None, "scenario_skipped", "warning", message))
                outcome.notes.append(message)
                continue
            _record(simulation, outcome)
            small["calibrations"].append(simulation.calibrations)
            small["provision_summary"].append(simulation.summary())
            if scenario.accounting:
                small["provision_accounts"].append(table("provision_accounts").conform(simulation.paths))
            yield simulation.paths

    publication.write(table("provision_paths"), paths())
    for name, parts in small.items():
        publication.write(table(name), parts)
    return outcome


def _record(simulation: Simulation, outcome: Published) -> None:
    scenario = simulation.plan.scenario
    rates = simulation.calibrations.filter(pl.col("level") == "system").select(
        "alpha", "beta", "basis", "window", "effective_from"
    )
    outcome.parameters[scenario.name] = {
        **scenario.model_dump(mode="json", exclude={"files"}),
        "parameters": scenario.make_rule().model_dump(mode="json", exclude_none=True),
        "rates": rates.to_dicts(),
        "notes": simulation.notes,
    }
    outcome.notes += [f"{scenario.name}: {note}" for note in simulation.notes]
