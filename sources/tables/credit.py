"""A table of credit and nominal GDP, for the credit-to-GDP gap."""

from pathlib import Path

import polars as pl

from dynprov.schemas.series import Series
from dynprov.sources.tables.grid import Dialect, read_grid
from dynprov.sources.tables.headers import has_columns
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import PERIOD_NAMES, period_column, read_periods


def read_credit_ratio(path: Path, dialect: Dialect) -> Series:
    """Credit in percent of a year's GDP: from `credit` and `gdp` in one unit, or from `credit_to_gdp`."""
    expected = "period, and either credit and gdp or credit_to_gdp"
    grid = read_grid(path, has_columns(PERIOD_NAMES, ["credit", "credit_to_gdp"]), expected, dialect)
    column = period_column(grid)
    periods, frequency = read_periods(grid, column, is_one_series=True)
    grid.refuse(~periods.is_first_distinct(), column, "repeats a period")
    is_ratio = grid.find("credit_to_gdp") is not None
    numbers = read_numbers(
        grid,
        ["credit_to_gdp"] if is_ratio else [grid.need("credit"), grid.need("gdp")],
        percent=1.0 if is_ratio else None,
    )
    for figures in numbers:
        grid.refuse(figures <= 0, figures.name, "is not positive")
    ratio = pl.col("credit_to_gdp") if is_ratio else 100 * pl.col("credit") / pl.col("gdp")
    return Series.of(str(path), frequency, numbers.select(period=periods, value=ratio))
