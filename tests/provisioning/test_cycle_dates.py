"""Dating cycles, on both sides of each threshold."""

import pytest

from dynprov.transforms.provisioning.cycles import find_cycles
from support.panels import MONTH, QUARTER, YEAR, cycle_dates, dataset, economic_series, series_rows


@pytest.mark.parametrize(("high", "low", "is_downturn"), [(125.1, 74.9, True), (124.9, 75.1, False)])
def test_a_year_a_quarter_above_the_average_is_a_downturn(high, low, is_downturn):
    found = cycle_dates([100, low, 100, high, 100], YEAR)
    assert found == ([(0, 3, 3), (4, None, 4)] if is_downturn else [(0, None, 4)])


def test_spells_with_a_whole_good_year_between_them_are_two_downturns():
    assert cycle_dates([1, 1, 9, 1, 9, 1], YEAR) == [(0, 2, 2), (3, 4, 4), (5, None, 5)]
    # By the quarter: three good ones between two recessions, and then four.
    for gap, expected in ((3, [(0, 2, 6), (7, None, 11)]), (4, [(0, 2, 2), (3, 7, 7), (8, None, 11)])):
        recessions = economic_series(QUARTER, 2000, [0, 0, 1, *[0] * gap, 1, 0, 0, 0, 0])
        assert cycle_dates([1] * 12, recessions=recessions) == expected


def test_a_recession_marks_each_period_that_it_touches():
    recessions = economic_series(QUARTER, 2000, [0, 1, 0, 0])
    assert cycle_dates([1] * 12, MONTH, recessions) == [(0, 3, 5), (6, None, 11)]


def test_one_bad_quarter_at_the_end_is_judged_on_most_of_a_year():
    assert cycle_dates([10] * 15 + [16]) == [(0, None, 15)]
    assert cycle_dates([10] * 15 + [22]) == [(0, 15, 15)]


def test_a_window_that_starts_in_a_downturns_last_period_has_that_cycle():
    data = dataset(series_rows(YEAR, loans=[1000] * 5, provisions=[1, 9, 9, 1, 1]), frequency=YEAR)
    assert [(one.downturn_from, one.last) for one in find_cycles(data, 2002, 2004).cycles] == [
        (2002, 2002),
        (None, 2004),
    ]


@pytest.mark.parametrize(("provisions", "harder"), [([20, 21, 20, 23], [2003]), ([3] * 7, []), ([0] * 4, [])])
def test_with_no_true_downturn_funds_are_judged_on_the_periods_above_the_average(provisions, harder):
    data = dataset(series_rows(YEAR, loans=[1000] * len(provisions), provisions=provisions), frequency=YEAR)
    assert find_cycles(data, 2000, 1999 + len(provisions)).downturn == harder
