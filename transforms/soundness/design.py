"""A rule's settings, searched for what the funds cost in good years and what they absorb in bad ones."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from dynprov.schemas.declared import Strict
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS
from dynprov.transforms.provisioning.cycles import find_cycles
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.panel import Panel
from dynprov.transforms.provisioning.paths import Plan, fund_steps, make_plan, transfers_between
from dynprov.transforms.provisioning.rules import RULES, continuous
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import PeriodText, Share
from dynprov.transforms.rows import PERIOD, ratio
from dynprov.transforms.soundness.processes import Floats
from dynprov.transforms.soundness.stretches import Stretches, stretches_of

# The decisions of these rules are linear in alpha and beta, so one plan for each rate serves every setting.
SEARCHABLE = [name for name, rule in RULES.items() if rule.__module__ == continuous.__name__]
SETTING = ("alpha", "beta", "cap_loans")
MEASURES = ("cost", "absorbed", "trial_cost", "trial_absorbed", "net_absorbed", "trial_net_absorbed")
_PARTS = (0, 1, 2, 3, 1, 3)
# Few enough settings for their running values to stay in the processor's first cache.
_BLOCK = 512
_HUGE = 1e150
_COST = pl.col("cost")


class DesignSettings(Strict):
    as_of: PeriodText | None = None
    budget: Share | None = None
    target: Share | None = None
    net: bool = False
    points: int = Field(10_000, ge=8, le=1_000_000)
    max_alpha: float = Field(0.105, gt=0, le=1)
    max_beta: float | None = Field(None, gt=0, le=1)
    max_cap: float = Field(0.063, gt=0, le=1)

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if self.budget is not None and self.target is not None:
            raise ValueError("give a budget or a target, not both")
        return self

    @property
    def measure(self) -> str:
        """What settings are judged by."""
        return "net_absorbed" if self.net else "absorbed"


@dataclass(frozen=True)
class Spans:
    """Settings are chosen on the periods to `as_of`, and tried on those after."""

    as_of: int
    downturn: list[int]
    notes: list[str]

    @classmethod
    def of(cls, data: Dataset, first: int, last: int, as_of: str | None, given: Sequence[str]) -> Self:
        """The downturns that choose are dated on what had been filed by then."""
        frequency = data.frequency
        end = last if as_of is None else frequency.last(as_of)
        if not first <= end <= last:
            raise InputError(f"--as-of {as_of} is outside the window, {frequency.ranges(range(first, last + 1))}")
        known = find_cycles(
            replace(data, rows=data.rows.filter(PERIOD <= end)) if end < last else data, first, end, given
        )
        span = frequency.ranges(range(first, end + 1))
        if len(known.downturn) in (0, end - first + 1):
            raise MissingDataError(f"{span} needs both good years and a downturn; see --start, --as-of and --downturn")
        notes = [f"Settings are chosen on {span}. {known.note}"]
        # A downturn that has only just begun says little of what a fund must bear.
        whole = sum(len(c.downturn) >= (frequency.per_year if c.last == end else 1) for c in known.cycles)
        if whole < 2:
            notes.append(
                f"WARNING: {span} has {('no whole', 'only one')[whole]} credit cycle. The next may be quite unlike it."
            )
        if end == last:
            return cls(
                end, known.downturn, [*notes, "They are judged on those same years, with hindsight; see --as-of."]
            )
        later = find_cycles(data, end + 1, last, given)
        notes.append(f"They are tried on {frequency.ranges(range(end + 1, last + 1))}. {later.note}")
        return cls(end, [*known.downturn, *later.downturn], notes)

    @property
    def part(self) -> pl.Expr:
        """The place in MEASURES that a period counts towards."""
        return 2 * (PERIOD > self.as_of) + PERIOD.is_in(self.downturn).cast(pl.Int32)

    def measured(self, paths: pl.DataFrame) -> pl.DataFrame:
        """Each scenario's MEASURES, from the paths of a comparison."""
        fractions = [("general_allowance", "loans"), ("absorbed_provision", "positive_provision")] * 2
        fractions += [("fall", "positive_provision")] * 2
        paths = paths.with_columns(fall=-pl.col("general_provision"))
        return paths.group_by("scenario", maintain_order=True).agg(
            ratio(*(pl.col(column).filter(self.part == at).sum() for column in fraction)).alias(name)
            for name, fraction, at in zip(MEASURES, fractions, _PARTS, strict=True)
        )


