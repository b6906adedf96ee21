"""One scenario's funds, in the shapes of the provision marts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from dynprov.analyses.data import with_files
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, as_record
from dynprov.schemas.periods import Frequency
from dynprov.schemas.tables import table
from dynprov.sources.tables.grid import Dialect
from dynprov.transforms.provisioning import outcomes, paths
from dynprov.transforms.provisioning.accounting import accounts
from dynprov.transforms.provisioning.cycles import Cycles, find_cycles
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.paths import Plan
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.rows import QUARTER_END


@dataclass(frozen=True)
class Simulation:
    """`paths` has the columns of provision_paths, and those of provision_accounts if they were asked for."""

    plan: Plan
    paths: pl.DataFrame
    notes: list[Note]

    @property
    def calibrations(self) -> pl.DataFrame:
        return self.plan.calibrations

    def summary(self) -> pl.DataFrame:
        return self._as_mart("provision_summary", outcomes.summarise(self.paths))

    def cycles(self, found: Cycles) -> pl.DataFrame:
        return self._as_mart("provision_cycles", outcomes.summarise_cycles(self.paths, found.cycles))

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
        rows = book.cohort.named(rows, book.first, book.last) if "bank_id" in rows else rows
        labelled = with_labels(rows, book.cohort.frequency)
        return table(name).conform(labelled, scenario=scenario.name, rule=scenario.make_rule().name)


def with_labels(rows: pl.DataFrame, frequency: Frequency) -> pl.DataFrame:
    """With each column of period numbers also in words, under the name that the marts give it."""
    dates = (column for column in rows if column.name.endswith(("period", "downturn_from")))
    return rows.with_columns(
        frequency.labels(column).alias(column.name.replace("period", "quarter")) for column in dates
    )


def run_scenario(
    data: Dataset, scenario: Scenario, banks: list[str] | None = None, dialect: Dialect | None = None
) -> Simulation:
    data = with_files(data, scenario, dialect or Dialect())
    plan = paths.make_plan(paths.scenario_cohort(data, scenario), scenario, banks)
    rows, notes = paths.run_plan(plan), list(plan.notes)
    if scenario.accounting:
        rows, lacking = accounts(plan, rows, scenario.accounting)
        notes += lacking
    rows = rows.filter(plan.is_asked_for)
    if banks and (absent := set(banks) - set(rows["bank_id"].unique())):
        raise InputError(f"{scenario.level} {min(absent)} has no data in the scenario's window and population")
    labelled = rows.with_columns(
        quarter=data.frequency.labels(rows["period"]), report_date=QUARTER_END if data.is_warehouse else None
    )
    return Simulation(plan, labelled, notes)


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
