"""Loss rates across banks and through a downturn, on both sides of each threshold."""

import pytest
from pytest import approx

from dynprov.schemas.errors import MissingDataError
from dynprov.transforms.provisioning.loss_rates import downturn_rates, percentile_rates
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.scenario import Scenario
from support.panels import dataset, series_rows, steady


def panel(*parts):
    return scenario_cohort(dataset(*parts), Scenario())


def rates_by_column(*parts):
    rates, _ = percentile_rates(panel(*parts), None, 100)
    return {
        column: tuple(rest) for column, *rest in rates.select("column", "banks", "fixed_rate", "stress_rate").rows()
    }


def test_a_banks_rate_is_a_years_net_charge_offs_and_lies_from_0_to_1():
    losses = {"recovers": (1, 3), "usual": (3, 1), "ruined": (90, 0)}
    banks = [steady(name, 100, lost, 1, periods=4, recoveries=[back] * 4) for name, (lost, back) in losses.items()]
    assert rates_by_column(*banks, steady("young", 100, 5, 1, periods=3, recoveries=[0] * 3)) == {"loans": (3, 0.08, 1)}
    with pytest.raises(MissingDataError, match="need 3 banks"):
        rates_by_column(*banks[:2])


@pytest.mark.parametrize(("cards", "expected"), [(10, (3, 0.4, 0.4)), (9.9, (2, 0.008, 0.008))])
def test_a_category_needs_three_banks_with_a_hundredth_of_their_loans_in_it(cards, expected):
    parts = []
    for name, own in (("A", 10), ("B", 10), ("C", cards)):
        parts += [steady(name, own, 1, 1, category="cards"), steady(name, 1000 - own, 1, 1, category="homes")]
    assert rates_by_column(*parts)["loans__cards"] == approx(expected)


def test_a_downturn_is_named_whole_and_needs_its_last_period_too():
    rows = series_rows(loans=[100, 200, 100], provisions=[1, 5, None])
    rates, how = downturn_rates(panel(rows), 8000, 8001, "provisions")
    assert (rates["loans"].to_list(), "2000Q1 to 2000Q2" in str(how)) == ([0.01, 0.025], True)
    with pytest.raises(MissingDataError, match="no provisions for 2000Q3"):
        downturn_rates(panel(rows), 8000, 8002, "provisions")


@pytest.mark.parametrize("column", ["provisions", "charge_offs"])
def test_a_category_with_no_loans_then_takes_the_overall_rate_or_none_of_the_losses(column):
    figures = {"cards": ([0, 50], [0, 6]), "homes": ([100, 100], [4, 3])}
    parts = [
        series_rows(category=kind, loans=loans, **{"provisions": lost, column: lost})
        for kind, (loans, lost) in figures.items()
    ]
    rates, _ = downturn_rates(panel(*parts), 8000, 8001, column.replace("_", "-"))
    # Provisions take the period's overall rate. Charge-offs take the category's own over the whole span.
    assert rates["loans__cards"].to_list() == approx([0.04 if column == "provisions" else 0.12, 0.12])
    assert rates["loans__homes"].to_list() == approx([0.04, 0.03])


@pytest.mark.parametrize(("banks", "is_estimated"), [(20, True), (19, False)])
def test_an_estimate_needs_ten_banks_a_category_and_is_drawn_towards_the_overall_rate(banks, is_estimated):
    parts = []
    for number in range(banks):
        own, other, rate = ("cards", "homes", 0.08) if number < 2 else ("homes", "cards", 0.02)
        parts += [
            series_rows(bank=str(number), category=own, loans=[100], provisions=[100 * rate]),
            series_rows(bank=str(number), category=other, loans=[0]),
        ]
    rates, how = downturn_rates(panel(*parts), 8000, 8000, "provisions")
    assert ("ESTIMATE" in str(how)) == is_estimated
    if is_estimated:
        # Each is a mean of its own rate and the overall 0.026, weighted by its share of loans and by 0.005.
        cards, homes = ((share * rate + 0.005 * 0.026) / (share + 0.005) for share, rate in ((0.1, 0.08), (0.9, 0.02)))
        scale = 0.026 / (0.1 * cards + 0.9 * homes)
        assert rates.row(0) == approx((cards * scale, homes * scale))


@pytest.mark.parametrize(("known", "is_by_charge_offs"), [(2, True), (1, False)])
def test_provisions_are_shared_like_charge_offs_if_half_of_the_downturn_has_those(known, is_by_charge_offs):
    def charged(amount):
        return {"charge_offs": [amount] * known + [None] * (4 - known), "recoveries": [2] * 4}

    cards = series_rows(category="cards", loans=[100] * 4, provisions=[9] * 4, **charged(8))
    homes = series_rows(category="homes", loans=[200] * 4, **charged(1))
    rates, _ = downturn_rates(panel(cards, homes), 8000, 8003, "provisions")
    # More was recovered on homes than was lost, so cards bear it all.
    assert rates.row(-1) == approx((0.09, 0) if is_by_charge_offs else (0.03,))


def test_where_no_category_has_a_loss_each_takes_the_overall_rate():
    cards = series_rows(category="cards", loans=[100], provisions=[6], charge_offs=[0])
    homes = series_rows(category="homes", loans=[200], charge_offs=[0])
    assert downturn_rates(panel(cards, homes), 8000, 8000, "provisions")[0].row(0) == (0.02, 0.02)
