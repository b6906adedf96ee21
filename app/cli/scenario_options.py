"""The options that describe a scenario. A flag overrides the same setting in a scenario file."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from typer import Option

from dynprov.cli.helping import RULE_OPTIONS, rule_names
from dynprov.cli.options import pairs

if TYPE_CHECKING:
    from dynprov.transforms.provisioning.scenario import Scenario

Downturns = Annotated[
    list[str] | None, Option(metavar="FROM:TO", help="A downturn, such as 2008Q1:2009Q4. Repeatable.")
]
Level = Annotated[
    Literal["bank", "holder"] | None, Option(help="Banks, or their top holding companies. Default: bank.")
]
Parameters = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Any parameter of the rule. Repeatable.")
]
Rules = Annotated[
    list[str] | None,
    Option("--rule", metavar="NAME", help="Repeatable. Default: every rule.", autocompletion=rule_names),
]
Scenarios = Annotated[list[Path] | None, Option("--scenario", metavar="FILE.toml", help="Repeatable.")]
Gdp = Annotated[Path | None, Option(metavar="FILE", help="Real GDP levels, by month or quarter.")]
GdpGrowth = Annotated[Path | None, Option(metavar="FILE", help="GDP growth on a year before, in percent.")]


@dataclass
class Estimation:
    title: ClassVar = "Estimating alpha and beta"
    npl: Annotated[str | None, Option(metavar="MEASURE", help="Column of npl_measures to estimate alpha from.")] = None
    by: Annotated[
        Literal["system", "bank", "group", "category"] | None, Option(help="Calibrate for each of these.")
    ] = None
    group: Annotated[
        Literal["size", "state", "form", "group", "specialisation"] | None,
        Option(help="What makes a group. Default: size."),
    ] = None
    unweighted: Annotated[bool, Option("--unweighted", help="Average the banks' own rates.")] = False
    alpha_method: Annotated[
        Literal["regression", "average-loss", "neutral-year"] | None, Option(help="Default: regression.")
    ] = None
    neutral_year: Annotated[int | None, Option(metavar="YEAR", help="Take alpha from this year's losses.")] = None
    rolling_years: Annotated[int | None, Option(metavar="N", help="Recalibrate every year on the N years before.")] = (
        None
    )
    least_share: Annotated[
        float | None, Option(metavar="SHARE", help="Withhold a rate that has less of its window. Default: 0.5.")
    ] = None

    def settings(self, start: str | None, end: str | None) -> dict[str, Any]:
        return {
            "start": start,
            "end": end,
            "npl": self.npl,
            "by": self.by or ("group" if self.group else None),
            "group": self.group,
            "weighted": False if self.unweighted else None,
            "alpha_method": self.alpha_method or ("neutral-year" if self.neutral_year else None),
            "neutral_year": self.neutral_year,
            "rolling_years": self.rolling_years,
            "least_share": self.least_share,
        }


@dataclass
class Scope:
    """Which banks and periods a rule runs on, and the economy around them."""

    title: ClassVar = "Banks, periods and the economy"
    level: Level = None
    start: Annotated[
        str | None, Option(metavar="PERIOD", help="First period that accrues. Default: 2000Q1 in a warehouse.")
    ] = None
    end: Annotated[str | None, Option(metavar="PERIOD", help="Last period.")] = None
    gdp: Gdp = None
    gdp_growth: GdpGrowth = None
    recessions: Annotated[Path | None, Option(metavar="FILE", help="A series that is 1 in a recession.")] = None
    downturn: Downturns = None

    def changes(self) -> dict[str, Any]:
        files = {"gdp": self.gdp, "gdp_growth": self.gdp_growth, "recessions": self.recessions}
        return {
            "level": self.level,
            "window": {"start": self.start, "end": self.end},
            "files": {kind: path and str(path) for kind, path in files.items()},
        }


@dataclass
class Calibrating(Estimation):
    calibrate_from: Annotated[str | None, Option(metavar="PERIOD", help="First period of the calibration.")] = None
    calibrate_to: Annotated[str | None, Option(metavar="PERIOD", help="Last period of the calibration.")] = None


@dataclass
class AnyRule(Scope):
    title: ClassVar = RULE_OPTIONS
    set: Parameters = None

    def changes(self) -> dict[str, Any]:
        given = pairs(self.set, "--set")
        return super().changes() | {
            "parameters": {name.replace("-", "_"): _value(text) for name, text in given.items()}
        }


@dataclass
class Setting(Calibrating, AnyRule):
    """What applies to any rule."""

    title: ClassVar = RULE_OPTIONS
    alpha: Annotated[float | None, Option(help="Rate on new lending.")] = None
    beta: Annotated[float | None, Option(help="Rate on loans, per period.")] = None
    cap_latent: Annotated[float | None, Option(help="Cap the fund at this multiple of latent loss.")] = None
    cap_loans: Annotated[float | None, Option(help="Cap the fund at this share of loans.")] = None
    tax_rate: Annotated[float | None, Option(help="Tax on income, as a fraction. Default: 0.")] = None

    def changes(self) -> dict[str, Any]:
        changes, rates = super().changes(), ("alpha", "beta", "cap_latent", "cap_loans")
        return changes | {
            "calibration": self.settings(self.calibrate_from, self.calibrate_to),
            "parameters": {name: getattr(self, name) for name in rates} | changes["parameters"],
            "tax_rate": self.tax_rate,
        }

    def for_each(self, rules: list[str] | None, files: list[Path] | None) -> "list[Scenario]":
        from dynprov.analyses.scenarios import scenarios_to_compare

        return scenarios_to_compare(rules or [], files or [], self.changes(), self.downturn or ())


@dataclass
class Choice(AnyRule):
    rule: Annotated[
        str | None,
        Option(metavar="NAME", help="Default: boston-fed. `dynprov rules` lists them.", autocompletion=rule_names),
    ] = None
    scenario: Annotated[Path | None, Option(metavar="FILE.toml", help="Read the settings from a scenario file.")] = None

    def build(self, **more: Any) -> "Scenario":
        from dynprov.analyses.scenarios import make_scenario

        return make_scenario(self.scenario, self.changes() | {"rule": self.rule} | more, tuple(self.downturn or ()))


@dataclass
class OneScenario(Setting, Choice):
    pass


def _value(text: str) -> Any:
    """A value as TOML reads it, or else as plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
