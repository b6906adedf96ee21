"""Checks on the data: findings about single banks, and the statistics on which a quarter is judged."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import polars as pl

from dynprov.schemas.catalogue import fdic_quarterly
from dynprov.schemas.declared import declared
from dynprov.schemas.expectations import Bound
from dynprov.schemas.filings import bank_findings
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.panel.industry import IS_FILER

_CHECKS = declared("checks")


@dataclass(frozen=True)
class _BankCheck:
    name: str
    is_odd: pl.Expr
    value: pl.Expr
    message: pl.Expr
    tolerance: float


def _bank_checks() -> Iterator[_BankCheck]:
    for name, check in _CHECKS["identities"].items():
        left, right = check["left"], check["right"]
        gap = pl.col(left) - pl.col(right)
        message = pl.format(f"{left} is {{}}, but {right} is {{}}", left, right)
        yield _BankCheck(name, gap.abs() > _CHECKS["rounding"], gap, message, check["tolerance"])
    for name, check in _CHECKS["ranges"].items():
        low, high = check.get("low"), check["high"]
        gap = (pl.col(low) if low else pl.lit(0)) - pl.col(high)
        message = (
            pl.format(f"{low} of {{}} is above {high} of {{}}", low, high)
            if low
            else pl.format(f"{high} is {{}}", high)
        )
        yield _BankCheck(name, gap > 0, gap, message, check["tolerance"])
    nulls = _CHECKS["nulls"]
    for item in (*nulls["essential"], *nulls["expected"]):
        stand_in = [fdic_quarterly(item.removesuffix("_ytd"))] if item.endswith("_ytd") else []
        is_given = pl.coalesce(item, *stand_in).is_not_null()
        is_blank = ~is_given & IS_FILER
        if item in nulls["expected"]:
            is_blank &= is_given.any().over("source", "layout")
        yield _BankCheck(f"{item}_reported", is_blank, pl.lit(None), pl.lit(f"{item} is blank"), nulls["tolerance"])


def check_quarter(staged: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, float | None]]:
    """A staged quarter's odd banks, and its counts and totals."""
    checks = list(_bank_checks())
    flags = staged.select(check.is_odd.fill_null(False).alias(check.name) for check in checks)
    counts = flags.sum().row(0, named=True)
    odd = [
        bank_findings(staged.filter(flags[c.name]).lazy(), c.name, "warning", c.message, c.value)
        for c in checks
        if counts[c.name]
    ]
    summed = dict.fromkeys(("loans", *_CHECKS["ratios"], *(name for name in _CHECKS["jumps"] if name != "banks")))
    totals = (
        staged.select(IS_FILER, *summed)
        .filter("filer_type")
        .select(
            pl.len().alias("banks"), *(pl.when(pl.col(n).count() > 0).then(pl.col(n).sum()).alias(n) for n in summed)
        )
    )
    empty = bank_findings(staged.clear().lazy(), "", "warning", "")
    return pl.concat([empty, *odd]).collect(), {**counts, **totals.row(0, named=True)}


@dataclass(frozen=True)
class Judgement:
    """The statistics of every quarter, their bounds, and the words for each should it fail."""

    statistics: list[dict[str, object]]
    bounds: list[Bound]
    explanations: dict[tuple[str, str], str]


def quarter_statistics(
    measured: Mapping[str, Mapping[str, float | None]], published_banks: Mapping[str, int]
) -> Judgement:
    """Statistics from what check_quarter measured. Shares and jumps are scaled so that 1 is their limit."""
    bounds: dict[str, Bound] = {}
    explanations: dict[tuple[str, str], str] = {}
    rows: list[dict[str, object]] = []
    previous = None
    for quarter in sorted(measured):
        row: dict[str, object] = {"quarter": quarter}
        figures = [*_counts(measured[quarter], published_banks.get(quarter)), *_totals(quarter, previous, measured)]
        for bound, value, words in figures:
            bounds[bound.check], row[bound.check], explanations[quarter, bound.check] = bound, value, words
        rows.append(row)
        previous = quarter
    return Judgement(rows, list(bounds.values()), explanations)


def _counts(measured: Mapping[str, float | None], published: int | None) -> Iterator[tuple[Bound, float, str]]:
    banks = measured["banks"] or 0
    for check in _bank_checks():
        odd = measured[check.name] or 0
        allowed = max(check.tolerance * banks, _CHECKS["odd_banks_allowed"])
        is_all = check.name.endswith("_reported") and 0 < odd == banks
        words = f"{odd:,.0f} of {banks:,.0f} banks fail it, and {0 if is_all else int(allowed):,} may"
        yield Bound(check.name, None, 1), 1 + odd if is_all else odd / allowed, words
    if published:
        allowed = max(_CHECKS["jumps"]["banks"]["step"] * published, _CHECKS["odd_banks_allowed"])
        words = f"it has {banks:,.0f} banks, where the published version has {published:,}"
        yield Bound("banks_kept", None, 1), (published - banks) / allowed, words


def _totals(
    quarter: str, previous: str | None, measured: Mapping[str, Mapping[str, float | None]]
) -> Iterator[tuple[Bound, float, str]]:
    now, before = measured[quarter], measured[previous] if previous else {}
    enough = _CHECKS["banks_for_totals"]
    for item, (low, high) in _CHECKS["ratios"].items():
        total, loans = now[item], now["loans"]
        if (now["banks"] or 0) >= enough and total is not None and loans:
            words = f"{item} is {total / loans:.2%} of loans, outside {low:.2%} to {high:.2%}"
            yield Bound(f"{item}_to_loans", low, high), total / loans, words
    if previous is None or max(now["banks"] or 0, before["banks"] or 0) < enough:
        return
    distance = QUARTERS.first(quarter) - QUARTERS.first(previous)
    for item, jump in _CHECKS["jumps"].items():
        new, old = now[item], before[item]
        if new is not None and old is not None:
            move = math.log(max(new, 1) / max(old, 1)) / (jump["step"] + jump["drift"] * distance)
            yield (
                Bound(f"{item}_jump", -1, 1),
                move,
                f"{item} went from {old:,.0f} in {previous} to {new:,.0f} in {quarter}",
            )
