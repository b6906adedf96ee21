"""The rules and their triggers, on both sides of each threshold."""

from dataclasses import replace

import polars as pl
import pytest
from pytest import approx

from dynprov.analyses.funds import run_scenario
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.transforms.provisioning.rules.expected import loan_level_losses
from dynprov.transforms.provisioning.rules.triggered import Risk
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.triggers import FloatingAverageTrigger, GrowthTrigger
from support.panels import QUARTER, YEAR, dataset, dates, economic_series, fund, paths, series_rows


def quiet(loans, **more):
    return dataset(series_rows(loans=loans, **{"provisions": [0] * len(loans)} | more))


@pytest.mark.parametrize("caps", [{"cap_latent": 1.0, "cap_loans": 0.1}, {"cap_loans": 0.1, "uncapped": True}])
def test_two_caps_are_refused(caps):
    with pytest.raises((InputError, ValueError), match="only one of"):
        Scenario(parameters=caps)


def test_the_imfs_spain_divides_alpha_by_the_quarters_in_a_year():
    assert fund(quiet([1000, 1400]), "spain", alpha=0.02, beta=0.0, divide_alpha=True) == [0, 2]


def test_spains_first_cap_is_on_a_years_accrual():
    assert fund(quiet([1000] * 7), "spain-2000", beta=0.001) == approx([1, 2, 3, 4, 5, 5, 5])


def test_uruguay_saves_while_credit_is_flat_and_is_capped_on_performing_loans():
    data = quiet([1000, 1000, 1000, 1000], noncurrent=[200] * 4)
    assert fund(data, "uruguay-2011", alpha=0.025, beta=0.01) == approx([0, 8, 16, 20])
    assert fund(quiet([1000, 999], noncurrent=[0] * 2), "uruguay-2011", alpha=0.025, beta=0.01) == [0, 0]


def test_average_credit_growth_compounds_over_the_year():
    assert fund(quiet([1000, 1300]), "credit-growth", alpha=0.1, average_growth=1.1**4 - 1) == approx([0, 20])


def test_one_probability_of_default_with_a_loss_for_each_grade():
    grades = (series_rows(category=grade, loans=[loans], provisions=[0]) for grade, loans in (("a", 100), ("b", 1000)))
    assert fund(dataset(*grades), "expected-loss", pd=0.1, lgd={"a": 0.5, "b": 0.2}) == approx([5 + 20])


def test_a_logit_weighs_each_column():
    loans = pl.DataFrame({"bank_id": "A", "period": 1, "exposure": [100.0], "lgd": 0.5, "months_late": 2.0})
    assert loan_level_losses(loans, {"intercept": -3, "months_late": 1.5})["expected_loss"].item() == 25


def test_perus_latent_loss_is_both_rates_and_its_stress_may_equal_its_median():
    data = dataset(series_rows(category="all", loans=[1000], provisions=[0]))
    rates = {"fixed_rates": {"all": 0.01}, "variable_rates": {"all": 0.005}, "trigger": dates("1990")}
    assert paths(data, "peru", **rates)["latent_loss"].item() == 15
    assert Risk(median_pd=0.1, stress_pd=0.1, median_lgd=0.5, stress_lgd=0.5).variable_rate == 0


def test_bolivias_fund_is_drawn_only_after_the_period_that_completes_it():
    data = dataset(series_rows(category="all", loans=[1000] * 4, provisions=[3] * 4))
    settings = {"rates": {"all": 0.02}, "phase_in_months": 6, "trigger": dates("2000")}
    assert fund(data, "bolivia", **settings) == [10, 20, 17, 14]


def signals(trigger, growth):
    return trigger.signals(economic_series(YEAR, 2000, growth))


@pytest.mark.parametrize(
    ("growth", "downturn"),
    [
        ([4, 5], None),
        ([4, 5.25], False),
        ([1, 3], False),
        ([1, 2.75], None),
        ([4, 0], True),
        ([4, 0.25], None),
        ([6, 5], True),
        ([6, 5.25], False),
    ],
)
def test_the_growth_trigger_at_each_of_its_thresholds(growth, downturn):
    assert signals(GrowthTrigger(long_months=12), growth)["downturn"][-1] is downturn


@pytest.mark.parametrize(
    ("growth", "is_base_effect"),
    [
        ([-1, 5, 1], True),
        ([0, 5, 1], False),
        ([-1, 5, 0], False),
        ([-1, 5, 1.25], False),
        ([-1, 6, 1], False),
        ([2, 2, 2], False),
    ],
)
def test_a_base_effect_is_a_slump_to_positive_growth_two_years_after_a_fall(growth, is_base_effect):
    assert signals(GrowthTrigger(long_months=12), growth)["is_base_effect"][-1] is is_base_effect


@pytest.mark.parametrize(
    ("window", "is_said"), [(("2002", "2002"), True), (("2003", "2003"), False), (("2000", "2001"), False)]
)
def test_a_base_effect_is_remarked_on_only_inside_the_window(window, is_said):
    data = dataset(series_rows(YEAR, loans=[1000] * 4, provisions=[0] * 4), frequency=YEAR)
    data = replace(data, gdp_growth=economic_series(YEAR, 2000, [-1, 5, 1, 1]))
    parameters = {"trigger": {"kind": "growth", "long_months": 12}}
    scenario = Scenario(
        rule="generic-release", parameters=parameters, window=dict(zip(("start", "end"), window, strict=True))
    )
    assert any("rebound" in note for note in map(str, run_scenario(data, scenario).notes)) == is_said


@pytest.mark.parametrize(("last", "downturn"), [(2, False), (1.75, True)])
def test_a_floating_average_turns_off_past_its_margin(last, downturn):
    assert signals(FloatingAverageTrigger(long_months=24), [3, 3, last])["downturn"][-1] is downturn


def test_a_series_must_cover_the_windows_first_period():
    data = replace(quiet([1000] * 6), recessions=economic_series(QUARTER, 2001, [0, 0]))
    assert fund(data, "generic-release", {"window": {"start": "2001Q1"}}) == [10, 10]
    with pytest.raises(MissingDataError, match="does not cover 2000Q4;"):
        fund(data, "generic-release", {"window": {"start": "2000Q4"}})


@pytest.mark.parametrize(
    ("changed", "is_stressed"),
    [
        ({}, True),
        ({"provisions_before": 80}, False),
        ({"provisions_before": -80, "provisions": -70, "interest_income": -900, "net_interest_income": -900}, False),
        ({"interest_income": 400}, False),
        ({"net_interest_income": 200}, False),
        ({"loans": 1250}, False),
    ],
)
def test_colombias_four_indicators_must_each_be_past_its_threshold(changed, is_stressed):
    last = {
        "provisions_before": 79,
        "provisions": 100,
        "interest_income": 399,
        "net_interest_income": 199,
        "loans": 1249,
    }
    last |= changed
    earlier = {
        "provisions": last.pop("provisions_before"),
        "interest_income": 1,
        "net_interest_income": 1,
        "loans": 1000,
    }
    rows = series_rows(YEAR, **{name: [earlier[name], value] for name, value in last.items()})
    limits = {"provision_growth": 0.25, "provisions_to_interest_income": 0.25, "provisions_to_margin": 0.5}
    trigger = {"kind": "thresholds", "credit_growth": 0.25, **limits}
    assert paths(dataset(rows, frequency=YEAR), "colombia", alpha=0.5, trigger=trigger)["sp_share"][-1] == is_stressed
