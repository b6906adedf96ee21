"""Which mergers are poolings, on both sides of each rule."""

from datetime import date
from itertools import pairwise

import polars as pl
import pytest

from dynprov.schemas.catalogue import fdic_quarterly
from dynprov.transforms.panel.mergers import nothing_placed, place_mergers, with_acquired_loans
from dynprov.transforms.rows import QUARTER_END
from support.frames import Q1, Q3, frame, panel, placed

COLUMNS = f"holder_id net_income_ytd charge_offs_ytd {fdic_quarterly('net_income')}"


def merger(name="x", *, incomes=(50,), left_out=None, sisters=False, kind=None, charged=(0, 0), period=Q3):
    """A survivor's rows, those of the banks it absorbs, and the events.

    `left_out` is what the FDIC leaves out of the rise in the survivor's income. `charged` has each absorbed bank's
    charge-offs, and the rise in the survivor's.
    """
    rows = [(name, period - 1, name, 100, 10, None)]
    rows += [(name, period, name, 400, 10 + charged[1], None if left_out is None else 300 - left_out)]
    gone = [
        (f"{name}{n}", period - 1, name if sisters else "other", y, charged[0], None) for n, y in enumerate(incomes)
    ]
    return rows + gone, [(bank, name, date(period // 4, period % 4 * 3 + 1, 15), kind) for bank, *_ in gone]


def place(*mergers):
    rows = panel(COLUMNS, *(row for rows, _ in mergers for row in rows), loans=9, holder_basis="filed")
    rows = rows.with_columns(report_date=QUARTER_END, interest_income_ytd=pl.lit(None, pl.Int64))
    events = (event for _, events in mergers for event in events)
    return place_mergers(rows, frame("absorbed_bank_id bank_id merger_date merger_kind", *events, source="fdic"))[0]


def is_pooled(*mergers):
    [kind] = place(*mergers).filter(bank_id="x")["merger_kind"].unique()
    return kind == "pooling"


@pytest.mark.parametrize(
    ("facts", "pooled"),
    [
        ({}, False),
        ({"sisters": True}, True),
        ({"left_out": 52}, True),
        ({"left_out": 53}, False),
        ({"left_out": 47}, False),
        ({"left_out": -50, "incomes": [-50]}, True),
        ({"left_out": 80, "incomes": [50, 30]}, True),
        ({"left_out": 3, "incomes": [3]}, True),
        ({"left_out": 3, "incomes": [2]}, False),
        ({"left_out": 2, "incomes": [3]}, False),
        ({"left_out": 50, "period": Q1}, False),
        ({"left_out": 50, "period": Q3 + 3}, True),
    ],
    ids=str,
)
def test_a_pooling_shows_as_a_year_that_the_fdic_leaves_out(facts, pooled):
    assert is_pooled(merger(**facts)) == pooled


@pytest.mark.parametrize(("shown", "hidden", "pooled"), [(5, 4, False), (4, 0, True), (5, 5, True)])
def test_sisters_did_not_pool_if_the_fdic_allows_for_most_poolings_and_not_for_theirs(shown, hidden, pooled):
    others = (merger(f"m{n}-", sisters=True, left_out=50 * (n < shown)) for n in range(shown + hidden))
    assert is_pooled(merger(sisters=True, left_out=0), *others) == pooled


@pytest.mark.parametrize(
    ("facts", "pooled"),
    [
        ({"charged": (7, 7)}, True),
        ({"charged": (7, 6)}, False),
        ({"charged": (7, 13), "incomes": [1, 1]}, False),
        ({"charged": (0, -1)}, True),
        ({"charged": (7, 6), "period": Q1}, True),
        ({"charged": (7, 6), "period": Q3 + 3}, False),
    ],
    ids=str,
)
def test_a_listed_pooling_must_take_in_the_absorbed_banks_charge_offs(facts, pooled):
    assert is_pooled(merger(kind="pooling", **facts)) == pooled


@pytest.mark.parametrize(("charters", "survivors"), [(3, ["x"]), (4, [])])
def test_a_bank_is_followed_through_three_charters_that_never_file(charters, survivors):
    rows, [(gone, survivor, day, kind)] = merger()
    chain = [gone, *map(str, range(charters)), survivor]
    events = [(*step, day, kind) for step in pairwise(chain)]
    assert place((rows, events))["bank_id"].to_list() == survivors


def test_a_bank_that_files_again_after_a_gap_can_still_have_been_absorbed():
    rows, events = merger()
    assert place(([*rows, ("x0", Q3 + 4, "other", 1, 0, None)], events))["period"].to_list() == [Q3]


def test_acquired_loans_add_up():
    mergers = placed(("a", "x", Q3, 30), ("b", "x", Q3, 40))
    rows = with_acquired_loans(panel("", ("x", Q1), ("x", Q3)), mergers, known=True)
    assert rows["acquired_loans"].to_list() == [0, 70]


def test_rows_with_no_rssd_id_are_blamed_only_for_a_file_that_needs_them():
    rows = frame("rssd_id", (1,), (2,), (3,), (None,))
    assert "25% of the rows" in nothing_placed(rows, "m.csv", by_rssd_id=True)["message"].item()
    assert "RSSD" not in nothing_placed(rows, "m.csv", by_rssd_id=False)["message"].item()
