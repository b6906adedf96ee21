"""Judging a user's table by its figures: totals among the rows, the sign of costs, and when its year restarts."""

import calendar
from typing import Literal

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.grid import ROW

# Accounts that some layouts show with a minus sign.
_COSTS = ("provisions", "charge_offs", "recoveries", "allowance")
MOST = 0.75
_LOANS_TOLERANCE, _PROVISIONS_TOLERANCE = 0.001, 0.02
_KEEP = "if it is no total, give --keep-totals"
_SOUNDS_LIKE_ALL = r"(?i)\b(totals?|system|sistema|sector|aggregate|industry|all)\b"


def without_totals(rows: pl.DataFrame, name: str, notes: list[Note]) -> pl.DataFrame:
    """Leave out a bank or category that is the sum of the others. `rows` has ROW."""
    kinds = series_of(rows)
    for kind in kinds:
        cell = ["period", *(other for other in kinds if other != kind)]
        scopes = [[], *([scope] for scope in ("group", "state") if scope in rows.columns and kind == "bank_id")]
        # A group's total goes before the grand one, which until then is not the sum of the rest.
        for scope in reversed(scopes):
            pool = rows.drop_nulls(scope) if scope else rows
            for total in _likely_totals(pool, kind, [*cell, *scope]).iter_rows(named=True):
                place = f"{name}, row {total[ROW]}: {total[kind]!r}"
                if total["is_sum"] and total["is_sure"]:
                    rows = rows.filter(pl.col(kind) != total[kind])
                    said = f"{{place}} is the sum of the other rows, and was left out; {_KEEP}."
                    notes.append(important("total_left_out", said, place=place))
                elif total["is_sum"] or not scope:
                    advice = f"leave it out with --without {total[kind]!r}, or {_KEEP}"
                    raise InputError(f"{place} looks like a total, which would count twice; {advice}")
    return rows


def _likely_totals(rows: pl.DataFrame, kind: str, cell: list[str]) -> pl.DataFrame:
    loans, provisions, count = pl.col("loans"), pl.col("provisions"), pl.len().over(cell)
    rest = loans.sum().over(cell) - loans

    def is_near(own: pl.Expr, others: pl.Expr, tolerance: float) -> pl.Expr:
        return (own - others).abs() <= tolerance * own.abs()

    # Whole numbers may each have been rounded.
    rounding = (provisions == provisions.round()).all() * count / 2
    cells = rows.filter(loans > 0).with_columns(
        is_telling=count > 2,
        is_sum=is_near(loans, rest, _LOANS_TOLERANCE),
        # With subtotals in the table, the rest add up to twice the grand total.
        is_half=(count > 5) & is_near(2 * loans, rest, 1e-9) & (loans.rank("max", descending=True).over(cell) == 1),
        # One of two like banks, beside a tiny third, is also the sum of the rest.
        stands_alone=loans.top_k(2).min().over(cell) < loans * (1 - _PROVISIONS_TOLERANCE),
        is_above=(count > 1) & (loans >= rest * (1 - _LOANS_TOLERANCE)),
        provisions_agree=(2 * provisions - provisions.sum().over(cell)).abs()
        <= _PROVISIONS_TOLERANCE * provisions.abs().sum().over(cell) / 2 + rounding,
    )
    telling = pl.col("is_telling")
    found = cells.group_by(kind, maintain_order=True).agg(
        pl.col(ROW).min(),
        pl.col("is_above", "is_half").all(),
        is_sum=pl.col("is_sum").filter(telling).mean().fill_null(0) >= MOST,
        is_sure=(pl.col("provisions_agree") & pl.col("stands_alone")).filter(telling).mean().fill_null(1) >= MOST,
    )
    is_named = pl.col(kind).str.contains(_SOUNDS_LIKE_ALL) & pl.col("is_above")
    return found.filter(pl.col("is_sum") | pl.col("is_half") | is_named)


def with_costs_positive(
    rows: pl.DataFrame, sign: Literal["positive", "negative"] | None, name: str, notes: list[Note]
) -> pl.DataFrame:
    costs = [cost for cost in _COSTS if cost in rows.columns]
    if sign == "negative":
        turned = [cost for cost in costs if rows[cost].sum() < 0] or ["provisions"]
        notes.append(important("sign_turned", "The sign of {columns} was turned.", columns=turned))
        return rows.with_columns((0 - pl.col(cost)).alias(cost) for cost in turned)
    for cost in () if sign else costs:
        below, above = int((rows[cost] < 0).sum()), int((rows[cost] > 0).sum())
        if below > 1 and below >= MOST * (below + above) and rows[cost].sum() < 0:
            raise InputError(
                f"{name}, row {rows.filter(pl.col(cost) < 0)[ROW][0]} and {below - 1:,} more: {cost} is negative."
                " If the table shows costs so, give --costs negative; if these are releases, --costs positive"
            )
    return rows


def series_of(rows: pl.DataFrame) -> list[str]:
    return [name for name in ("category", "bank_id") if name in rows.columns]


def on_previous(rows: pl.DataFrame, value: pl.Expr) -> pl.Expr:
    """The value where the row above is the same series a period earlier."""
    follows = (pl.col(name) == pl.col(name).shift() for name in series_of(rows))
    return pl.when(pl.col("period").diff() == 1, *follows).then(value)


def provision_steps(rows: pl.DataFrame, frequency: Frequency) -> pl.DataFrame:
    """Each `change` in provisions on the period before, and the `part` of the year that it leads into.

    Many banks provide nothing for years, and a total of releases runs the other way. Neither shows a restart.
    """
    ordered = rows.select(*series_of(rows), "period", "provisions").sort(*series_of(rows), "period")
    change = on_previous(rows, pl.col("provisions").diff())
    steps = ordered.with_columns(part=pl.col("period") % frequency.per_year, change=change)
    return steps.filter(pl.col("change") != 0, pl.col("provisions") >= 0).select("part", "change")


def restart_month(steps: pl.DataFrame, frequency: Frequency) -> int | None:
    """The month that ends the year, if provisions fall at one time of each year and at no other."""
    shares = steps.group_by("part").agg(falls=(pl.col("change") < 0).mean())
    falling = shares.filter(pl.col("falls") >= 0.5)
    if frequency is Frequency.YEAR or falling.height != 1 or falling["falls"][0] < MOST or 0 not in shares["part"]:
        return None
    return int(falling["part"][0] * frequency.months or 12)


def refuse_other_year_end(steps: pl.DataFrame, frequency: Frequency, name: str) -> None:
    if (month := restart_month(steps, frequency)) and month != 12:
        raise InputError(
            f"{name}: provisions start again after {calendar.month_name[month]}, and not after December."
            f" Say when the year ends, with --year-end {month} or --year-end 12"
        )
