"""The bootstrap's intervals, on synthetic panels whose true rates are known."""

import numpy as np
import pytest
from pytest import approx
from scipy.signal import lfilter

from dynprov.schemas.errors import MissingDataError
from dynprov.transforms.provisioning import bootstrap
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Calibration
from support.panels import calibrated, dataset, series_rows

TRUE = {"alpha": 0.02, "beta": 0.003}
PANELS = 150


def cycle(random, periods, persistence):
    """With a mean of 1, and a fifth of that for its standard deviation."""
    shocks = random.normal(0, 0.2 * np.sqrt(1 - persistence**2), periods + 100)
    return 1 + lfilter([1], [1, -persistence], shocks)[100:]


def synthetic_panel(random, periods=52, persistence=0.8):
    """Three growing banks share a cycle. Each has its own noise, and provides most in the fourth quarter."""
    shared = {rate: value * cycle(random, periods, persistence) for rate, value in TRUE.items()}
    parts = []
    for name in "ABC":
        loans = random.uniform(500, 2000) * 1.015 ** np.arange(periods)
        provisions = loans * shared["beta"] * cycle(random, periods, 0) * np.resize([0.9, 0.9, 0.9, 1.3], periods)
        parts.append(series_rows(bank=name, loans=loans, provisions=provisions, noncurrent=loans * shared["alpha"]))
    return dataset(*parts)


def interval(data, rate, seed=0, **settings):
    return bootstrap.factors(scenario_cohort(data, Scenario()), Calibration(**settings), "npl_noncurrent", rate, seed)


@pytest.mark.parametrize("persistence", [0.0, 0.85])
def test_it_covers_the_true_rates_about_as_often_as_it_claims(persistence):
    random, covered = np.random.default_rng(7), dict.fromkeys(TRUE, 0)
    for seed in range(PANELS):
        sums = (
            synthetic_panel(random, persistence=persistence)
            .rows.drop("bank_id")
            .group_by("period")
            .sum()
            .sort("period")
        )
        loans, provisions, noncurrent = (sums[name].to_numpy() for name in ("loans", "provisions", "noncurrent"))
        for rate, (x, y) in {"alpha": (loans, noncurrent), "beta": (loans / loans, provisions / loans)}.items():
            low, high = bootstrap.slope_interval(x, y, 4, seed)
            covered[rate] += low <= TRUE[rate] <= high
    # The standard error of such a share is 0.025.
    assert [count / PANELS for count in covered.values()] == approx([0.9, 0.9], abs=0.065)


def test_the_factors_are_those_of_the_calibrated_rate_on_its_own_window():
    data = synthetic_panel(np.random.default_rng(0), periods=60)
    window = {"start": "2001Q2", "end": "2012Q4"}
    estimates = calibrated(data, npl="npl_noncurrent", **window)[None]
    sums = data.rows.drop("bank_id").group_by("period").sum().sort("period")[5:52]
    loans, provisions, noncurrent = (sums[name].to_numpy() for name in ("loans", "provisions", "noncurrent"))
    for rate, (x, y) in {"alpha": (loans, noncurrent), "beta": (loans / loans, provisions / loans)}.items():
        low, high = bootstrap.slope_interval(x, y, 4, 0)
        assert (low + high) / 2 == approx(estimates[rate])
        assert interval(data, rate, **window) == approx((low / estimates[rate], high / estimates[rate]))


def test_independent_years_get_about_students_interval():
    rates = np.random.default_rng(3).normal(10, 1, 400)
    low, high = bootstrap.slope_interval(np.ones(400), rates, 1, 0)
    assert (high - low) / 2 == approx(1.649 * rates.std(ddof=1) / 20, rel=0.12)


def test_it_is_seeded_and_a_steady_rate_has_no_width():
    data = synthetic_panel(np.random.default_rng(0))
    assert interval(data, "beta") == interval(data, "beta") != interval(data, "beta", seed=1)
    steady = dataset(series_rows(loans=[100] * 20, provisions=[1] * 20, noncurrent=[2] * 20))
    assert interval(steady, "beta") == approx((1, 1))


def test_no_rate_goes_below_zero():
    spike = dataset(series_rows(loans=[100] * 24, provisions=[0] * 23 + [9], noncurrent=[2] * 24))
    assert interval(spike, "beta")[0] == 0


@pytest.mark.parametrize("settings", [{"end": "2004Q3"}, {"rolling_years": 6}, {"weighted": False}])
def test_what_has_no_interval_says_so(settings):
    with pytest.raises(MissingDataError, match="interval"):
        interval(synthetic_panel(np.random.default_rng(0)), "beta", **settings)
