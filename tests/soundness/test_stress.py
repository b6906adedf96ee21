from functools import partial

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx
from scipy import stats
from statsmodels.tsa.stattools import adfuller

from dynprov.analyses import stress as command
from dynprov.analyses import workers
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.rules import RULES
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.soundness import processes
from dynprov.transforms.soundness.monte_carlo import StressSettings, draw_buffers, simulate_chunk, standard_draws
from dynprov.transforms.soundness.stress import set_up
from support.panels import dataset, dates, paths, series_rows
from support.warehouses import mart, run_command

RATES = {"alpha": 0.02, "beta": 0.004}


def write_offs(periods, coefficient, seed, scale=1.0):
    shocks, series = np.random.default_rng(seed).gumbel(-0.577 * scale, scale, periods), [4.0]
    for shock in shocks[1:]:
        series.append(4 * (1 - coefficient) + coefficient * series[-1] + shock)
    return np.array(series)


def bank(name="A", periods=24, coefficient=0.3, seed=0, **more):
    losses = write_offs(periods, coefficient, seed)
    provisions = 0.6 * losses + np.random.default_rng(seed + 1).normal(1, 0.5, periods)
    return series_rows(
        bank=name, loans=np.linspace(1000, 1300, periods), charge_offs=losses, provisions=provisions, **more
    )


def prepared(data, rule="boston-fed", parameters=RATES, **settings):
    scenario = Scenario(rule=rule, parameters=parameters)
    return set_up(scenario_cohort(data, scenario), scenario, None, StressSettings(**settings))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_unit_root_test_matches_statsmodels():
    series = np.array([write_offs(40, coefficient, seed) for seed in range(8) for coefficient in (0.2, 0.9, 1)])
    series[::2, 2:] += 0.8 * series[::2, :-2]
    theirs = np.array([adfuller(row, maxlag=4, autolag="BIC")[:3] for row in series])
    np.testing.assert_allclose(np.transpose(processes.unit_root_test(series, 4)), theirs, rtol=1e-7, atol=1e-10)
    assert len(set(theirs[:, 2])) > 1


@pytest.mark.parametrize(("tail", "distribution"), [("right", stats.gumbel_r), ("left", stats.gumbel_l)])
def test_the_extreme_value_fit_matches_scipy(tail, distribution):
    residuals = np.random.default_rng(0).standard_t(1.5, (20, 18)) * 1000
    expected = [distribution.fit(row) for row in residuals]
    np.testing.assert_allclose(np.transpose(processes.extreme_value_fit(residuals, tail)), expected, rtol=1e-6)


def test_planted_parameters_are_recovered():
    fits = prepared(dataset(bank("ar", 3000, 0.6), bank("walk", 3000, 1, seed=3)), draws=10, provisions="fitted").fits
    ar, walk = fits.to_dicts()
    assert (ar["process"], walk["process"], walk["ar_coefficient"]) == ("ar1", "random-walk", 1)
    assert (ar["ar_coefficient"], ar["pass_through"]) == approx((0.6, 0.6), abs=0.03)
    assert [fit[name] for fit in (ar, walk) for name in ("location", "scale")] == approx([-0.577, 1] * 2, abs=0.06)


def reference_buffers(rows, fit, settings):
    """The lowest buffers of each draw, one period at a time."""
    loans, filed_losses, filed_provisions = (rows[name].to_list() for name in ("loans", "charge_offs", "provisions"))
    sizes = loans if settings.per_loan else [1] * len(loans)
    figures = np.divide(filed_losses, sizes)
    pool = figures[1:] - fit["ar_intercept"] - fit["ar_coefficient"] * figures[:-1]
    noise = standard_draws(settings.seed, settings.draws, len(loans) - 1, settings.residuals == "bootstrap")
    results = []
    for draws in noise.T:
        figure, stock, fund, surprise, buffers = figures[0], 0.015 * loans[0], 0.0, 0.0, []
        for t, draw in enumerate(draws, start=1):
            if settings.residuals == "bootstrap":
                shock = pool[int(draw * len(pool))] - pool.mean()
            else:
                shock = fit["scale"] * (draw - stats.gumbel_r.mean()) * (1 if settings.tail == "right" else -1)
            figure = fit["ar_intercept"] + fit["ar_coefficient"] * figure + shock
            last_surprise, surprise = surprise, figure * sizes[t] - filed_losses[t]
            provisions = filed_provisions[t] + (
                last_surprise if settings.provisions == "lagged" else fit["pass_through"] * surprise
            )
            stock += provisions - figure * sizes[t]
            paid = filed_provisions[t] if settings.fund_follows == "history" else provisions
            fund = min(max(0, fund + 0.02 * (loans[t] - loans[t - 1]) + 0.004 * loans[t] - paid), 0.01 * loans[t])
            buffers.append((stock / loans[t], (stock + fund) / loans[t]))
        results.append(np.min(buffers, axis=0))
    return np.transpose(results)


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"residuals": "bootstrap"},
        {"tail": "left"},
        {"provisions": "fitted", "per_loan": True},
        {"provisions": "history"},
        {"per_loan": True},
        {"fund_follows": "history"},
    ],
)
def test_the_kernel_agrees_with_a_plain_loop_on_the_same_draws(choices):
    rows = bank()
    setup = prepared(dataset(rows), parameters=RATES | {"cap_loans": 0.01}, draws=600, seed=7, **choices)
    [chunk] = setup.chunks
    expected = reference_buffers(rows, setup.fits.row(0, named=True), chunk.settings)
    np.testing.assert_allclose(draw_buffers(chunk)[0][0], expected, rtol=1e-9, atol=1e-12)

    described = simulate_chunk(chunk).row(0, named=True)
    for regime, buffers in zip(("without", "with"), expected, strict=True):
        names = ("mean", "median", "sd", "skewness", "kurtosis", "p5", "negative_chance", "mean_se")
        shape = (stats.skew(buffers), stats.kurtosis(buffers, fisher=False))
        figures = (
            buffers.mean(),
            np.median(buffers),
            buffers.std(ddof=1),
            *shape,
            np.percentile(buffers, 5),
            (buffers < 0).mean(),
            stats.sem(buffers),
        )
        assert [described[f"{name}_{regime}"] for name in names] == approx(figures, rel=1e-6)


