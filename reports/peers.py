"""A bank or a holder against those of its size."""

from collections.abc import Sequence

import polars as pl

from dynprov.reports.blocks import Block, Section, Text, ToRun
from dynprov.reports.charts import yearly_average
from dynprov.reports.formats import count, fine_percent
from dynprov.reports.timeline import Timeline
from dynprov.schemas.amounts import money
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.rows import PERIOD, ratio

_FUND, _LOANS = pl.col("general_allowance"), pl.col("loans")


def against_peers(bank_id: str, rows: pl.DataFrame, recessions: Sequence[int]) -> Section:
    """`rows` holds the bank and its peers, with their filings and funds."""
    measures = {
        "fund": ("The fund", ratio(_FUND, _LOANS), "% of loans"),
        "provisions": (
            "Provisions, four-quarter average",
            yearly_average(4 * ratio(pl.col("provisions"), _LOANS)).over("bank_id"),
            "% of loans a year",
        ),
        "noncurrent": ("Noncurrent loans", ratio(pl.col("noncurrent"), _LOANS), "% of loans"),
        "allowance": ("The allowance as filed", ratio(pl.col("allowance"), _LOANS), "% of loans"),
    }
    rows = rows.with_columns(value.alias(f"{name}_share") for name, (_, value, _) in measures.items())
    is_own = pl.col("bank_id") == bank_id
    last = rows.filter(is_own).row(-1, named=True)
    peers = rows.filter(~is_own, PERIOD == last["period"])
    if peers.is_empty():
        return Section("Against its peers", [ToRun("No other bank filed in its last quarter.", "dynprov backfill")])
    smallest, largest = peers.select(low=pl.col("assets").min(), high=pl.col("assets").max()).row(0)
    lead = (
        f"Its peers are the {count(peers.height)} that are nearest to it in assets in {QUARTERS.label(last['period'])}"
    )
    if last["assets"] and largest:
        lead += f" (from {money(smallest)} to {money(largest)}, against its own {money(last['assets'])})"
    blocks: list[Block] = [Text(f"{lead}.")]
    lines = {"Its own": pl.col("own"), "Median peer": pl.col("median")}
    for name, (title, _, unit) in measures.items():
        share, rank = 100 * pl.col(f"{name}_share"), ""
        both = rows.group_by("period").agg(own=share.filter(is_own).first(), median=share.filter(~is_own).median())
        if (value := last[f"{name}_share"]) is not None:
            below = (peers[f"{name}_share"] < value).sum()
            rank = f"{fine_percent(value)} in its last quarter, above {below} of its peers."
        blocks += Timeline(both.sort("period"), recessions)(f"peers-{name}", title, lines, unit, rank)
    return Section("Against its peers", blocks)
