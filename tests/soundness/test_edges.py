"""The arithmetic of replay, capital, adequacy, limits and design, on small cases worked by hand."""

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from pytest import approx
from statsmodels.tsa.filters.hp_filter import hpfilter

from dynprov.schemas.errors import MissingDataError
from dynprov.transforms.provisioning.paths import make_plan, scenario_cohort
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.soundness import adequacy, capital, design, fund_limits, replay
from support.panels import YEAR, dataset, dates, economic_series, series_rows


@pytest.mark.parametrize(("earned", "used"), [(0, (45, 15)), (60, (0, 0))])
def test_a_replay_keeps_the_last_years_income_before_provisions_and_taxes_every_provision(earned, used):
    """With two periods a year and tax of a quarter, those earnings are 5 + 3 and 1 + 6, and what is `earned`."""
    rows = pl.DataFrame(
        {
            "period": [0, 1, 2, 3, 4],
            "net_income": [500, 5 + earned, 1 + earned, None, None],
            "provisions": [0.0, 4, 8, 40, 40],
            "general_provision": [0.0, 20, 20, -40, 0],
            "general_allowance": [0.0, 20, 40, 0, 0],
            "unabsorbed_provision": [0.0, 0, 0, 0, 40],
        }
    ).with_columns(bank_id=pl.lit("A"), loans=1000, equity=100, sp_share=1.0, specific_provision="provisions")
    [found] = replay.outcomes(rows, last=2, per_year=2, tax_rate=0.25).to_dicts()
    income = 2 * (7.5 + earned)
    assert (found["net_income_without"], found["net_income_with"]) == (income - 0.75 * 80, income - 0.75 * 40)
    assert (found["capital_used_without"], found["capital_used_with"]) == used


def test_capital_is_in_percent_of_risk_weighted_assets():
    shock = capital.Shock(
        fund=2, beta=0.01, provisions=9, earnings=19, capital=40, risk_weighted_assets=400, buffer=2.5
    )
    row = capital.capital_ratios("", shock, capital.Drawing.by_formula(shock)).row(0, named=True)
    # Provisions are 5 above their average of 4, and the fund pays 2 of that.
    assert (row["capital_ratio"], row["buffer_used"], row["buffer_used_without_fund"]) == ((40 + 9) / 4, 3 / 4, 5 / 4)
    assert capital.Shock(beta=0.2).beta == 0.2
    with pytest.raises(ValidationError, match="fraction of loans"):
        capital.Shock(beta=0.21)


def test_a_yearly_credit_gap_is_smoothed_by_the_fourth_power_of_its_frequency():
    ratios = [100, 101, 103, 102, 108, 120.0]
    gap = hpfilter(ratios, 400_000 / 4**4)[0][-1]
    found = capital.credit_gap(economic_series(YEAR, 2000, ratios)).row(-1, named=True)
    assert (2 < gap < 10, found["gap"], found["buffer_guide"]) == (True, approx(gap), approx(2.5 * (gap - 2) / 8))


def test_a_buffer_is_at_most_two_and_a_half_percent_of_assets_as_they_shrink():
    rows = pl.DataFrame({"period": [1, 2], "buffer_guide": [2.5, 0], "risk_weighted_assets": [1000, 400]})
    held = capital.fund_then_buffer(rows.with_columns(unabsorbed_provision=0.0, general_provision=0.0))
    assert held["buffer_held"].to_list() == [25, 10]


