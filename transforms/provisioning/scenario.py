"""A scenario: a rule with its parameters, calibration, population and window."""

from typing import Annotated, Any, Self

from pydantic import StringConstraints, model_validator

from dynprov.schemas.catalogue import CATEGORY_MEASURES
from dynprov.schemas.declared import Strict, validated
from dynprov.transforms.panel.breaks import CATEGORIES_ITEM
from dynprov.transforms.provisioning.rules import DEFAULT_RULE, rule_named
from dynprov.transforms.provisioning.rules.base import Rule
from dynprov.transforms.provisioning.settings import (
    Accounting,
    Calibration,
    Conventions,
    Level,
    Population,
    Share,
    Window,
)


class Files(Strict):
    """Inputs beside the panel. In a scenario file, a path is relative to that file."""

    gdp: str | None = None
    gdp_growth: str | None = None
    recessions: str | None = None
    loans: str | None = None


class Scenario(Strict):
    name: Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")] = DEFAULT_RULE
    description: str = ""
    rule: str = DEFAULT_RULE
    level: Level = "bank"
    parameters: dict[str, Any] = {}
    buckets: dict[str, str] = {}
    calibration: Calibration | None = None
    population: Population = Population()
    window: Window = Window()
    conventions: Conventions = Conventions()
    tax_rate: Share = 0.0
    accounting: Accounting | None = None
    files: Files = Files()

    @model_validator(mode="after")
    def _has_a_valid_rule(self) -> Self:
        self.make_rule()
        return self

    def make_rule(self) -> Rule:
        rule = rule_named(self.rule)
        return validated(rule, self.parameters, f"parameters of {rule.name}")

    def items_used(self) -> list[str]:
        """What the result follows from, beside loans and provisions."""
        by_accounts = ["risk_weighted_assets", "allowance"] if self.accounting else []
        return [*rule_named(self.rule).other_items, *by_accounts, *[CATEGORIES_ITEM] * bool(self.category_measures())]

    def category_measures(self) -> tuple[str, ...]:
        """What the scenario needs to know by loan category."""
        rule = self.make_rule()
        calibration = rule.calibration(self.calibration) or Calibration()
        if calibration.by == "category" and (self.calibration or rule.rates_needed()):
            return CATEGORY_MEASURES
        is_split = self.accounting or (calibration.by, calibration.group) == ("group", "specialisation")
        return rule.category_measures() or (("loans",) if is_split else ())
