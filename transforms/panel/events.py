"""Mergers and failures as their sources list them, put under the panel's bank ids."""

from collections.abc import Sequence
from typing import Literal

import polars as pl

from dynprov.schemas.periods import QUARTERS, quarter_index

NIC, BANKFIND = "nic", "fdic"
# `merger_kind` is null where the source marks none.
NIC_EVENTS = pl.Schema(
    {
        "absorbed_bank_id": pl.String,
        "bank_id": pl.String,
        "merger_date": pl.Date,
        "merger_kind": pl.String,
        "is_new_id": pl.Boolean,
    }
)
_FAILURES = pl.Schema(
    {
        "fdic_cert": pl.Int64,
        "failure_date": pl.Date,
        "name": pl.String,
        "assets": pl.Int64,
        "estimated_cost": pl.Int64,
    }
)
_PARTIES = ("absorbed", "acquirer")


def certificates(panel: pl.DataFrame) -> pl.DataFrame:
    """Each spell in which a bank files under a certificate, by its `first` and `last` report date."""
    spells = panel.select("fdic_cert", "bank_id", "report_date").drop_nulls().group_by("fdic_cert", "bank_id")
    return spells.agg(first=pl.col("report_date").min(), last=pl.col("report_date").max())


def _bank_at(spells: pl.DataFrame, certs: pl.Series, days: pl.Series, side: Literal["before", "after"]) -> pl.Series:
    """The bank that had each certificate in its nearest report on that side of the day, or else on the other."""
    asked = pl.DataFrame({"fdic_cert": certs, "day": days}).with_row_index()
    day, first, last = pl.col("day"), pl.col("first"), pl.col("last")
    order = (first >= day, (first - day).abs()) if side == "before" else (last < day, (last - day).abs())
    nearest = asked.join(spells, on="fdic_cert").sort(*order, "bank_id").unique("index", keep="first")
    return asked.join(nearest, on="index", how="left", maintain_order="left")["bank_id"]


def all_mergers(nic: pl.DataFrame, histories: Sequence[pl.DataFrame], spells: pl.DataFrame) -> pl.DataFrame:
    """With their `source`. A later export of BankFind's history replaces what an earlier one says of a bank."""
    nic = nic.with_columns(source=pl.lit(NIC))
    if not histories:
        return nic
    rows = _newest(histories, ["absorbed_cert", "merger_date"])
    gone, taker = (_bank_at(spells, rows[f"{who}_cert"], rows["merger_date"], "before") for who in _PARTIES)
    heir = _bank_at(spells, rows["acquirer_cert"], rows["merger_date"], "after")
    # The FDIC may keep one bank's certificate while the books go on under the other's RSSD id.
    absorbed = pl.when(gone == heir).then(taker).otherwise(gone)
    # A charter that never files is still a step on the way to one that does.
    unfiled = (pl.format("cert:{}", f"{who}_cert") for who in _PARTIES)
    history = rows.select(
        pl.coalesce(absorbed, next(unfiled)).alias("absorbed_bank_id"),
        pl.coalesce(heir, next(unfiled)).alias("bank_id"),
        "merger_date",
        "merger_kind",
        source=pl.lit(BANKFIND),
    )
    return pl.concat([nic, history.filter(pl.col("absorbed_bank_id").ne_missing(pl.col("bank_id")))])


def _newest(lists: Sequence[pl.DataFrame], key: Sequence[str]) -> pl.DataFrame:
    rows = pl.concat(one.with_columns(file=number) for number, one in enumerate(lists))
    return rows.filter(pl.col("file") == pl.col("file").max().over(key)).drop("file").unique(maintain_order=True)


def failures(lists: Sequence[pl.DataFrame], spells: pl.DataFrame) -> pl.DataFrame:
    """The mart, from lists that come oldest first. A later list amends a figure, and a blank in it does not.

    Two lists may date a failure a day or two apart, so within a year a certificate fails once.
    """
    rows = pl.concat([_FAILURES.to_frame(), *lists]).with_row_index().sort("fdic_cert", "failure_date")
    is_another = (pl.col("fdic_cert").diff() != 0) | (pl.col("failure_date").diff() > pl.duration(days=365))
    rows = rows.with_columns(failure=is_another.fill_null(True).cum_sum())
    # BankFind's rows have the assets, and are believed before the failed bank list.
    rows = rows.sort(pl.col("assets").is_not_null(), "index").group_by("failure").agg(pl.all().last(ignore_nulls=True))
    rows = rows.with_columns(
        _bank_at(spells, rows["fdic_cert"], rows["failure_date"], "before"), period=quarter_index("failure_date")
    )
    return rows.with_columns(quarter=QUARTERS.labels(rows["period"])).sort("failure_date", "fdic_cert")
