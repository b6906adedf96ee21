"""The options that describe a scenario. Each overrides the same setting in a scenario file."""

import tomllib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, InstanceOf, StrictFloat

from dynprov.analyses.own_rules import rule_names
from dynprov.analyses.scenarios import make_scenario, scenarios_to_compare
from dynprov.schemas.errors import InputError
from dynprov.schemas.options import BaseOptions, InputFile, InputFiles, Text, Texts, as_many, as_pairs, option, packaged
from dynprov.transforms.provisioning.rules import DEFAULT_RULE
from dynprov.transforms.provisioning.rules.base import Rule
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import SCOPE, AtLevel, Estimation, SeriesFiles, Taxed, Window

AnyRule = str | Path | InstanceOf[Rule] | type[Rule]
_OWN_FLAGS = ("name", "description", "rule", "own_rule", "parameters")
rule_option = partial(option, spellings="--rule", metavar="NAME|FILE.py", complete=rule_names)


def _as_parameters(given: object) -> object:
    """On the command line a value is what TOML reads it as, or else plain text."""

    def value(text: str) -> Any:
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            return text

    return given if isinstance(given, Mapping) else {k.replace("-", "_"): value(v) for k, v in as_pairs(given).items()}


class Estimating(Estimation, BaseOptions):
    def estimation(self, start: str | None, end: str | None) -> dict[str, Any]:
        given = self.given(Estimation)
        implied = {"by": "group" if "group" in given else None, "alpha_method": self.neutral_year and "neutral-year"}
        return {"start": start, "end": end, **implied, **given}


class Series(SeriesFiles, BaseOptions):
    def files(self) -> dict[str, str]:
        return {kind: str(packaged(Path(name))) for kind, name in self.given(SeriesFiles).items()}


class Rates(BaseOptions):
    title: ClassVar[str] = "The rule"
    alpha: StrictFloat | None = option(None, "Rate on new lending.")
    beta: StrictFloat | None = option(None, "Rate on loans, per period.")
    cap_latent: StrictFloat | None = option(None, "Cap the fund at this multiple of latent loss.")
    cap_loans: StrictFloat | None = option(None, "Cap the fund at this share of loans.")


class Calibrating(Estimating):
    title: ClassVar[str] = Estimation.title
    calibrate_from: Text | None = option(None, "First period of the calibration.", metavar="PERIOD")
    calibrate_to: Text | None = option(None, "Last period of the calibration.", metavar="PERIOD")
    calibration: dict[str, Any] | None = option(
        None, "The same as a mapping, with the keys of a scenario file's [calibration].", place="python"
    )


class Scope(Series, Window, AtLevel):
    title: ClassVar[str] = SCOPE
    downturns: Texts = option((), "A downturn, such as 2008Q1:2009Q4.", "--downturn", "FROM:TO")


class Setting(Calibrating, Scope, Taxed, Rates):
    """What applies to any rule."""

    title: ClassVar[str] = "The rule"
    parameters: Annotated[dict[str, Any], BeforeValidator(_as_parameters)] = option(
        {}, "Any parameter of the rule.", "--set", "NAME=VALUE"
    )
    overrides: Annotated[dict[str, Any], BeforeValidator(_as_parameters)] = option(
        {}, "Any setting of a scenario file, such as conventions.hand_over_funds=true.", "--with", "KEY=VALUE"
    )

    def changes(self) -> dict[str, Any]:
        flags = self.estimation(self.calibrate_from, self.calibrate_to)
        # Even an empty calibration asks for estimated rates.
        estimated = {name: value for name, value in flags.items() if value is not None}
        changes = {
            **self.given(AtLevel),
            **self.given(Taxed),
            "window": self.given(Window),
            "files": self.files(),
            "parameters": self.given(Rates) | self.parameters,
            "calibration": (self.calibration or {}) | estimated or self.calibration,
        }
        for path, value in self.overrides.items():
            table, _, key = path.partition(".")
            if table not in Scenario.model_fields or table in _OWN_FLAGS:
                choices = ", ".join(name for name in Scenario.model_fields if name not in _OWN_FLAGS)
                raise InputError(f"--with {path}: a setting begins with one of {choices}")
            if key and not isinstance(so_far := changes.get(table) or {}, Mapping):
                raise InputError(f"--with {path}: {table} is one value, and has no {key}")
            changes[table] = {**so_far, key: value} if key else value
        return changes


class OneScenario(Setting):
    title: ClassVar[str] = "The rule"
    positional = ("rule",)
    rule: AnyRule = rule_option(DEFAULT_RULE, "One that `dynprov rules` lists, or your own.")
    scenario: InputFile | None = option(None, "Read the settings from this file.", "--scenario", "FILE.toml")

    def build(self, **more: Any) -> Scenario:
        rule = self.rule if "rule" in self.model_fields_set else None
        changes = {"rule": rule} | more | {name: one for name, one in self.changes().items() if one is not None}
        return make_scenario(self.scenario, changes, self.downturns)


class ManyScenarios(Setting):
    title: ClassVar[str] = "The rule"
    positional = ("rules",)
    rules: Annotated[tuple[AnyRule, ...], BeforeValidator(as_many)] = rule_option(
        (), "With no rule or scenario named, every rule is run."
    )
    scenarios: InputFiles = option((), "A scenario file to run.", "--scenario", "FILE.toml")

    def build(self) -> list[Scenario]:
        return scenarios_to_compare(self.rules, self.scenarios, self.changes(), self.downturns)
