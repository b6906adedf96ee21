"""Calibration on both sides of each of its thresholds."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from pytest import approx

from dynprov.schemas.errors import InputError
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.rates import estimate_rates
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Calibration
from support.panels import YEAR, calibrated, dataset, series_rows, steady


def estimated(data, **settings):
    return estimate_rates(scenario_cohort(data, Scenario()), Calibration(**settings))


def test_a_bank_needs_eight_periods_for_rates_of_its_own_or_else_the_whole_window():
    data = dataset(*(steady(f"of {count}", 100, 1, 1, periods=count) for count in (9, 8, 7, 4, 3)))
    assert set(calibrated(data, by="bank")) == {None, "of 9", "of 8"}
    assert set(calibrated(data, by="bank", end="2000Q4")) == {None, "of 9", "of 8", "of 7", "of 4"}


def test_a_size_class_starts_at_its_lower_bound():
    banks = (steady(name, 100, 1, n, assets=[size] * 8) for name, n, size in (("A", 1, 99_999), ("B", 2, 100_000)))
    rates = calibrated(dataset(*banks), by="group")
    assert (rates["under $100m"]["beta"], rates["$100m to $1bn"]["beta"]) == approx((0.01, 0.02))


def test_a_specialist_has_over_half_of_its_loans_in_one_kind():
    lending = (("A", "cards", 51), ("A", "homes", 49), ("B", "cards", 50), ("B", "homes", 50))
    data = dataset(*(steady(bank, loans, 1, 1 + (bank == "B"), category=kind) for bank, kind, loans in lending))
    rates = calibrated(data, by="group", group="specialisation")
    assert {name: row["beta"] for name, row in rates.items()} == approx({None: 0.03, "cards": 0.02, "mixed": 0.04})


@pytest.mark.parametrize(("loans", "beta"), [(10, (3 * 0.001 + 0.1) / 4), (9.9, 0.001)])
def test_an_average_of_banks_leaves_out_one_of_under_a_hundredth_of_the_median(loans, beta):
    data = dataset(*(steady(name, 1000, 1, 1) for name in "ABC"), steady("tiny", loans, 1, loans / 10))
    assert calibrated(data, weighted=False)[None]["beta"] == approx(beta)


@pytest.mark.parametrize(("count", "trimmed"), [(99, 0), (100, 1)])
def test_an_average_of_banks_drops_a_hundredth_at_each_end(count, trimmed):
    rates = np.arange(count) ** 2 / 1e6
    data = dataset(*(steady(str(n), 1000, 1, 1000 * rate, periods=8 + (n == 5)) for n, rate in enumerate(rates)))
    kept, found = rates[trimmed : count - trimmed], calibrated(data, weighted=False)[None]
    assert (found["beta"], found["beta_se"]) == approx((kept.mean(), kept.std(ddof=1) / len(kept) ** 0.5))
    assert found["observations"] == 9


@pytest.mark.parametrize("shift", [0, 1])
def test_the_papers_window_is_used_only_where_every_quarter_of_it_is_there(shift):
    # From 1987Q2, or a quarter later, to 2000Q4, in which provisions are higher.
    rows = series_rows(loans=[1000] * 55, provisions=[2] * 51 + [9] * 4).with_columns(pl.col("period") - 51)
    [row], notes = (found := estimated(dataset(rows[shift:]), least_share=0.4))[0].to_dicts(), found[1]
    whole = ("1987Q3 to 2000Q4", approx((50 * 2 + 4 * 9) / 54 / 1000))
    assert (row["window"], row["beta"]) == (whole if shift else ("1987Q2 to 1999Q4", approx(0.002)))
    assert ("the Boston Fed's window" in str(notes[0])) != shift


@pytest.mark.parametrize(
    ("known", "alpha", "said"),
    [
        (8, 0.01, None),
        (4, 0.01, "has data for 50% of its window."),
        (3, None, "has data for 38% of its window, so it is withheld"),
    ],
)
def test_a_rate_needs_half_of_its_window(known, alpha, said):
    rows = series_rows(loans=[1000] * 8, provisions=[1] * 8, noncurrent=[10] * known + [None] * (8 - known))
    rates, notes = estimated(dataset(rows), npl="noncurrent", start="2000Q1")
    assert (rates["alpha"].item(), rates["window_share"].item()) == (approx(alpha), known / 8)
    assert [said in note for note in map(str, notes) if note.startswith("alpha")] == [True] * bool(said)


@pytest.mark.parametrize(("known", "measure"), [(4, "npl_net_charge_offs"), (3, "npl_charge_offs")])
def test_the_usual_measure_gives_way_if_it_has_under_half_of_the_window(known, measure):
    recoveries = [1] * known + [None] * (8 - known)
    data = dataset(series_rows(loans=[1000] * 8, provisions=[1] * 8, charge_offs=[3] * 8, recoveries=recoveries))
    assert calibrated(data, alpha_method="average-loss")[None]["npl_measure"] == measure


def test_a_window_says_which_of_its_periods_have_no_data():
    _, notes = estimated(dataset(steady("A", 100, 1, 1)), start="2000Q1", end="2002Q2")
    assert "The calibration window lacks data for 2002Q1 to 2002Q2." in map(str, notes)


def test_rolling_rates_start_a_whole_window_in_and_end_the_year_after_the_data():
    provisions = [10, 20, None, None, 30, 40]
    data = dataset(series_rows(YEAR, loans=[1000] * 6, provisions=provisions), frequency=YEAR)
    rates, notes = estimated(data, rolling_years=2, start="2001")
    assert rates.select("effective_from", "beta").rows() == [("2003", 0.02), ("2005", 0.03), ("2006", approx(0.035))]
    assert "beta has data for as little as 50% of its window." in map(str, notes)
    assert estimated(data, rolling_years=2, start="1990")[0]["effective_from"][0] == "2002"


def test_a_neutral_year_lies_wholly_in_the_window_and_needs_half_of_its_own_quarters():
    data = dataset(series_rows(loans=[1000] * 8, provisions=[1] * 8, charge_offs=[2, 2, 2, None, 6, None, None, None]))
    method = {"alpha_method": "neutral-year", "npl": "charge_offs"}
    first, second = (calibrated(data, **method, neutral_year=year)[None] for year in (2000, 2001))
    assert [(row["alpha"], row["window_share"]) for row in (first, second)] == [(approx(0.008), 0.75), (None, 0.25)]
    for window in ({"neutral_year": 2000, "start": "2000Q2"}, {"neutral_year": 2001, "end": "2001Q3"}):
        with pytest.raises(InputError, match="not wholly inside"):
            calibrated(data, **method, **window)


def test_a_categorys_provisions_follow_its_net_charge_offs_and_its_arrears_are_both_kinds():
    def parts(recovered):
        return (
            steady("A", loans, lost, total, category=kind, **{name: [cell] * 8 for name, cell in more.items()})
            for kind, loans, lost, total, more in (
                ("cards", 100, 5, 20, {"recoveries": recovered, "past_due_90": 3, "nonaccrual": 1}),
                ("homes", 900, 2, None, {"recoveries": 1, "past_due_90": 2, "nonaccrual": 7}),
            )
        )

    rates = calibrated(dataset(*parts(2)), by="category", npl="noncurrent")
    assert [rates[kind][rate] for kind in ("cards", "homes") for rate in ("alpha", "beta")] == approx(
        [4 / 100, 20 * 3 / 4 / 100, 9 / 900, 20 * 1 / 4 / 900]
    )
    # With no net loss there is nothing to share provisions out by.
    for recovered in (6, 7):
        assert set(calibrated(dataset(*parts(recovered)), by="category", npl="noncurrent")) == {None}


def test_each_banks_standard_error_takes_the_lags_of_its_own_length():
    """Newey and West's rule, 4 (n / 100) ^ (2 / 9) rounded down, steps up at 28, 100 and 273 periods."""
    lags = {27: 2, 28: 3, 99: 3, 100: 4, 272: 4, 273: 5}
    series = {count: 2 + np.sin(np.arange(count) / 3) for count in lags}
    for counts in ([27, 28, 99, 100], [272, 273]):
        banks = (series_rows(bank=str(n), loans=[1000] * n, provisions=series[n]) for n in counts)
        rates = calibrated(dataset(*banks), by="bank", least_share=0.1)
        for count in counts:
            robust = {"cov_type": "HAC", "cov_kwds": {"maxlags": lags[count], "use_correction": False}}
            assert rates[str(count)]["beta_se"] == approx(
                sm.OLS(series[count] / 1000, np.ones(count)).fit(**robust).bse[0]
            )


def test_one_period_gives_no_standard_error_and_one_with_no_loans_does_not_count():
    found = calibrated(dataset(series_rows(loans=[0, 100], provisions=[5, 2])))[None]
    assert (found["beta"], found["beta_se"], found["observations"]) == (0.02, None, 1)
