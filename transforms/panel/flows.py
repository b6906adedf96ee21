"""From year-to-date figures to each quarter's flows, with the reason for every one."""

from collections.abc import Collection, Sequence

import polars as pl

from dynprov.schemas.declared import declared
from dynprov.schemas.filings import bank_findings
from dynprov.schemas.tables import year_to_date
from dynprov.transforms.panel.restarts import filed_restart
from dynprov.transforms.rows import PERIOD, SAME_BANK, blank_columns, earlier, first_that_holds

# These cannot fall during a year. Provisions and net income can.
_NEVER_NEGATIVE = ("charge_offs", "recoveries", "interest_income")
_CORE_FLOWS = ("provisions", "net_income", "charge_offs", "recoveries")
_IS_FIRST_QUARTER = PERIOD % 4 == 0
_ROUNDING = declared("checks")["rounding"]
_START = pl.col("year_starts")


def year_starts(
    panel: pl.DataFrame, is_inferred: pl.Series, mergers: pl.DataFrame, loaded: Collection[int]
) -> pl.Series:
    """Why a row's year to date begins in its own quarter, where it does. The panel is sorted by bank and period.

    A first report may cover earlier quarters under another charter. It is trusted if the bank's predecessors are
    known, or if its allowance holds nothing from before this year's provisions.
    """
    succeeds = mergers.select("bank_id", "period").unique().with_columns(has_predecessor=True)
    rows = panel.lazy().with_columns(is_inferred=is_inferred)
    rows = rows.join(succeeds.lazy(), on=["bank_id", "period"], how="left", maintain_order="left")
    looks_new = pl.col("allowance") <= pl.col("provisions_ytd") + _ROUNDING
    cases = {
        "push_down": filed_restart(),
        "first_quarter": _IS_FIRST_QUARTER,
        "inferred_restart": pl.col("is_inferred"),
        "first_report": ~SAME_BANK & (PERIOD - 1).is_in(list(loaded)) & (pl.col("has_predecessor") | looks_new),
    }
    return rows.select(year_starts=first_that_holds(cases)).collect(engine="in-memory").to_series()


def quarterly_flows(panel: pl.DataFrame, flows: Sequence[str], mergers: pl.DataFrame) -> pl.DataFrame:
    """Add each flow, and `pooled`, to a panel that has `year_starts` and is sorted by bank and period."""
    filed = [year_to_date(flow) for flow in flows]
    blank = blank_columns(panel)
    known = [column for column in filed if column not in blank]
    pooled = mergers.filter(pl.col("merger_kind") == "pooling").select("bank_id", "absorbed_bank_id", "period")
    places = panel.select("bank_id", "period", *known).with_row_index()
    last_reports = places.filter(pl.col("bank_id").is_in(pooled["absorbed_bank_id"].implode()))
    absorbed = (
        pooled.join(
            last_reports.select(*known, absorbed_bank_id="bank_id", period=PERIOD + 1),
            on=["absorbed_bank_id", "period"],
        )
        .group_by("bank_id", "period")
        .agg(pl.col(known).sum())
        .join(places.select("index", "bank_id", "period"), on=["bank_id", "period"])
    )
    follows = panel.select(earlier(PERIOD).is_not_null()).to_series()

    def flow_of(column: str) -> pl.Expr:
        if column not in known:
            return pl.lit(None, pl.Int64)
        own = pl.col(column) - pl.zeros(panel.height, pl.Int64, eager=True).scatter(absorbed["index"], absorbed[column])
        return (
            pl.when(_START.is_null())
            .then(pl.when(follows).then(own - pl.col(column).shift()))
            .when(_START == "first_report")
            .then(own)
            .otherwise(column)
        )

    return panel.with_columns(
        *(flow_of(column).alias(flow) for flow, column in zip(flows, filed, strict=True)),
        pooled=pl.repeat(False, panel.height, eager=True).scatter(absorbed["index"], True),
    )


def flow_basis(loaded: Collection[int]) -> pl.Expr:
    """Why the flows are what they are. `loaded` holds the quarters that the warehouse has.

    The panel has `is_fdics`, from `witness.settled_flows`.
    """
    follows = earlier(PERIOD).is_not_null()
    # Blank now or the quarter before, where the other of the two has it.
    filed = [pl.col(year_to_date(flow)) for flow in _CORE_FLOWS]
    lost = (figure.is_null() != figure.shift().is_null() for figure in filed)
    settled = {
        "not_reported": pl.all_horizontal(figure.is_null() for figure in (*filed, *map(pl.col, _CORE_FLOWS))),
        "fdic_quarterly": pl.col("is_fdics"),
    }
    differences = {
        "previous_quarter_not_loaded": ~(PERIOD - 1).is_in(list(loaded)),
        "gap": ~follows & SAME_BANK,
        "late_start": ~follows,
        "difference_across_sources": pl.col("source") != pl.col("source").shift(),
        "item_blank": pl.any_horizontal(lost),
        "pooled": pl.col("pooled"),
        "negative_difference": pl.any_horizontal(pl.col(flow) < 0 for flow in _NEVER_NEGATIVE),
    }
    basis = pl.coalesce(first_that_holds(settled), _START, first_that_holds(differences), pl.lit("difference"))
    return basis.alias("flow_basis")


def negative_flows(panel: pl.DataFrame) -> pl.DataFrame:
    """Impossible flows are reported and left as they are: the filings do not say which quarter was wrong."""
    found = (
        bank_findings(
            panel.lazy().filter(pl.col(flow) < 0),
            "negative_flow",
            "warning",
            pl.format(f"{flow} of the quarter: {{}}, as the year-to-date figure fell", flow),
            pl.col(flow),
        )
        for flow in _NEVER_NEGATIVE
    )
    return pl.concat(found).collect()
