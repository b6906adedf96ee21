"""What the data checks are given, and their failures in words. Great Expectations does the judging."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import polars as pl

from dynprov.schemas.catalogue import fdic_quarterly
from dynprov.schemas.filings import BANK_IN_WORDS, bank_findings, gather_findings
from dynprov.schemas.periods import QUARTERS
from dynprov.schemas.suites import BANKS_KEPT, CHECKS, LOANS_KEPT, BankCheck, bank_checks, quarter_bounds
from dynprov.transforms.panel.industry import IS_FILER

IS_EXPORT = "is_export"
Measured = Mapping[str, float | None]
_JUDGED = list(dict.fromkeys(column for check in bank_checks() for column in check.columns))
_REPORTED = [check for check in bank_checks() if check.kind == "reported"]
# The FDIC's own figure for the quarter will do in place of a year to date.
_STAND_INS = {
    c.columns[0]: fdic_quarterly(c.columns[0].removesuffix("_ytd")) for c in _REPORTED if c.columns[0].endswith("_ytd")
}
STAGED_COLUMNS = ["quarter", "bank_id", "filer_type", "source", "layout", *_JUDGED, *_STAND_INS.values()]


class Lost(NamedTuple):
    published_banks: int
    share_of_loans: float
    largest: list[str]


def rows_to_judge(staged: pl.DataFrame) -> pl.DataFrame:
    """The banks' figures, row for row, and for each item whether the row should have it."""

    staged = staged.with_columns(input=pl.struct("quarter", "source", "layout").hash())

    def should_have(check: BankCheck) -> pl.Expr:
        [item] = check.columns
        is_in_input = pl.col(item).count().over("input") > 0
        has_stand_in = pl.col(_STAND_INS[item]).is_not_null() if item in _STAND_INS else pl.lit(False)
        return (IS_FILER & (is_in_input | (item in CHECKS["nulls"]["essential"])) & ~has_stand_in).alias(check.applies)

    return staged.select(pl.col(_JUDGED).cast(pl.Float64), *(should_have(check).cast(pl.Int8) for check in _REPORTED))


def odd_banks(staged: pl.DataFrame, failing: Mapping[str, Sequence[int]]) -> pl.DataFrame:
    """A finding for each row that a check failed."""

    def findings(check: BankCheck) -> pl.LazyFrame:
        first, last = check.columns[0], check.columns[-1]
        gap = pl.col(first) - pl.col(last)
        message, value = {
            "equal": (pl.format(f"{first} is {{}}, but {last} is {{}}", first, last), gap),
            "at_most": (pl.format(f"{first} of {{}} is above {last} of {{}}", first, last), gap),
            "not_negative": (pl.format(f"{first} is {{}}", first), -pl.col(first)),
            "reported": (pl.lit(f"{first} is blank"), None),
        }[check.kind]
        return bank_findings(staged[list(failing[check.name])].lazy(), check.name, "warning", message, value)

    return gather_findings(findings(check).collect() for check in bank_checks() if failing[check.name])


def odd_filers(staged: pl.DataFrame, odd: pl.DataFrame) -> pl.DataFrame:
    """The findings that count against a quarter. Thrifts and foreign branches beside its filers do not."""
    return odd.join(staged.select("quarter", "bank_id", "filer_type").filter(IS_FILER), ["quarter", "bank_id"], "semi")


def lost_banks(published: pl.DataFrame, staged: pl.DataFrame) -> Lost:
    """What a new version of a quarter lacks of the published one's filers."""
    filers = gone = published.filter(IS_FILER)
    for key in ("rssd_id", "fdic_cert"):
        gone = gone.join(staged.select(key), on=key, how="anti")
    largest = gone.sort("loans", descending=True, nulls_last=True).select(BANK_IN_WORDS).to_series()
    return Lost(filers.height, int(gone["loans"].sum()) / max(int(filers["loans"].sum()), 1), largest.head(3).to_list())


def quarter_totals(staged: pl.DataFrame) -> dict[str, float | None]:
    summed = dict.fromkeys(("loans", *CHECKS["ratios"], *(name for name in CHECKS["jumps"] if name != "banks")))
    sums = (pl.when(pl.col(name).count() > 0).then(pl.col(name).sum()).alias(name) for name in summed)
    return (
        staged.select("filer_type", *summed).filter(IS_FILER).select(pl.len().alias("banks"), *sums).row(0, named=True)
    )


def quarter_statistics(
    measured: Mapping[str, Measured], lost: Mapping[str, Lost]
) -> tuple[pl.DataFrame, dict[tuple[str, str], str]]:
    """A row for each quarter, in order, from its totals and its counts of odd banks; and each statistic in words."""
    rows, words, previous = [], dict[tuple[str, str], str](), None
    for quarter in sorted(measured):
        figures = [*_counts(measured[quarter], lost.get(quarter)), *_totals(quarter, previous, measured)]
        rows.append({check: value for check, value, _ in figures})
        words |= {(quarter, check): said for check, _, said in figures}
        previous = quarter
    return pl.DataFrame(rows, schema=dict.fromkeys(quarter_bounds(), pl.Float64)), words


def _counts(measured: Measured, lost: Lost | None) -> Iterator[tuple[str, float, str]]:
    banks = measured["banks"] or 0
    for check in bank_checks():
        odd = measured.get(check.name) or 0
        allowed = max(check.tolerance * banks, CHECKS["odd_banks_allowed"])
        is_all = check.kind == "reported" and 0 < odd == banks
        words = f"{odd:,.0f} of {banks:,.0f} banks fail it, and {0 if is_all else int(allowed):,} may"
        yield check.name, 1 + odd if is_all else odd / allowed, words
    if lost and (published := lost.published_banks):
        allowed = max(CHECKS["jumps"]["banks"]["step"] * published, CHECKS["odd_banks_allowed"])
        yield (
            BANKS_KEPT,
            (published - banks) / allowed,
            f"it has {banks:,.0f} banks, where the published version has {published:,}",
        )
        if published >= CHECKS["banks_for_totals"]:
            words = f"it lacks published banks with {lost.share_of_loans:.1%} of loans: {', '.join(lost.largest)}"
            yield LOANS_KEPT, lost.share_of_loans / CHECKS["missing_banks"]["material"], words


def _totals(quarter: str, previous: str | None, measured: Mapping[str, Measured]) -> Iterator[tuple[str, float, str]]:
    now, before = measured[quarter], measured[previous] if previous else {}
    enough = CHECKS["banks_for_totals"]
    for item, (low, high) in CHECKS["ratios"].items():
        total, loans = now[item], now["loans"]
        if (now["banks"] or 0) >= enough and total is not None and loans:
            yield (
                f"{item}_to_loans",
                total / loans,
                f"{item} is {total / loans:.2%} of loans, outside {low:.2%} to {high:.2%}",
            )
    if previous is None or max(now["banks"] or 0, before["banks"] or 0) < enough:
        return
    distance = QUARTERS.first(quarter) - QUARTERS.first(previous)
    chosen = CHECKS["chosen_banks"]
    is_a_choice = all(one.get(IS_EXPORT) and (one["banks"] or 0) <= chosen["most"] for one in (now, before))
    for item, jump in CHECKS["jumps"].items():
        new, old = now[item], before[item]
        if new is not None and old is not None:
            step = chosen["step"] if is_a_choice else jump["step"]
            move = math.log(max(new, 1) / max(old, 1)) / (step + jump["drift"] * distance)
            yield f"{item}_jump", move, f"{item} went from {old:,.0f} in {previous} to {new:,.0f} in {quarter}"