@pytest.mark.parametrize("rule", RULES)
def test_the_fund_in_the_kernel_is_the_fund_of_simulate(rule):
    rows = bank(category="consumer", noncurrent=[30] * 24, interest_income=[12] * 24, net_interest_income=[6] * 24)
    parameters = {
        name: value
        for name, value in (RATES | {"trigger": dates("2003Q1:2004Q2"), "life": 3}).items()
        if name in RULES[rule].model_fields
    }
    [chunk] = prepared(dataset(rows), rule, parameters, draws=10, provisions="history").chunks
    expected = paths(dataset(rows), rule, **parameters)["general_allowance"]
    for period in (5, 14, 23):
        # Every other period's buffer is made so large that this one is the lowest.
        steps = chunk.steps.copy()
        steps[0, :, -1] = np.where(np.arange(24) == period, 1, 1e-6)
        rich = chunk.processes + np.array([1e4, 0, 0, 0, 0, 0])
        without, with_fund = draw_buffers(type(chunk)(["A"], steps, chunk.links, rich, chunk.pools, chunk.settings))[0][
            0
        ]
        assert with_fund - without == approx(expected[period], abs=1e-8)


def test_monte_carlo_errors_match_the_spread_over_seeds():
    data = dataset(bank())
    runs = pl.concat(
        simulate_chunk(prepared(data, draws=1000, seed=seed, provisions="history", opening_stock=0.02).chunks[0])
        for seed in range(60)
    )
    for name in ("mean", "median", "p5", "negative_chance"):
        assert runs[f"{name}_se_without"].mean() == approx(runs[f"{name}_without"].std(), rel=0.3)


def test_a_seed_fixes_a_bank_whatever_the_others_and_the_threads(monkeypatch):
    def result(*others, seed=1, threads=1):
        monkeypatch.setattr(command, "executor", partial(workers.executor, thread_count=threads))
        chunks = prepared(dataset(bank("M"), *others), draws=2000, seed=seed).chunks
        assert len(chunks) >= threads
        return pl.concat(command._simulated(chunks, None)).filter(bank_id="M")

    alone, others = result(), (bank("A", seed=5), bank("Z", 40, seed=6), bank("N", seed=8))
    assert result(*others).equals(alone)
    monkeypatch.setattr("dynprov.transforms.soundness.stress._DRAWS_A_CHUNK", 2000)
    assert result(*others, threads=3).equals(alone)
    assert not result(seed=2).equals(alone)


def test_short_and_flat_histories_are_listed_with_the_reason():
    flat = bank("flat").with_columns(charge_offs=0.0)
    line = bank("line").with_columns(charge_offs=pl.int_range(24).cast(pl.Float64))
    broken = bank("gap", 20).filter(pl.col("period") != 8010)
    setup = prepared(dataset(bank(), flat, line, broken, bank("short", 5)), draws=10)
    reasons = dict(setup.fits.select("bank_id", pl.col("reason").str.slice(0, 13)).rows())
    assert reasons == {
        "A": None,
        "flat": "too flat: wri",
        "line": "too flat: wri",
        "gap": "too short: 10",
        "short": "too short: 5 ",
    }
    assert [chunk.bank_ids for chunk in setup.chunks] == [["A"]]


