"""Running a rule on a small panel written out in a test."""

import polars as pl

from dynprov.analyses.simulation import run_scenario
from dynprov.schemas.periods import Frequency
from dynprov.schemas.series import Series
from dynprov.transforms.provisioning.scenario import Scenario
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
    return table_dataset(pl.concat(parts, how="diagonal"), frequency, is_year_to_date=False)


def economic_series(frequency, first_year, values):
    periods = range(first_year * frequency.per_year, first_year * frequency.per_year + len(values))
    return Series.of("TEST", frequency, pl.DataFrame({"period": periods, "value": values}, strict=False))


def paths(data, rule="boston-fed", scenario=None, **parameters):
    return run_scenario(data, Scenario(rule=rule, parameters=parameters, **(scenario or {}))).paths


def fund(data, rule="boston-fed", scenario=None, **parameters):
    return paths(data, rule, scenario, **parameters)["general_allowance"].to_list()


def dates(*spans):
    return {"kind": "dates", "downturns": list(spans)}
