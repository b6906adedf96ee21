"""The data checks of checks.toml, as two suites: one for the banks' own rows, and one for whole quarters."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

from dynprov.schemas.declared import declared

CHECKS = declared("checks")
BANKS_KEPT, LOANS_KEPT = "banks_kept", "loans_kept"


@dataclass(frozen=True)
class BankCheck:
    """`tolerance` is the share of a quarter's banks that may fail. A blank passes every kind but `reported`."""

    name: str
    kind: Literal["equal", "not_negative", "at_most", "reported"]
    columns: tuple[str, ...]
    tolerance: float

    @property
    def rule(self) -> str:
        return {
            "equal": f"{{}} is within {CHECKS['rounding']} of {{}}",
            "not_negative": "{} is not negative",
            "at_most": "{} is at most {}",
            "reported": "every Call Report filer gives {}",
        }[self.kind].format(*self.columns)

    @property
    def applies(self) -> str:
        """For `reported`: the column that is true in the rows that should have the item."""
        return f"needs_{self.columns[0]}"


@cache
def bank_checks() -> tuple[BankCheck, ...]:
    nulls = CHECKS["nulls"]
    return (
        *(
            BankCheck(name, "equal", (one["left"], one["right"]), one["tolerance"])
            for name, one in CHECKS["identities"].items()
        ),
        *(
            BankCheck(name, "at_most", (one["low"], one["high"]), one["tolerance"])
            if "low" in one
            else BankCheck(name, "not_negative", (one["high"],), one["tolerance"])
            for name, one in CHECKS["ranges"].items()
        ),
        *(
            BankCheck(f"{item}_reported", "reported", (item,), nulls["tolerance"])
            for item in (*nulls["essential"], *nulls["expected"])
        ),
    )


@cache
def quarter_bounds() -> dict[str, tuple[float | None, float]]:
    """The range of each statistic of a quarter. Counts of odd banks, and jumps, are scaled so that 1 is their limit."""
    return {
        **dict.fromkeys((*(check.name for check in bank_checks()), BANKS_KEPT, LOANS_KEPT), (None, 1.0)),
        **{f"{item}_to_loans": (low, high) for item, (low, high) in CHECKS["ratios"].items()},
        **{f"{item}_jump": (-1.0, 1.0) for item in CHECKS["jumps"]},
    }
