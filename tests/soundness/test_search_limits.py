"""The search, under rules whose floor, locked part and limits all bind, against a plain run of each setting."""

import polars as pl
import pytest
from pytest import approx

from dynprov.analyses.funds import run_scenario
from dynprov.rules import LOANS, PROVISIONS, Alpha, Beta, Decision, Rule
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.rules.base import OwnRule
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.soundness.design import SETTING, Search, Spans, with_setting
from support.panels import YEAR, dataset, series_rows

DATA = dataset(
    series_rows(YEAR, "A", loans=[900, 1000, 1300, 1200, 800, 900, 1000, 700], provisions=[0, 1, 2, 60, -3, 1, 2, 50]),
    series_rows(YEAR, "B", loans=[400, 500, 450, 500, 600, 650, 600, 640], provisions=[0, 9, 1, 2, 30, 0, 8, 4]),
    frequency=YEAR,
)
BAD = ["2003:2004", "2007"]
POINTS = pl.DataFrame([(0.03, 0.01, None), (0.05, 0.02, 0.04), (0.01, 0.0, 0.002)], SETTING, orient="row")


def rule_with(limits):
    class Limited(Rule):
        name = "limited"
        alpha: Alpha = None
        beta: Beta = None

        def decide(self, book):
            accrual = book.weighted_growth(book.alpha) + book.weighted(book.beta)
            return Decision(**{"accrual": accrual, "sp_share": 1.0} | limits(book.weighted(book.alpha), accrual))

    return Scenario(rule="limited", own_rule=OwnRule(Limited, "a test", b""))


@pytest.mark.parametrize(
    ("limits", "is_in_proportion"),
    [
        pytest.param(lambda latent, accrual: {"floor": latent / 2, "locked": latent / 4}, True, id="floor and lock"),
        pytest.param(lambda latent, accrual: {"max_flow": 4.0}, True, id="a most for each period"),
        pytest.param(lambda latent, accrual: {"ceiling": 9.0}, False, id="a ceiling"),
        pytest.param(lambda latent, accrual: {"floor": 3.0}, False, id="a floor that no rate moves"),
        pytest.param(lambda latent, accrual: {"accrual": accrual + latent**2 / LOANS}, False, id="more than linear"),
        pytest.param(lambda latent, accrual: {"accrual": accrual + 1e-4 * PROVISIONS}, False, id="a slight constant"),
    ],
)
def test_each_setting_equals_a_plain_run(limits, is_in_proportion):
    scenario = rule_with(limits)
    search = Search.of(scenario_cohort(DATA, scenario), scenario, Spans.of(DATA, 2000, 2007, "2005", BAD))
    assert (search.rows is not None) == is_in_proportion
    for point in search.measured(POINTS).to_dicts():
        rows = run_scenario(DATA, with_setting(scenario, point)).paths
        for prefix, good, bad in (("", [2000, 2001, 2002, 2005], [2003, 2004]), ("trial_", [2006], [2007])):
            saving, drawing = (rows.filter(pl.col("period").is_in(years)).to_dicts() for years in (good, bad))
            due = [max(row["specific_provision"], 0) for row in drawing]
            fall = [-row["general_provision"] for row in drawing]
            expected = {
                "cost": sum(row["general_allowance"] for row in saving) / sum(row["loans"] for row in saving),
                "absorbed": sum(min(max(one, 0), most) for one, most in zip(fall, due, strict=True)) / sum(due),
                "net_absorbed": sum(fall) / sum(due),
            }
            assert {name: point[prefix + name] for name in expected} == approx(expected)


def test_the_trial_starts_the_period_after_the_choice():
    said = str(Spans.of(DATA, 2000, 2007, "2005", BAD).notes[-1])
    assert said == "They are tried on 2006 to 2007. The downturn is 2007 (as given)."
