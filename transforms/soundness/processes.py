"""Fitting write-off processes, for many series of one length at once. Tests hold these to statsmodels and SciPy."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Tail = Literal["right", "left"]
_NEWTON_STEPS = 60


@dataclass(frozen=True)
class Regression:
    coefficients: Floats
    residuals: Floats
    first_variance_factor: Floats


def _regress(targets: Floats, regressors: list[Floats]) -> Regression:
    """Least squares for each row, on the regressors and then a constant."""
    design = np.stack([*regressors, np.ones_like(targets)], axis=2)
    across = design.transpose(0, 2, 1)
    inverse = np.linalg.pinv(across @ design, rtol=1e-13, hermitian=True)
    coefficients = inverse @ (across @ targets[:, :, None])
    return Regression(coefficients[:, :, 0], targets - (design @ coefficients)[:, :, 0], inverse[:, 0, 0])


def _dickey_fuller(series: Floats, lags: int, skipped: int) -> Regression:
    changes = np.diff(series)
    lagged = [changes[:, skipped - lag : -lag] for lag in range(1, lags + 1)]
    return _regress(changes[:, skipped:], [series[:, skipped:-1], *lagged])


def unit_root_test(series: Floats, most_lags: int) -> tuple[Floats, Floats, NDArray[np.intp]]:
    """The augmented Dickey-Fuller statistic with a constant, its p-value, and the lags that BIC chose."""
    most_lags = max(0, min(most_lags, series.shape[1] // 2 - 3))
    # The statistic has no unit, and the fit is steadier on standardised series.
    series = (series - series.mean(axis=1, keepdims=True)) / series.std(axis=1, keepdims=True)
    criteria, statistics = [], []
    with np.errstate(divide="ignore", invalid="ignore"):
        for lags in range(most_lags + 1):
            on_common_sample = _dickey_fuller(series, lags, most_lags).residuals
            count = on_common_sample.shape[1]
            criteria.append(count * np.log((on_common_sample**2).mean(axis=1)) + (lags + 2) * np.log(count))
            fit = _dickey_fuller(series, lags, lags)
            variance = (fit.residuals**2).sum(axis=1) / (fit.residuals.shape[1] - lags - 2)
            statistics.append(fit.coefficients[:, 0] / np.sqrt(variance * fit.first_variance_factor))
    chosen = np.argmin(criteria, axis=0)
    statistic = np.choose(chosen, statistics)
    return statistic, _p_value(statistic), chosen


def _p_value(statistic: Floats) -> Floats:
    """MacKinnon's (1994) approximation for one series and a constant. statsmodels has it, but loads for seconds."""
    small = np.polynomial.polynomial.polyval(statistic, (2.1659, 1.4412, 0.038269))
    large = np.polynomial.polynomial.polyval(statistic, (1.7339, 0.93202, -0.12745, -0.010368))
    score = np.select([statistic > 2.74, statistic < -18.83, statistic <= -1.61], [np.inf, -np.inf, small], large)
    chance: Floats = np.vectorize(math.erfc, otypes=[float])(-score / math.sqrt(2)) / 2
    return chance


def autoregression(series: Floats, is_random_walk: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
    """The intercept, coefficient and residuals of an AR(1); or 0, 1 and the changes, for a random walk."""
    mean, size = series.mean(axis=1), series.std(axis=1)
    standard = (series - mean[:, None]) / size[:, None]
    fit = _regress(standard[:, 1:], [standard[:, :-1]])
    intercept = np.where(is_random_walk, 0.0, fit.coefficients[:, 1] * size + mean * (1 - fit.coefficients[:, 0]))
    coefficient = np.where(is_random_walk, 1.0, fit.coefficients[:, 0])
    return intercept, coefficient, series[:, 1:] - intercept[:, None] - coefficient[:, None] * series[:, :-1]


def extreme_value_fit(residuals: Floats, tail: Tail) -> tuple[Floats, Floats]:
    """Maximum-likelihood location and scale of a Gumbel distribution whose long tail is on the given side."""
    sign = 1.0 if tail == "right" else -1.0
    lowest, size = (sign * residuals).min(axis=1), residuals.std(axis=1)
    values = (sign * residuals - lowest[:, None]) / size[:, None]
    mean, scale = values.mean(axis=1), np.full(len(values), np.sqrt(6) / np.pi)
    for _ in range(_NEWTON_STEPS):
        weights = np.exp(-values / scale[:, None])
        weights /= weights.sum(axis=1, keepdims=True)
        centre = (weights * values).sum(axis=1)
        spread = (weights * (values - centre[:, None]) ** 2).sum(axis=1)
        scale = np.maximum(scale - (scale - mean + centre) / (1 + spread / scale**2), scale / 4)
    location = -scale * np.log(np.exp(-values / scale[:, None]).mean(axis=1))
    return sign * (lowest + size * location), size * scale


def pass_through(provisions: Floats, write_offs: Floats) -> Floats:
    """The slope of provisions on write-offs, kept from 0 to 1."""
    centred = write_offs - write_offs.mean(axis=1, keepdims=True)
    slope: Floats = np.clip((centred * provisions).sum(axis=1) / (centred**2).sum(axis=1), 0, 1)
    return slope


def expected_paths(
    first: Floats, intercept: Floats, coefficient: Floats, variance: Floats, length: int
) -> tuple[Floats, Floats]:
    """The mean and variance of each simulated series in each period, from its first value and shocks of mean 0."""
    powers = coefficient[:, None] ** np.arange(length)
    before = np.cumsum(powers, axis=1) - powers, np.cumsum(powers**2, axis=1) - powers**2
    return first[:, None] * powers + intercept[:, None] * before[0], variance[:, None] * before[1]
