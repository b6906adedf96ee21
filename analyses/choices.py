"""The choices that an answer rests on, and the other ways in which each could be made."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from dynprov.schemas.errors import MissingDataError
from dynprov.transforms.panel.npl import FIVE_MEASURES
from dynprov.transforms.provisioning import bootstrap
from dynprov.transforms.provisioning.calibration import PAPER, available_measures, system_series
from dynprov.transforms.provisioning.cycles import Cycle, Cycles, recession_periods
from dynprov.transforms.provisioning.paths import Plan
from dynprov.transforms.provisioning.rules.continuous import Spain, Uruguay2001
from dynprov.transforms.provisioning.settings import Calibration
from dynprov.transforms.provisioning.triggers import SeriesTrigger
from dynprov.transforms.rows import PERIOD

ANY = "any"
_STEP = 0.1
_YEARS_EARLIER = 4
_LEAST_YEARS_TO_CALIBRATE = 2
_LARGE_ASSETS = 1_000_000
_US_RATES = {
    "printed": "printed in the Boston Fed's study",
    "implied": "implied by the study's Table 1",
    "industry_totals": "calibrated on the FDIC's totals",
}
_NO_MEASURE = "the data lacks the measure in the calibration window"
_ESTIMATED = ("alpha", "beta")


@dataclass(frozen=True)
class Change:
    """One setting of a choice: `changes` to the scenario, or else what the data or the rule `lacks` for it.

    `drops` are the parameters that it takes away.
    """

    setting: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    drops: tuple[str, ...] = ()
    downturns: tuple[str, ...] = ()
    added_up: bool = False
    lacks: str | None = None


@dataclass(frozen=True)
class Choices:
    """Around the baseline's plan for one bank, holder or system. `hardest` is its cycle that asked most."""

    plan: Plan
    bank_id: str
    cycles: Cycles
    hardest: Cycle
    seed: int

    def each(self, only: Sequence[str]) -> Iterator[tuple[str, Change]]:
        for name in (name for name in CHOICES if name in (only or CHOICES)):
            try:
                if not (changes := list(CHOICES[name](self))) and only:
                    raise MissingDataError(f"it does not apply to {self.plan.scenario.rule} as given")
                yield from ((name, change) for change in changes)
            except MissingDataError as error:
                yield name, Change(ANY, lacks=str(error))

    @property
    def _is_system(self) -> bool:
        return self.bank_id == self.plan.book.cohort.data.system_id

    def _needed(self) -> tuple[str, ...]:
        if not (rates := (rule := self.plan.scenario.make_rule()).rates_needed()):
            raise MissingDataError(f"{rule.name} has no alpha or beta")
        return rates

    def _basis(self, rate: str) -> str | None:
        return next(iter(self.plan.calibrations.drop_nulls(rate)["basis"]), None)

    def _label(self, period: int) -> str:
        return self.plan.book.cohort.frequency.label(period)

    def _window(self, first: int, last: int) -> dict[str, str]:
        return {"start": self._label(first), "end": self._label(last)}

    def _before_the_fund(self) -> dict[str, str] | None:
        """The window that uses no hindsight, if it is long enough."""
        cohort, first = self.plan.book.cohort, self.plan.book.first
        known = cohort.system.filter(PERIOD < first).drop_nulls(["loans", "provisions"])["period"]
        is_enough = known.len() >= _LEAST_YEARS_TO_CALIBRATE * cohort.frequency.per_year
        return self._window(known[0], known[-1]) if is_enough else None

    def _whole_data(self) -> dict[str, str]:
        periods = self.plan.book.cohort.periods
        return self._window(periods[0], periods[-1])

    def rates(self) -> Iterator[Change]:
        needed, book = self._needed(), self.plan.book
        now = {rate: getattr(book, rate).get("loans") for rate in needed}
        for name, setting in _US_RATES.items() if book.cohort.data.is_warehouse else ():
            rates = {rate: PAPER[name][rate] for rate in needed}
            if not all(isinstance(now[rate], float) and now[rate] == rates[rate] for rate in needed):
                yield Change(setting, {"parameters": rates})
        if "given" in map(self._basis, needed) and self.plan.scenario.parameters.keys() & set(needed):
            yield Change("the rule's own", drops=_ESTIMATED)
        if "estimated" in map(self._basis, needed) and not self._is_system:
            yield Change("calibrated on its own record", {"calibration": {"by": "bank"}})
        elif not book.cohort.data.is_warehouse:
            yield Change("the banks' own, averaged", {"calibration": {"weighted": False}}, _ESTIMATED)

    def _scaled(self, name: str) -> Iterator[Change]:
        now = getattr(self.plan.scenario.scale, name)
        for sign, word in ((-1, "lower"), (1, "higher")):
            yield Change(f"{_STEP:.0%} {word}", {"scale": {name: round(now * (1 + sign * _STEP), 12)}})

    def _one_rate(self, rate: str) -> Iterator[Change]:
        return self._scaled(rate) if rate in self.plan.scenario.make_rule().rates_needed() else iter(())

    def alpha(self) -> Iterator[Change]:
        return self._one_rate("alpha")

    def beta(self) -> Iterator[Change]:
        return self._one_rate("beta")

    def all_rates(self) -> Iterator[Change]:
        """For a rule that has rates of other kinds."""
        return iter(()) if self.plan.scenario.make_rule().rates_needed() else self._scaled("amounts")

    def bootstrap(self) -> Iterator[Change]:
        scenario, bases = self.plan.scenario, {rate: self._basis(rate) for rate in self._needed()}
        if not (estimated := [rate for rate, basis in bases.items() if basis == "estimated"]):
            raise MissingDataError(f"the rates are {next(iter(bases.values()))}, and not estimated")
        settings = scenario.make_rule().calibration(scenario.calibration) or Calibration()
        measure = self.plan.calibrations.filter(basis="estimated")["npl_measure"][0]
        for rate in estimated:
            ends = bootstrap.factors(self.plan.book.cohort, settings, measure, rate, self.seed)
            for word, factor in zip(("low", "high"), ends, strict=True):
                setting = f"{rate} {factor - 1:+.0%}, the {word} end of its {bootstrap.CONFIDENCE:.0%} interval"
                yield Change(setting, {"scale": {rate: round(factor * getattr(scenario.scale, rate), 4)}})

    def npl_measure(self) -> Iterator[Change]:
        if "alpha" not in self._needed() or "published" in self.plan.calibrations["basis"]:
            raise MissingDataError("the rule's rates rest on no measure of bad loans")
        book, is_estimated = self.plan.book, self._basis("alpha") == "estimated"
        used = self.plan.calibrations.drop_nulls("alpha")["npl_measure"][0]
        # An alpha that was printed or given has no window here, and beta must stay as it is.
        window = {} if is_estimated else self._before_the_fund() or self._whole_data()
        beta = book.beta.get("loans")
        kept = {"beta": round(beta / self.plan.scenario.scale.beta, 12)} if isinstance(beta, float) and window else {}
        for name in (name for name in FIVE_MEASURES if not (is_estimated and name == used)):
            setting = f"{name} in {window['start']} to {window['end']}" if window else name
            settings = (self.plan.scenario.calibration or Calibration()).model_copy(update=window)
            is_there = (
                name in available_measures(book.cohort) and system_series(book.cohort, settings, name)["npl"].count()
            )
            changes = {"calibration": {"npl": name, **window}, "parameters": kept}
            yield Change(setting, changes, ("alpha",)) if is_there else Change(name, lacks=_NO_MEASURE)

    def calibration_window(self) -> Iterator[Change]:
        self._needed()
        cohort, used = self.plan.book.cohort, self.plan.calibrations.filter(basis="estimated")["window"].to_list()
        windows = {"before the fund": self._before_the_fund(), "with hindsight": self._whole_data()}
        periods = cohort.periods
        if not windows["before the fund"]:
            middle = periods[len(periods) // 2]
            windows |= {
                "first half": self._window(periods[0], middle - 1),
                "second half": self._window(middle, periods[-1]),
            }
        for why, window in windows.items():
            if window and (span := f"{window['start']} to {window['end']}") not in used:
                yield Change(f"{span}, {why}", {"calibration": window}, _ESTIMATED)

    def start(self) -> Iterator[Change]:
        """The data's first whole year; some years earlier; and half-way to the hardest downturn."""
        book, per_year = self.plan.book, self.plan.book.per_year
        earliest, crisis = (book.cohort.periods[0] // per_year + 1) * per_year, self.hardest.downturn_from or book.last
        later = -(-(book.first + crisis) // (2 * per_year)) * per_year
        starts = {earliest, max(earliest, book.first - _YEARS_EARLIER * per_year), later}
        if not (starts := {start for start in starts if start != book.first and start < crisis}):
            raise MissingDataError("the data leaves no other year to start in before the downturn")
        for start in sorted(starts):
            yield Change(self._label(start), {"window": {"start": self._label(start)}})

    def cap(self) -> Iterator[Change]:
        now = self.plan.scenario.make_rule().chosen_cap()
        caps = {
            "{cap_latent:.0%} of latent loss": Spain.default_cap,
            "{cap_loans:.0%} of loans": Uruguay2001.default_cap,
        }
        yield from (Change(said.format(**cap), {"parameters": cap}) for said, cap in caps.items() if cap != now)
        yield from [Change("none", {"parameters": {"uncapped": True}})] * bool(now)

    def population(self) -> Iterator[Change]:
        cohort, now = self.plan.book.cohort, self.plan.scenario.population
        if not (self._is_system or "estimated" in self.plan.calibrations["basis"]):
            raise MissingDataError("no other bank bears on this fund, as its rates are not estimated")
        if not cohort.data.is_warehouse:
            others = cohort.banks.filter(pl.col("bank_id") != self.bank_id).group_by("bank_id").agg(pl.sum("loans"))
            if others.height < 1 + self._is_system:
                raise MissingDataError("the table has no bank to leave out")
            largest = others.sort("loans", "bank_id")["bank_id"][-1]
            yield Change(f"without {largest}", {"population": {"without": [*now.without, largest]}})
            return
        if now.filers is None:
            lacks = None if "thrift" in cohort.data.rows["filer_type"] else "the data has no thrifts"
            yield Change("with thrifts", {"population": {"filers": ["call_report", "thrift"]}}, lacks=lacks)
        if now.min_assets is None and self._is_system:
            yield Change("banks that start with $1bn of assets", {"population": {"min_assets": _LARGE_ASSETS}})

    def mergers(self) -> Iterator[Change]:
        cohort, now = self.plan.book.cohort, self.plan.scenario.conventions
        if not cohort.data.is_warehouse:
            raise MissingDataError("a table records no mergers")
        others: dict[str, tuple[str, Any]] = {"flows not corrected for mergers": ("flows", "plain")}
        if self._is_system:
            others["banks summed before differencing"] = "industry_flows", "sum-first"
            others["entry and exit count as lending"] = "entry_is_growth", True
        elif cohort.level == "bank":
            others["no alpha on acquired loans"] = "exclude_acquired_loans", True
            others["funds pass to the buyer"] = "hand_over_funds", True
        for setting, (name, value) in others.items():
            if getattr(now, name) == value:
                setting, value = f"not: {setting}", type(now).model_fields[name].default
            yield Change(setting, {"conventions": {name: value}})

    def funds(self) -> Iterator[Change]:
        cohort = self.plan.book.cohort
        if not self._is_system:
            raise MissingDataError(f"one {cohort.level} has one fund")
        yield Change(f"each {cohort.level}'s own, added up", added_up=True)

    def downturn(self) -> Iterator[Change]:
        book, spans = self.plan.book, [cycle.downturn for cycle in self.cycles.cycles if cycle.downturn]
        if not spans:
            raise MissingDataError("the window has no downturn")

        def dated(periods: list[int]) -> tuple[str, ...]:
            inside = [period for period in periods if book.first <= period <= book.last]
            return tuple(book.cohort.frequency.ranges(inside).replace(" to ", ":").split(", "))

        recessions = [period for period in recession_periods(book.cohort.data) if book.first <= period <= book.last]
        lacks = None if recessions else "the data has no recession in the window"
        yield Change("recessions alone", downturns=dated(recessions), lacks=lacks)
        longer = [period for span in spans for period in range(span.start, span.stop + book.per_year)]
        yield Change("a year longer", downturns=dated(longer))
        if isinstance(getattr(self.plan.scenario.make_rule(), "trigger", None), SeriesTrigger):
            yield Change("as measured, in place of the trigger", downturns=dated(self.cycles.downturn))


CHOICES: dict[str, Callable[[Choices], Iterator[Change]]] = {
    choice.__name__: choice
    for choice in (
        *(Choices.rates, Choices.alpha, Choices.beta, Choices.all_rates, Choices.bootstrap, Choices.npl_measure),
        *(Choices.calibration_window, Choices.start, Choices.cap, Choices.population, Choices.mergers),
        *(Choices.funds, Choices.downturn),
    )
}
