"""Loans on a line that a source lacks, and the remainder, worked by hand."""

from datetime import date

import polars as pl
import pytest

from dynprov.schemas.catalogue import CATEGORIES
from dynprov.transforms.panel.categories import LOAN_LINES, estimated_lines, loan_categories, staged_columns
from support.frames import Q1, panel, placed

FIRST, SECOND, *_ = CATEGORIES
LACKED, KEPT, *OTHERS = LOAN_LINES


def estimates(*quarters):
    """Each quarter has the bank's loans, the line that some quarters lack, and a line that all have."""
    rows = (("a", Q1 + n, *figures) for n, figures in enumerate(quarters))
    rows = panel(f"loans {LACKED} {KEPT}", *rows, source="cdr", layout=1, **dict.fromkeys(OTHERS))
    return {period - Q1: amount for _, period, amount in estimated_lines(rows).rows()}


def test_a_share_moves_evenly_between_the_quarters_that_have_it_and_is_level_beyond():
    lacks = (2000, None, 0)
    assert estimates(lacks, (1000, 100, 0), lacks, lacks, (1000, 400, 0), lacks) == {0: 200, 2: 400, 3: 600, 5: 800}


def test_an_estimate_is_never_more_than_the_loans_left_unsplit():
    assert estimates((1000, 400, 0), (1000, None, 700), (1000, None, 1000), (1000, None, 1100)) == {1: 300}


def test_a_negative_line_counts_as_none():
    assert estimates((1000, -400, 0), (1000, None, 0), (1000, 400, 0)) == {1: 200}


@pytest.mark.parametrize(("published", "split"), [(12, [7, 12 - 7]), (13, [None, 13])])
def test_a_flow_that_was_adjusted_beyond_rounding_has_no_split(published, split):
    filed = {"loans": 1000, LACKED: 600, "charge_offs_ytd": 10, f"charge_offs__{FIRST}_ytd": 7}
    figures = dict.fromkeys(staged_columns()) | filed | {"charge_offs": published, "recoveries": None}
    rows = panel(" ".join(figures), ("a", Q1, *figures.values()), year_starts="first_quarter", quarter="2010Q1")
    estimated = panel(f"estimated_{KEPT}", ("a", Q1, 150))
    found = loan_categories(rows.with_columns(report_date=date(2010, 3, 31)), placed(), estimated)
    assert found.select("category", "loans", "is_estimated").rows() == [
        (FIRST, 600, False),
        (SECOND, 150, True),
        ("other", 250, False),
    ]
    assert found.filter(pl.col("category") != SECOND)["charge_offs"].to_list() == split
