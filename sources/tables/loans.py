"""A file with a row for each loan and period, for a rule that scores loans one by one."""

from collections.abc import Sequence

import polars as pl

from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.grid import read_grid
from dynprov.sources.tables.headers import PERIOD_NAMES, has_columns, plain_name
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.panel import LABELS
from dynprov.sources.tables.periods import period_column, read_periods
from dynprov.sources.tables.wanted import Wanted


def read_loan_file(
    file: TableFile, traits: Sequence[str], lgd: float | None, frequency: Frequency, banks: pl.Series
) -> pl.DataFrame:
    """One row a loan and period: bank_id, period, exposure, lgd and the traits that a logit uses."""
    grid = read_grid(file, Wanted(has_columns(PERIOD_NAMES, ["exposure"]), "period and exposure"))
    columns = {name: grid.need(plain_name(name)) for name in ("exposure", *traits, *(("lgd",) if lgd is None else ()))}
    numbers = read_numbers(grid, columns.values())
    for column in numbers:
        grid.refuse(column.is_null(), column.name, "needs a number")
    grid.refuse(numbers["exposure"] < 0, "exposure", "is negative")
    if lgd is None:
        grid.refuse(~numbers["lgd"].is_between(0, 1), "lgd", "is not a fraction from 0 to 1")
    bank = grid.find("bank", *LABELS["bank"]) if banks.len() == 1 else grid.need("bank", *LABELS["bank"])
    ids = (
        pl.lit(banks[0])
        if bank is None
        else grid.text(bank).str.to_lowercase().replace_strict(banks.str.to_lowercase(), banks, default=None)
    )
    if bank is not None and isinstance(ids, pl.Series):
        grid.refuse(ids.is_null(), bank, "is not a bank of the panel")
    periods, _ = read_periods(grid, period_column(grid), frequency)
    return numbers.select(**columns).with_columns(
        bank_id=ids, period=periods, lgd=pl.col("lgd") if lgd is None else pl.lit(lgd)
    )
