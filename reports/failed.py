"""The failed banks' funds, beside the FDIC's cost."""

from collections.abc import Sequence

import polars as pl

from dynprov.reports.blocks import Block, Columns, Grid, Section, Text, note_blocks
from dynprov.reports.formats import count
from dynprov.schemas.amounts import money
from dynprov.schemas.notes import Note

TITLE = "The banks that failed"
_COSTLIEST = 10
_AMOUNTS: Columns = {
    "estimated_cost": ("The FDIC's cost", money),
    "peak_general_allowance": ("Fund at its peak", money),
    "final_general_allowance": ("At the last report", money),
}


def section(by_rule: pl.DataFrame, own: pl.DataFrame, notes: Sequence[Note]) -> Section:
    """`own` has each failure under the report's scenario, the costliest first."""
    days = own["failure_date"].sort()
    lead = (
        f"{count(own.height)} of these banks failed, from {days[0]:%B %Y} to {days[-1]:%B %Y}. Each kept its own fund."
    )
    rules: Columns = {"scenario": "Rule", **_AMOUNTS, "peak_covers_cost": ("Peak covers the cost", count)}
    rules = {**rules, "final_covers_cost": ("Last fund covers it", count), "never_dry": ("Never ran dry", count)}
    each: Columns = {"name": f"The costliest, under {own['scenario'][0]}", "failure_date": "Failed", **_AMOUNTS}
    tables: list[Block] = [Grid.of(by_rule, rules), Grid.of(own.head(_COSTLIEST), each)]
    return Section(TITLE, [Text(lead), *note_blocks(notes), *tables])
