"""Sums over banks, and what entering and leaving banks did to them."""

from collections.abc import Iterable, Sequence

import polars as pl

from dynprov.transforms.rows import PERIOD, earlier, ratio

# Below this, a sum would pass for the whole while covering a part: as in a warehouse's first quarter,
# where only the few banks that restarted their year have flows.
LEAST_COVERAGE = 0.8
_LOANS = pl.col("loans")


def coverage(column: str) -> pl.Expr:
    """The share of the group's loans held by banks that report the column."""
    return ratio(_LOANS.filter(pl.col(column).is_not_null()).sum(), _LOANS.sum())


def totals(rows: pl.DataFrame, columns: Iterable[str], by: Sequence[str] = ("period",)) -> pl.DataFrame:
    """Sums of the known values, null where too few banks report. Integer sums stay exact."""
    columns = list(dict.fromkeys(["loans", *columns]))
    with_gaps = [column for column in columns if rows[column].has_nulls()]
    sums = (
        rows.lazy()
        .group_by(by)
        .agg(
            pl.len().alias("banks"),
            pl.col(columns).sum(),
            *(pl.col(column).count().alias(f"{column}#count") for column in with_gaps),
            *((_LOANS * pl.col(column).is_not_null()).sum().alias(f"{column}#loans") for column in with_gaps),
        )
    )
    covered = (
        pl.when(pl.col(f"{column}#count") > 0, pl.col(f"{column}#loans") >= LEAST_COVERAGE * _LOANS).then(column)
        for column in with_gaps
    )
    return sums.with_columns(covered).select(*by, "banks", *columns).sort(by).collect(engine="in-memory")


def turnover(rows: pl.DataFrame, is_member: pl.Expr, mergers: pl.DataFrame) -> pl.DataFrame:
    """Entry and exit for each period, of a population drawn from rows sorted by bank and period.

    A leaving bank's loans usually live on in its buyer, so only these are changes of population: a
    bank that starts to file, unless it succeeds a member, and one that goes on filing as a non-member.
    """
    inherited = (
        mergers.join(
            rows.filter(is_member).select(absorbed_bank_id="bank_id", period=PERIOD + 1),
            on=["absorbed_bank_id", "period"],
        )
        .group_by("bank_id", "period")
        .agg(inherited=pl.col("absorbed_loans").sum())
    )
    marked = (
        rows.lazy()
        .select("bank_id", "period", "loans", member=is_member.fill_null(False))
        .with_columns(was_member=earlier(pl.col("member")).fill_null(False), loans_before=earlier(_LOANS))
        .join(inherited.lazy(), on=["bank_id", "period"], how="left")
    )
    member, was_member = pl.col("member"), pl.col("was_member")
    enters, stays, moves_out = member & ~was_member, member & was_member, ~member & was_member
    by_period = marked.group_by("period").agg(
        members=member.sum(),
        member_loans=(_LOANS * member).sum(),
        banks_entering=enters.sum(),
        loans_entering=(_LOANS * enters).sum(),
        staying=stays.sum(),
        staying_loans_before=(pl.col("loans_before") * stays).sum(),
        joining=((_LOANS - pl.col("inherited").fill_null(0)).clip(0) * enters).sum(),
        moving_out=(pl.col("loans_before") * moves_out).sum(),
    )
    changes = {
        "banks_entering": pl.col("banks_entering"),
        "banks_leaving": pl.col("members").shift() - pl.col("staying"),
        "loans_entering": pl.col("loans_entering"),
        "loans_leaving": pl.col("member_loans").shift() - pl.col("staying_loans_before"),
        "loans_population_change": pl.col("joining") - pl.col("moving_out"),
        "credit_growth": pl.col("member_loans").diff() - pl.col("joining") + pl.col("moving_out"),
    }
    known = (pl.when(PERIOD.diff() == 1).then(change).alias(name) for name, change in changes.items())
    return by_period.sort("period").select("period", *known).collect(engine="in-memory")


def industry_quarters(panel: pl.DataFrame, columns: Iterable[str], mergers: pl.DataFrame) -> pl.DataFrame:
    is_filer = pl.col("filer_type") == "call_report"
    facts = panel.group_by("period").agg(
        pl.col("quarter", "report_date", "source").first(),
        other_filers=(~is_filer).sum(),
        other_filers_loans=(_LOANS * ~is_filer).sum(),
    )
    columns = list(columns)
    filers = panel.select("period", "filer_type", *columns).filter(is_filer)
    return (
        totals(filers, columns)
        .join(filers.group_by("period").agg(flow_coverage=coverage("provisions")), on="period")
        .join(facts, on="period")
        .join(turnover(panel, is_filer, mergers), on="period")
        .sort("period")
    )
