"""The FDIC's own quarterly flows as a witness to those that are worked out from the year to date.

Both come from the same filings. They part where one side knows of a pooling or a restart, and the other does not.
So the FDIC's figure is published where it is an adjustment, and ours where the FDIC's is only the plain difference.
"""

from collections.abc import Iterator, Sequence

import polars as pl

from dynprov.schemas.catalogue import fdic_quarterly
from dynprov.schemas.declared import declared
from dynprov.schemas.filings import bank_findings, gather_findings
from dynprov.schemas.tables import table, year_to_date
from dynprov.transforms.panel.reconciliation import DIFFERENCE, DISAGREES, POOLINGS, RESTARTS, tolerance_of
from dynprov.transforms.rows import PERIOD, earlier

_ROUNDING, _RULES = declared("checks")["rounding"], declared("checks")["reconciliation"]
_OURS, _THEIRS, _PLAIN, _START = map(pl.col, ("ours", "theirs", "plain", "year_starts"))
_IS_FIRST_QUARTER = PERIOD % 4 == 0
_IS_RESTART = _START.is_in(["push_down", "inferred_restart"]).fill_null(False) & ~_IS_FIRST_QUARTER
_GROUPS = {"": pl.lit(True), POOLINGS: pl.col("pooled") & _START.is_null(), RESTARTS: _IS_RESTART}
_WHY_NOT = {
    "unsound": "for most banks of the quarter its field is not the change in the year to date",
    "disputed": "the sources differ on the year to date of the quarter before",
    "plain": "it is the plain difference, where the year was pooled or started again",
    "first": "a first quarter is its own year to date",
}


def flows_differ(flow: str) -> str:
    """The name of the finding for a bank whose two figures differ."""
    return f"{flow}_differ"


def _is_near(first: pl.Expr, second: pl.Expr) -> pl.Expr:
    return (first - second).abs().le(_ROUNDING)


def _witnessed(panel: pl.DataFrame, flows: Sequence[str]) -> list[str]:
    return [flow for flow in flows if (own := fdic_quarterly(flow)) in panel and panel[own].count()]


def _testimony(panel: pl.DataFrame, flow: str) -> pl.DataFrame:
    """Row for row: `theirs`, the `plain` difference, and whether theirs is `unsound` or rests on a `disputed` one."""
    filed = pl.col(year_to_date(flow))
    disputed = earlier(pl.col("disputed_flows").str.contains(rf"\b{flow}\b")) & ~_IS_FIRST_QUARTER
    rows = panel.select(
        "period",
        theirs=fdic_quarterly(flow),
        plain=pl.when(_IS_FIRST_QUARTER).then(filed).otherwise(filed - earlier(filed)),
        disputed=disputed.fill_null(False),
    )
    # A bank with nothing to report agrees with any field, even one that is 0 throughout.
    telling = rows.filter(~pl.col("disputed"), (_PLAIN.abs() > _ROUNDING) | (_THEIRS.abs() > _ROUNDING)).drop_nulls()
    shares = telling.group_by("period").agg(pl.len(), share=_is_near(_THEIRS, _PLAIN).mean())
    unsound = shares.filter(pl.col("len") >= _RULES["least_plain_banks"], pl.col("share") < _RULES["least_plain_share"])
    return rows.with_columns(unsound=PERIOD.is_in(unsound["period"].implode())).drop("period")


def trusted(panel: pl.DataFrame, flow: str) -> pl.Series:
    """The FDIC's figure for a flow, where it may be used to infer a pooling or a restart."""
    if not _witnessed(panel, [flow]):
        return panel[fdic_quarterly(flow)]
    is_usable = ~pl.col("unsound") & ~pl.col("disputed")
    return _testimony(panel, flow).select(pl.when(is_usable).then(_THEIRS).alias(fdic_quarterly(flow))).to_series()


