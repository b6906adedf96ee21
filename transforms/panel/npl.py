"""Measures of non-performing loans."""

import polars as pl

from dynprov.transforms.rows import ratio

PAPER_MEASURE = "npl_broad"
# Each is the sum of its parts with these signs, and is null if any part is.
MEASURES: dict[str, dict[str, int]] = {
    "npl_broad": {"charge_offs": 1, "noncurrent": 1},
    "npl_charge_offs": {"charge_offs": 1},
    "npl_net_charge_offs": {"charge_offs": 1, "recoveries": -1},
    "npl_noncurrent": {"noncurrent": 1},
    "npl_past_due_90": {"past_due_90": 1},
    "npl_appendix": {"charge_offs": 1, "noncurrent_appendix": 1},
}
FIVE_MEASURES = tuple(MEASURES)[:5]


def measure(name: str) -> pl.Expr:
    parts = (sign * pl.col(part) for part, sign in MEASURES[name].items())
    return pl.sum_horizontal(parts, ignore_nulls=False).alias(name)


def with_measures(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(measure(name) for name in MEASURES)


def with_ratios(rows: pl.DataFrame) -> pl.DataFrame:
    return with_measures(rows).with_columns(
        *(ratio(pl.col(name), pl.col("loans")).alias(f"{name}_ratio") for name in MEASURES),
        coverage=ratio(pl.col("allowance"), pl.col("noncurrent")),
    )
