"""calibrate, simulate and replicate."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from dynprov.analyses.data import Needs, Origin, Result, load, with_files
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.periods import Frequency
from dynprov.schemas.tables import table
from dynprov.sources.tables.grid import Dialect
from dynprov.transforms.panel import npl
from dynprov.transforms.provisioning import calibration, outcomes, paths, replication
from dynprov.transforms.provisioning.accounting import accounts
from dynprov.transforms.provisioning.cycles import Cycles, find_cycles
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.holder_level import SUMS_OF_BANKS
from dynprov.transforms.provisioning.paths import Plan
from dynprov.transforms.provisioning.rates import estimate_rates
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Calibration
from dynprov.transforms.rows import QUARTER_END


@dataclass(frozen=True)
class Simulation:
    """`paths` has the columns of provision_paths, and those of provision_accounts if they were asked for."""

    plan: Plan
    paths: pl.DataFrame
    notes: list[str]

    @property
    def calibrations(self) -> pl.DataFrame:
        return self.plan.calibrations

    def summary(self) -> pl.DataFrame:
        return self._as_mart("provision_summary", outcomes.summarise(self.paths))

    def cycles(self, found: Cycles) -> pl.DataFrame:
        return self._as_mart("provision_cycles", outcomes.summarise_cycles(self.paths, found.cycles))

    def find_cycles(self, downturns: Sequence[str] = ()) -> Cycles:
        book = self.plan.book
        return find_cycles(book.panel.data, book.first, book.last, downturns)

    def totals(self) -> pl.DataFrame:
        banks = self.paths.lazy().filter(pl.col("bank_id") != self.plan.book.panel.data.system_id)
        figures = ("general_allowance", "general_provision", "departed_allowance", "handed_allowance")
        rows = outcomes.roll_forward(banks.select("bank_id", "period", *figures).collect())
        return self._as_mart("provision_totals", rows.with_columns(report_date=QUARTER_END))

    def _as_mart(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        book, scenario = self.plan.book, self.plan.scenario
        rows = with_labels(rows, book.panel.frequency).with_columns(
            scenario=pl.lit(scenario.name), rule=pl.lit(scenario.make_rule().name)
        )
        if "bank_id" in rows:
            rows = rows.join(book.panel.names(book.first, book.last), on="bank_id", how="left", maintain_order="left")
        return table(name).conform(rows)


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
    plan = paths.make_plan(paths.scenario_panel(data, scenario), scenario, banks)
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


def simulate(
    origin: Origin,
    scenario: Scenario,
    banks: Sequence[str] = (),
    *,
    summary: bool = False,
    cycles: bool = False,
    downturns: Sequence[str] = (),
) -> Result:
    if summary and cycles:
        raise InputError("ask for a summary or for cycles, not both")
    loaded = load(origin, Needs.of(scenario), banks)
    simulation = run_scenario(loaded.data, scenario, loaded.banks, origin.dialect)
    notes = [*loaded.notes, *_rates_used(simulation.calibrations), *simulation.notes]
    if summary:
        rows = simulation.summary()
        if (rows["outcome"] == "refilled").any():
            notes.append("A fund that is `refilled` ran dry before its peak; --cycles gives each cycle's own answer.")
    elif cycles:
        found = simulation.find_cycles(downturns)
        rows = simulation.cycles(found)
        notes += [found.note] * any(cycle.downturn for cycle in found.cycles) or ["The window has no downturn."]
    else:
        marts = ("provision_paths", *(("provision_accounts",) if scenario.accounting else ()))
        rows = simulation.paths.select(dict.fromkeys(name for mart in marts for name in table(mart).schema).keys())
    if loaded.banks is None and (departed := simulation.paths["departed_allowance"].sum()):
        notes.append(f"Funds of {departed:,.0f} in all vanish with banks that stop filing; see departed_allowance.")
    if carried := (simulation.paths["path_basis"] == "missing_data").sum():
        notes.append(f"In {carried:,} rows the rule lacked a figure, and the fund was carried; see path_basis.")
    if not loaded.data.is_warehouse:
        rows = rows.drop("report_date", "name", strict=False).rename(lambda name: name.replace("quarter", "period"))
    return Result(rows, notes)


def _rates_used(rates: pl.DataFrame) -> list[str]:
    estimated = rates.filter(pl.col("basis") == "estimated")
    if estimated.height != 1:
        return []
    values = estimated.select("alpha", "beta").row(0, named=True)
    return [f"Estimated {' and '.join(f'{rate} {value:.6g}' for rate, value in values.items() if value is not None)}."]


def calibrate(origin: Origin, scenario: Scenario) -> Result:
    """With no measure named, a plain regression is shown for each of the five that the data has."""
    settings = scenario.calibration or Calibration()
    loaded = load(origin, Needs.of(scenario))
    panel = paths.scenario_panel(loaded.data, scenario)
    measures = [name for name in calibration.available_measures(panel) if name in npl.FIVE_MEASURES]
    rates, notes = estimate_rates(panel, settings)
    if rates["basis"][0] == "printed":
        notes.append("To calibrate on the quarters that it has, give --from and --to.")
    elif settings.is_plain and not settings.npl and measures:
        results = [estimate_rates(panel, settings.model_copy(update={"npl": name})) for name in measures]
        rates = pl.concat(found for found, _ in results if found["basis"][0] != "printed")
        notes = list(
            dict.fromkeys(note for found, remarks in results if found["basis"][0] != "printed" for note in remarks)
        )
    if rates["alpha"].count() == 0 and not any("withheld" in note for note in notes):
        notes.append("The data has no charge-offs or arrears in the window, so alpha is null.")
    return Result(rates.with_columns(scenario=pl.lit(scenario.name)), [*loaded.notes, *notes])


def replicate(origin: Origin) -> Result:
    loaded = load(origin, Needs.of(replication.paper_scenario("printed"), replication.holder_scenario("printed")))
    rows, _ = replication.replicate(loaded.data)
    absent = rows.filter(pl.col("bank_id").is_null())["institution"].unique(maintain_order=True)
    notes = [f"{name} has no whole history in this warehouse." for name in absent]
    if rows.filter(bank_id=INDUSTRY)["peak_general_allowance"].has_nulls():
        notes.append("The industry's row is withheld, since this warehouse has only a part of the industry.")
    by_holder = [SUMS_OF_BANKS] * bool(rows["holder_id"].count())
    return Result(rows, [*loaded.notes, *notes, replication.EXPLANATION, replication.tarp_verdict(rows), *by_holder])