def settled_flows(panel: pl.DataFrame, flows: Sequence[str]) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """The panel with the flows to publish and `is_fdics`; rows for the reconciliation mart; and findings.

    The panel is sorted by bank and period, and comes from `flows.quarterly_flows`.
    """
    is_fdics, compared, findings = pl.repeat(False, panel.height, eager=True), list[pl.DataFrame](), []
    for flow in _witnessed(panel, flows):
        rows = panel.select("bank_id", "quarter", "report_date", "period", "source", "pooled", "year_starts", ours=flow)
        rows = rows.hstack(_testimony(panel, flow))
        objections = {
            "unsound": pl.col("unsound"),
            "disputed": pl.col("disputed"),
            "plain": _is_near(_THEIRS, _PLAIN) & (pl.col("pooled") | _IS_RESTART),
        }
        rows = rows.with_columns(
            differs=~_is_near(_OURS, _THEIRS),
            why_not=pl.coalesce(pl.when(holds).then(pl.lit(_WHY_NOT[name])) for name, holds in objections.items()),
        )
        # A first quarter is its own year to date. Otherwise a row that the FDIC serves has its flows too.
        is_wanted = _OURS.is_null() | (~_IS_FIRST_QUARTER & (pl.col("differs") | (pl.col("source") == "fdic")))
        rows = rows.with_columns(is_taken=(is_wanted & _THEIRS.is_not_null() & pl.col("why_not").is_null()))
        panel = panel.with_columns(rows.select(pl.when("is_taken").then(_THEIRS).otherwise(_OURS).alias(flow)))
        # Where a pooling or a restart explains the FDIC's figure, that says more.
        says_more = _IS_FIRST_QUARTER | ((pl.col("pooled") | _IS_RESTART) & ~pl.col("differs").fill_null(True))
        is_fdics |= rows.select(pl.col("is_taken") & ~says_more).to_series()
        compared += _compared(rows, flow)
        findings.append(_differences(rows, flow))
    reconciled = table("reconciliation").rows(*compared)
    return panel.with_columns(is_fdics=is_fdics), reconciled, gather_findings(findings)


def _differences(rows: pl.DataFrame, flow: str) -> pl.DataFrame:
    """Each bank's two figures, but for a field that is unsound as a whole."""
    unused = pl.format("which is not used, as {}", pl.col("why_not").fill_null(_WHY_NOT["first"]))
    verdict = pl.when("is_taken").then(pl.lit("which is published")).otherwise(unused)
    message = pl.format(
        f"{flow} of the quarter: the filings give {{}}, and the FDIC {{}}, {{}}", _OURS, _THEIRS, verdict
    )
    differing = rows.filter("differs", ~pl.col("unsound")).lazy()
    return bank_findings(differing, flows_differ(flow), "info", message, _THEIRS - _OURS).collect()


def _compared(rows: pl.DataFrame, flow: str) -> Iterator[pl.DataFrame]:
    """Ours, before the FDIC's is taken. A miss is explained if the rule settled it, and else the flow is in doubt."""
    both, gross = rows.filter(pl.col("differs").is_not_null()), pl.max_horizontal(_THEIRS.abs().sum(), 1)
    tolerance = tolerance_of(year_to_date(flow))
    is_settled = pl.col("is_taken") | pl.col("why_not").eq_missing(_WHY_NOT["plain"])
    for suffix, belongs in _GROUPS.items():
        sums = (
            both.filter(belongs)
            .group_by("quarter", "report_date")
            .agg(
                pl.col("ours", "theirs").sum(),
                pl.col("source").min(),
                pl.col("unsound").any(),
                banks_compared=pl.len(),
                banks_agreeing=(~pl.col("differs")).sum(),
                discrepancy=(_OURS - _THEIRS).sum().abs() / gross,
                unsettled=((_OURS - _THEIRS) * ~is_settled).sum().abs() / gross,
            )
        )
        cases = {
            (DISAGREES, f"The FDIC's figure is not used: {_WHY_NOT['unsound']}"): pl.col("unsound") & (not suffix),
            ("agrees", None): pl.col("discrepancy") <= tolerance,
            (DISAGREES, "The sources differ on the quarter before"): (pl.col("unsettled") > tolerance) & (not suffix),
            ("explained", "One side allows for a pooling or a restart, and its figure is published"): pl.lit(True),
        }
        judged = pl.coalesce(
            pl.when(holds).then(pl.struct(verdict=pl.lit(verdict), explanation=pl.lit(why, pl.String)))
            for (verdict, why), holds in cases.items()
        )
        judged_sums = sums.with_columns(judged.struct.unnest(), difference=DIFFERENCE)
        yield table("reconciliation").conform(judged_sums, item=flow + suffix, against="fdic", tolerance=tolerance)
