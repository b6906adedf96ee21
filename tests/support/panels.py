"""Running a rule on a small panel written out in a test."""

from dataclasses import replace

import polars as pl

from dynprov.analyses.funds import run_scenario
from dynprov.schemas.periods import Frequency
from dynprov.schemas.series import Series
from dynprov.transforms.provisioning.cycles import find_cycles
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.rates import estimate_rates
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Calibration
from dynprov.transforms.provisioning.user_table import table_dataset

YEAR, QUARTER, MONTH = Frequency.YEAR, Frequency.QUARTER, Frequency.MONTH


def series_rows(frequency=QUARTER, bank="A", category=None, **columns):
    """One bank's, or one category's, periods from the start of 2000."""
    rows = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.Float64), strict=False)
    period = (2000 * frequency.per_year + pl.int_range(pl.len())).cast(pl.Int32)
    return rows.with_columns(
        period=period, bank_id=pl.lit(bank), **({"category": pl.lit(category)} if category else {})
    )


def dataset(*parts, frequency=QUARTER):
    return table_dataset(pl.concat(parts, how="diagonal"), frequency)


def economic_series(frequency, first_year, values):
    periods = range(first_year * frequency.per_year, first_year * frequency.per_year + len(values))
    return Series.of("TEST", frequency, pl.DataFrame({"period": periods, "value": values}, strict=False))


def paths(data, rule="boston-fed", scenario=None, **parameters):
    return run_scenario(data, Scenario(rule=rule, parameters=parameters, **(scenario or {}))).paths


def fund(data, rule="boston-fed", scenario=None, **parameters):
    return paths(data, rule, scenario, **parameters)["general_allowance"].to_list()


def dates(*spans):
    return {"kind": "dates", "downturns": list(spans)}


def calibrated(data, **settings):
    rates, _ = estimate_rates(scenario_cohort(data, Scenario()), Calibration(**settings))
    return {row["member"]: row for row in rates.to_dicts()}


def steady(bank, loans, losses, provisions, periods=8, **more):
    return series_rows(
        bank=bank, loans=[loans] * periods, charge_offs=[losses] * periods, provisions=[provisions] * periods, **more
    )


def cycle_dates(provisions, frequency=QUARTER, recessions=None, given=()):
    """Each cycle's first period, the start of its downturn, and its last period, counted from 0."""
    data = dataset(series_rows(frequency, loans=[1000] * len(provisions), provisions=provisions), frequency=frequency)
    start = 2000 * frequency.per_year
    found = find_cycles(replace(data, recessions=recessions), start, start + len(provisions) - 1, given)
    return [(c.first - start, c.downturn_from and c.downturn_from - start, c.last - start) for c in found.cycles]
