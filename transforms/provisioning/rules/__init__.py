"""The provisioning rules. A new one is a subclass of Rule, added to RULES."""

from dynprov.schemas.errors import InputError
from dynprov.transforms.provisioning.rules import continuous, expected, triggered
from dynprov.transforms.provisioning.rules.base import Rule

DEFAULT_RULE = continuous.BostonFed.name
_ALL: tuple[type[Rule], ...] = (
    continuous.BostonFed,
    continuous.Spain,
    continuous.Spain2000,
    continuous.Uruguay2001,
    continuous.Uruguay2011,
    triggered.Peru,
    triggered.Bolivia,
    expected.Colombia,
    expected.ExpectedLoss,
    continuous.Hybrid,
    triggered.GenericRelease,
    continuous.CreditGrowth,
    continuous.AlphaOnly,
    expected.LifetimeLoss,
)
RULES = {rule.name: rule for rule in _ALL}


def rule_named(name: str) -> type[Rule]:
    if name.lower() not in RULES:
        raise InputError(f"no rule {name!r}; the rules are {', '.join(RULES)}, or your own FILE.py")
    return RULES[name.lower()]
