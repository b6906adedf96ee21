"""The Monte Carlo's set-up and summaries, on both sides of each threshold."""

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import stats
from statsmodels.tsa.adfvalues import mackinnonp
from statsmodels.tsa.stattools import adfuller

from dynprov.schemas.errors import InputError
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.soundness import kernels, processes
from dynprov.transforms.soundness.monte_carlo import (
    STEP_COLUMNS,
    StressSettings,
    densities,
    draw_buffers,
    simulate_chunk,
)
from dynprov.transforms.soundness.stress import set_up
from support.panels import dataset, dates, paths, series_rows

RATES = {"alpha": 0.02, "beta": 0.01}
NOISE = np.random.default_rng(0).normal(4, 1, 40)


def bank(name="A", losses=NOISE[:16], loans=1000, **more):
    count = len(losses)
    return series_rows(
        bank=name, loans=np.linspace(1000, loans, count), charge_offs=losses, provisions=[4] * count, **more
    )


def prepared(data, level="bank", **settings):
    scenario = Scenario(parameters=RATES, level=level)
    return set_up(scenario_cohort(data, scenario), scenario, None, StressSettings(**{"draws": 10} | settings))


def test_a_step_keeps_a_share_of_the_fund_and_adds_what_is_brought():
    usual = dict.fromkeys(STEP_COLUMNS, 0.0) | {"draw_share": 1, "max_flow": np.inf, "cap": np.inf, "loans": 10}
    first = usual | {"accrual": 30, "sp_share": 0.5, "brought": 4}
    second = usual | {"accrual": 7, "sp_share": 1, "kept": 0.25, "brought": 100, "locked": 1000}
    steps = np.array([[step[name] for name in STEP_COLUMNS] for step in (first, second)], dtype=float)
    # The figure goes from 2 to 3. Write-offs are twice that, and provisions 1 + 0.5 x 3 + 0.25 x 2.
    links, process = np.array([[0] * 4, [2, 1, 0.5, 0.25]]), np.array([50.0, 2, 20, 3, 0, 0])
    kernels.minimum_buffers(steps, links, process, np.zeros((1, 1)), np.zeros(0), lowest := np.zeros((2, 1)))
    stock, fund = 50 + 3 - 6, 0.25 * (4 + 30 - 10) + 100 + 7 - 3
    assert lowest.ravel() == approx([stock / 10, (stock + fund + 1000) / 10])


def test_a_holders_fund_in_the_kernel_gives_and_takes_what_it_does_in_simulate():
    holders = {"A": ["H"] * 16, "B": ["H"] * 8 + ["K"] * 8, "C": ["K"] * 16}
    data = dataset(*(bank(name).with_columns(holder_id=pl.Series(own)) for name, own in holders.items()))
    [chunk] = prepared(data, "holder", provisions="history", opening_stock=1.0).chunks
    # Every period's buffer but the last is made so large that the last is the lowest.
    chunk.steps[:, :-1, -1], chunk.steps[:, -1, -1] = 1e-6, 1
    lowest, expected = draw_buffers(chunk)[0], paths(data, scenario={"level": "holder"}, **RATES).filter(period=8015)
    assert expected["general_allowance"].to_list() == approx([6 * 15, 2 * 6 * 15])
    assert (lowest[:, 1, 0] - lowest[:, 0, 0]) == approx(expected["general_allowance"].to_list())


def test_standard_errors_and_densities_follow_from_the_draws():
    [chunk] = prepared(dataset(bank()), draws=100, provisions="history", opening_stock=0.003).chunks
    draws, found = draw_buffers(chunk)[0][0, 0], simulate_chunk(chunk).row(0, named=True)
    chance = (draws < 0).mean()
    assert (0 < chance < 1, found["negative_chance_se_without"]) == (True, approx((chance * (1 - chance) / 100) ** 0.5))
    for name, level in (("median", 0.5), ("p5", 0.05)):
        reach = stats.binom.std(100, level) / 100
        assert found[f"{name}_se_without"] == approx(np.ptp(np.quantile(draws, [level - reach, level + reach])) / 2)
    rows = densities(chunk, 0)
    inside = (draws >= rows["buffer_from"][0]) & (draws <= rows["buffer_to"][-1])
    assert (rows.height, rows["share_without"].sum()) == (50, approx(inside.mean()))


def test_a_history_needs_twelve_periods_and_four_different_write_offs():
    losses = {"12": NOISE[:12], "11": NOISE[:11], "4": [1, 2, 4, 1, 3, 3, 1, 4, 2, 2, 4, 1], "3": [1, 2, 2, 3] * 3}
    fits = prepared(dataset(*(bank(name, own) for name, own in losses.items()))).fits
    reasons = dict(fits.select("bank_id", pl.col("reason").str.slice(0, 26)).rows())
    assert reasons == {"12": None, "11": "too short: 11 periods on e", "4": None, "3": "too flat: write-offs take "}


@pytest.mark.parametrize(("known", "is_said"), [(15, False), (14, True)])
def test_under_three_quarters_of_a_history_is_a_piece(known, is_said):
    notes = prepared(dataset(bank(losses=[None] * (20 - known) + list(NOISE[:known])))).notes
    assert any("only a piece" in note for note in map(str, notes)) == is_said


