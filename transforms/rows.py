"""Expressions over a frame that is sorted by `bank_id` and `period`, with no grouping needed."""

from collections.abc import Mapping

import polars as pl

PERIOD = pl.col("period")
QUARTER_END = pl.date(PERIOD // 4, PERIOD % 4 * 3 + 3, 1).dt.month_end()
SAME_BANK = pl.col("bank_id").eq_missing(pl.col("bank_id").shift())


def earlier(value: pl.Expr, periods: int = 1) -> pl.Expr:
    """The same bank's value that many periods ago; null unless it filed every period since."""
    same_bank = pl.col("bank_id") == pl.col("bank_id").shift(periods)
    return pl.when(same_bank & (PERIOD.diff(periods) == periods)).then(value.shift(periods))


def from_year_to_date(value: pl.Expr, periods_a_year: int, opening: int = 0) -> pl.Expr:
    """The period's own flow: as filed in a year's first period, and the plain difference after."""
    return pl.when(PERIOD % periods_a_year == opening).then(value).otherwise(value - earlier(value))


def run_length(holds: pl.Expr) -> pl.Expr:
    """For how many of the bank's rows on end the condition has held, this one included."""
    holds = holds.fill_null(False)
    row = pl.int_range(pl.len())
    starts = holds & ~(SAME_BANK & holds.shift(fill_value=False))
    return pl.when(holds).then(row - pl.when(starts).then(row).forward_fill() + 1).otherwise(0)


def ratio(numerator: pl.Expr, denominator: pl.Expr) -> pl.Expr:
    """Null unless the denominator is positive."""
    return pl.when(denominator > 0).then(numerator / denominator)


def first_that_holds(cases: Mapping[str, pl.Expr | str | bool]) -> pl.Expr:
    """The name of the first case whose condition holds; null if none does."""
    return pl.coalesce(pl.when(holds).then(pl.lit(name)) for name, holds in cases.items())


def blank_columns(rows: pl.DataFrame) -> set[str]:
    """Those with nothing in them. As a literal, such a column takes no memory or time."""
    return {name for name, nulls in rows.null_count().row(0, named=True).items() if nulls == rows.height}


def in_order(ids: pl.Series, periods: pl.Series) -> pl.Series:
    """A number that sorts like the id and then the period, and far quicker."""
    return ids.cast(pl.Enum(ids.unique().sort())).to_physical().cast(pl.Int64) * 2**20 + periods


def places_in(rows: pl.DataFrame, wanted: pl.DataFrame, period: str) -> pl.Series:
    """For each of `wanted`, the number of the row with its bank_id and period. One key joins quicker than two."""
    ids = pl.Enum(rows["bank_id"].rle().struct.field("value"))
    number = pl.col("bank_id").cast(ids, strict=False).to_physical().cast(pl.Int64)
    key = number * 2**20 + pl.col(period).to_physical()
    found = wanted.select(key=key).join(rows.select(key=key).with_row_index(), "key", "left", maintain_order="left")
    return found["index"]