def test_a_territorys_loans_are_added_up():
    loans = pl.DataFrame({"category": [8, 8, 4, 4, 4], "effective_rate": [None, None, 0.05, 0.2, 0.5]}).with_columns(
        territory=pl.lit("N"), amount=100.0, collateral=50.0, years=1.0, factor=pl.lit(None, pl.Float64)
    )
    settings = adequacy.AdequacySettings(selling_costs=0.0, market_rate=0.25, allowance=0)
    exposures = adequacy.exposures_of(loans, settings)
    # Below the market's rate by 20 and 5 points, for a year. A rate above it gives nothing back.
    columns = ("category", "exposure", "specific_allowance", "interest_given_up")
    assert exposures.filter(land_value=100).select(columns).rows() == [(4, 150, 0, approx(25 / 1.25)), (8, 100, 100, 0)]
    failing = pl.DataFrame({"category": [4, 8], "land_value": 100, "probability": [0.25, 1.0]})
    land = pl.DataFrame({"territory": "N", "expert": "a", "land_value": [100], "probability": 1.0})
    [own, _] = adequacy.assess(exposures, failing, land, settings).to_dicts()
    assert (own["interest_given_up"], own["expected_loss"]) == approx((15, 0.25 * 150 + 100 + 15))


@pytest.mark.parametrize(
    ("exposures", "allowance", "bounds"),
    [
        ((8, 8), 8, (0, 0)),
        ((8, 8), 7, (1, 1)),
        ((4, 12), 8, (1, 1)),
        ((4, 12), 10, (1, 0.8)),
        ((4, 12), 16, (0.25, 0.2)),
    ],
)
def test_the_chance_that_losses_exceed_the_allowance(exposures, allowance, bounds):
    cells = pl.DataFrame({"territory": "N", "category": 1, "land_value": [100, 80], "exposure": exposures})
    land = cells.with_columns(expert=pl.lit("a"), probability=0.5)
    settings = adequacy.AdequacySettings(allowance=allowance)
    whole = adequacy.assess(adequacy.from_summed(cells), cells.with_columns(probability=1.0), land, settings)
    assert whole.select("chebyshev_bound", "one_sided_bound").row(-1) == approx(bounds)


def test_the_gloomiest_expert_is_the_one_with_the_lowest_mean():
    views = [("a", 80, 0.125), ("a", 100, 0.125), ("a", 115, 0.75), ("b", 105, 1.0)]
    land = pl.DataFrame(views, ["expert", "land_value", "probability"], orient="row").with_columns(territory=0)
    assert adequacy.most_cautious(land.with_columns(category=1), land)[1]["land_value"].to_list() == [105]


def curves(provisions, rule, loans=None, **parameters):
    """A bank's surplus and deficit at each cap over loans, with a downturn from its second year on."""
    rows = series_rows(YEAR, category="all", loans=loans or [1000] * len(provisions), provisions=provisions)
    scenario = Scenario(rule=rule, parameters=parameters)
    plan = make_plan(scenario_cohort(dataset(rows, frequency=YEAR), scenario), scenario)
    found = fund_limits.loss_curves(plan, range(2001, 2010), 2010, fund_limits.LimitSettings())
    return found if found is None else found.filter(unit="loans", weights="banks")


def test_a_locked_part_takes_its_share_of_a_cap_and_counts_as_unused():
    peru = {"fixed_rates": {"all": 0.01}, "variable_rates": {"all": 0.02}, "trigger": dates("2001")}
    found = curves([0, 10], "peru", **peru).filter(attitude="neutral")
    # 10 is locked. A cap of 15 leaves 5 to pay the 10; one of 20 just pays it, and one of 30 keeps 10 more.
    at = {cap: (surplus, deficit) for cap, surplus, deficit in found.select("cap", "surplus", "deficit").rows()}
    assert [at[0.015], at[0.02], at[0.03]] == [(0, approx(0.005)), (approx(0.01), 0), (approx(0.02), 0)]
    assert curves([0, 0], "peru", **peru).filter(attitude="neutral", cap=0.02)["surplus"].item() == approx(0.02)


def test_each_attitude_weighs_a_deficit_of_the_share_that_the_fund_pays():
    found = curves([0, 100], "generic-release", rate=0.01, release_share=0.4, trigger=dates("2001")).filter(cap=0.02)
    assert found["loss"].to_list() == approx([0.03 * weight for weight in (7 / 8, 3 / 4, 1 / 2, 1 / 4, 1 / 8)])
    released = curves([0, -8], "boston-fed", loans=[1000, 500], alpha=0.1, beta=0.0)
    assert released["deficit"].unique().to_list() == [0]
    assert curves([0, 5], "boston-fed", loans=[1000, 0], alpha=0.1, beta=0.0) is None


