"""What a layout says of the figures themselves: their unit and sign, what a flow covers, and the parts that differ."""

from collections.abc import Sequence

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.layout import Fix, Layout

# For each row: what its flows cover, and the month that ends its year.
COVERS, YEAR_END = "#covers", "#year_end"
PERIOD = pl.col("period")


def series_of(rows: pl.DataFrame) -> list[str]:
    return [name for name in ("bank_id", "category") if name in rows.columns]


def before(rows: pl.DataFrame, value: pl.Expr, periods: int = 1) -> pl.Expr:
    """The same series' value that many periods ago, or on; in rows that are sorted by series and period."""
    same = (pl.col(name) == pl.col(name).shift(periods) for name in series_of(rows))
    return pl.when(PERIOD - PERIOD.shift(periods) == periods, *same).then(value.shift(periods))


def chosen_by(fix: Fix, rows: pl.DataFrame, frequency: Frequency) -> pl.Expr:
    named = {"bank_id": fix.bank, "category": fix.category}
    is_named = (
        pl.col(key).str.to_lowercase() == name.lower() if key in rows else False for key, name in named.items() if name
    )
    first, last = frequency.first(fix.start) if fix.start else PERIOD, frequency.last(fix.end) if fix.end else PERIOD
    return pl.all_horizontal(PERIOD.is_between(first, last), *is_named)


def as_said(rows: pl.DataFrame, figures: Sequence[str], layout: Layout, frequency: Frequency) -> pl.DataFrame:
    """With the unit and every fix applied, and with COVERS and YEAR_END."""
    rows = rows.with_columns(pl.lit(layout.covers).alias(COVERS), pl.lit(layout.year_end, pl.Int32).alias(YEAR_END))
    rows = rows.with_columns(pl.col(figures) * layout.multiply) if layout.multiply is not None else rows
    for fix in layout.fix:
        is_chosen, columns = (
            chosen_by(fix, rows, frequency),
            [name for name in figures if name in (fix.columns or figures)],
        )
        changed = {
            name: pl.lit(None) if fix.unknown else pl.col(name) * fix.multiply + 0.0
            for name in columns
            if fix.unknown or fix.multiply is not None
        }
        changed |= {name: pl.lit(value) for name, value in ((COVERS, fix.flows), (YEAR_END, fix.year_end)) if value}
        rows = rows.with_columns(
            pl.when(is_chosen).then(new).otherwise(name).alias(name) for name, new in changed.items()
        )
    return rows


def refuse_idle_fixes(fixes: Sequence[Fix], rows: pl.DataFrame, frequency: Frequency, name: str) -> None:
    for fix in fixes:
        said = ", ".join(f"{key} {value}" for key, value in fix.model_dump(exclude_defaults=True, mode="json").items())
        if not rows.select(chosen_by(fix, rows, frequency).any()).item() or set(fix.columns) - set(rows.columns):
            raise InputError(f"{name}: the fix with {said} fits no figure of it")


def place_in_year(frequency: Frequency) -> pl.Expr:
    """0 for the period that opens the row's year."""
    return (PERIOD - (pl.col(YEAR_END).fill_null(12) + frequency.months - 1) // frequency.months) % frequency.per_year


def own_flows(rows: pl.DataFrame, flows: Sequence[str], frequency: Frequency) -> pl.DataFrame:
    """Each period's own flow, in sorted rows. It is unknown if a period that must be taken off is missing."""
    if (rows[COVERS] == "period").all():
        return rows
    place, per_year = place_in_year(frequency), frequency.per_year

    def own(flow: pl.Expr) -> pl.Expr:
        rest = pl.sum_horizontal(0, *(before(rows, flow, back) for back in range(1, per_year)), ignore_nulls=False)
        taken_off = {
            "year-to-date": (place > 0, before(rows, flow)),
            "half-year-to-date": (place % max(per_year // 2, 1) > 0, before(rows, flow)),
            "year-in-last-period": (place == per_year - 1, rest),
        }
        for covers, (holds, earlier) in taken_off.items():
            flow = (
                pl.when(pl.col(COVERS) == covers, holds).then(pl.col(flow.meta.output_name()) - earlier).otherwise(flow)
            )
        return flow

    return rows.with_columns(own(pl.col(name)).alias(name) for name in flows)
