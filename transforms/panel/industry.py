"""Sums over banks, and what entering and leaving banks did to them."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import polars as pl

from dynprov.schemas.declared import declared
from dynprov.schemas.filings import bank_findings
from dynprov.schemas.notes import Note, important
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.rows import PERIOD, blank_columns, earlier, ratio

# Below this, a sum would pass for the whole while covering a part: as in a warehouse's first quarter,
# where only the few banks that restarted their year have flows.
LEAST_COVERAGE = 0.8
IS_FILER = pl.col("filer_type") == "call_report"
_LOANS = pl.col("loans")
_CHECKS = declared("checks")
_WHOLE, _MISSING = _CHECKS["whole_industry"], _CHECKS["missing_banks"]
MISSING = "missing"
_LOANS_MISSING = pl.col("loans_missing")
LACKS_A_MATERIAL_PART = (
    (_LOANS_MISSING >= _MISSING["material"] * (_LOANS + _LOANS_MISSING))
    & (pl.col("banks") >= _CHECKS["banks_for_totals"])
).fill_null(False)


def is_large(all_loans: pl.Expr, banks: pl.Expr) -> pl.Expr:
    """Whether a bank is worth naming. Among a few chosen banks, any is a large share."""
    return pl.all_horizontal(_LOANS >= _MISSING["large"] * all_loans, banks >= _CHECKS["banks_for_totals"]).fill_null(
        False
    )


def is_large_enough() -> pl.Expr:
    """Whether a quarter's `banks` and `loans` are enough to stand for the US."""

    def usual(figures: Sequence[float]) -> pl.Expr:
        """A straight line between the declared years, and level beyond them."""
        steps = zip(pairwise(_WHOLE["years"]), pairwise(figures), strict=True)
        rises = ((new - old) * ((year - start) / (end - start)).clip(0, 1) for (start, end), (old, new) in steps)
        return pl.sum_horizontal(figures[0], *rises)

    year = (PERIOD - 3) / 4
    thinning = (1 - _WHOLE["banks_lost_a_year"]) ** (year - _WHOLE["years"][-1]).clip(0)
    has_the_banks = pl.col("banks") >= _WHOLE["least_share_of_banks"] * usual(_WHOLE["banks"]) * thinning
    has_the_loans = _LOANS >= _WHOLE["least_share_of_loans"] * usual(_WHOLE["loans"]) * 1e9
    return pl.all_horizontal(has_the_banks, has_the_loans).fill_null(False)


def coverage(column: str) -> pl.Expr:
    """The share of the group's loans held by banks that report the column."""
    return ratio(_LOANS.filter(pl.col(column).is_not_null()).sum(), _LOANS.sum())


def totals(
    rows: pl.DataFrame, columns: Iterable[str], by: Sequence[str] = ("period",), least: float = LEAST_COVERAGE
) -> pl.DataFrame:
    """Sums of the known values, null where too few banks report. Integer sums stay exact."""
    columns = list(dict.fromkeys(["loans", *columns]))
    blank = blank_columns(rows) & set(columns[1:])
    with_gaps = [column for column in columns if column not in blank and rows[column].has_nulls()]
    sums = (
        rows.lazy()
        .group_by(by)
        .agg(
            pl.len().alias("banks"),
            pl.col([column for column in columns if column not in blank]).sum(),
            *(pl.col(column).count().alias(f"{column}#count") for column in with_gaps),
            *((_LOANS * pl.col(column).is_not_null()).sum().alias(f"{column}#loans") for column in with_gaps),
        )
    )
    covered = (
        pl.when(pl.col(f"{column}#count") > 0, pl.col(f"{column}#loans") >= least * _LOANS).then(column)
        for column in with_gaps
    )
    nulls = (pl.lit(None, rows.schema[column]).alias(column) for column in blank)
    return sums.with_columns(*covered, *nulls).select(*by, "banks", *columns).sort(by).collect(engine="in-memory")