def test_write_offs_can_be_inferred_and_it_is_said(tmp_path, cli):
    rows = bank().with_columns(
        allowance=100 + (pl.col("provisions") - pl.col("charge_offs")).cum_sum(),
        period=pl.format("{}Q{}", pl.col("period") // 4, pl.col("period") % 4 + 1),
    )
    rows.drop("charge_offs").write_csv(tmp_path / "without.csv")
    rows.write_csv(tmp_path / "with.csv")
    flags = ["--alpha", "0.02", "--beta", "0.004", "--draws", "200", "--start", "2000Q2", "--format", "json"]
    assert "--infer-write-offs" in cli("stress", "--panel", tmp_path / "without.csv", *flags).err
    inferred = cli("stress", "--panel", tmp_path / "without.csv", "--infer-write-offs", *flags)
    assert ("INFERRED" in inferred.err, inferred.rows[0]["write_offs"]) == (True, "inferred")
    assert_frame_equal(
        inferred.table.drop("write_offs"),
        cli("stress", "--panel", tmp_path / "with.csv", *flags).table.drop("write_offs"),
    )


def test_dask_gives_the_same_result_and_a_saved_one_outlives_a_publish(cycle_copy, cli):
    flags = ["stress", "--draws", "500", "--warehouse", cycle_copy, "--format", "json"]
    on_threads = cli(*flags, "--save")
    ran = run_command(*flags, "--dask", "local")
    assert (ran.stdout, "Traceback" in ran.stderr) == (on_threads.out, False), ran.stderr
    assert "earlier data" not in cli("status", "--warehouse", cycle_copy).out
    assert cli("rebuild", "--drop", "2010Q4", "--warehouse", cycle_copy).code == 0
    assert mart(cycle_copy, "stress")["mean_with"].to_list() == on_threads.table["mean_with"].to_list()
    assert "saved from earlier data" in cli("status", "--warehouse", cycle_copy).out


@pytest.mark.parametrize("residuals", ["extreme-value", "bootstrap"])
def test_a_random_walk_does_not_drift(residuals):
    losses = write_offs(60, 1, seed=3) + 0.2 * np.arange(60)
    losses[30] -= 25
    rows = bank(periods=60).with_columns(charge_offs=losses, provisions=losses, loans=1000.0)
    setup = prepared(dataset(rows), draws=20_000, significance=0.0, residuals=residuals, opening_stock=1.0)
    [chunk] = setup.chunks
    # Only the last period's buffer can be the lowest. It is the stock less that period's surprise.
    chunk.steps[0, :-1, -1] = 1e-6
    last_write_offs = 1000 + losses[-1] - 1000 * draw_buffers(chunk)[0][0, 0]
    assert last_write_offs.mean() == approx(losses[0], abs=4 * stats.sem(last_write_offs))
    assert setup.fits["simulated_write_offs"].item() == approx(losses[0] / 1000)


def test_cycles_far_from_history_and_short_pieces_are_said():
    rising = bank("rising", 40).with_columns(charge_offs=write_offs(40, 1, seed=3) + np.arange(40))
    piece = bank("piece", 40).with_columns(pl.when(pl.col("period") >= 8025).then("charge_offs"))
    setup = prepared(dataset(bank(), rising, piece), draws=10)
    assert setup.fits.select("bank_id", "is_far_from_history", "history_share").rows() == [
        ("A", False, 1),
        ("piece", False, 15 / 40),
        ("rising", True, 1),
    ]
    said = " ".join(map(str, setup.notes))
    assert "for 1 of 3 banks the simulated cycles are far from history" in said
    assert "For piece it is 2006Q2 to 2009Q4: 15 of its 40 periods" in said


def test_a_change_of_accounting_is_no_write_off():
    rows = bank().with_columns(allowance_adjustments=50.0 * (pl.col("period") == 8012))
    moves = pl.col("provisions") - pl.col("charge_offs") + pl.col("allowance_adjustments")
    data = dataset(rows.with_columns(allowance=100 + moves.cum_sum()).drop("charge_offs"))
    fit = prepared(data, draws=10, infer_write_offs=True).fits
    assert fit["historical_write_offs"].item() == approx(rows["charge_offs"][1:].sum() / rows["loans"][1:].sum())


def test_both_readings_of_the_fund_are_stated(cycle, cli):
    flags = ["stress", "--bank", "9000001", "--draws", "400", "--warehouse", cycle, "--format", "json"]
    simulated, history = (cli(*flags, "--fund-follows", reading) for reading in ("simulated", "history"))
    lifts = [100 * (ran.rows[0]["p5_with"] - ran.rows[0]["p5_without"]) for ran in (simulated, history)]
    said = f"by {lifts[0]:.2f}% of loans if it pays the simulated provisions, and by {lifts[1]:.2f}% if"
    assert (said in simulated.err, said in history.err, lifts[0] != lifts[1]) == (True, True, True)
