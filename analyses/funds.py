"""One scenario's funds, in the shapes of the provision marts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import polars as pl

from dynprov.analyses.data import with_files
from dynprov.analyses.layouts import Layouts
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, as_record
from dynprov.schemas.periods import Frequency
from dynprov.schemas.tables import AMOUNT_UNIT, table
from dynprov.transforms.provisioning import fates, outcomes, paths
from dynprov.transforms.provisioning.accounting import accounts
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.cycles import Cycles, find_cycles
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.paths import Plan
from dynprov.transforms.provisioning.plausibility import implausible_funds
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.rows import QUARTER_END, ratio


@dataclass(frozen=True)
class Simulation:
    """`paths` has the columns of provision_paths, and those of provision_accounts if they were asked for."""

    plan: Plan
    paths: pl.DataFrame
    notes: list[Note]
    is_sum: bool = False

    @property
    def calibrations(self) -> pl.DataFrame:
        return self.plan.calibrations

    @cached_property
    def _departures(self) -> pl.DataFrame:
        return fates.departures(self.plan.book.cohort)

    def summary(self) -> pl.DataFrame:
        return self._as_mart("provision_summary", self._of_banks(outcomes.summarise(self.paths), self.plan.book.last))

    def cycles(self, found: Cycles) -> pl.DataFrame:
        return self._as_mart("provision_cycles", self._of_banks(self.fund_cycles(found), pl.col("last_period")))

    def fund_cycles(self, found: Cycles) -> pl.DataFrame:
        return self._unless_a_sum(outcomes.summarise_cycles(self.paths, found.cycles))

    def _unless_a_sum(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Some of a sum's funds are always empty, and some never."""
        of_one_fund = pl.selectors.matches("^(outcome|fate|.*depleted_period)$")
        return rows.with_columns(pl.when(not self.is_sum).then(of_one_fund))

    def _of_banks(self, rows: pl.DataFrame, end: pl.Expr | int) -> pl.DataFrame:
        """With what the funds' own figures do not tell."""
        book, equity = self.plan.book, self.paths.select("bank_id", "equity", peak_period="period")
        rows = rows.join(equity, on=["bank_id", "peak_period"], maintain_order="left")
        rows = fates.with_fates(book.cohort.named(rows, book.first, book.last), self._departures, end)
        share = ratio(pl.col("peak_general_allowance"), pl.col("equity"))
        return self._unless_a_sum(rows.with_columns(peak_share_of_equity=share))

    def added_up(self) -> "Simulation":
        """The banks' own funds as one path."""
        amounts = [field.name for field in table("provision_paths").fields if field.unit == AMOUNT_UNIT]
        banks = self.paths.filter(pl.col("bank_id") != self.plan.book.cohort.data.system_id)
        sums = _dated(outcomes.added_up(banks, [*amounts, "equity"]), self.plan.book.cohort.data)
        return replace(self, paths=sums.with_columns(scenario=pl.lit(self.plan.scenario.name)), is_sum=True)

    def find_cycles(self, downturns: Sequence[str] = ()) -> Cycles:
        book = self.plan.book
        return find_cycles(book.cohort.data, book.first, book.last, downturns)

    def totals(self) -> pl.DataFrame:
        banks = self.paths.lazy().filter(pl.col("bank_id") != self.plan.book.cohort.data.system_id)
        figures = ("general_allowance", "general_provision", "departed_allowance", "handed_allowance")
        rows = outcomes.roll_forward(banks.select("bank_id", "period", *figures).collect())
        return self._as_mart("provision_totals", rows.with_columns(report_date=QUARTER_END))

    def _as_mart(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        book, scenario = self.plan.book, self.plan.scenario
        labelled = with_labels(rows, book.cohort.frequency)
        return table(name).conform(labelled, scenario=scenario.name, rule=scenario.make_rule().name)


def with_labels(rows: pl.DataFrame, frequency: Frequency) -> pl.DataFrame:
    """With each column of period numbers also in words, under the name that the marts give it."""
    dates = (column for column in rows if column.name.endswith(("period", "downturn_from")))
    return rows.with_columns(
        frequency.labels(column).alias(column.name.replace("period", "quarter")) for column in dates
    )


def of_a_table(rows: pl.DataFrame) -> pl.DataFrame:
    """A user's table has periods, and no dates or names."""
    return rows.drop("report_date", "name", strict=False).rename(lambda name: name.replace("quarter", "period"))


def run_scenario(
    data: Dataset, scenario: Scenario, banks: list[str] | None = None, layouts: Layouts | None = None
) -> Simulation:
    return run_on(paths.scenario_cohort(with_files(data, scenario, layouts or Layouts()), scenario), scenario, banks)


def run_on(cohort: Cohort, scenario: Scenario, banks: list[str] | None = None) -> Simulation:
    plan = paths.make_plan(cohort, scenario, banks)
    rows, notes = paths.run_plan(plan), list(plan.notes)
    if scenario.accounting:
        rows, lacking = accounts(plan, rows, scenario.accounting)
        notes += lacking
    rows = rows.filter(plan.is_asked_for)
    if banks and (absent := set(banks) - set(rows["bank_id"].unique())):
        raise InputError(f"{scenario.level} {min(absent)} has no data in the scenario's window and population")
    notes += fates.fate_notes(cohort, banks, plan.book.last) if banks else ()
    return Simulation(plan, _dated(rows, cohort.data), [*notes, *implausible_funds(plan, rows)])


def _dated(rows: pl.DataFrame, data: Dataset) -> pl.DataFrame:
    return rows.with_columns(
        quarter=data.frequency.labels(rows["period"]), report_date=QUARTER_END if data.is_warehouse else None
    )


def record_of(plan: Plan, notes: Iterable[Note]) -> dict[str, Any]:
    """What a release keeps of a scenario that it publishes."""
    scenario, rates = plan.scenario, plan.calibrations.filter(pl.col("level") == "system")
    return {
        **scenario.model_dump(mode="json", exclude={"files"}),
        **scenario.code_record(),
        "parameters": scenario.make_rule().model_dump(mode="json", exclude_none=True),
        "rates": rates.select("alpha", "beta", "basis", "window", "effective_from").to_dicts(),
        **as_record(notes),
    }
