"""Placing mergers in the panel: in which report a survivor first shows the bank that it absorbed."""

import polars as pl

from dynprov.schemas.filings import bank_findings, finding
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.rows import PERIOD, earlier

EVENTS = pl.Schema(
    {
        "absorbed_bank_id": pl.String,
        "bank_id": pl.String,
        "merger_date": pl.Date,
        "merger_kind": pl.String,
        "is_new_id": pl.Boolean,
    }
)
# A bank can pass through interim charters that never file.
_MOST_HOPS = 4
_ONLY_RISE = ("charge_offs_ytd", "interest_income_ytd")


def place_mergers(panel: pl.DataFrame, events: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Mergers in which both banks are filers, in the quarter after the absorbed bank's last report.

    The date alone will not do: a merger on a quarter's last day may be in that report or the next.
    """
    is_named = pl.col("bank_id").is_in(pl.concat([events["bank_id"], events["absorbed_bank_id"]]).implode())
    panel = panel.select("bank_id", "period", "report_date", "loans", *_ONLY_RISE).filter(is_named)
    files_next = (pl.col("bank_id") == pl.col("bank_id").shift(-1)) & (PERIOD.diff(-1) == -1)
    leavers = panel.filter(~files_next.fill_null(False)).select(
        absorbed_bank_id="bank_id",
        period=PERIOD + 1,
        since="report_date",
        report_date=pl.col("report_date").dt.offset_by("3mo").dt.month_end(),
        absorbed_loans="loans",
        **{f"absorbed_{figure}": figure for figure in _ONLY_RISE},
    )
    filers = panel.select("bank_id", "period", *(pl.col(figure) - earlier(pl.col(figure)) for figure in _ONLY_RISE))
    in_quarter = pl.col("merger_date").is_between("since", "report_date")
    pending = leavers.join(events, on="absorbed_bank_id").filter(in_quarter)
    onward = events.rename({"absorbed_bank_id": "bank_id", "bank_id": "next_id", "merger_kind": "next_kind"})
    placed = []
    for _ in range(_MOST_HOPS):
        placed.append(pending.join(filers, on=["bank_id", "period"]))
        both_pool = (pl.col("merger_kind") != "pooling") | (pl.col("next_kind") == "pooling")
        pending = (
            pending.join(filers, on=["bank_id", "period"], how="anti")
            .drop("merger_date")
            .join(onward, on="bank_id")
            .filter(in_quarter)
            .with_columns(bank_id="next_id", merger_kind=pl.when(both_pool).then("merger_kind").otherwise("next_kind"))
            .select(pending.columns)
        )
    # A bank divided among several successors cannot be put down to any one of them.
    mergers = pl.concat(placed).filter(pl.col("bank_id").n_unique().over("absorbed_bank_id", "period") == 1)
    mergers = mergers.sort("period", "absorbed_bank_id", "merger_date", "merger_kind").unique(
        ["absorbed_bank_id", "period"], keep="first", maintain_order=True
    )
    return _without_false_poolings(mergers.with_columns(quarter=QUARTERS.labels(mergers["period"])))


def _without_false_poolings(mergers: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A survivor whose charge-offs or interest rose by less than the absorbed bank's own did not take in its year."""
    is_pooling = pl.col("merger_kind") == "pooling"
    taken_in = {
        figure: (pl.col(f"absorbed_{figure}") * is_pooling).sum().over("bank_id", "period") for figure in _ONLY_RISE
    }
    rose_too_little = pl.any_horizontal((pl.col(figure) < amount) & (amount > 0) for figure, amount in taken_in.items())
    checked = mergers.with_columns(is_false=(is_pooling & (PERIOD % 4 != 0) & rose_too_little).fill_null(False))
    message = pl.format(
        "listed as pooling with {}, but the filings do not take in its year; treated as a purchase", "absorbed_bank_id"
    )
    findings = bank_findings(checked.lazy().filter("is_false"), "pooling_not_in_filings", "info", message)
    kind = pl.when("is_false").then(pl.lit("purchase")).otherwise("merger_kind")
    return checked.with_columns(merger_kind=kind), findings.collect()


def with_acquired_loans(panel: pl.DataFrame, mergers: pl.DataFrame, *, known: bool) -> pl.DataFrame:
    acquired = mergers.group_by("bank_id", "period").agg(acquired_loans=pl.col("absorbed_loans").sum())
    rows = panel.join(acquired, on=["bank_id", "period"], how="left", maintain_order="left")
    return rows.with_columns(pl.col("acquired_loans").fill_null(0)) if known else rows


def nothing_placed(panel: pl.DataFrame, name: str) -> pl.DataFrame:
    """The finding for a merger file that changed nothing, with the likely cause."""
    unlinked = panel["rssd_id"].null_count() / panel.height
    cause = (
        f"It names banks by RSSD id, which {unlinked:.0%} of the rows lack; add an FDIC export that has RSSDID"
        if unlinked
        else "It needs both banks, in the quarters before and after"
    )
    message = f"No merger in {name} could be placed, so no flow is corrected. {cause}."
    return finding(None, "mergers_not_placed", "warning" if unlinked else "info", message)