@dataclass(frozen=True)
class Search:
    """The rows that `kernels.setting_sums` takes, and what its sums are divided by."""

    plan: Plan
    rates: tuple[str, ...]
    rows: Floats
    stretches: Stretches
    wholes: list[float]
    usual_provisions: float

    @classmethod
    def of(cls, panel: Panel, scenario: Scenario, spans: Spans) -> Self:
        if scenario.make_rule().name not in SEARCHABLE:
            raise InputError(
                f"{scenario.rule} accrues at no alpha or beta to search; these do: {', '.join(SEARCHABLE)}"
            )
        rates = with_setting(scenario, {}).make_rule().rates_needed()
        plans = {r: make_plan(panel, with_setting(scenario, {name: float(name == r) for name in rates})) for r in rates}
        is_bank = pl.col("bank_id") != panel.data.system_id
        plan, units = plans[rates[0]], {rate: plan.rows.filter(is_bank) for rate, plan in plans.items()}
        steps = fund_steps(units[rates[0]])
        accrues = pl.col("wanted").is_not_null()
        on_rates = (pl.lit(units[rate]["accrual"] if rate in units else 0.0) for rate in ("alpha", "beta"))
        rows = steps.select(
            *(pl.when(accrues).then(unit).otherwise(0.0).alias(f"on_{n}") for n, unit in enumerate(on_rates)),
            due=pl.when(accrues).then(pl.col("sp_share") * PROVISIONS).fill_null(0),
            draw_share="draw_share",
            max_flow=pl.when(accrues).then("max_flow").fill_null(math.inf),
            floor="floor",
            loans=LOANS.clip(0).fill_null(_HUGE),
            provisions=PROVISIONS.clip(0).fill_null(0),
            part=spans.part,
        )
        wholes = [
            steps.select(column.filter(spans.part == at).sum()).item()
            for at, column in enumerate((LOANS, PROVISIONS.clip(0)) * 2)
        ]
        known = steps.select("period", "loans", "provisions").filter(PERIOD <= spans.as_of).drop_nulls()
        usual = known.select(ratio(PROVISIONS.clip(0).sum(), LOANS.sum())).item()
        if not (wholes[0] and wholes[1]):
            raise MissingDataError("the banks have no loans in the good years, or no provisions in the downturn")
        table = rows.cast(pl.Float64).to_numpy(order="c", writable=True)
        return cls(plan, rates, table, stretches_of(steps, transfers_between(plan, steps)), wholes, usual)

    def grid(self, settings: DesignSettings) -> pl.DataFrame:
        """Even steps of each rate from 0, and of the cap up to none at all."""
        steps = math.ceil(settings.points ** (1 / (len(self.rates) + 1)) - 1e-9)
        tops = {"alpha": settings.max_alpha, "beta": settings.max_beta or min(3 * self.usual_provisions, 1.0)}
        axes = [
            pl.Series(rate, np.linspace(0, tops[rate], steps) if rate in self.rates else [None], pl.Float64)
            for rate in tops
        ]
        axes.append(pl.Series("cap_loans", [*np.linspace(0, settings.max_cap, steps)[1:], None], pl.Float64))
        alphas, betas, caps = (axis.round_sig_figs(3).unique(maintain_order=True).to_frame() for axis in axes)
        return alphas.join(betas, how="cross").join(caps, how="cross").sort(SETTING, nulls_last=True)

    def measured(self, points: pl.DataFrame, spread: Callable[..., Iterable[Floats]] = map) -> pl.DataFrame:
        """The points with their MEASURES. `spread` is a `map`, over threads if it likes."""
        # Numba is slow to load, and most reports need no search.
        from dynprov.transforms.soundness import kernels

        filled = points.select(pl.col("alpha", "beta").fill_null(0), pl.col("cap_loans").fill_null(_HUGE))
        blocks = ([column.to_numpy(writable=True) for column in block] for block in filled.iter_slices(_BLOCK))
        run = partial(kernels.setting_sums, self.rows, self.stretches)
        sums = np.hstack(list(spread(lambda block: run(*block), blocks)))
        return points.with_columns(
            (pl.lit(pl.Series(summed / whole)) if whole else pl.lit(None, pl.Float64)).alias(name)
            for name, summed, whole in zip(MEASURES, sums, (self.wholes[at] for at in _PARTS), strict=True)
        )


def with_setting(scenario: Scenario, point: dict[str, Any]) -> Scenario:
    """The scenario at a point of the search. One with no cap_loans has no cap."""
    kept = {name: value for name, value in scenario.parameters.items() if name not in (*SETTING, *CAP_SETTINGS)}
    own = {name: point[name] for name in SETTING if point.get(name) is not None}
    parameters = kept | own | ({} if "cap_loans" in own else {"uncapped": True})
    return scenario.model_copy(update={"parameters": parameters, "calibration": None})


def frontier(points: pl.DataFrame, measure: str) -> pl.DataFrame:
    """The points that absorb more than any cheaper one. Of equals, that with the lowest settings."""
    absorbed = pl.col(measure).round(12)
    ordered = points.drop_nulls(measure).sort(_COST.round(14), -absorbed, *SETTING, nulls_last=True)
    return ordered.filter(absorbed > absorbed.cum_max().shift(fill_value=-math.inf))


def best(points: pl.DataFrame, settings: DesignSettings, measure: str) -> pl.DataFrame:
    """The point that absorbs most within the budget, or the cheapest that meets the target; if there is one."""
    edge = frontier(points, measure)
    if settings.target is None:
        return edge.filter(_COST <= settings.budget).tail(1)
    return edge.filter(pl.col(measure) >= settings.target).head(1)


def against_frontier(regimes: pl.DataFrame, edge: pl.DataFrame, measure: str) -> pl.DataFrame:
    """With what the frontier absorbs at no greater cost, and how much more that is."""
    steps = edge.select("cost", frontier_absorbed=measure).sort("cost")
    found = regimes.sort("cost", nulls_last=True).join_asof(steps, on="cost")
    return found.with_columns(shortfall=pl.col("frontier_absorbed") - pl.col(measure))
