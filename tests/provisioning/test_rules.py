"""Each rule on a case small enough to work out here."""

import math
from dataclasses import replace

import polars as pl
import pytest
from pytest import approx

from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.transforms.provisioning.outcomes import summarise
from support.panels import MONTH, YEAR, dataset, dates, economic_series, fund, paths, series_rows


def test_boston_fed():
    data = dataset(
        series_rows(
            loans=[1000, 1100, 1100, 1000, 1000],
            provisions=[0, 1, 3, 9, 0],
            net_income=[5] * 5,
            equity=[100] * 5,
            allowance=[10] * 5,
        )
    )
    rows = paths(data, scenario={"tax_rate": 0.25}, alpha=0.01, beta=0.004)
    # 1 + 4.4 - 1; then + 4.4 - 3; then - 1 + 4 - 9 would go below zero; then + 4.
    assert rows["general_allowance"].to_list() == approx([0, 4.4, 5.8, 0, 4])
    assert rows["unabsorbed_provision"].to_list() == approx([0, 0, 0, 0.2, 0])
    second = rows.row(1, named=True)
    assert (second["total_provision"], second["total_allowance"], second["net_income_with_rule"]) == approx(
        (5.4, 14.4, 1.7)
    )
    assert (second["roe_without_rule"], second["roe_with_rule"]) == approx((0.2, 4 * 1.7 / 96.7))
    assert summarise(rows).select("peak_period", "depleted_period", "outcome").row(0) == (8002, 8003, "depleted")


def test_the_fund_is_carried_where_a_period_cannot_accrue():
    rows = series_rows(loans=[100] * 7, provisions=[0, 0, None, 0, 0, 0, 0]).filter(pl.col("period") != 8004)
    assert paths(dataset(rows), alpha=0.5, beta=0.01).select("general_allowance", "path_basis").rows() == [
        (0, "first_period"),
        (1, "accrued"),
        (1, "missing_data"),
        (2, "accrued"),
        (2, "after_gap"),
        (3, "accrued"),
    ]


def test_the_start_is_the_first_period_that_accrues():
    data = dataset(series_rows(loans=[100, 200, 300, 400], provisions=[0] * 4))
    assert fund(data, scenario={"window": {"start": "2000Q3", "end": "2000Q3"}}, alpha=0.1, beta=0) == approx([10])


@pytest.mark.parametrize(("cap", "expected"), [({"cap_loans": 0.03}, 30), ({"cap_latent": 1.25}, 25), ({}, 40)])
def test_caps(cap, expected):
    data = dataset(series_rows(loans=[1000] * 3, provisions=[0] * 3))
    assert fund(data, alpha=0.02, beta=0.02, **cap) == approx([0, 20, expected])


def spanish_bank(provisions):
    homes = series_rows(category="residential", loans=[1000, 1200, 1200, 1200], provisions=[0] * 4)
    return dataset(homes, series_rows(category="credit_cards", loans=[100, 140, 140, 140], provisions=provisions))


def test_spain():
    running = (0.0011 * 1200 + 0.0164 * 140) / 4
    first = 0.006 * 200 + 0.025 * 40 + running - 0.5
    assert fund(spanish_bank([0, 0.5, 2, 0]), "spain") == approx(
        [0, first, first + running - 2, first + 2 * running - 2]
    )
    latent = 0.006 * 1200 + 0.025 * 140
    assert fund(spanish_bank([0, -50, 50, 0]), "spain", floor_latent=0.1)[1:3] == approx([1.25 * latent, 0.1 * latent])
    assert fund(spanish_bank([0] * 4), "spain", divide_alpha=True)[1] == approx(2.2 / 4 + running)


def test_a_scenario_moves_a_category_to_another_bucket():
    moved = fund(spanish_bank([0] * 4), "spain", {"buckets": {"residential": "negligible"}})
    assert moved[1] == approx(0.025 * 40 + 0.0164 * 140 / 4)
    with pytest.raises(InputError, match="residental"):
        fund(spanish_bank([0] * 4), "spain", {"buckets": {"residental": "low"}})
    with pytest.raises(MissingDataError, match="the category ships has no rate"):
        fund(dataset(series_rows(category="ships", loans=[1, 1], provisions=[0, 0])), "spain")


