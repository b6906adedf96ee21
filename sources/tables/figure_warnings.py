"""Warnings about a user's table that can be read as it stands, but probably means something else."""

from collections.abc import Iterator, Sequence

import polars as pl

from dynprov.schemas.catalogue import BY_CATEGORY
from dynprov.schemas.notes import Note, important
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables import totals_and_signs
from dynprov.sources.tables.grid import ROW

_PERIOD, _LOANS, _PROVISIONS = pl.col("period"), pl.col("loans"), pl.col("provisions")
# Provisions a year, over loans. US banks as a whole reached 3.5% in 2009.
_LEAST_RATE, _MOST_RATE = 0.00005, 0.04
_UNIT_JUMP = 300
_MISSING_CODES = [*(1 - 10.0**digits for digits in range(3, 13)), *(10.0**digits - 1 for digits in range(5, 13))]
_FEWEST_STEPS = 6
# Within each year from 1996 to 2025, US banks' flows fell in 30% to 48% of steps, and their running totals in 1% to 6%.
_FALLING = 0.2
_MOST_NAMED = 5


def restart_doubts(steps: pl.DataFrame, frequency: Frequency, year_end: int | None) -> Iterator[Note]:
    """Whether provisions behave as the flags say. `year_end` is None unless they are said to be year to date."""
    month = year_end or totals_and_signs.restart_month(steps, frequency)
    opening = frequency.periods_in(month or 12) % frequency.per_year
    within = steps.filter(pl.col("part") != opening)["change"]
    count, falls = within.len(), int((within < 0).sum())
    if count < _FEWEST_STEPS:
        return
    if year_end and falls > max(_FALLING * count, 2):
        yield important(
            "falls_within_year",
            "WARNING: provisions fall within the year in {falls:,} of {steps:,} steps, as running totals do only"
            " with releases. If each is its own period's flow, leave out --year-to-date.",
            falls=falls,
            steps=count,
        )
    # Within one year, only many series that all rise are a sign.
    is_telling = month or (0 not in steps["part"] and count >= 5 * _FEWEST_STEPS)
    if not year_end and is_telling and falls <= _FALLING * count:
        flags = "--year-to-date" + f" --year-end {month}" * (month not in (None, 12))
        said = "WARNING: provisions rise all through each year. If they are year to date, give {flags}."
        yield important("rises_all_year", said, flags=flags)


def size_doubts(rows: pl.DataFrame, frequency: Frequency, *, is_year_to_date: bool) -> Iterator[Note]:
    known = rows.filter(_LOANS > 0, _PROVISIONS.is_not_null())
    if known.is_empty():
        return
    # A running total holds half a year and half a period, on average.
    periods = (frequency.per_year + 1) / 2 if is_year_to_date else 1
    rate = known.select(_PROVISIONS.abs().sum() / _LOANS.sum()).item() * frequency.per_year / periods
    if rate > _MOST_RATE:
        yield important(
            "provisions_too_high",
            "WARNING: provisions average {rate:,.1%} of loans a year, which few lenders reach. They must be the"
            " period's cost, not the stock held, and in the unit of loans.",
            rate=rate,
        )
    elif 0 < rate < _LEAST_RATE:
        said = (
            f"WARNING: provisions average under {_LEAST_RATE:.3%} of loans a year. They must be in the unit of loans."
        )
        yield important("provisions_too_low", said, rate=rate)


def unit_doubts(rows: pl.DataFrame, frequency: Frequency) -> Iterator[Note]:
    """One new bank may grow a thousandfold, but most banks do not."""
    growth = rows.filter(_LOANS > 0).sort(*totals_and_signs.series_of(rows), "period")
    growth = growth.select("period", factor=totals_and_signs.on_previous(rows, _LOANS / _LOANS.shift()))
    typical = growth.group_by("period").median()
    jumps = typical.filter(~pl.col("factor").is_between(1 / _UNIT_JUMP, _UNIT_JUMP)).sort("period")
    for period, factor in jumps.head(1).rows():
        yield important(
            "unit_jump",
            f"WARNING: loans {'grow' if factor > 1 else 'shrink'} {{times:,.0f}} times over in {{period}}. If the unit"
            " changes there, give every period the same one.",
            times=max(factor, 1 / factor),
            period=frequency.label(period),
        )


