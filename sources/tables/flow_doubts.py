"""Whether flows cover what the layout says: their own period, or a running total that starts again."""

import calendar
from collections.abc import Iterator
from typing import Any

import polars as pl

from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.doubts import Doubt, Place, fix_for
from dynprov.sources.tables.figures import COVERS, PERIOD, YEAR_END, before, place_in_year, series_of

_FLOW, _GROWTH, _PART = pl.col("flow"), pl.col("growth"), pl.col("part")
_FEWEST_STEPS = 6
# Within each year from 1996 to 2025, US banks' flows fell in 30% to 48% of steps, and their running totals in 1% to 6%.
_FALLING, _MOST = 0.2, 0.75
# A running total's second period is about twice its first, which a season is not.
_DOUBLES = 1.5


def _steps(rows: pl.DataFrame, flow: str, frequency: Frequency) -> pl.DataFrame:
    """Each flow's `growth` on the one before. Many banks provide nothing for years, and releases run the other way."""
    earlier = before(rows, pl.col(flow))
    steps = rows.select(
        *series_of(rows),
        "period",
        COVERS,
        YEAR_END,
        flow=flow,
        growth=pl.col(flow) / earlier,
        part=PERIOD % frequency.per_year,
    )
    return steps.filter(_FLOW >= 0, _GROWTH >= 0, _GROWTH.is_not_nan(), _GROWTH != 1)


def _patterns(steps: pl.DataFrame, by: list[str], frequency: Frequency, *, strictly: bool) -> pl.DataFrame:
    """For each group whose flows fall at the same times of each year, and at no other: `flows` and `year_end`."""
    keys, per_year, falls = [*by, COVERS, YEAR_END], frequency.per_year, pl.col("falls")
    parts = steps.group_by(*keys, "part").agg(
        PERIOD.min(), count=pl.len(), falls=(_GROWTH < 1).sum(), growth=_GROWTH.median()
    )
    is_fall = falls >= (1 if strictly else _MOST) * pl.col("count")
    first_fall, restarts = _PART.filter(is_fall).min(), is_fall.sum()
    stray = falls.filter(~is_fall).sum() <= (0 if strictly else _FALLING) * pl.col("count").filter(~is_fall).sum()
    found = parts.group_by(keys).agg(
        PERIOD.min(),
        fall=first_fall,
        span=_PART.filter(is_fall).max() - first_fall,
        restarts=restarts,
        is_clean=stray,
        seen=falls.filter(is_fall).sum(),
        rises=pl.col("count").filter(~is_fall).sum(),
        doubles=_GROWTH.filter(~is_fall).max(),
        least=_GROWTH.filter(~is_fall).min(),
    )
    is_half = (
        (pl.col("restarts") == 2)
        & (2 * pl.col("span") == per_year)
        & (per_year > 2)
        & (pl.col("seen") >= (6 if strictly else 4))
    )
    is_half &= pl.col("least" if per_year == 4 else "doubles") >= _DOUBLES
    is_year = (
        (pl.col("restarts") == 1)
        & (pl.col("seen") >= 1 + strictly)
        & ((pl.col("doubles") >= _DOUBLES) | (per_year > 2 and not strictly))
    )
    month = (pl.col("fall") * frequency.months + 11) % 12 + 1
    found = found.filter("is_clean", is_year | is_half, pl.col("rises") >= _FEWEST_STEPS)
    flows = pl.when(is_half).then(pl.lit("half-year-to-date")).otherwise(pl.lit("year-to-date"))
    found = found.select(*keys, "period", flows=flows, year_end=month).sort(*keys)
    cycle = pl.when(pl.col("flows") == "year-to-date").then(12).otherwise(6)
    return found.with_columns(
        is_as_said=(pl.col("flows") == pl.col(COVERS))
        & ((pl.col("year_end") - pl.col(YEAR_END).fill_null(12)) % cycle == 0)
    )


def _restart(at: Place) -> dict[str, Any]:
    return {"flows": at["flows"]} | ({"year_end": at["year_end"]} if at["year_end"] != 12 or at[YEAR_END] else {})


def _with_words(patterns: pl.DataFrame) -> pl.DataFrame:
    months = dict(enumerate(calendar.month_name))
    other = pl.when(pl.col("flows") != "year-to-date").then(((pl.col("year_end") + 5) % 12 + 1).replace_strict(months))
    return patterns.with_columns(
        after=pl.concat_str(other, pl.col("year_end").replace_strict(months), separator=" and ", ignore_nulls=True)
    )


