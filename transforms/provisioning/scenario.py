"""A scenario: a rule with its parameters, calibration, population and window."""

from typing import Annotated, Any, Self

from pydantic import Field, InstanceOf, StringConstraints, model_validator

from dynprov.schemas.catalogue import CATEGORY_MEASURES
from dynprov.schemas.declared import validated
from dynprov.transforms.panel.breaks import CATEGORIES_ITEM
from dynprov.transforms.provisioning.rules import DEFAULT_RULE, rule_named
from dynprov.transforms.provisioning.rules.base import NAME_PATTERN, OwnRule, Rule
from dynprov.transforms.provisioning.settings import (
    Accounting,
    AtLevel,
    Calibration,
    Conventions,
    Files,
    Population,
    Scale,
    Taxed,
    Window,
)


class Scenario(AtLevel, Taxed):
    name: Annotated[str, StringConstraints(pattern=NAME_PATTERN)] = DEFAULT_RULE
    description: str = ""
    rule: str = DEFAULT_RULE
    # How a rule that does not come with dynprov is found. No file can set this.
    own_rule: InstanceOf[OwnRule] | None = Field(None, exclude=True)
    parameters: dict[str, Any] = {}
    buckets: dict[str, str] = {}
    calibration: Calibration | None = None
    scale: Scale = Scale()
    population: Population = Population()
    window: Window = Window()
    conventions: Conventions = Conventions()
    accounting: Accounting | None = None
    files: Files = Files()

    @model_validator(mode="after")
    def _has_a_valid_rule(self) -> Self:
        rule = self.make_rule()
        for rate in ("alpha", "beta"):
            if getattr(self.scale, rate) != 1 and rate not in rule.rates_needed():
                raise ValueError(f"scale.{rate}: the rule {rule.name} uses no {rate}; scale.amounts suits any rule")
        return self

    def make_rule(self) -> Rule:
        rule = self.own_rule.kind if self.own_rule else rule_named(self.rule)
        return validated(rule, self.parameters, f"parameters of {rule.name}")

    def document(self) -> dict[str, Any]:
        """What a scenario file would say."""
        document = {"name": self.name, **self.model_dump(mode="json", exclude_defaults=True)}
        if self.calibration:
            # A choice that is the default may still differ from the rule's own.
            document["calibration"] = self.calibration.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return document

    def code_record(self) -> dict[str, Any]:
        """What a release keeps of a user's rule."""
        return {"rule_code": self.own_rule.record()} if self.own_rule else {}

    def items_used(self) -> list[str]:
        """What the result follows from, beside loans and provisions."""
        by_accounts = ["risk_weighted_assets", "allowance"] if self.accounting else []
        return [*self.make_rule().other_items, *by_accounts, *[CATEGORIES_ITEM] * bool(self.category_measures())]

    def category_measures(self) -> tuple[str, ...]:
        """What the scenario needs to know by loan category."""
        rule = self.make_rule()
        calibration = rule.calibration(self.calibration) or Calibration()
        if calibration.by == "category" and (self.calibration or rule.rates_needed()):
            return CATEGORY_MEASURES
        is_split = self.accounting or (calibration.by, calibration.group) == ("group", "specialisation")
        return rule.category_measures() or (("loans",) if is_split else ())
