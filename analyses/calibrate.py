"""Estimate alpha and beta."""

import polars as pl

from dynprov.analyses.data import Needs, Origin, load
from dynprov.analyses.results import Result, View
from dynprov.analyses.scenario_options import Estimating
from dynprov.analyses.scenarios import make_scenario
from dynprov.analyses.table_options import Data
from dynprov.schemas.declared import validated
from dynprov.schemas.notes import important
from dynprov.schemas.options import InputFile, Text, option
from dynprov.sources.tables.grid import ROW, read_grid
from dynprov.sources.tables.headers import has_columns
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.wanted import Wanted
from dynprov.transforms.panel import npl
from dynprov.transforms.provisioning import calibration, loss_rates
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.rates import estimate_rates
from dynprov.transforms.provisioning.rules.triggered import Risk
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import AtLevel, Calibration, Percentile

RATES = View(
    "member effective_from alpha beta npl_measure window basis alpha_se beta_se window_share",
    mart="calibrations",
    plain="alpha beta alpha_se beta_se",
)
PERUS = View(
    "category fixed_rate variable_rate stress_rate banks",
    when="--risk-table or --stress-percentile",
    fraction="fixed_rate variable_rate stress_rate",
)
_BUCKET_NAMES = ("category", "bucket", "loan_type")


class Options(Data, Estimating, AtLevel):
    example = "--from 2001Q1 --to 2012Q4 --by category"
    start: Text | None = option(
        None, "First period. With no window, it is the paper's: 1987Q2 to 1999Q4.", "--from", "PERIOD"
    )
    end: Text | None = option(None, "Last period.", "--to", "PERIOD")
    scenario: InputFile | None = option(None, "Take the population and settings from here.", "--scenario", "FILE.toml")
    risk_table: InputFile | None = option(None, "Give Peru's rates for this table of PD and LGD.", metavar="FILE")
    stress_percentile: Percentile | None = option(
        None, "Give Peru's rates from the banks' own losses. The IMF used 85.", metavar="N"
    )


def run(options: Options) -> Result:
    changes = options.given(AtLevel) | {"calibration": options.estimation(options.start, options.end)}
    scenario = make_scenario(options.scenario, changes)
    if options.risk_table:
        return _from_risks(options.layouts.file(options.risk_table))
    if options.stress_percentile is not None:
        return _from_percentiles(options.origin, scenario, options.stress_percentile)
    return _alpha_and_beta(options.origin, scenario)


def _alpha_and_beta(origin: Origin, scenario: Scenario) -> Result:
    """With no measure named, a plain regression is shown for each of the five that the data has."""
    settings = scenario.calibration or Calibration()
    loaded = load(origin, Needs.of(scenario))
    cohort = scenario_cohort(loaded.data, scenario)
    measures = [name for name in calibration.available_measures(cohort) if name in npl.FIVE_MEASURES]
    rates, notes = estimate_rates(cohort, settings)
    if rates["basis"][0] == "printed":
        notes.append(important("no_window", "To calibrate on the quarters that it has, give --from and --to."))
    elif settings.is_plain and not settings.npl and measures:
        results = [estimate_rates(cohort, settings.model_copy(update={"npl": name})) for name in measures]
        results = [(found, remarks) for found, remarks in results if found["basis"][0] != "printed"]
        rates, notes = pl.concat(found for found, _ in results), [note for _, own in results for note in own]
    if rates["alpha"].count() == 0 and not any(note.kind == calibration.WITHHELD for note in notes):
        notes.append(important("no_alpha", "The data has no charge-offs or arrears in the window, so alpha is null."))
    return Result(rates.with_columns(scenario=pl.lit(scenario.name)), [*loaded.notes, *notes], RATES)


def _from_percentiles(origin: Origin, scenario: Scenario, percentile: float) -> Result:
    loaded = load(origin, Needs.of(scenario, measures=loss_rates.MEASURES))
    rates, notes = loss_rates.percentile_rates(scenario_cohort(loaded.data, scenario), scenario.calibration, percentile)
    category = pl.col("column").str.extract("__(.*)").fill_null("all loans")
    rows = rates.select(category.alias("category"), "banks", "stress_rate", "fixed_rate", "variable_rate")
    return Result(rows, [*loaded.notes, *notes], PERUS)


def _from_risks(file: TableFile) -> Result:
    """From a table of median and stress PD and LGD."""
    columns = list(Risk.model_fields)
    grid = read_grid(file, Wanted(has_columns(*([column] for column in columns)), ", ".join(columns)))
    numbers = read_numbers(grid, [grid.need(column) for column in columns], percent=0.01)
    for column in numbers:
        grid.refuse(column > 1, column.name, "is above 1; write a fraction, or add % to a percentage")
    risks = [
        validated(Risk, row, f"{file.name}, row {at}")
        for at, row in zip(grid.cells[ROW], numbers.to_dicts(), strict=True)
    ]
    rates = {rate: pl.Series([getattr(risk, rate) for risk in risks]) for rate in ("fixed_rate", "variable_rate")}
    rows = numbers.select(grid.text(grid.need(*_BUCKET_NAMES)).alias("category"), *columns, **rates)
    return Result(rows, grid.notes, PERUS)
