"""A quarter's flow and its reason, on a few rows with no warehouse behind them."""

import polars as pl
import pytest

from dynprov.schemas.catalogue import fdic_quarterly, standard_catalogue
from dynprov.transforms.panel.filling import fill, with_no_lineage
from dynprov.transforms.panel.flows import flow_basis, negative_flows, quarterly_flows, year_starts
from dynprov.transforms.panel.sources import Overlap
from support.frames import Q1, Q2, Q3, frame, panel, placed

FLOWS = ("provisions", "net_income", "charge_offs", "recoveries", "interest_income")
NO_MERGERS = placed()


def worked(*reports, loaded=(Q1, Q2, Q3), mergers=NO_MERGERS, allowance=500):
    """Each report has a bank, a period and a year to date, which stands for every flow."""
    constants = {"push_down_date": None, "report_date": None, "is_fdics": False, "source": "cdr", "quarter": "2010Q3"}
    rows = panel("year", *reports, allowance=allowance, **constants).cast({"report_date": pl.Date})
    rows = rows.with_columns(**{f"{flow}_ytd": "year" for flow in FLOWS})
    rows = rows.with_columns(year_starts(rows, pl.Series([False] * rows.height), mergers, loaded))
    return quarterly_flows(rows, FLOWS, mergers).with_columns(flow_basis(loaded))


@pytest.mark.parametrize(
    ("reports", "facts", "expected"),
    [
        ([(Q2, 10), (Q3, 10)], {}, (0, "difference")),
        ([(Q2, 10), (Q3, 9)], {}, (-1, "negative_difference")),
        ([(Q1, 10), (Q3, 30)], {}, (None, "gap")),
        ([(Q3, 30)], {"allowance": 32}, (30, "first_report")),
        ([(Q3, 30)], {"allowance": 33}, (None, "late_start")),
        ([(Q2, 30)], {"allowance": 0, "loaded": (Q2, Q3)}, (None, "previous_quarter_not_loaded")),
    ],
    ids=str,
)
def test_a_flow_and_its_reason(reports, facts, expected):
    rows = worked(*(("a", *report) for report in reports), **facts)
    assert rows.select("provisions", "flow_basis").row(-1) == expected
    assert negative_flows(rows).is_empty() == (expected[1] != "negative_difference")


def test_the_year_of_every_pooled_bank_is_taken_out():
    mergers = placed(("a", "x", Q3, 1), ("b", "x", Q3, 1), kind="pooling")
    rows = worked(("a", Q2, 20), ("b", Q2, 50), ("x", Q2, 100), ("x", Q3, 177), mergers=mergers)
    assert rows.select("provisions", "flow_basis").row(-1) == (7, "pooled")


def test_a_second_source_fills_blanks_and_disputes_a_year_that_differs_beyond_rounding():
    names, own = "provisions_ytd equity", {fdic_quarterly("provisions"): None}
    ours = frame(names, (50, None), (50, None), (50, 7), source="cdr", quarter="2010Q3", **own)
    theirs = frame(names, (52, 4), (53, 5), (47, 6), source="fdic")
    overlap = Overlap(ours, theirs, (ours, theirs), pl.Series(range(3)))
    rows, findings = fill(with_no_lineage(ours), overlap, standard_catalogue(), ())
    assert rows.select("equity", "disputed_flows").rows() == [(4, None), (5, "provisions"), (7, "provisions")]
    assert findings["value"].to_list() == [2]