def test_spain_2000():
    data = dataset(series_rows(YEAR, loans=[1000] * 4, provisions=[2, 2, 2, 25]), frequency=YEAR)
    assert fund(data, "spain-2000", beta=0.01, cap_latent=2) == approx([8, 16, 20, 5])


def test_uruguay_2001():
    data = dataset(series_rows(loans=[1000, 2000, 2000, 2000], provisions=[5, 5, 5, 60]))
    assert fund(data, "uruguay-2001", beta=0.02) == approx([15, 50, 60, 40])


def test_uruguay_2011():
    data = dataset(
        series_rows(
            loans=[1000, 1200, 1190, 1100, 3000], noncurrent=[100, 200, 190, 100, 0], provisions=[0, 1, 0, 12, -100]
        )
    )
    # Performing loans go 900, 1000, 1000, 1000, 3000. Credit shrinks in the third and fourth periods.
    assert fund(data, "uruguay-2011", alpha=0.02, beta=0.01) == approx([0, 2 + 10 - 1, 11, 11 + 10 - 12, 0.02 * 3000])


def test_peru():
    months = 12
    data = dataset(
        series_rows(MONTH, category="credit_card", loans=[1200] * months, provisions=[7] * months), frequency=MONTH
    )
    rows = paths(data, "peru", trigger=dates("2000-01", "2000-09:2000-12"))
    # 1% fixed is 12. The 1.5% variable part, 18, comes in over six months, then pays all provisions.
    assert rows["general_allowance"].to_list() == approx([12, 15, 18, 21, 24, 27, 30, 30, 23, 16, 12, 12])
    assert rows["total_provision"].to_list()[8:] == approx([0, 0, 3, 7])
    assert summarise(rows)["depleted_period"].item() == 2000 * 12 + 10


def test_peru_from_default_and_loss_rates():
    data = dataset(series_rows(YEAR, category="cars", loans=[1000, 1000], provisions=[0, 0]), frequency=YEAR)
    risk = {"cars": {"median_pd": 0.04, "stress_pd": 0.1, "median_lgd": 0.5, "stress_lgd": 0.7}}
    assert fund(data, "peru", risk=risk, trigger=dates("2000")) == approx([20, 70])


def test_bolivia():
    provisions = [1] * 8 + [2, 3, 4, 5, 5, 4, 3, 3]
    consumer = series_rows(category="consumer", loans=[9000] * 16, provisions=provisions)
    data = dataset(consumer, series_rows(category="commercial", loans=[5000] * 16, provisions=[0] * 16))
    # 2.3% of 9,000 is 207, built in nine quarters. Two rising quarters draw on it, and two falling ones stop that.
    built = [23 * quarter for quarter in range(1, 10)]
    assert fund(data, "bolivia") == approx([*built, 204, 200, 195, 190, 186, 186, 186])
    longer = dataset(series_rows(category="consumer", loans=[9000] * 24, provisions=provisions + [3] * 8))
    assert fund(longer, "bolivia")[-2:] == approx([207, 207])


def test_colombia():
    provisions = [1, 1, 1, 1, 5, 6, 6, 8]
    margins = [10, 10, 10, 10, 10, 10, 10, 100]
    data = dataset(
        series_rows(
            loans=[1000] * 4 + [1100] * 4, provisions=provisions, interest_income=[20] * 8, net_interest_income=margins
        )
    )
    # All four thresholds hold in the fifth and sixth quarters; then provisions stop rising, then the margin is wide.
    assert fund(data, "colombia", pd=0.05, lgd=0.4) == approx([20, 20, 20, 20, 15, 9, 22, 22])


def test_expected_loss_by_grade():
    good = series_rows(category="a1", loans=[1000, 800], provisions=[0, 9])
    data = dataset(good, series_rows(category="b2", loans=[100, 300], provisions=[0, 0]))
    assert fund(data, "expected-loss", pd={"a1": 0.01, "b2": 0.2}, lgd={"a1": 0.5, "b2": 0.9}) == approx([23, 58])


def test_expected_loss_by_loan(tmp_path):
    (tmp_path / "loans.csv").write_text(
        "period,exposure,missed,lgd\n2000Q1,100,0,0.5\n2000Q1,200,2,0.8\n2000Q2,100,3,0.5\n"
    )
    data = dataset(series_rows(loans=[300, 100], provisions=[0, 0]))
    scenario = {"files": {"loans": str(tmp_path / "loans.csv")}}
    expected = [50 / (1 + math.e**3) + 160 / (1 + math.e), 25]
    assert fund(data, "expected-loss", scenario, coefficients={"intercept": -3.0, "missed": 1.0}) == approx(expected)


