"""Holders as sums of banks that come and go, worked by hand."""

from datetime import date

import polars as pl
import pytest

from dynprov.transforms.panel import holders
from dynprov.transforms.panel.holders import Families, holder_quarters, with_holders
from support.frames import Q1, Q2, Q3, panel, placed


def banks(histories):
    """Each bank has its holder and loans in 2010Q1 and after, or None where it does not file."""
    return panel(
        "holder_id loans",
        *(
            (bank, period, *filed)
            for bank, history in histories.items()
            for period, filed in zip((Q1, Q2, Q3), history, strict=False)
            if filed
        ),
    )


def transfers(histories, *mergers):
    return Families.of(banks(histories), placed(*mergers)).transfers().select("giver_id", "share", "taker_id").rows()


def test_a_holder_stands_for_eight_quarters_and_for_its_own_bank_alone():
    rows = [("a", Q1, 7), ("a", Q1 + 8, None), ("a", Q1 + 9, None), ("b", Q1, 0), ("c", Q2, None)]
    assert with_holders(panel("holder_rssd_id", *rows, holder_name=None)).select(
        "holder_id", "holder_basis"
    ).rows() == [
        ("holder:7", "filed"),
        ("holder:7", "carried"),
        (None, "unknown"),
        (None, "none"),
        (None, "unknown"),
    ]


@pytest.mark.parametrize(("silent", "equity"), [(10, 9), (11, None)])
def test_a_holders_sum_needs_99_percent_of_its_loans(silent, equity):
    rows = [("a", Q1, 900, 4), ("b", Q1, 100 - silent, 5), ("c", Q1, silent, None)]
    families = Families.of(panel("loans equity", *rows, holder_id="H"), placed())
    assert families.summed(["equity"]).select("loans", "equity").rows() == [(1000, equity)]
    assert families.share_of_loans(pl.col("equity") > 0).to_list() == [1 - silent / 1000]


@pytest.mark.parametrize("rows_a_part", [1, 3, 100])
def test_banks_that_join_or_leave_a_holder_are_not_its_growth(monkeypatch, rows_a_part):
    monkeypatch.setattr(holders, "_ROWS_A_PART", rows_a_part)
    rows = banks(
        {
            "stays": [("G", 1000), ("G", 1010)],
            "sold": [("G", 200), ("H", 220)],
            "parent": [("G", 30)],
            "other parent": [("G", 50)],
            "heir": [None, ("G", 100)],
            "larger parent": [("H", 90)],
            "smaller heir": [None, ("H", 60)],
            "own": [("H", 500), ("H", 504)],
        }
    ).with_columns(quarter=pl.lit("2010Q1"), report_date=date(2010, 3, 31), synthetic=True, name="bank_id")
    rows = rows.with_columns(holder_name="holder_id", holder_basis=pl.lit("filed"))
    mergers = placed(
        ("parent", "heir", Q2, 30), ("other parent", "heir", Q2, 50), ("larger parent", "smaller heir", Q2, 90)
    )
    mart = pl.concat(holder_quarters(rows, ["loans"], mergers))
    assert mart.select("holder_id", "banks", "loans", "loans_population_change", "credit_growth").rows() == [
        ("G", 4, 1280, None, None),
        ("G", 2, 1110, -200 + 20, 10),
        ("H", 2, 590, None, None),
        ("H", 3, 784, 200, 20 - 30 + 4),
    ]


def test_an_opening_is_unknown_where_no_bank_has_the_figure():
    rows = banks({"stays": [("G", 100), ("G", 100)], "joins": [("H", 10), ("G", 10)]})
    openings = Families.of(rows.with_columns(equity=pl.lit(None, pl.Int64)), placed()).openings(["loans", "equity"])
    assert openings.rows() == [(None, None), (110, None), (None, None)]


@pytest.mark.parametrize(("rise", "stays"), [(100, True), (99, False)])
def test_banks_that_vanish_stay_in_their_holder_if_its_others_gain_a_quarter_of_them(rise, stays):
    histories = {
        "gone": [("G", 100)],
        "gone too": [("G", 300)],
        # What it is known to have bought is no gain.
        "sister": [("G", 900), ("G", 900 + 70 + rise - 10)],
        "other sister": [("G", 300), ("G", 310)],
        "bought": [("K", 30)],
        "bought too": [("K", 40)],
    }
    found = transfers(histories, ("bought", "sister", Q2, 30), ("bought too", "sister", Q2, 40))
    lost = [] if stays else [("G", 100 / 1600, None), ("G", 300 / 1600, None)]
    assert found == [("K", pytest.approx(3 / 7), "G"), ("K", pytest.approx(4 / 7), "G"), *lost]


def test_a_bank_that_skips_a_report_takes_no_fund_away():
    assert transfers({"stays": [("G", 9)] * 3, "pauses": [("G", 1), None, ("G", 1)]}) == []


def test_banks_with_no_loans_share_a_fund_equally():
    assert transfers({"stays": [("G", 0)] * 3, "sold": [("G", 0), ("H", 0), ("H", 0)]}) == [("G", 0.5, "H")]
