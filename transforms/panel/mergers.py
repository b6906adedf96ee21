"""Placing mergers in the panel: in which report a survivor first shows the bank that it absorbed."""

import polars as pl

from dynprov.schemas.catalogue import fdic_quarterly
from dynprov.schemas.declared import declared
from dynprov.schemas.filings import bank_findings, finding
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.panel.events import NIC
from dynprov.transforms.rows import PERIOD, earlier

# A bank can pass through interim charters that never file.
_MOST_HOPS = 4
_ONLY_RISE = ("charge_offs_ytd", "interest_income_ytd")
_FILED = (*_ONLY_RISE, "net_income_ytd")
_KIND, _ROUNDING = pl.col("merger_kind"), declared("checks")["rounding"]
# The FDIC's quarterly income settles a merger's kind once it has allowed for this many poolings in the quarter.
_LEAST_POOLINGS_SHOWN = 5


def place_mergers(panel: pl.DataFrame, events: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Mergers in which both banks are filers, in the quarter after the absorbed bank's last report.

    The date alone will not do: a merger on a quarter's last day may be in that report or the next.
    """
    is_named = pl.col("bank_id").is_in(pl.concat([events["bank_id"], events["absorbed_bank_id"]]).implode())
    holder = pl.when(pl.col("holder_basis") != "unknown").then(pl.coalesce("holder_id", "bank_id"))
    panel = panel.select(
        "bank_id", "period", "report_date", "loans", *_FILED, holder=holder, fdic_income=fdic_quarterly("net_income")
    ).filter(is_named)
    files_next = (pl.col("bank_id") == pl.col("bank_id").shift(-1)) & (PERIOD.diff(-1) == -1)
    leavers = panel.filter(~files_next.fill_null(False)).select(
        pl.col("bank_id", "loans", "holder", *_FILED).name.prefix("absorbed_"),
        period=PERIOD + 1,
        since="report_date",
        report_date=pl.col("report_date").dt.offset_by("3mo").dt.month_end(),
    )
    filers = panel.select(
        "bank_id",
        "period",
        "fdic_income",
        *(pl.col(figure) - earlier(pl.col(figure)) for figure in _FILED),
        holder=pl.coalesce(earlier(pl.col("holder")), "holder"),
    )
    in_quarter = pl.col("merger_date").is_between("since", "report_date")
    pending = leavers.join(events, on="absorbed_bank_id").filter(in_quarter)
    onward = events.rename({"absorbed_bank_id": "bank_id", "bank_id": "next_id", "merger_kind": "next_kind"})
    # The year is pooled only if it is at every step. A step with no kind leaves that open.
    is_settled = _KIND.is_in(["purchase", "failure"]) | pl.col("next_kind").eq_missing("pooling")
    placed = []
    for _ in range(_MOST_HOPS):
        placed.append(pending.join(filers, on=["bank_id", "period"]))
        pending = (
            pending.join(filers, on=["bank_id", "period"], how="anti")
            .drop("merger_date")
            .join(onward, on=["bank_id", "source"])
            .filter(in_quarter)
            .with_columns(bank_id="next_id", merger_kind=pl.when(is_settled).then(_KIND).otherwise("next_kind"))
            .select(pending.columns)
        )
    leaver, is_nics = ["absorbed_bank_id", "period"], pl.col("source") == NIC
    mergers = pl.concat(placed).filter(is_nics | ~is_nics.any().over(leaver))
    # A bank divided among several successors cannot be put down to any one of them.
    mergers = mergers.filter(pl.col("bank_id").n_unique().over(leaver) == 1)
    mergers = mergers.sort("period", "absorbed_bank_id", "merger_date", "merger_kind", nulls_last=True)
    mergers = _with_kinds(mergers.unique(leaver, keep="first", maintain_order=True))
    return _without_false_poolings(mergers.with_columns(quarter=QUARTERS.labels(mergers["period"])))


def _with_kinds(mergers: pl.DataFrame) -> pl.DataFrame:
    """Where no kind is marked, a merger is a pooling if both banks had one top holder, or the FDIC's flows show one."""
    income, survivor = pl.col("absorbed_net_income_ytd"), ["bank_id", "period"]
    left_out = pl.col("net_income_ytd") - pl.col("fdic_income")
    can_tell = (PERIOD % 4 != 0) & (income.abs() > _ROUNDING) & left_out.is_not_null()
    is_own, is_all = ((left_out - year).abs() <= _ROUNDING for year in (income, income.sum().over(survivor)))
    rows = mergers.with_columns(
        are_sisters=pl.col("holder").eq(pl.col("absorbed_holder")).fill_null(False),
        is_shown=pl.when(can_tell).then(
            pl.when(left_out.abs() <= _ROUNDING).then(False).when(is_own | is_all).then(True)
        ),
    )
    # A plain difference there is evidence of a purchase only if the FDIC is seen to allow for most poolings.
    shown = pl.col("is_shown").filter("are_sisters")
    allows = ((shown.sum() >= _LEAST_POOLINGS_SHOWN) & (shown.mean() >= 0.5)).over("period")
    is_pooling = pl.when(pl.col("is_shown") | allows).then("is_shown").fill_null(pl.col("are_sisters"))
    inferred = pl.when(is_pooling).then(pl.lit("pooling")).otherwise(pl.lit("purchase"))
    return rows.with_columns(_KIND.fill_null(inferred), is_inferred=_KIND.is_null())


def _without_false_poolings(mergers: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A survivor whose charge-offs or interest rose by less than the absorbed bank's own did not take in its year."""
    is_pooling = _KIND == "pooling"
    taken_in = {
        figure: (pl.col(f"absorbed_{figure}") * is_pooling).sum().over("bank_id", "period") for figure in _ONLY_RISE
    }
    rose_too_little = pl.any_horizontal((pl.col(figure) < amount) & (amount > 0) for figure, amount in taken_in.items())
    checked = mergers.with_columns(is_false=(is_pooling & (PERIOD % 4 != 0) & rose_too_little).fill_null(False))
    message = pl.format(
        "listed as pooling with {}, but the filings do not take in its year; treated as a purchase", "absorbed_bank_id"
    )
    listed = checked.lazy().filter("is_false", ~pl.col("is_inferred"))
    kind = pl.when("is_false").then(pl.lit("purchase")).otherwise(_KIND)
    return (
        checked.with_columns(merger_kind=kind, is_inferred=pl.col("is_inferred") | pl.col("is_false")),
        bank_findings(listed, "pooling_not_in_filings", "info", message).collect(),
    )


def with_acquired_loans(panel: pl.DataFrame, mergers: pl.DataFrame, *, known: bool) -> pl.DataFrame:
    acquired = mergers.group_by("bank_id", "period").agg(acquired_loans=pl.col("absorbed_loans").sum())
    rows = panel.join(acquired, on=["bank_id", "period"], how="left", maintain_order="left")
    return rows.with_columns(pl.col("acquired_loans").fill_null(0)) if known else rows


def nothing_placed(panel: pl.DataFrame, names: str, *, by_rssd_id: bool) -> pl.DataFrame:
    """The finding for merger files that changed nothing, with the likely cause."""
    unlinked = by_rssd_id * panel["rssd_id"].null_count() / panel.height
    cause = (
        f"It names banks by RSSD id, which {unlinked:.0%} of the rows lack; add an FDIC export that has RSSDID"
        if unlinked
        else "It needs both banks, in the quarters before and after"
    )
    message = f"No merger in {names} could be placed, so no flow is corrected. {cause}."
    return finding(None, "mergers_not_placed", "warning" if unlinked else "info", message)