def test_hybrid():
    data = dataset(series_rows(loans=[1000] * 5, provisions=[0, 0, 15, 15, 0]))
    rates = {"alpha": 0.1, "beta": 0.01}
    assert fund(data, "spain", **rates) == approx([0, 10, 5, 0, 10])
    assert fund(data, "hybrid", trigger=dates("2000Q4"), **rates) == approx([0, 10, 10, 5, 15])


def test_generic_release():
    data = dataset(series_rows(loans=[1000, 1200, 1200, 1200, 1200], provisions=[3, 3, 16, 16, 3]))
    data = replace(data, recessions=economic_series(MONTH, 2000, [0] * 8 + [1, 1] + [0] * 5))
    assert fund(data, "generic-release") == approx([10, 12, 0, 0, 12])
    assert fund(data, "generic-release", rate=0.015, release_share=0.5) == approx([15, 18, 10, 2, 18])


def test_credit_growth():
    data = dataset(series_rows(YEAR, loans=[1000, 1200, 1260, 1260], provisions=[50] * 4), frequency=YEAR)
    assert fund(data, "credit-growth", alpha=0.1, average_growth=0.1) == approx([0, 10, 4, 0])
    rising = dataset(series_rows(YEAR, loans=[1000, 1000, 1200], provisions=[0] * 3), frequency=YEAR)
    assert fund(rising, "credit-growth", alpha=0.1) == approx([0, 0, 0.1 * 1000 * (0.2 - 0.1)])


def test_alpha_only():
    data = dataset(series_rows(loans=[1000, 1500, 1300, 500], provisions=[99, None, 99, 99]))
    assert fund(data, "alpha-only", alpha=0.02) == approx([0, 10, 6, 0])


@pytest.mark.parametrize(("kind", "inherited"), [("purchase", 2), ("failure", 0)])
def test_a_merger_hands_over_the_fund_and_is_no_credit_growth(kind, inherited):
    buyer = series_rows(bank="A", loans=[100, 100, 310], provisions=[0] * 3, acquired_loans=[0, 0, 200])
    merger = {"bank_id": "A", "absorbed_bank_id": "B", "period": 8002, "merger_kind": kind, "absorbed_loans": 200}
    data = dataset(buyer, series_rows(bank="B", loans=[200, 200], provisions=[0, 0]))
    data = replace(data, mergers=pl.DataFrame([merger], schema_overrides={"period": pl.Int32}))

    def last(**conventions):
        rows = paths(data, scenario={"conventions": conventions}, alpha=0.1, beta=0.01).filter(bank_id="A")
        return rows.select("general_allowance", "general_provision", "inherited_allowance").row(-1)

    assert last() == approx((1 + 21 + 3.1, 24.1, 0))
    assert last(hand_over_funds=True, exclude_acquired_loans=True) == approx((1 + inherited + 1 + 3.1, 4.1, inherited))


def test_accounting():
    homes = series_rows(YEAR, category="residential", loans=[0, 500, 500], provisions=[0, 0, 0])
    firms = series_rows(
        YEAR,
        category="commercial",
        loans=[1000, 1300, 1300],
        provisions=[0, 0, 10],
        net_income=[50] * 3,
        risk_weighted_assets=[1000] * 3,
    )
    rows = paths(
        dataset(homes, firms, frequency=YEAR), scenario={"tax_rate": 0.3, "accounting": {}}, alpha=0.02, beta=0
    )
    columns = [
        "tier2_allowance",
        "deductible_provision",
        "deferred_tax_asset",
        "regular_profit",
        "distributable_profit",
        "economic_cycle_reserve",
    ]
    # The fund is 16 and then 6. Of the 16, 1% of the 300 lent to firms is deductible.
    assert rows.select(columns).row(1) == approx((12.5, 3, 0.3 * 13, 50, 50 - 0.7 * 16, 0.7 * 16))
    assert rows.select(columns).row(2) == approx((6, 0, 0.3 * 3, 50, 57, 0.7 * 6))
