"""One id for each bank across sources."""

import polars as pl

from dynprov.schemas.filings import bank_id
from dynprov.schemas.periods import quarter_index


def link_banks(staged: pl.DataFrame) -> pl.DataFrame:
    """Give certificate-only rows the RSSD id that the nearest filing pairs with their certificate.

    The result is sorted by bank and `period`, and keeps the id that a row was staged under as `staged_id`.
    """
    rows = staged.with_columns(period=quarter_index(), staged_id="bank_id")
    if 0 < rows["rssd_id"].null_count() < rows.height:
        rows = rows.with_columns(rssd_id=_nearest_rssd_ids(rows)).with_columns(bank_id())
    return rows.sort("bank_id", "period")


def _nearest_rssd_ids(rows: pl.DataFrame) -> pl.Series:
    ids = rows.select("fdic_cert", "period", "rssd_id").with_row_index().sort("period", "rssd_id")
    pairs = ids.drop_nulls().select("fdic_cert", "period", paired="rssd_id", paired_in="period")
    nearest = ids.join_asof(pairs, on="period", by="fdic_cert", strategy="nearest", check_sortedness=False)
    linked = nearest.with_columns(
        linked=pl.coalesce("rssd_id", "paired"),
        distance=pl.when(pl.col("rssd_id").is_null())
        .then((pl.col("period") - pl.col("paired_in")).abs())
        .otherwise(-1),
    )
    # Two certificates can point to one id in a quarter, after a charter was moved. The nearer keeps it.
    is_nearest = pl.struct("period", "linked").is_first_distinct()
    return linked.sort("distance", "fdic_cert").with_columns(pl.when(is_nearest).then("linked")).sort("index")["linked"]