def shared_restart(rows: pl.DataFrame, flow: str, frequency: Frequency) -> pl.DataFrame:
    """When the table's flows start again, if that is not as its layout says."""
    return _shared_restart(_steps(rows, flow, frequency), frequency)


def _shared_restart(steps: pl.DataFrame, frequency: Frequency) -> pl.DataFrame:
    patterns = _patterns(steps, [], frequency, strictly=False)
    return _with_words(patterns.filter(~pl.col("is_as_said"))).drop("period")


def settling(at: Place, frequency: Frequency, *, has_first_days: bool) -> dict[str, Any]:
    """Dates like 1 April may close March, and then the year seems to end a period late."""
    is_late = at["flows"] == "year-to-date" and (at["year_end"] - frequency.months - (at[YEAR_END] or 12)) % 12 == 0
    if is_late and has_first_days:
        return {"dated_next_day": True} | ({} if at[COVERS] == "year-to-date" else {"year_to_date": True})
    said = _restart(at)
    return {"year_to_date": bool(said.pop("flows")), **said} if at["flows"] == "year-to-date" else said


def flow_doubts(rows: pl.DataFrame, flow: str, frequency: Frequency, *, has_first_days: bool) -> Iterator[Doubt]:
    """On the flows as they were written."""
    if frequency is Frequency.YEAR:
        return
    steps, said = (
        _steps(rows, flow, frequency),
        f"its {flow} add up, and start again after {{after}}. If they are running totals",
    )
    if (shared := _shared_restart(steps, frequency)).height:
        yield Doubt(
            "running_total", shared.head(1), said, lambda at: settling(at, frequency, has_first_days=has_first_days)
        )
        return
    within = steps.filter(place_in_year(frequency) > 0)
    counts = within.group_by(COVERS).agg(steps=pl.len(), falls=(_GROWTH < 1).sum())
    falls, count = pl.col("falls"), pl.col("steps")
    own = _with_words(_patterns(steps, series_of(rows), frequency, strictly=True).filter(~pl.col("is_as_said")))
    falling = counts.filter(
        pl.col(COVERS) == "year-to-date", count >= _FEWEST_STEPS, falls > pl.max_horizontal(_FALLING * count, 2)
    )
    # Within one year, only many series that all rise are a sign.
    rising = counts.filter(
        pl.col(COVERS) == "period", count >= 5 * _FEWEST_STEPS, falls <= _FALLING * count, within.height == steps.height
    )
    if falling.height and not own.filter(pl.col(COVERS) == "year-to-date").height * 10 > steps.n_unique(
        series_of(rows) or "part"
    ):
        words = (
            f"its {flow} fall within the year in {{falls:,}} of {{steps:,}} steps, as running totals do only with"
            f" releases."
        )
        yield Doubt("running_total", falling, f"{words} If each is its own period's flow, leave out --year-to-date")
    elif rising.height:
        yield Doubt(
            "running_total",
            rising,
            f"its {flow} rise all through the year. If they are running totals",
            lambda at: {"year_to_date": True},
        )
    else:
        yield Doubt("running_total", own, said, lambda at: fix_for(at, **_restart(at)))
        yield from _years_in_last_period(rows, flow, frequency)


def _years_in_last_period(rows: pl.DataFrame, flow: str, frequency: Frequency) -> Iterator[Doubt]:
    per_year, series = frequency.per_year, series_of(rows)
    if per_year < 4:
        return
    earlier = [before(rows, pl.col(flow), back) for back in range(1, per_year)]
    rest, least = pl.sum_horizontal(earlier, ignore_nulls=False), pl.min_horizontal(earlier)
    own = (pl.col(flow) - rest) / (rest / (per_year - 1))
    years = rows.select(
        *series, "period", COVERS, YEAR_END, fits=pl.when(least > 0).then(own.is_between(0, 4, "right"))
    )
    years = years.filter(place_in_year(frequency) == per_year - 1, pl.col(COVERS) == "period").drop_nulls("fits")
    said, flows = (
        f"its {flow} are more than in the rest of the year together, year after year. If that period holds the whole"
        f" year",
        "year-in-last-period",
    )
    fits = pl.col("fits")
    if (
        shared := years.filter(pl.len() >= 2, fits.mean() >= _MOST, fits).select("period").sort("period").head(1)
    ).height:
        yield Doubt("year_in_last_period", shared, said, lambda at: {"flows": flows})
    elif series:
        places = years.group_by(series, maintain_order=True).agg(PERIOD.first(), holds=fits.all() & (pl.len() >= 3))
        yield Doubt(
            "year_in_last_period", places.filter("holds").drop("holds"), said, lambda at: fix_for(at, flows=flows)
        )
