"""Failures against their funds, the hardest cycle and the notes on them, on cases worked by hand."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from pytest import approx

from dynprov.analyses.funds import run_scenario
from dynprov.transforms.provisioning import bootstrap, outcomes, paths
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.failed_banks import Failed
from dynprov.transforms.provisioning.fates import fate_notes, lasted_notes
from dynprov.transforms.provisioning.scenario import Scenario
from support.frames import Q1, Q2, Q3, Q4, frame, panel
from support.panels import YEAR, calibrated, dataset, series_rows

RATES = {"alpha": 0.0, "beta": 0.01}
# Each has loans of 1,000, and so saves 10 a quarter from its second.
PROVISIONS = {"even": [0, 0, 0], "short": [0, 0, 30], "free": [0, 0], "idle": [0, 0], "late": [0, 0, 0, 0]}
FAILURES = [("even", Q4, 20), ("short", Q4, 10), ("free", Q3, 0), ("idle", Q3, 0), ("late", Q4 + 1, 31)]


def data_of(failures=FAILURES):
    rows = ((bank, Q1 + at, float(one)) for bank, own in PROVISIONS.items() for at, one in enumerate(own))
    listed = frame("bank_id period estimated_cost", *failures, name="N", assets=1, failure_date=date(2010, 1, 1))
    return Dataset(panel("provisions", *rows, loans=1000.0), failures=listed)


def each_of(data, end=None, **span):
    failed, scenario = Failed.of(data, **span), Scenario(parameters=RATES, window={"end": end})
    funds = paths.lazy_paths(paths.make_plan(paths.scenario_cohort(data, scenario), scenario))
    return failed, failed.each({"mine": failed.funds(funds)})


def test_a_fund_covers_a_cost_that_it_equals():
    failed, each = each_of(data_of())
    assert failed.by_rule(each).row(0, named=True) == {
        "scenario": "mine",
        "failures": 5,
        "estimated_cost": 61,
        "peak_general_allowance": 20 + 10 + 10 + 10 + 30,
        "final_general_allowance": 20 + 0 + 10 + 10 + 30,
        "peak_covers_cost": 2,
        "final_covers_cost": 1,
        "never_dry": 4,
        "free_failures": 2,
        "unknown_costs": 0,
    }
    assert [note.facts.get("share") for note in failed.notes(each)] == [None, 20 / 80]


def test_the_periods_and_the_window_include_their_ends():
    assert set(each_of(data_of(), first="2010Q4", last="2010Q4")[1]["bank_id"]) == {"even", "short"}
    failed, each = each_of(data_of(), end="2010Q3")
    assert (each.height, failed.notes(each)[-1].facts) == (4, {"failures": 1})


def test_with_no_costs_nothing_is_said_to_be_covered():
    failed, each = each_of(data_of([(bank, period, None) for bank, period, _ in FAILURES]))
    assert failed.by_rule(each).select("estimated_cost", "peak_covers_cost").row(0) == (None, None)
    assert "gives no costs" in str(failed.notes(each)[0])


def test_a_bank_that_failed_twice_is_gone_from_the_second_time():
    cohort = paths.scenario_cohort(data_of([("even", Q1 - 20, 1), ("even", Q4, 1)]), Scenario())
    assert [[note.facts["fate"] for note in fate_notes(cohort, ["even"], end)] for end in (Q3, Q4)] == [[], ["failed"]]


@pytest.mark.parametrize(("sound", "is_important"), [(99, True), (100, False)])
def test_one_bank_in_a_hundred_makes_a_note_important(sound, is_important):
    assert lasted_notes(pl.Series(["failed", *["active"] * sound]))[0].is_important == is_important
    rows = [(f"b{n}", period, 1.0 if n == 0 else 1000.0) for n in range(sound + 1) for period in (Q1, Q2)]
    [note] = run_scenario(
        Dataset(panel("equity", *rows, loans=1000.0, provisions=0.0)), Scenario(parameters=RATES)
    ).notes
    assert note.is_important == is_important


def test_the_note_counts_funds_above_their_loans_and_knows_a_cap_that_is_set():
    banks = (
        series_rows(YEAR, name, loans=[1000, 1000, last], provisions=[0, 0, last / 100], equity=[1] * 3)
        for name, last in zip("abc", (9, 9, 10), strict=True)
    )
    data = dataset(*banks, frequency=YEAR)
    [note] = run_scenario(data, Scenario(parameters=RATES)).notes
    assert (note.facts["over_loans"], "cap the fund" in str(note)) == (2, True)
    [alone] = run_scenario(data, Scenario(parameters=RATES | {"cap_loans": 0.03}), ["a"]).notes
    assert str(alone).endswith("tenth of its loans. One rate does not suit all banks: lower --cap-loans.")


def test_the_hardest_cycle_asks_most_of_a_fund_that_held_something():
    names = "cycle saw_downturn absorbed_provision unabsorbed_provision peak_general_allowance"
    cycles = frame(names, (1, True, 5, 0, 9), (2, True, 3, 3, 3), (3, True, 0, 99, 0), (4, False, 50, 0, 50)).to_dicts()
    assert outcomes.hardest_cycle(cycles)["cycle"] == 2


def test_a_sum_is_unknown_where_no_bank_has_the_figure_and_releases_are_not_due():
    rows = [("a", Q1, -4.0, None), ("b", Q1, 6.0, None), ("a", Q2, 1.0, 2.0)]
    summed = outcomes.added_up(panel("specific_provision equity", *rows, general_provision=0.0), ["equity"])
    assert summed.select("positive_provision", "equity").rows() == [(6, None), (1, 2)]


def test_scaled_rates_are_published_as_scaled():
    data = dataset(series_rows(loans=[100] * 8, provisions=[1, 3] * 4, charge_offs=[1] * 8))
    scaled = run_scenario(data, Scenario(scale={"beta": 2.0})).calibrations.row(0, named=True)
    plain = calibrated(data)[None]
    assert (scaled["beta"], scaled["beta_se"], scaled["alpha"]) == approx((0.04, 2 * plain["beta_se"], plain["alpha"]))


def plain_interval(rates, seed):
    """The bootstrap as it is documented, one draw at a time, for yearly figures of equal weight."""

    def fitted(series):
        gaps = series - series.mean()
        plain = sum(gaps[1:] * gaps[:-1]) / sum(gaps[:-1] ** 2)
        persistence = min(max(plain + (1 + 3 * plain) / len(series), 0), 0.7)
        return series.mean(), persistence, np.std(gaps[1:] - persistence * gaps[:-1]) / (1 - persistence)

    mean, persistence, error = fitted(rates)
    shocks, misses = rates[1:] - persistence * rates[:-1], []
    for drawn in np.random.default_rng(seed).choice(shocks - shocks.mean(), (2000, 2 * len(rates))):
        series = [drawn[0]]
        for shock in drawn[1:]:
            series.append(persistence * series[-1] + shock)
        miss, _, own_error = fitted(np.array(series[len(rates) :]))
        misses.append(abs(miss) / own_error)
    reach = error * np.quantile(misses, 0.9)
    return mean - reach, mean + reach


@pytest.mark.parametrize("rates", [[3, 4, 6, 5, 2, 3, 7, 8, 4, 5], [1, 2, 3, 5, 7, 8, 9, 9, 8, 10]])
def test_the_interval_is_that_of_a_plain_loop(rates):
    rates = np.array(rates, float)
    assert bootstrap.slope_interval(np.ones(len(rates)), rates, 1, 5) == approx(plain_interval(rates, 5))
