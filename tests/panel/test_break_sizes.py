"""The size of each break in the series, and the windows that cross it, worked by hand."""

import polars as pl
import pytest

from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.panel.breaks import crossed, declared_breaks, series_breaks
from support.frames import frame, panel

DECLARED = {entry.get("size"): entry for entry in declared_breaks()}


def measured(size, banks, missing=(0, 0, 0), ppp=(0, 0, 0)):
    """From the quarter before the break that has this size. Each bank has loans, ratios and card loans."""
    start = QUARTERS.first(DECLARED[size]["quarter"]) - 1
    sums = frame("period loans_missing ppp_loans", *zip(range(start, start + 3), missing, ppp, strict=True))
    sums = sums.with_columns(quarter=QUARTERS.labels(sums["period"]), source=pl.lit("cdr"), banks=100, loans=1000)
    rows = (
        (str(n), start + at, loans, *figures)
        for n, (loans, *columns) in enumerate(banks)
        for at, figures in enumerate(zip(*columns, strict=True))
    )
    filers = panel("loans total_capital_ratio credit_cards", *rows, filer_type="call_report")
    return series_breaks(sums, filers, {}, (), ())


@pytest.mark.parametrize(
    ("size", "before", "expected"),
    [
        ("rise_in_credit_cards", 10, 40 + 1),
        ("rise_in_credit_cards", None, None),
        ("loans_without_risk_weights", 10, 300),
    ],
)
def test_a_break_is_measured_on_the_banks(size, before, expected):
    cards = (before, before and 50)
    banks = [(100, (9, None), cards), (200, (9, None), (before, before and 11)), (400, (9, 9), (None, 0))]
    found = measured(size, [*banks, (800, (None, None), (None, 0))])
    assert found.filter(name=DECLARED[size]["name"])["size"].to_list() == [expected]


def test_a_break_that_lasts_has_its_largest_size():
    found = measured("ppp_loans", [(1, (9,), (0,))], missing=(0, 20, 30), ppp=(900, 500, 600))
    sizes = dict(found.select("name", "size").rows())
    assert (sizes[DECLARED["ppp_loans"]["name"]], sizes["partial_quarter"]) == (600, 30)


def test_a_break_of_one_quarter_has_no_end():
    found = measured("ppp_loans", [(1, (9,), (0,))], missing=(0, 20, 0))
    assert found.filter(name="partial_quarter")["until"].to_list() == [None]


@pytest.mark.parametrize(
    ("window", "crosses"),
    [("2009Q1 2010Q1", 0), ("2009Q1 2010Q2", 1), ("2010Q4 2011Q4", 1), ("2011Q1 2011Q4", 0)],
)
def test_a_window_crosses_a_break_that_it_touches(window, crosses):
    breaks = frame("quarter until items", ("2010Q2", "2010Q4", "loans allowance"))
    assert crossed(breaks, *map(QUARTERS.first, window.split()), ["loans"]).height == crosses
