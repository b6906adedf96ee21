"""Intervals for estimated rates, from a block bootstrap."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynprov.schemas.errors import MissingDataError
from dynprov.transforms.provisioning import calibration
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.settings import Calibration

Floats = NDArray[np.float64]
BOOTSTRAP, CONFIDENCE = "bootstrap", 0.9
# With fewer, the persistence of a series cannot be told, and the interval would be far too narrow.
LEAST_YEARS = 5
_DRAWS = 2_000
# From year to year; US provisions over loans have 0.66 since 1984. A short series with a trend would show nearly 1,
# and its interval would then say nothing.
_MOST_PERSISTENT = 0.7


def factors(cohort: Cohort, settings: Calibration, measure: str | None, rate: str, seed: int) -> tuple[float, float]:
    """The ends of the interval of the system's rate, as multiples of it."""
    if settings.rolling_years or settings.neutral_year or not settings.weighted:
        raise MissingDataError("a rolling, unweighted or neutral-year calibration has no interval")
    y, x = calibration.regression(rate, settings, per_year := cohort.frequency.per_year)
    points = calibration.system_series(cohort, settings, measure).select(y=y, x=x).drop_nulls()
    slope = points.select((pl.col("x") * pl.col("y")).sum() / (pl.col("x") ** 2).sum()).item()
    if points.height < LEAST_YEARS * per_year or slope <= 0:
        raise MissingDataError(f"an interval needs a positive {rate}, estimated on {LEAST_YEARS} years or more")
    low, high = slope_interval(points["x"].to_numpy(), points["y"].to_numpy(), per_year, seed)
    return max(low / slope, 0.0), high / slope


def slope_interval(x: Floats, y: Floats, per_year: int, seed: int) -> tuple[float, float]:
    """For the slope of y on x without intercept, or the mean of y where x is 1.

    A block is a year, so that seasons cancel. Losses persist for longer than that, and blocks drawn as they are give
    far too narrow an interval. So the persistence is taken out, what is left is drawn, and it is put back.
    """
    # The odd periods join the first year.
    starts = np.r_[0, np.arange(len(x) % per_year + per_year, len(x), per_year)]
    weights = np.add.reduceat(x * x, starts)
    rates, weights, years = np.add.reduceat(x * y, starts) / weights, weights / weights.sum(), len(starts)
    estimate, persistence, error = _fitted(rates[None], weights)
    shocks = rates[1:] - persistence * rates[:-1]
    # The first half is let go, so that a series forgets that it began at the mean.
    drawn = np.random.default_rng(seed).choice(shocks - shocks.mean(), (_DRAWS, 2 * years))
    for year in range(1, 2 * years):
        drawn[:, year] += persistence * drawn[:, year - 1]
    misses, _, errors = _fitted(drawn[:, years:], weights)
    reach = error[0] * np.quantile(np.divide(abs(misses), errors, where=errors > 0, out=np.zeros(_DRAWS)), CONFIDENCE)
    return float(estimate[0] - reach), float(estimate[0] + reach)


def _fitted(series: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """For each row: its weighted mean, its autocorrelation less Kendall's bias, and a scale for the mean's error."""
    means = series @ weights
    gaps = series - means[:, None]
    now, last = gaps[:, 1:], gaps[:, :-1]
    plain = (now * last).sum(1) / np.maximum((last * last).sum(1), np.finfo(float).tiny)
    persistence = (plain + (1 + 3 * plain) / len(weights)).clip(0, _MOST_PERSISTENT)
    return means, persistence, (now - persistence[:, None] * last).std(1) / (1 - persistence)