@pytest.mark.parametrize(("losses", "reaches"), [([9, 4, 4.1], True), ([4.1, 4, 9], False)])
def test_the_near_best_range_may_reach_the_largest_cap(losses, reaches):
    rows = pl.DataFrame({"cap": [1, 2, 3], "loss": losses}, strict=False).with_columns(
        unit=0, attitude=0, cost_aversion=0, banks=1
    )
    both = pl.concat(rows.with_columns(weights=pl.lit(weights)) for weights in ("banks", "loans"))
    best = fund_limits.best_caps(both, fund_limits.LimitSettings())
    assert best.select("best_cap", "loss", "reaches_largest_cap").row(0) == (2, 4, reaches)


POINTS = pl.DataFrame({"cost": [1, 2, 3, 4, 5], "absorbed": [2, 6, 6, 4, 8]}).select(
    pl.all() / 8, alpha=0.0, beta=0.0, cap_loans=0.0
)


def test_a_frontier_has_only_what_absorbs_more_and_an_aim_is_met_at_its_bound():
    edge = design.frontier(POINTS, "absorbed")
    assert (8 * edge["cost"]).to_list() == [1, 2, 5]
    for aim in ({"budget": 2 / 8}, {"target": 6 / 8}):
        assert design.best(POINTS, design.DesignSettings(**aim), "absorbed")["cost"].item() == 2 / 8
    assert design.against_frontier(POINTS[3], edge, "absorbed")["shortfall"].item() == 2 / 8


QUARTERS = dataset(series_rows(loans=[1000] * 16, provisions=[2, -2, 4, 6] * 3 + [90] * 4))


@pytest.mark.parametrize(
    ("as_of", "downturns", "warning"),
    [
        ("2002Q4", ["2000Q2", "2001Q2"], None),
        ("2002Q4", ["2000Q2", "2002Q1:2003Q4"], None),
        ("2002Q3", ["2000Q2", "2002Q1:2003Q4"], "only one"),
        ("2000Q2", ["2000Q2"], "no whole"),
    ],
)
def test_a_downturn_that_is_still_under_way_counts_as_whole_after_a_year(as_of, downturns, warning):
    notes = design.Spans.of(QUARTERS, 8000, 8015, as_of, downturns).notes
    assert [note.partition("has ")[2].partition(" credit")[0] for note in map(str, notes[1:-1])] == [warning] * bool(
        warning
    )
    assert (f"chosen on 2000Q1 to {as_of}." in str(notes[0]), "to 2003Q4." in str(notes[-1])) == (True, True)


def test_settings_need_good_years_and_a_downturn_and_the_grid_follows_what_was_known():
    for as_of, downturn in (("2000Q1", "2003"), ("2000Q3", "2000")):
        with pytest.raises(MissingDataError, match="needs both"):
            design.Spans.of(QUARTERS, 8000, 8015, as_of, [downturn])
    spans = design.Spans.of(QUARTERS, 8000, 8015, "2000Q4", ["2000Q4", "2003"])
    assert "tried on 2001Q1 to 2003Q4." in str(spans.notes[-1])
    search = design.Search.of(scenario_cohort(QUARTERS, Scenario()), Scenario(), spans)
    assert np.max(search.grid(design.DesignSettings(points=8))["beta"].to_list()) == approx(3 * (2 + 4 + 6) / 4000)


def test_a_regimes_measures_are_ratios_of_sums_over_the_periods_that_have_each():
    rows = pl.DataFrame({"period": [1, 2], "general_allowance": [None, 6.0], "loans": [100.0, 200.0]}).with_columns(
        scenario=0, absorbed_provision=0.0, positive_provision=0.0, general_provision=0.0
    )
    assert design.Spans(2, [], []).measured(rows)["cost"].item() == 0.02
