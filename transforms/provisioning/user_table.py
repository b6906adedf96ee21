"""From a user's table to a dataset: flows for each period, and totals over categories."""

import polars as pl

from dynprov.schemas.catalogue import BY_CATEGORY
from dynprov.schemas.periods import Frequency
from dynprov.transforms.provisioning.dataset import FLOWS, STOCKS, Dataset, with_categories

_KEY = ["bank_id", "period"]


def table_dataset(rows: pl.DataFrame, frequency: Frequency) -> Dataset:
    if "noncurrent" not in rows.columns and {"past_due_90", "nonaccrual"} <= set(rows.columns):
        rows = rows.with_columns(noncurrent=pl.col("past_due_90") + pl.col("nonaccrual"))
    has_categories = "category" in rows.columns
    rows = rows.sort(*(["category"] if has_categories else []), *_KEY)
    if not has_categories:
        return Dataset(rows, frequency)

    amounts = [name for name in (*STOCKS, *FLOWS) if name in rows.columns]
    split = [name for name in amounts if name in BY_CATEGORY and not _is_given_for_bank(rows, name)]
    banks = rows.group_by(_KEY).agg(
        *(_bank_figure(rows, name) for name in amounts),
        *(pl.col(name).drop_nulls().first() for name in ("group", "state", "holder_id") if name in rows.columns),
    )
    wide, categories = with_categories(banks.sort(_KEY), rows.select(*_KEY, "category", *split), split)
    return Dataset(wide, frequency, categories=categories)


def _is_given_for_bank(rows: pl.DataFrame, name: str) -> bool:
    """Whether a figure stands once for the bank: on one category's row, or repeated on all of them."""
    groups = (
        rows.group_by(_KEY)
        .agg(rows=pl.len(), given=pl.col(name).count(), distinct=pl.col(name).n_unique())
        .filter(pl.col("rows") > 1)
    )
    if name == "loans" or groups.is_empty():
        return False
    return bool((groups["given"] <= 1).all()) or (name not in BY_CATEGORY and bool((groups["distinct"] == 1).all()))


def _bank_figure(rows: pl.DataFrame, name: str) -> pl.Expr:
    if _is_given_for_bank(rows, name):
        return pl.col(name).drop_nulls().first()
    return pl.when(~pl.col(name).has_nulls()).then(pl.col(name).sum())
