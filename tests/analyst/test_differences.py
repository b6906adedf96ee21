"""The comparison of two tables, against a plain loop over their cells."""

import math
from collections import Counter

import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from dynprov.schemas.tables import table
from dynprov.transforms import differences
from dynprov.transforms.differences import Comparison, Tolerance, largest_first

PATHS = table("provision_paths")
KEY, FIGURES = PATHS.key, ("loans", "general_allowance", "path_basis")
ROWS = st.dictionaries(
    st.tuples(st.sampled_from("ab"), st.sampled_from(["1", "2", "US"]), st.sampled_from(["2008Q1", "2008Q2"])),
    st.tuples(
        st.sampled_from([None, 0, 3, 10**13, 10**13 + 1]),
        st.sampled_from([None, 0.0, -2.5, 40.0]),
        st.sampled_from([None, "", "x"]),
    ),
)


def frame(rows):
    schema = {name: PATHS.schema[name] for name in (*KEY, *FIGURES)}
    return pl.LazyFrame([(*key, *cells) for key, cells in rows.items()], schema, orient="row")


def compared(old, new, by="cell", tolerance=None, of=PATHS, most=100):
    return largest_first(Comparison(of, by, tolerance or Tolerance(), most).of(old, new), by, most)


def by_loop(old, new):
    """Each change: its kind, column, key and size."""
    found = [("row removed", None, *key, 0) for key in old.keys() - new.keys()]
    found += [("row added", None, *key, 0) for key in new.keys() - old.keys()]
    for key in old.keys() & new.keys():
        for column, was, now in zip(FIGURES, old[key], new[key], strict=True):
            kind = "now known" if was is None else "now unknown" if now is None else "changed"
            found += [(kind, column, *key, 0 if column == "path_basis" else abs((now or 0) - (was or 0)))] * (
                was != now
            )
    return found


@settings(max_examples=40)
@given(ROWS, ROWS, st.booleans())
@example({("a", "1", "2008Q1"): (10**13, 0.0, "")}, {("a", "1", "2008Q1"): (10**13 + 1, 0.0, "")}, False)
def test_every_change_is_found_in_any_order_and_however_the_tables_are_split(old, new, is_sorted):
    old, new = (dict(sorted(rows.items())) if is_sorted else rows for rows in (old, new))
    expected = by_loop(old, new)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(differences, "_ROWS_A_PART", 4)
        patch.setattr(differences, "_CELLS_A_BATCH", 8)
        cells, totals = compared(frame(old), frame(new))
        banks, _ = compared(frame(old), frame(new), "bank")
        first, all_counted = compared(frame(old), frame(new), most=2)
    places = cells.select("kind", "column", *KEY).rows()
    assert Counter(places) == Counter(change[:-1] for change in expected)
    assert totals == all_counted == Counter(change[0] for change in expected)
    assert first.head(2).equals(cells.head(2))
    moved = [size for kind, column, *_, size in expected if kind in ("changed", "now unknown") and column != FIGURES[2]]
    assert cells.head(len(moved)).select(differences.SIZE).to_series().to_list() == sorted(moved, reverse=True)
    assert banks.height == len({(change[0], change[3]) for change in expected})
    for kind, bank, count, size in banks.select("kind", "bank_id", "count", differences.SIZE).rows():
        sizes = [change[-1] for change in expected if (change[0], change[3]) == (kind, bank)]
        assert (count, size) == (len(sizes), max(sizes))


@pytest.mark.parametrize(
    ("was", "now", "tolerance", "counts"),
    [
        (1e8, 1e8 + 1e-4, Tolerance(), False),
        (1e8, 1e8 + 0.01, Tolerance(), True),
        (0.0, 9e-6, Tolerance(), False),
        (0.0, 2e-5, Tolerance(), True),
        (1e8, math.nextafter(1e8, 0), Tolerance(0), True),
        (75.0, 100.0, Tolerance(0.25), False),
        (100.0, 74.0, Tolerance(0.25), True),
        (100.0, 74.0, Tolerance(0.25, 26), False),
        (1.0, math.inf, Tolerance(0.25), True),
        (1.0, math.nan, Tolerance(0.25, 26), True),
        (math.nan, math.nan, Tolerance(), False),
        (0.0, None, Tolerance(0.25, 26), True),
    ],
)
def test_the_tolerance_on_both_sides(was, now, tolerance, counts):
    old, new = (frame({("a", "1", "2008Q1"): (1, figure, "")}) for figure in (was, now))
    assert compared(old, new, tolerance=tolerance)[0].height == counts


def test_rows_with_no_key_are_paired_by_what_they_are_about():
    old = pl.LazyFrame({"scenario": ["a", "b", "b"], "level": "system", "member": None, "alpha": [0.1, 0.2, 0.2]})
    new = pl.LazyFrame({"scenario": ["b", "a"], "level": "system", "member": None, "alpha": [0.2, 0.5]})
    rows, _ = compared(old, new, of=table("calibrations"))
    assert rows.select("kind", "scenario", "new_value").rows() == [("changed", "a", 0.5), ("row removed", "b", None)]
