"""A table of published industry totals, such as the FDIC's Quarterly Banking Profile."""

import polars as pl

from dynprov.schemas.notes import Note
from dynprov.schemas.periods import QUARTERS
from dynprov.sources.tables.grid import read_grid
from dynprov.sources.tables.headers import PERIOD_NAMES, has_columns
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.panel import AMOUNTS
from dynprov.sources.tables.periods import period_column, read_periods
from dynprov.sources.tables.wanted import Wanted

_NAMES = {"banks": ("institutions",), **AMOUNTS}


def read_totals(file: TableFile) -> tuple[pl.DataFrame, list[Note]]:
    """`period`, and a column for each item found, in the file's unit; and remarks."""
    known = [name for item, others in _NAMES.items() for name in (item, *others)]
    grid = read_grid(
        file, Wanted(has_columns(PERIOD_NAMES, known), "quarter, and items such as loans or provisions", known)
    )
    column = period_column(grid)
    periods, _ = read_periods(grid, column, QUARTERS, is_one_series=True)
    grid.refuse(~periods.is_first_distinct(), column, "repeats a quarter")
    found = {item: name for item, others in _NAMES.items() if (name := grid.find(item, *others))}
    unused = [name for name in grid.columns if name not in (column, *found.values())]
    rows = read_numbers(grid, found.values()).select(period=periods, **found)
    return rows, grid.notes_on(unused)
