"""Loans, losses and arrears by category, with a remainder that makes them add to each bank's total."""

import polars as pl

from dynprov.schemas.catalogue import CATEGORIES, CATEGORY_MEASURES, REMAINDER, category_column
from dynprov.schemas.tables import year_to_date
from dynprov.transforms.panel.flows import quarterly_flows

_FLOWS = ("charge_offs", "recoveries")


def _columns(measure: str) -> list[str]:
    return [category_column(measure, category) for category in CATEGORIES]


def staged_columns() -> list[str]:
    """What loan_categories reads from the staged quarters."""
    names = {measure: [measure, *_columns(measure)] for measure in CATEGORY_MEASURES}
    return [year_to_date(name) if m in _FLOWS else name for m, group in names.items() for name in group]


def loan_categories(rows: pl.DataFrame, mergers: pl.DataFrame) -> pl.DataFrame:
    """A row for each bank, quarter and category, from whole years of staged rows sorted by bank and period."""
    flows = [name for measure in _FLOWS for name in (measure, *_columns(measure))]
    wide = quarterly_flows(rows, flows, mergers).with_row_index()
    remainders = wide.with_columns(
        (pl.col(measure) - pl.sum_horizontal(_columns(measure))).alias(category_column(measure, REMAINDER))
        for measure in CATEGORY_MEASURES
    )
    holds_something = pl.any_horizontal(pl.col(measure) != 0 for measure in CATEGORY_MEASURES)
    parts = (
        remainders.lazy()
        .select(
            "index",
            *(pl.col(category_column(measure, category)).alias(measure) for measure in CATEGORY_MEASURES),
            category=pl.lit(category),
        )
        .filter(holds_something)
        for category in (*CATEGORIES, REMAINDER)
    )
    long = pl.concat(parts).sort("index", maintain_order=True).collect(engine="in-memory")
    return wide.select("bank_id", "quarter", "report_date")[long["index"]].hstack(long.drop("index"))
