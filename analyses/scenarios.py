"""Scenario files: reading, changing and saving them."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from dynprov.analyses.own_rules import MayRun, is_file, rule_class, rule_keys, rule_names
from dynprov.schemas.declared import read_toml, validated
from dynprov.schemas.errors import InputError
from dynprov.transforms.provisioning.rules import RULES
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS, Rule
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Files
from dynprov.transforms.provisioning.triggers import DatesTrigger, SeriesTrigger
from dynprov.warehouse import files
from dynprov.warehouse.manifest import MANIFEST
from dynprov.warehouse.store import Store


def load_scenario(path: Path, may_run: MayRun | None = None) -> Scenario:
    """A scenario that lies in a warehouse may have been sent with it, so the code that it names must be trusted."""
    is_in_warehouse = any((Store(folder).current / MANIFEST).exists() for folder in path.resolve().parents)
    document = {"name": path.stem.replace(" ", "-"), **read_toml(path)}
    if isinstance(document.get("rule"), str):
        document |= rule_keys(document["rule"], path.parent, may_run or ("if trusted" if is_in_warehouse else "always"))
    scenario = validated(Scenario, document, path)
    named = scenario.files.model_dump(exclude_none=True)
    return scenario.model_copy(
        update={"files": Files(**{kind: str((path.parent / name).resolve()) for kind, name in named.items()})}
    )


def amended(base: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """A scenario with some settings changed. Tables are merged, and a change of None changes nothing."""
    document: dict[str, Any] = base.model_dump(exclude_unset=True) | {"own_rule": base.own_rule}
    rule = {} if changes.get("rule") is None else rule_keys(changes["rule"])
    for key, change in [("parameters", rule.pop("parameters", None)), *changes.items()]:
        if not isinstance(change, Mapping):
            document |= {} if change is None else {key: change}
        elif (given := {name: value for name, value in change.items() if value is not None}) or not change:
            replaced = CAP_SETTINGS if key == "parameters" and set(given) & set(CAP_SETTINGS) else ()
            document[key] = {
                name: value for name, value in (document.get(key) or {}).items() if name not in replaced
            } | given
    document |= rule
    document.setdefault("name", document.get("rule", base.rule).lower())
    return validated(Scenario, document, "scenario")


def make_scenario(file: Path | None, changes: Mapping[str, Any], downturns: Sequence[str] = ()) -> Scenario:
    """A scenario from a file, or the default, with changes."""
    return with_downturns(amended(load_scenario(file) if file else Scenario(), changes), downturns)


def with_downturns(scenario: Scenario, downturns: Sequence[str]) -> Scenario:
    """Given downturns replace a trigger on the economy."""
    trigger = getattr(scenario.make_rule(), "trigger", None)
    if downturns and isinstance(trigger, SeriesTrigger | DatesTrigger):
        return amended(scenario, {"parameters": {"trigger": {"kind": "dates", "downturns": list(downturns)}}})
    return scenario


def scenarios_to_compare(
    rules: Sequence[Any], paths: Sequence[Path], changes: Mapping[str, Any], downturns: Sequence[str]
) -> list[Scenario]:
    """The named rules and files, or else every rule. A changed parameter goes to the rules that have it."""
    rules = [rule for at, rule in enumerate(rules) if rule not in rules[:at]] or ([] if paths else rule_names())
    chosen: list[tuple[Path | None, Any, type[Rule]]] = [(None, rule, rule_class(rule)) for rule in rules]
    chosen += [(path, None, type(load_scenario(path).make_rule())) for path in paths]
    kinds = {*RULES.values(), *(kind for _, _, kind in chosen)}
    if strays := set(changes["parameters"]) - {name for kind in kinds for name in kind.model_fields}:
        raise InputError(f"no rule has a parameter {min(strays)}; `dynprov rules` lists them")
    scenarios = []
    for path, rule, kind in chosen:
        own = {name: value for name, value in changes["parameters"].items() if name in kind.model_fields}
        scenarios.append(make_scenario(path, {**changes, "rule": rule, "parameters": own}, downturns))
    return scenarios


def regimes_beside(scenario: Scenario, downturns: Sequence[str] = ()) -> list[Scenario]:
    """Every rule with its own settings, and a user's as it was given, on this scenario's banks, window and files."""
    shared = scenario.model_dump(include={"level", "population", "window", "conventions", "tax_rate", "files"})
    regimes = {rule: make_scenario(None, shared | {"rule": rule}, downturns) for rule in RULES}
    name = scenario.make_rule().name
    regimes.setdefault(name, scenario.model_copy(update={"name": name}))
    return list(regimes.values())


def saved_scenarios(
    store: Store, on_broken: Callable[[InputError], object] | None = None, may_run: MayRun = "never"
) -> list[Scenario]:
    """The default scenario, unless one is saved under its name, and the saved ones. `on_broken` lets bad ones pass."""
    saved: dict[str, Scenario] = {}
    default = {Scenario().name: Scenario()}
    for path in sorted(store.scenarios.glob("[!.]*.toml")):
        try:
            scenario = load_scenario(path, may_run)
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
    # First, since a rule that no file can name must leave nothing behind.
    rule, copies = _spelling(scenario), {}
    for kind, name in scenario.files.model_dump(exclude_none=True).items():
        copies[kind] = f"{scenario.name}.{kind}.data"
        files.write_bytes(store.scenarios / copies[kind], Path(name).read_bytes())
    if scenario.own_rule and is_file(rule):
        files.write_bytes(store.scenarios / (rule := f"{scenario.name}.rule.py"), scenario.own_rule.code)
    path = store.scenarios / f"{scenario.name}.toml"
    files.write_bytes(
        path, as_toml(scenario.model_copy(update={"files": Files(**copies), "rule": rule, "own_rule": None}))
    )
    return path


def _spelling(scenario: Scenario) -> str:
    if (own := scenario.own_rule) and not own.spelling:
        raise InputError(
            f"a scenario file cannot name {own.origin}; put it in a file of its own, and give that as the rule"
        )
    return (own and own.spelling) or scenario.rule


def as_toml(scenario: Scenario) -> bytes:
    import tomli_w

    return tomli_w.dumps(scenario.document() | ({"rule": _spelling(scenario)} if scenario.own_rule else {})).encode()
