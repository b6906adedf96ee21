"""When the FDIC's quarterly figure is believed, and how far the two sides differ, worked by hand."""

import pytest

from dynprov.schemas.catalogue import fdic_quarterly
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.panel.witness import settled_flows, trusted
from dynprov.transforms.rows import QUARTER_END
from support.frames import Q1, Q3, panel

COLUMNS = f"provisions_ytd provisions {fdic_quarterly('provisions')} pooled year_starts disputed_flows"


def bank(ours, theirs, *, plain=None, pooled=False, starts=None, disputed=False):
    """Its two reports. The year to date rises by `plain`, or else by our figure."""
    before = (1000, None, None, False, "first_report", "provisions" if disputed else "")
    return before, (1000 + (ours if plain is None else plain), ours, theirs, pooled, starts, "")


def rows_of(banks, period=Q3):
    reports = ((f"{n:02}", period - 1 + at, *row) for n, pair in enumerate(banks) for at, row in enumerate(pair))
    rows = panel(COLUMNS, *reports, source="cdr")
    return rows.with_columns(quarter=QUARTERS.labels(rows["period"]), report_date=QUARTER_END)


@pytest.mark.parametrize(
    ("reports", "period", "published", "is_fdics"),
    [
        pytest.param(bank(50, 52), Q3, 50, False, id="within rounding"),
        pytest.param(bank(50, 53), Q3, 53, True, id="above"),
        pytest.param(bank(50, 47), Q3 + 3, 47, True, id="below"),
        pytest.param(bank(50, 47), Q1, 50, False, id="a first quarter"),
        pytest.param(bank(50, None), Q3, 50, False, id="no figure"),
        pytest.param(bank(50, 47, disputed=True), Q3, 50, False, id="disputed"),
        pytest.param(bank(50, 90, plain=90), Q3, 90, True, id="plain, with no pooling"),
        pytest.param(bank(50, 90, plain=90, pooled=True), Q3, 50, False, id="plain, in a pooling"),
        pytest.param(bank(50, 90, plain=90, starts="push_down"), Q3, 50, False, id="plain, in a restart"),
        pytest.param(bank(50, 60, plain=90, pooled=True), Q3, 60, True, id="adjusted, in a pooling"),
    ],
)
def test_the_figure_that_is_published(reports, period, published, is_fdics):
    settled, _, _ = settled_flows(rows_of([reports], period), ["provisions"])
    assert settled.select("provisions", "is_fdics").row(1) == (published, is_fdics)


@pytest.mark.parametrize(
    ("banks", "is_believed"),
    [
        pytest.param([bank(50, 50)] * 16 + [bank(50, 90)] * 4, True, id="80% of 20 agree"),
        pytest.param([bank(50, 50)] * 15 + [bank(50, 90)] * 5, False, id="75% agree"),
        pytest.param([bank(50, 90)] * 19, True, id="too few to tell"),
        pytest.param([bank(50, 90)] * 19 + [bank(2, 0), bank(0, 2)], True, id="trifles do not tell"),
        pytest.param([bank(50, 90)] * 18 + [bank(-3, 0), bank(0, -3)], False, id="releases do"),
        pytest.param([bank(50, 50, disputed=True)], False, id="disputed"),
    ],
)
def test_the_field_is_believed_if_it_is_mostly_the_plain_difference(banks, is_believed):
    assert (trusted(rows_of(banks), "provisions")[1] is not None) == is_believed


@pytest.mark.parametrize(
    ("ours", "disputed", "discrepancy", "verdict"),
    [
        (550, True, 0.05, "agrees"),
        (549, True, 0.051, "disagrees"),
        (549, False, 0.051, "explained"),
    ],
)
def test_the_totals_may_differ_by_five_percent_of_the_absolute_figures(ours, disputed, discrepancy, verdict):
    banks = [bank(ours, 600, disputed=disputed), bank(-300, -300), bank(100, 100, plain=150, pooled=True)]
    _, compared, findings = settled_flows(rows_of(banks), ["provisions"])
    assert compared.select("item", "ours", "theirs", "banks_agreeing", "discrepancy", "verdict").rows() == [
        ("provisions", ours - 200, 400, 2, pytest.approx(discrepancy), verdict),
        ("provisions in poolings", 100, 100, 1, 0, "agrees"),
    ]
    assert findings.select("bank_id", "value").rows() == [("00", 600 - ours)]


def test_a_miss_that_is_left_unsettled_may_be_as_large_as_the_tolerance():
    banks = [bank(550, 600, disputed=True), bank(300, 400)]
    assert settled_flows(rows_of(banks), ["provisions"])[1]["verdict"].to_list() == ["explained"]
