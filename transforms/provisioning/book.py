"""What a rule may look at, and what it decides."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl

from dynprov.schemas.catalogue import category_column
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.transforms.panel.holders import opening_column
from dynprov.transforms.provisioning.cohort import NOT_LENDING, Cohort
from dynprov.transforms.provisioning.settings import Calibration
from dynprov.transforms.rows import PERIOD, earlier, ratio, run_length

LOANS = pl.col("loans")
PROVISIONS = pl.col("provisions")
# A rate for each loans column: the total, or the categories.
Weights = Mapping[str, pl.Expr | float]
Amount = pl.Expr | float | None
_SHARES = ("sp_share", "draw_share")


@dataclass(frozen=True)
class Decision:
    """For every row: flow = accrual - sp_share * SP moves the fund. It is at most `max_flow`, and of a negative
    flow only `draw_share` is drawn.

    The fund is then kept between `floor` and `ceiling`. `locked` is held on top of it and never drawn.
    A null flow carries the fund unchanged, and a null limit is no limit.
    """

    accrual: Amount = 0.0
    sp_share: Amount = 0.0
    draw_share: Amount = 1.0
    max_flow: Amount = None
    floor: Amount = 0.0
    ceiling: Amount = None
    locked: Amount = 0.0
    latent_loss: Amount = None

    def carried_where(self, is_unknown: pl.Expr) -> "Decision":
        """With no flow, and none of the limits that a trigger sets, where the trigger cannot tell."""
        known = {name: pl.when(~is_unknown).then(value) for name, value in self.columns().items()}
        return replace(self, accrual=known["accrual"], floor=known["floor"], ceiling=known["ceiling"])

    def columns(self, scale: float = 1.0) -> dict[str, pl.Expr]:
        given = {name: value if isinstance(value, pl.Expr) else pl.lit(value) for name, value in vars(self).items()}
        given |= {name: value * scale for name, value in given.items() if scale != 1 and name not in _SHARES}
        given |= {"sp_share": given["sp_share"].fill_null(0), "draw_share": given["draw_share"].fill_null(1)}
        return {name: value.cast(pl.Float64) for name, value in given.items()}


@dataclass(frozen=True)
class Book:
    """A scenario's loan book. Its expressions run over every bank's whole history, in order."""

    cohort: Cohort
    first: int
    last: int
    buckets: Mapping[str, str] = field(default_factory=dict)
    alpha: Weights = field(default_factory=dict)
    beta: Weights = field(default_factory=dict)
    calibration: Calibration | None = None
    workings: list[pl.Expr] = field(default_factory=list)
    # The periods after `last` for which a scenario gives the economy.
    foreseen: int = 0

    @property
    def per_year(self) -> int:
        """The periods in a year."""
        return self.cohort.frequency.per_year

    def once(self, value: pl.Expr) -> pl.Expr:
        """A column for a costly value that a decision uses in several places. Polars would work it out in each."""
        self.workings.append(value.alias(name := f"working {len(self.workings)}"))
        return pl.col(name)

    def opening(self, column: str) -> pl.Expr:
        """A balance a period ago. For a holder it is that of the banks which it has now."""
        own = opening_column(column)
        return pl.coalesce(own, earlier(pl.col(column))) if own in self.cohort.banks else earlier(pl.col(column))

    def weighted(self, weights: Weights) -> pl.Expr:
        """Loans times these rates, such as `book.beta`."""
        return self.once(
            pl.sum_horizontal((pl.col(column) * rate for column, rate in weights.items()), ignore_nulls=False)
        )

    def weighted_growth(self, weights: Weights) -> pl.Expr:
        """New lending times these rates. What is not lending is taken from the categories in proportion."""
        if list(weights) == ["loans"]:
            return self.once((LOANS - self.opening("loans") - pl.col(NOT_LENDING).fill_null(0)) * weights["loans"])
        now = self.weighted(weights)
        is_steady = all(isinstance(rate, float) for rate in weights.values()) and self.cohort.level == "bank"
        terms = (self.opening(column) * rate for column, rate in weights.items())
        before = earlier(now) if is_steady else pl.sum_horizontal(terms, ignore_nulls=False)
        return self.once(now - before - pl.col(NOT_LENDING).fill_null(0) * ratio(now, LOANS).fill_null(0))

    @cached_property
    def growth(self) -> pl.Expr:
        """New lending: the change in loans, less what is no lending."""
        return self.weighted_growth({"loans": 1.0})

    def evaluate(self, history: pl.DataFrame) -> pl.LazyFrame:
        """Rows on which the book's expressions can be selected."""
        rows = history.lazy()
        for working in self.workings:
            rows = rows.with_columns(working)
        return rows

    def by_bucket(self, rates: Mapping[str, float], usual_buckets: Mapping[str, str] | None = None) -> Weights:
        """Each category's rate: through the scenario's mapping, or its own name, or the usual mapping."""
        if not self.cohort.data.categories:
            raise MissingDataError("the data has no loan categories")
        usual = {name: bucket for bucket, names in (usual_buckets or {}).items() for name in names.split()}
        weights = {}
        for category in self.cohort.data.categories:
            bucket = self.buckets.get(category) or (category if category in rates else usual.get(category, ""))
            if bucket not in rates:
                choices = f"map it to one of {', '.join(rates)} under [buckets] in a scenario"
                if category in self.buckets:
                    raise InputError(f"the category {category} is mapped to {bucket}, which is no bucket; {choices}")
                raise MissingDataError(f"the category {category} has no rate; {choices}")
            weights[category_column("loans", category)] = rates[bucket]
        return weights

    def phased_in(self, target: pl.Expr, building: pl.Expr, months: int) -> pl.Expr:
        """The part of a target that is due, in equal steps from the period in which building began."""
        elapsed = self.once(run_length(building & (PERIOD >= self.first))) * self.cohort.frequency.months
        return pl.when(elapsed > 0).then(target * (elapsed / max(months, 1)).clip(0, 1)).otherwise(0.0)