@pytest.mark.parametrize(
    ("loans", "per_loan", "is_said"), [(2000, False, False), (2001, False, True), (2001, True, False)]
)
def test_loans_that_more_than_double_are_said_to_distort_a_fit_to_amounts(loans, per_loan, is_said):
    setup = prepared(dataset(bank(loans=loans)), per_loan=per_loan, significance=1.0)
    assert any("doubled" in note for note in map(str, setup.notes)) == is_said
    figures = NOISE[:16] / (np.linspace(1000, loans, 16) if per_loan else 1)
    line, fit = stats.linregress(figures[:-1], figures[1:]), setup.fits.row(0, named=True)
    assert (fit["ar_intercept"], fit["ar_coefficient"]) == approx((line.intercept, line.slope))


@pytest.mark.parametrize(("first", "is_far"), [(2.1, False), (1.9, True), (7.9, False), (8.1, True)])
def test_a_random_walk_that_starts_at_half_or_twice_the_average_is_far_from_history(first, is_far):
    # A smooth history with a mean of 4, so that the walk's small steps do not spread widely.
    losses = first + (4 - first) * np.linspace(0, 2, 16) + 0.01 * (NOISE[:16] - NOISE[0])
    fit = prepared(dataset(bank(losses=losses)), significance=0.0, residuals="bootstrap", per_loan=True).fits
    spread = (np.diff(losses).var() * np.arange(16).mean()) ** 0.5 / losses.std()
    assert fit.select("simulated_write_offs", "spread_to_history").row(0) == approx((first / 1000, spread))
    assert fit["is_far_from_history"].item() == is_far


def test_the_expected_path_of_an_autoregression():
    means, variances = processes.expected_paths(*(np.array([value]) for value in (8.0, 1.0, 0.5, 4.0)), 4)
    assert (means[0].tolist(), variances[0].tolist()) == ([8, 5, 3.5, 2.75], [0, 4, 5, 5.25])


def test_provisions_follow_write_offs_by_a_share_from_0_to_1():
    losses = np.array([[1.0, 2, 6]] * 3)
    assert processes.pass_through(losses * [[-1], [0.5], [3]], losses).tolist() == [0, 0.5, 1]


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(("length", "lags"), [(8, 1), (10, 2), (40, 4)])
def test_a_short_history_is_tested_with_fewer_lags(length, lags):
    series = np.random.default_rng(1).normal(size=(12, length)).cumsum(axis=1)
    series[:, 5:] += 2 * series[:, :-5]
    fits = prepared(dataset(*(bank(f"{n:02}", own) for n, own in enumerate(series))), min_periods=8).fits
    expected = [adfuller(own, maxlag=lags, autolag="BIC")[0] for own in series]
    assert fits["adf_statistic"].to_list() == approx(expected)


def test_the_p_value_on_each_side_of_its_joins():
    statistics = np.array([-19, -18.83, -1.62, -1.61, -1.6, 2.74, 2.75])
    assert processes._p_value(statistics) == approx([mackinnonp(one) for one in statistics], rel=1e-9, abs=0)


def test_write_offs_are_net_of_recoveries_and_a_period_with_no_loans_breaks_a_history():
    rows = bank(recoveries=[1] * 16).with_columns(loans=1000.0 * (pl.col("period") > 8000))
    fit = prepared(dataset(rows)).fits.row(0, named=True)
    assert (fit["periods"], fit["historical_write_offs"]) == (15, approx((NOISE[1:16].mean() - 1) / 1000))


def test_the_spread_is_that_of_the_fitted_shocks_and_of_the_path_back_to_the_mean():
    losses = np.array([30, 15, 9, *NOISE[:13]])
    fit = prepared(dataset(bank(losses=losses)), significance=1.0).fits.row(0, named=True)
    means, variances = [losses[0]], [0.0]
    for _ in losses[1:]:
        means.append(fit["ar_intercept"] + fit["ar_coefficient"] * means[-1])
        variances.append(fit["ar_coefficient"] ** 2 * variances[-1] + stats.gumbel_r.var(scale=fit["scale"]))
    assert fit["spread_to_history"] == approx((np.mean(variances) + np.var(means)) ** 0.5 / losses.std())


def test_a_fit_that_would_swing_ever_wider_is_a_random_walk_whose_drawn_shocks_have_no_mean():
    setup = prepared(
        dataset(bank(losses=(-1.2) ** np.arange(16) + NOISE[:16] / 9)), significance=1.0, residuals="bootstrap"
    )
    assert (setup.fits["process"].item(), setup.chunks[0].pools.mean()) == ("random-walk", approx(0))


def test_the_pass_through_is_fitted_on_rates_where_write_offs_are():
    rows = bank(loans=9000).with_columns(provisions=0.5 * pl.col("charge_offs") + pl.col("loans") / 100)
    assert prepared(dataset(rows), provisions="fitted", per_loan=True).fits["pass_through"].item() == approx(0.5)


def test_a_fund_that_follows_history_pays_only_its_share_of_the_filed_provisions():
    scenario = Scenario(rule="generic-release", parameters={"release_share": 0.25, "trigger": dates("2002:2003")})
    settings = StressSettings(draws=10, fund_follows="history")
    [chunk] = set_up(scenario_cohort(dataset(bank()), scenario), scenario, None, settings).chunks
    assert chunk.steps[0, :, STEP_COLUMNS.index("accrual")].tolist() == [0] * 8 + [-1] * 8


def test_too_many_draws_of_a_long_history_are_refused():
    history = np.random.default_rng(1).normal(4, 1, 101)
    assert len(prepared(dataset(bank(losses=history[:100])), draws=10**6).chunks) == 1
    with pytest.raises(InputError, match="over the limit"):
        prepared(dataset(bank(losses=history)), draws=10**6)
