"""The options that describe a scenario. Each overrides the same setting in a scenario file."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, InstanceOf

from dynprov.analyses.own_rules import rule_names
from dynprov.analyses.scenarios import make_scenario, scenarios_to_compare
from dynprov.schemas.options import (
    PERIOD_FLAG,
    Flag,
    InputFile,
    InputFiles,
    Options,
    Text,
    Texts,
    as_many,
    as_pairs,
    packaged,
)
from dynprov.transforms.provisioning.rules import DEFAULT_RULE
from dynprov.transforms.provisioning.rules.base import Rule
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import SCOPE, AtLevel, Estimation, SeriesFiles, Taxed, Window

AnyRule = str | Path | InstanceOf[Rule] | type[Rule]
RULE_FLAG = Flag("--rule", metavar="NAME|FILE.py", complete=rule_names)
SCENARIO_FLAG = Flag("--scenario", metavar="FILE.toml")


def _as_parameters(given: object) -> object:
    """On the command line a value is what TOML reads it as, or else plain text."""

    def value(text: str) -> Any:
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            return text

    return given if isinstance(given, Mapping) else {k.replace("-", "_"): value(v) for k, v in as_pairs(given).items()}


class Estimating(Estimation, Options):
    def estimation(self, start: str | None, end: str | None) -> dict[str, Any]:
        given = self.given(Estimation)
        implied = {"by": "group" if "group" in given else None, "alpha_method": self.neutral_year and "neutral-year"}
        return {"start": start, "end": end, **implied, **given}


class Series(SeriesFiles, Options):
    def files(self) -> dict[str, str]:
        return {kind: str(packaged(Path(name))) for kind, name in self.given(SeriesFiles).items()}


class Rates(Options):
    title: ClassVar[str] = "The rule"
    alpha: float | None = Field(None, description="Rate on new lending.")
    beta: float | None = Field(None, description="Rate on loans, per period.")
    cap_latent: float | None = Field(None, description="Cap the fund at this multiple of latent loss.")
    cap_loans: float | None = Field(None, description="Cap the fund at this share of loans.")


class Calibrating(Estimating):
    title: ClassVar[str] = Estimation.title
    calibrate_from: Annotated[Text | None, PERIOD_FLAG] = Field(None, description="First period of the calibration.")
    calibrate_to: Annotated[Text | None, PERIOD_FLAG] = Field(None, description="Last period of the calibration.")
    calibration: Annotated[dict[str, Any] | None, Flag(place="python")] = Field(
        None, description="The same as a mapping, with the keys of a scenario file's [calibration]."
    )


class Scope(Series, Window, AtLevel):
    title: ClassVar[str] = SCOPE
    downturns: Annotated[Texts, Flag("--downturn", metavar="FROM:TO")] = Field(
        (), description="A downturn, such as 2008Q1:2009Q4."
    )


class Setting(Calibrating, Scope, Taxed, Rates):
    """What applies to any rule."""

    title: ClassVar[str] = "The rule"
    parameters: Annotated[dict[str, Any], BeforeValidator(_as_parameters), Flag("--set", metavar="NAME=VALUE")] = Field(
        {}, description="Any parameter of the rule."
    )

    def changes(self) -> dict[str, Any]:
        flags = self.estimation(self.calibrate_from, self.calibrate_to)
        # Even an empty calibration asks for estimated rates.
        estimated = {name: value for name, value in flags.items() if value is not None}
        return {
            **self.given(AtLevel),
            **self.given(Taxed),
            "window": self.given(Window),
            "files": self.files(),
            "parameters": self.given(Rates) | self.parameters,
            "calibration": (self.calibration or {}) | estimated or self.calibration,
        }


class OneScenario(Setting):
    title: ClassVar[str] = "The rule"
    positional: ClassVar = ("rule",)
    rule: Annotated[AnyRule, RULE_FLAG] = Field(
        DEFAULT_RULE, description="One that `dynprov rules` lists, or your own."
    )
    scenario: Annotated[InputFile | None, SCENARIO_FLAG] = Field(None, description="Read the settings from this file.")

    def build(self, **more: Any) -> Scenario:
        rule = self.rule if "rule" in self.model_fields_set else None
        return make_scenario(self.scenario, self.changes() | {"rule": rule} | more, self.downturns)


class ManyScenarios(Setting):
    title: ClassVar[str] = "The rule"
    positional: ClassVar = ("rules",)
    rules: Annotated[tuple[AnyRule, ...], BeforeValidator(as_many), RULE_FLAG] = Field(
        (), description="With no rule or scenario named, every rule is run."
    )
    scenarios: Annotated[InputFiles, SCENARIO_FLAG] = Field((), description="A scenario file to run.")

    def build(self) -> list[Scenario]:
        return scenarios_to_compare(self.rules, self.scenarios, self.changes(), self.downturns)
