"""A rule's settings, searched for what the funds cost in good years and what they absorb in bad ones."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import model_validator

from dynprov.schemas.declared import Strict
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.notes import Note, important
from dynprov.schemas.options import option
from dynprov.schemas.periods import PeriodText
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.cycles import Cycle, find_cycles
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.paths import Plan, fund_steps, make_plan, transfers_between
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Scale, Share
from dynprov.transforms.rows import PERIOD, ratio
from dynprov.transforms.soundness.processes import Floats
from dynprov.transforms.soundness.transfer_order import TransferOrder, transfer_order

SETTING = ("alpha", "beta", "cap_loans")
MEASURES = ("cost", "absorbed", "trial_cost", "trial_absorbed", "net_absorbed", "trial_net_absorbed")
_PARTS = (0, 1, 2, 3, 1, 3)
# Few enough settings for their running values to stay in the processor's first cache.
_BLOCK = 512
_HUGE = 1e150
# Rates of no special kind, at which a rule's decision is set against what its decisions at 0 and 1 foretell.
_PROBE = {"alpha": 0.0137, "beta": 0.0023}
# A rule that fails that test must decide again at every pair of rates, so fewer are tried unless more are asked for.
_POINTS_IF_NOT_LINEAR = 512
_COST = pl.col("cost")


class DesignSettings(Strict):
    as_of: PeriodText | None = option(
        None, "Choose on the data to here, and try the choice on what follows.", metavar="PERIOD"
    )
    budget: Share | None = option(None, "Choose what absorbs most for this share of loans in good years.")
    target: Share | None = option(None, "Choose the cheapest that absorbs this share of a downturn.")
    net: bool = option(False, "Judge by what is absorbed less what is saved during the downturn.")
    points: int = option(10_000, "How many settings to try, at least.", ge=8, le=1_000_000)
    max_alpha: float = option(0.105, "Largest alpha to try.", gt=0, le=1)
    max_beta: float | None = option(
        None, "Largest beta to try, per period; else three times average provisions.", gt=0, le=1
    )
    max_cap: float = option(0.063, "Largest cap short of none, over loans.", gt=0, le=1)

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
    """Settings are tried on the periods after `as_of`, up to any `until`, and chosen on the rest."""

    as_of: int
    downturn: list[int]
    notes: list[Note]
    until: float = math.inf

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
        notes = [
            important(
                "chosen_on", "Settings are chosen on {periods}. {downturn}", periods=span, downturn=str(known.note)
            )
        ]
        # A downturn that has only just begun says little of what a fund must bear.
        whole = sum(len(c.downturn) >= (frequency.per_year if c.last == end else 1) for c in known.cycles)
        if whole < 2:
            said = (
                f"WARNING: {{periods}} has {('no whole', 'only one')[whole]} credit cycle. The next may be quite"
                f" unlike it."
            )
            notes.append(important("few_cycles", said, periods=span, cycles=whole))
        if end == last:
            said = "They are judged on those same years, with hindsight; see --as-of."
            return cls(end, known.downturn, [*notes, important("judged_in_sample", said)])
        later, trial = find_cycles(data, end + 1, last, given), frequency.ranges(range(end + 1, last + 1))
        notes.append(
            important("tried_on", "They are tried on {periods}. {downturn}", periods=trial, downturn=str(later.note))
        )
        return cls(end, [*known.downturn, *later.downturn], notes)

    @property
    def part(self) -> pl.Expr:
        """The place in MEASURES that a period counts towards."""
        return 2 * PERIOD.is_between(self.as_of, self.until, "right") + PERIOD.is_in(self.downturn).cast(pl.Int32)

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
    """The rows that `kernels.setting_sums` takes, and what its sums are divided by.

    Most rules decide in proportion to alpha and beta, and then these `rows` serve every setting.
    """

    plan: Plan
    spans: Spans
    rates: tuple[str, ...]
    rows: Floats | None
    order: TransferOrder
    wholes: list[float]
    usual_provisions: float

    @classmethod
    def of(cls, cohort: Cohort, scenario: Scenario, spans: Spans) -> Self:
        if not (rates := with_setting(scenario, {}).make_rule().rates_needed()):
            raise InputError(f"{scenario.rule} accrues at no alpha or beta to search; `dynprov rules` shows which do")
        plan = _bank_plan(cohort, scenario, {rate: _PROBE[rate] for rate in rates})
        units = _unit_decisions(plan, rates)
        steps = fund_steps(units[rates[0]] if units else plan.rows)
        rows = _kernel_rows(steps, spans, {rate: unit["accrual"] for rate, unit in units.items()}) if units else None
        wholes = _wholes(steps, spans)
        known = steps.select("period", "loans", "provisions").filter(PERIOD <= spans.as_of).drop_nulls()
        usual = known.select(ratio(PROVISIONS.clip(0).sum(), LOANS.sum())).item()
        return cls(plan, spans, rates, rows, transfer_order(steps, transfers_between(plan, steps)), wholes, usual)

    def tried_on(self, cycle: Cycle) -> Self:
        """The same search, chosen on all the other cycles."""
        spans = replace(self.spans, as_of=cycle.first - 1, until=cycle.last)
        parts = self.plan.rows.select(spans.part).to_numpy()
        rows = None if self.rows is None else np.hstack([self.rows[:, :-1], parts])
        return replace(self, spans=spans, rows=rows, wholes=_wholes(self.plan.rows, spans))

    @property
    def notes(self) -> list[Note]:
        return [*self.plan.notes, *self.spans.notes, *self.slowness]

    @property
    def slowness(self) -> list[Note]:
        said = (
            "This rule does not decide in proportion to its rates, so it runs afresh for each pair of them."
            f" About {_POINTS_IF_NOT_LINEAR} settings are tried, unless --points asks for more."
        )
        return [important("slow_search", said)] * (self.rows is None)

    def grid(self, settings: DesignSettings) -> pl.DataFrame:
        """Even steps of each rate from 0, and of the cap up to none at all."""
        is_coarse = self.rows is None and "points" not in settings.model_fields_set
        points = _POINTS_IF_NOT_LINEAR if is_coarse else settings.points
        steps = math.ceil(points ** (1 / (len(self.rates) + 1)) - 1e-9)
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

        def summed(block: pl.DataFrame) -> Floats:
            rows, alpha = self.rows, pl.col("alpha")
            if rows is None:
                steps = fund_steps(
                    _bank_plan(self.plan.book.cohort, self.plan.scenario, block[0, self.rates].to_dicts()[0]).rows
                )
                rows, alpha = _kernel_rows(steps, self.spans, {"alpha": steps["accrual"]}), pl.repeat(1.0, pl.len())
            filled = block.select(alpha.fill_null(1), pl.col("beta").fill_null(0), pl.col("cap_loans").fill_null(_HUGE))
            return kernels.setting_sums(rows, self.order, *(column.to_numpy(writable=True) for column in filled))

        blocks = points.partition_by(self.rates) if self.rows is None else points.iter_slices(_BLOCK)
        sums = np.hstack(list(spread(summed, blocks)))
        return points.with_columns(
            (pl.lit(pl.Series(total / whole)) if whole else pl.lit(None, pl.Float64)).alias(name)
            for name, total, whole in zip(MEASURES, sums, (self.wholes[at] for at in _PARTS), strict=True)
        )


def _wholes(rows: pl.DataFrame, spans: Spans) -> list[float]:
    columns = (LOANS, PROVISIONS.clip(0)) * 2
    wholes = [rows.select(column.filter(spans.part == at).sum()).item() for at, column in enumerate(columns)]
    if not (wholes[0] and wholes[1]):
        raise MissingDataError("the banks have no loans in the good years, or no provisions in the downturn")
    return wholes


def _bank_plan(cohort: Cohort, scenario: Scenario, rates: dict[str, float]) -> Plan:
    plan = make_plan(cohort, with_setting(scenario, rates))
    return replace(plan, rows=plan.rows.filter(pl.col("bank_id") != cohort.data.system_id))


def _unit_decisions(probe: Plan, rates: tuple[str, ...]) -> dict[str, pl.DataFrame]:
    """The decision with each rate at 1 and the other at 0; or none, if those do not add up to the probe's."""
    try:
        units = {
            r: _bank_plan(probe.book.cohort, probe.scenario, {n: float(n == r) for n in rates}).rows for r in rates
        }
    except InputError:
        return {}
    first, scale = units[rates[0]], _PROBE["alpha"] if "alpha" in rates else 1.0
    foretold = {
        "accrual": pl.sum_horizontal((_PROBE[r] * pl.lit(units[r]["accrual"]) for r in rates), ignore_nulls=False),
        **{name: scale * pl.lit(first[name]) for name in ("floor", "locked")},
        **{name: pl.lit(first[name]) for name in ("sp_share", "draw_share", "max_flow")},
        "ceiling": pl.lit(None, pl.Float64),
    }
    agrees = (
        ((value - pl.col(name)).abs() <= 1e-9 * pl.col(name).abs() + 1e-13 * LOANS.fill_null(0))
        .fill_null(value.is_null() & pl.col(name).is_null())
        .all()
        for name, value in foretold.items()
    )
    return units if probe.rows.select(pl.all_horizontal(agrees)).item() else {}


