"""From year-to-date figures to each quarter's flows, with the reason for every one."""

from collections.abc import Collection, Sequence

import polars as pl

from dynprov.schemas.filings import bank_findings
from dynprov.schemas.periods import quarter_index
from dynprov.schemas.tables import year_to_date
from dynprov.transforms.rows import PERIOD, earlier

# These cannot fall during a year. Provisions and net income can.
_NEVER_NEGATIVE = ("charge_offs", "recoveries", "interest_income")
_CORE_FLOWS = ("provisions", "net_income", "charge_offs", "recoveries")
_IS_FIRST_QUARTER = PERIOD % 4 == 0
_PUSHED_DOWN_ON = pl.col("push_down_date")
# An acquisition on a quarter's last day may first show in the next report.
_RESTARTS = quarter_index("push_down_date").eq_missing(PERIOD) | (
    (_PUSHED_DOWN_ON == earlier(pl.col("report_date"))) & _PUSHED_DOWN_ON.ne_missing(_PUSHED_DOWN_ON.shift())
).fill_null(False)


def quarterly_flows(panel: pl.DataFrame, flows: Sequence[str], mergers: pl.DataFrame) -> pl.DataFrame:
    """Add each flow, and `pooled`, to a panel that is sorted by bank and period."""
    filed = [year_to_date(flow) for flow in flows]
    last_reports = panel.select(*filed, absorbed_bank_id="bank_id", period=PERIOD + 1)
    pooled = mergers.filter(pl.col("merger_kind") == "pooling").select("bank_id", "absorbed_bank_id", "period")
    absorbed = (
        pooled.join(last_reports, on=["absorbed_bank_id", "period"])
        .group_by("bank_id", "period")
        .agg(pl.col(filed).sum().name.prefix("absorbed_"), pooled=pl.lit(True))
    )
    rows = panel.lazy().join(absorbed.lazy(), on=["bank_id", "period"], how="left", maintain_order="left")

    def flow_of(column: str) -> pl.Expr:
        difference = pl.col(column) - earlier(pl.col(column)) - pl.col(f"absorbed_{column}").fill_null(0)
        return pl.when(_IS_FIRST_QUARTER | _RESTARTS).then(column).otherwise(difference)

    return rows.select(
        *panel.columns,
        *(flow_of(column).alias(flow) for flow, column in zip(flows, filed, strict=True)),
        pooled=pl.col("pooled").fill_null(False),
    ).collect(engine="in-memory")


def flow_basis(loaded: Collection[int]) -> pl.Expr:
    """Why the flows are what they are. `loaded` holds the quarters that the warehouse has."""
    follows = earlier(PERIOD).is_not_null()
    has_filed_before = pl.col("bank_id") == pl.col("bank_id").shift()
    # Blank now or the quarter before, where the other of the two has it.
    filed = [pl.col(year_to_date(flow)) for flow in _CORE_FLOWS]
    lost = (figure.is_null() != figure.shift().is_null() for figure in filed)
    cases = {
        "not_reported": pl.all_horizontal(figure.is_null() for figure in filed),
        "push_down": _RESTARTS,
        "first_quarter": _IS_FIRST_QUARTER,
        "previous_quarter_not_loaded": ~(PERIOD - 1).is_in(list(loaded)),
        "gap": ~follows & has_filed_before,
        "late_start": ~follows,
        "difference_across_sources": pl.col("source") != pl.col("source").shift(),
        "item_blank": pl.any_horizontal(lost),
        "pooled": pl.col("pooled"),
        "negative_difference": pl.any_horizontal(pl.col(flow) < 0 for flow in _NEVER_NEGATIVE),
    }
    named = (pl.when(holds).then(pl.lit(name)) for name, holds in cases.items())
    return pl.coalesce(*named, pl.lit("difference")).alias("flow_basis")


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
