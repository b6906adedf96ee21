"""Which changes count, and which come first, on a few cells."""

import polars as pl
import pytest

from dynprov.schemas.tables import table
from dynprov.transforms import differences
from dynprov.transforms.differences import Comparison, Tolerance, largest_first


def compare(old, new, by="cell", most_rows=10, **tolerance):
    """The loans of banks 0, 1 and so on, each in a quarter of its own."""
    sides = (
        pl.LazyFrame({"loans": loans}).with_columns(
            bank_id=pl.int_range(pl.len()).cast(pl.String), quarter=pl.format("200{}Q1", pl.int_range(pl.len()))
        )
        for loans in (old, new)
    )
    pieces = Comparison(table("bank_quarters"), by, Tolerance(**tolerance), most_rows).of(*sides)
    return largest_first(pieces, by, most_rows)


@pytest.mark.parametrize(
    ("old", "new", "tolerance", "kind"),
    [
        (100, 105, {"absolute": 5}, "within the tolerance"),
        (100, 95, {"absolute": 5}, "within the tolerance"),
        (100, 94, {"absolute": 5}, "changed"),
        (-100, -75, {"relative": 0.25}, "within the tolerance"),
        (-75, -100, {"relative": 0.25}, "within the tolerance"),
        (-74, -100, {"relative": 0.25}, "changed"),
        (100.0, float("inf"), {"relative": 0.25}, "changed"),
        pytest.param(2**53, 2**53 + 2, {}, "changed", id="whole numbers have no rounding"),
    ],
)
def test_a_change_on_each_side_of_the_tolerance(old, new, tolerance, kind):
    assert compare([old], [new], **tolerance)[1] == {kind: 1}


@pytest.mark.parametrize("rows_a_part", [1, 3, 100])
def test_the_largest_change_leads_whatever_its_sign_and_all_are_counted(monkeypatch, rows_a_part):
    monkeypatch.setattr(differences, "_ROWS_A_PART", rows_a_part)
    old, new = [900, 50, 7, 10, 5], [901, 10, 7, 30, 8]
    cells, counts = compare(old, new, most_rows=2)
    assert (cells.select("bank_id", "difference").rows(), counts) == ([("1", -40), ("3", 20), ("4", 3)], {"changed": 4})
    assert compare(old, new, by="column")[0].select("bank_id", "count").rows() == [("1", 4)]