def _kernel_rows(steps: pl.DataFrame, spans: Spans, accruals: dict[str, pl.Series]) -> Floats:
    accrues = pl.col("wanted").is_not_null()
    rows = steps.select(
        *(pl.when(accrues).then(accruals.get(rate, 0.0)).otherwise(0.0).alias(rate) for rate in _PROBE),
        due=pl.when(accrues).then(pl.col("sp_share") * PROVISIONS).fill_null(0),
        draw_share="draw_share",
        max_flow=pl.when(accrues).then("max_flow").fill_null(math.inf),
        floor="floor",
        ceiling=pl.col("cap").fill_null(math.inf),
        locked="locked",
        loans=LOANS.clip(0).fill_null(_HUGE),
        provisions=PROVISIONS.clip(0).fill_null(0),
        part=spans.part,
    )
    return rows.cast(pl.Float64).to_numpy(order="c", writable=True)


def with_setting(scenario: Scenario, point: dict[str, Any]) -> Scenario:
    """The scenario at a point of the search. One with no cap_loans has no cap."""
    kept = {name: value for name, value in scenario.parameters.items() if name not in (*SETTING, *CAP_SETTINGS)}
    own = {name: point[name] for name in SETTING if point.get(name) is not None}
    parameters = kept | own | ({} if "cap_loans" in own else {"uncapped": True})
    return scenario.model_copy(update={"parameters": parameters, "calibration": None, "scale": Scale()})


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
