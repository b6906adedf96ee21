"""Loans, losses and arrears by category, with a remainder that makes them add to each bank's total."""

import polars as pl

from dynprov.schemas.catalogue import CATEGORIES, CATEGORY_MEASURES, REMAINDER, category_column
from dynprov.schemas.declared import declared
from dynprov.schemas.tables import year_to_date
from dynprov.transforms.panel.flows import quarterly_flows
from dynprov.transforms.rows import PERIOD, blank_columns, ratio

LOAN_LINES = [category_column("loans", category) for category in CATEGORIES]
FLOWS = ("charge_offs", "recoveries")
_ESTIMATED, _ROUNDING = "estimated_", declared("checks")["rounding"]


def _columns(measure: str) -> list[str]:
    return [category_column(measure, category) for category in CATEGORIES]


def staged_columns() -> list[str]:
    """What loan_categories reads from the staged quarters."""
    names = {measure: [measure, *_columns(measure)] for measure in CATEGORY_MEASURES}
    return [year_to_date(name) if m in FLOWS else name for m, group in names.items() for name in group]


def estimated_lines(rows: pl.DataFrame) -> pl.DataFrame:
    """Loans on the lines that a row's source lacks and the bank has elsewhere, so that they do not jump into `other`.

    `rows` has bank_id, period, source, layout, loans and the LOAN_LINES, sorted by bank and period. A line's share
    of the bank's loans moves evenly between the quarters that have it, and is level before and after them. The
    estimates never come to more than the loans that the row leaves unsplit.
    """
    key, filled = (
        ["period", "source", "layout"],
        [line for line in LOAN_LINES if line not in blank_columns(rows.select(line))],
    )
    inputs = rows.group_by(key).agg(pl.col(filled).count() > 0)
    lines = [line for line in filled if not inputs[line].all()]
    if not lines:
        return rows.select("bank_id", "period").clear()
    is_given = rows.select(key).join(inputs, on=key, how="left", nulls_equal=True, maintain_order="left")
    loans, bank = pl.col("loans"), pl.lit(rows["bank_id"].rle_id())

    def estimate(line: str) -> pl.Expr:
        share = pl.when(is_given[line]).then(ratio(pl.col(line).fill_null(0).clip(0), loans))
        known_bank, known_period = (pl.when(share.is_not_null()).then(key) for key in (bank, PERIOD))
        before = pl.when(known_bank.forward_fill() == bank).then(share.forward_fill())
        after = pl.when(known_bank.backward_fill() == bank).then(share.backward_fill())
        along = (PERIOD - known_period.forward_fill()) / (known_period.backward_fill() - known_period.forward_fill())
        return pl.when(~is_given[line]).then(loans * pl.coalesce(before + along * (after - before), before, after))

    unsplit = (loans - pl.sum_horizontal(LOAN_LINES)).clip(0)
    # A line at a time, since each needs a dozen columns of working.
    estimates = (rows.select(estimate(line).alias(line)).to_series() for line in lines)
    wanted = rows.select("bank_id", "period", *estimates, unsplit=unsplit)
    scale = ratio(pl.col("unsplit"), pl.sum_horizontal(lines)).clip(0, 1)
    whole = (pl.col(lines) * scale).round(6).floor().cast(pl.Int64).name.prefix(_ESTIMATED)
    return wanted.filter(scale > 0).select("bank_id", "period", whole)


def loan_categories(rows: pl.DataFrame, mergers: pl.DataFrame, estimates: pl.DataFrame) -> pl.DataFrame:
    """A row for each bank, quarter and category, from whole years of staged rows sorted by bank and period.

    The rows have the bank's published FLOWS. Where the FDIC adjusted one, its split is unknown.
    """
    wide = quarterly_flows(rows, [name for measure in FLOWS for name in (measure, *_columns(measure))], mergers)
    for measure in FLOWS:
        is_adjusted = ((wide[measure] - rows[measure]).abs() > _ROUNDING).fill_null(False)
        wide = wide.with_columns(rows[measure], pl.when(~is_adjusted).then(pl.col(_columns(measure))))
    wide = wide.with_row_index()
    wide = wide.join(estimates, on=["bank_id", "period"], how="left", maintain_order="left")
    estimated = {line: pl.col(_ESTIMATED + line) for line in LOAN_LINES if _ESTIMATED + line in wide}
    wide = wide.with_columns(pl.coalesce(line, estimate) for line, estimate in estimated.items())
    remainders = wide.with_columns(
        (pl.col(measure) - pl.sum_horizontal(_columns(measure))).alias(category_column(measure, REMAINDER))
        for measure in CATEGORY_MEASURES
    )
    holds_something = pl.any_horizontal(pl.col(measure) != 0 for measure in CATEGORY_MEASURES)
    parts = (
        remainders.lazy()
        .select(
            "index",
            *(pl.col(category_column(measure, category)).alias(measure) for measure in CATEGORY_MEASURES),
            category=pl.lit(category),
            is_estimated=estimated.get(category_column("loans", category), pl.lit(None)).is_not_null(),
        )
        .filter(holds_something)
        for category in (*CATEGORIES, REMAINDER)
    )
    long = pl.concat(parts).sort("index", maintain_order=True).collect(engine="in-memory")
    return wide.select("bank_id", "quarter", "report_date")[long["index"]].hstack(long.drop("index"))