def code_doubts(rows: pl.DataFrame, figures: Sequence[str]) -> Iterator[Note]:
    """A true -999 has neighbours such as -998 about as often as itself."""
    for name in figures:
        figure = pl.col(name)
        for code in rows[name].filter(rows[name].is_in(_MISSING_CODES)).unique().sort():
            near = rows.select(ROW, name).filter((figure - code).abs() <= abs(code) / 100)
            if 2 * (places := near.filter(figure == code)[ROW]).len() > near.height:
                where = f"row {places[0]}" + f" and {places.len() - 1:,} more" * (places.len() > 1)
                said = "WARNING: {column} is {code:.0f} in {place}. If that means unknown, leave it blank."
                yield important("code_for_unknown", said, column=name, code=code, place=where)


def subtotal_doubts(rows: pl.DataFrame) -> Iterator[Note]:
    """A row that, period after period, is the sum of some rows just above it or just below."""
    kinds = totals_and_signs.series_of(rows)
    for kind in kinds:
        cell = ["period", *(other for other in kinds if other != kind)]
        known = rows.filter(_LOANS > 0).select(kind, *cell, ROW, "loans", _PROVISIONS.fill_null(0))
        known = known.with_columns(cell=pl.struct(cell).rank("dense")).filter(pl.len().over("cell") > 2)
        sums = pl.concat(_sums_of_runs(known.sort("cell", ROW, descending=upward), kind) for upward in (False, True))
        counts = sums.group_by(kind).agg(pl.col("cell").n_unique()).join(known.group_by(kind).len(), on=kind)
        found = counts.filter(pl.col("cell") >= (totals_and_signs.MOST * pl.col("len")).clip(2))[kind].sort()
        if found.len():
            names = ", ".join(map(repr, found.head(_MOST_NAMED))) + " and others" * (found.len() > _MOST_NAMED)
            yield important(
                "subtotals",
                "WARNING: the figures of {names} are the sum of neighbouring rows. A subtotal counts twice;"
                " leave each out, as with --without {first!r}.",
                names=names,
                first=found[0],
            )


def _sums_of_runs(rows: pl.DataFrame, kind: str) -> pl.DataFrame:
    """The rows that are the sum of two or more just before them, in a frame that is sorted by cell."""
    before = {f"{name}_before": pl.col(name).cum_sum() - pl.col(name) for name in ("loans", "provisions")}
    rows = rows.with_row_index().with_columns(**before).with_columns(pl.col("loans_before").cum_max())
    starts = rows.select(*before, "cell", "index").rename(lambda name: f"start_{name}")
    runs = (
        rows.with_columns(wanted=pl.col("loans_before") - _LOANS)
        .sort("wanted")
        .join_asof(starts, left_on="wanted", right_on="start_loans_before", strategy="nearest")
    )
    length = pl.col("index").cast(pl.Int64) - pl.col("start_index")

    def fits(name: str) -> pl.Expr:
        own, summed = pl.col(name), pl.col(f"{name}_before") - pl.col(f"start_{name}_before")
        rounding = (own == own.round()).all() * (length + 1).sqrt()
        return (own - summed).abs() <= own.abs() / 1000 + rounding

    # Among many small banks some run has the loans of any large one, but not its provisions as well.
    is_sum = fits("loans") & fits("provisions") & (_PROVISIONS != 0)
    return runs.filter(length > 1, pl.col("cell") == pl.col("start_cell"), is_sum).select(kind, "cell")


def repeat_doubts(rows: pl.DataFrame, figures: Sequence[str]) -> Iterator[Note]:
    """A figure that is the same in all of a bank's categories may be the bank's total, copied down."""
    if "category" not in rows.columns:
        return
    given = [name for name in figures if (rows[name] != 0).any()]
    split = rows.filter(pl.len().over("bank_id", "period") > 1)
    distinct = split.group_by("bank_id", "period").agg(pl.col(given).n_unique())
    for name in given:
        if distinct[name].max() == 1:
            treatment = "added up" if name in BY_CATEGORY else "counted once"
            said = f"{{column}} is the same in all of a bank's categories, and was {treatment}."
            yield important("same_in_all_categories", said, column=name)
