"""A past downturn's loss rates, on each bank's latest loans and fund."""

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.transforms.panel.holders import opening_column
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS
from dynprov.transforms.provisioning.cohort import NOT_LENDING, Cohort
from dynprov.transforms.provisioning.outcomes import absorbed
from dynprov.transforms.provisioning.paths import Plan
from dynprov.transforms.rows import PERIOD, ratio

_FUND = pl.col("general_allowance")


def latest_rows(cohort: Cohort, last: int) -> pl.DataFrame:
    """The system and the banks that have loans in period `last`, to be carried on with no period and no growth."""
    latest = pl.concat([rows.filter(PERIOD == last) for rows in (cohort.system, cohort.banks)], how="diagonal_relaxed")
    latest = latest.drop(pl.selectors.starts_with(opening_column("")), "period")
    return latest.filter(LOANS.is_not_null()).with_columns(pl.lit(0.0).alias(NOT_LENDING))


def future_rows(cohort: Cohort, last: int, rates: pl.DataFrame) -> pl.DataFrame:
    """The rows of period `last` again for each row of `rates`, with the provisions that those give."""
    steps = rates.select(pl.all().name.prefix("rate:")).with_columns(
        period=(last + 1 + pl.int_range(pl.len())).cast(pl.Int32)
    )
    losses = (pl.col(column).fill_null(0) * pl.col(f"rate:{column}") for column in rates.columns)
    rows = latest_rows(cohort, last).join(steps, how="cross")
    return rows.with_columns(provisions=pl.sum_horizontal(losses)).drop("^rate:.*$")


def outcomes(paths: pl.DataFrame, last: int, per_year: int, tax_rate: float) -> pl.DataFrame:
    """A row for each bank, from paths that run on past `last`. Income before provisions stays at its last year's."""
    after_tax = 1 - tax_rate
    opening = (
        paths.filter(PERIOD.is_between(last - per_year + 1, last))
        .group_by("bank_id")
        .agg(
            pl.col("loans", "equity").last(),
            opening_fund=_FUND.last(),
            earnings=(pl.col("net_income") + after_tax * PROVISIONS).mean(),
        )
    )
    rows = paths.filter(PERIOD > last).drop("loans", "equity").join(opening, on="bank_id", maintain_order="left")
    is_short, is_known = pl.col("unabsorbed_provision") > 0, pl.col("earnings").first().is_not_null()
    costs = {"without": PROVISIONS, "with": PROVISIONS + pl.col("general_provision")}
    results: dict[str, pl.Expr] = {}
    for regime, cost in costs.items():
        income = pl.col("earnings") - after_tax * cost
        used = pl.when(is_known).then((-income.cum_sum().min()).clip(0) + 0.0)
        results |= {
            f"net_income_{regime}": pl.when(is_known).then(income.sum()),
            f"capital_used_{regime}": used,
            f"equity_used_{regime}": ratio(used, pl.col("equity").first()),
        }
    return (
        rows.group_by("bank_id", maintain_order=True)
        .agg(
            pl.col("loans", "equity", "opening_fund").first(),
            periods=pl.len(),
            # A rule that never pays provisions covers nothing, however long its fund is kept.
            periods_covered=pl.when(pl.col("sp_share").sum() > 0).then((~is_short).cum_min().sum()),
            runs_dry=pl.when(pl.col("sp_share").sum() > 0).then(is_short.any()),
            dry_period=PERIOD.filter(is_short).first(),
            specific_provision=PROVISIONS.sum(),
            absorbed_provision=absorbed().sum(),
            closing_fund=_FUND.last(),
            **results,
        )
        .with_columns(left_for_income=pl.col("specific_provision") - pl.col("absorbed_provision"))
    )


def named_outcomes(plan: Plan, paths: pl.DataFrame) -> pl.DataFrame:
    """With names and dates, the largest first."""
    cohort, last = plan.book.cohort, plan.book.last
    rows, label = outcomes(paths, last, plan.book.per_year, plan.scenario.tax_rate), cohort.frequency.label(last)
    if absent := set(plan.banks or ()) - set(rows["bank_id"]):
        raise InputError(f"{cohort.level} {min(absent)} has no loans in {label}; give its last period as --end")
    rows = rows.with_columns(cohort.frequency.labels(rows["dry_period"]), period=pl.lit(label))
    return cohort.named(rows, plan.book.first, last).sort("loans", "bank_id", descending=[True, False])