def turnover(rows: pl.DataFrame, is_member: pl.Expr, mergers: pl.DataFrame) -> pl.DataFrame:
    """Entry and exit for each period, of a population drawn from rows sorted by bank and period.

    A leaving bank's loans usually live on in its buyer, so only these are changes of population: a bank that starts
    to file, unless it succeeds a member; one that goes on filing as a non-member, or goes missing; and a
    merger across the boundary.
    """
    goes_missing = pl.col("exit_basis").eq_missing(MISSING) if "exit_basis" in rows else pl.lit(False)
    absorbed = rows.lazy().select(absorbed_bank_id="bank_id", period=PERIOD + 1, was_inside=is_member.fill_null(False))
    loans, was_inside = pl.col("absorbed_loans"), pl.col("was_inside")
    inherited = (
        mergers.lazy()
        .join(absorbed, on=["absorbed_bank_id", "period"])
        .group_by("bank_id", "period")
        .agg(inherited=(loans * was_inside).sum(), bought_in=(loans * ~was_inside).sum())
    )
    marked = (
        rows.lazy()
        .select("bank_id", "period", "loans", member=is_member.fill_null(False), goes_missing=goes_missing)
        .with_columns(was_member=earlier(pl.col("member")).fill_null(False), loans_before=earlier(_LOANS))
        .join(inherited, on=["bank_id", "period"], how="left")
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
        joining=((_LOANS - pl.col("inherited").fill_null(0)).clip(0) * enters).sum()
        + (pl.col("bought_in") * stays).sum(),
        moving_out=(pl.col("loans_before") * moves_out).sum() + (pl.col("inherited") * ~member).sum(),
        going_missing=(_LOANS * (member & pl.col("goes_missing"))).sum(),
    )
    shifted = pl.col("joining") - pl.col("moving_out") - pl.col("going_missing").shift()
    changes = {
        "banks_entering": pl.col("banks_entering"),
        "banks_leaving": pl.col("members").shift() - pl.col("staying"),
        "loans_entering": pl.col("loans_entering"),
        "loans_leaving": pl.col("member_loans").shift() - pl.col("staying_loans_before"),
        "loans_population_change": shifted,
        "credit_growth": pl.col("member_loans").diff() - shifted,
    }
    known = (pl.when(PERIOD.diff() == 1).then(change).alias(name) for name, change in changes.items())
    return by_period.sort("period").select("period", *known).collect(engine="in-memory")


def industry_quarters(
    panel: pl.DataFrame, columns: Iterable[str], mergers: pl.DataFrame, missing: pl.DataFrame
) -> pl.DataFrame:
    """`missing` has a row for each filer and `period` from which it is missing, with its last `loans`."""
    facts = panel.group_by("period").agg(
        pl.col("quarter", "report_date").first(),
        other_filers=(~IS_FILER).sum(),
        other_filers_loans=(_LOANS * ~IS_FILER).sum(),
    )
    columns = list(columns)
    filers = panel.select("period", "filer_type", *columns).filter(IS_FILER)
    return (
        totals(filers, columns)
        .join(missing.group_by("period").agg(loans_missing=_LOANS.sum()), on="period", how="left")
        .join(filers.group_by("period").agg(flow_coverage=coverage("provisions")), on="period")
        .join(facts, on="period")
        .join(turnover(panel, IS_FILER, mergers), on="period")
        .with_columns(
            _LOANS_MISSING.fill_null(0),
            pl.when(~LACKS_A_MATERIAL_PART).then("credit_growth"),
            is_whole_industry=is_large_enough() & ~LACKS_A_MATERIAL_PART,
        )
        .sort("period")
    )


def partial_findings(industry: pl.DataFrame, *, synthetic: bool) -> pl.DataFrame:
    """Generated banks are not expected to be as many as the real ones."""
    rows = industry.lazy().with_columns(bank_id=pl.lit(None, pl.String))
    few = pl.format("the sums marked US cover {} banks, which are only a part of the industry", "banks")
    share = (100 * _LOANS_MISSING / (_LOANS + _LOANS_MISSING)).round(1)
    lacking = pl.format("banks with {}% of loans are missing, so the sums are partial and growth is withheld", share)
    parts = (
        bank_findings(
            rows.filter(~is_large_enough(), not synthetic), "part_of_the_industry", "warning", few, pl.col("banks")
        ),
        bank_findings(rows.filter(LACKS_A_MATERIAL_PART), "partial_quarter", "warning", lacking, _LOANS_MISSING),
    )
    return pl.concat(parts).collect()


def describe_part(sums: pl.DataFrame) -> str | None:
    """What quarters cover, in words, unless it is the whole industry. They have period, banks, loans, loans_missing."""
    said = []
    if (parts := sums.filter(~is_large_enough())).height:
        fewest, most = parts.select(fewest=pl.col("banks").min(), most=pl.col("banks").max()).row(0)
        banks = f"{most:,} bank{'s' * (most != 1)}" if fewest == most else f"{fewest:,} to {most:,} banks"
        when = f" in {QUARTERS.ranges(parts['period'])}" * (parts.height < sums.height)
        said.append(f"the sum of only {banks}{when}")
    if (parts := sums.filter(LACKS_A_MATERIAL_PART)).height:
        share = parts.select((_LOANS_MISSING / (_LOANS + _LOANS_MISSING)).max()).item()
        size = f"{'up to ' * (parts.height > 1)}{share:.1%}"
        said.append(f"short of banks with {size} of loans in {QUARTERS.ranges(parts['period'])}")
    return ", and ".join(said) or None


def part_notes(part: str | None) -> list[Note]:
    """For what `describe_part` gives."""
    return [important("not_the_industry", "US here is not the industry. It is {part}.", part=part)] if part else []
