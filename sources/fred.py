"""Two-column economic series: FRED's real GDP and recession months, or a user's own."""

from pathlib import Path

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.series import Series
from dynprov.sources.tables.grid import Dialect, read_grid
from dynprov.sources.tables.headers import has_columns
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import PERIOD_NAMES, read_periods

GDP, RECESSIONS = "GDPC1", "USREC"
KEY_COLUMNS = has_columns(PERIOD_NAMES, [GDP.lower(), RECESSIONS.lower()])


def read_series(path: Path, name: str, dialect: Dialect | None = None) -> Series:
    """The date is in the first column, whatever it is called, and the values in the second."""
    expected = "a date column (date or period) and a value column"
    grid = read_grid(path, lambda names: len(names) > 1 and names[0] in PERIOD_NAMES, expected, dialect, name=name)
    columns = [column for column in grid.columns if grid.cells[column].count()]
    if len(columns) != 2:
        raise InputError(f"{name}: a series has a date and one column of values; this has {', '.join(columns)}")
    dates, values = columns
    periods, frequency = read_periods(grid, dates, is_one_series=True)
    grid.refuse(~periods.is_first_distinct(), dates, "repeats a period")
    numbers = read_numbers(grid, [values], percent=1.0)[values]
    series = Series.of(values.upper(), frequency, pl.DataFrame({"period": periods, "value": numbers}))
    if series.values.is_empty():
        raise InputError(f"{name}: the column {values} holds no numbers")
    return series
