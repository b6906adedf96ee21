"""The industry's sums, entry and exit, on banks worked by hand."""

from datetime import date

import polars as pl
import pytest

from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.panel import industry
from support.frames import Q2, Q3, frame, panel, placed

BANK, THRIFT = "call_report", "thrift"
# Each one's kind and loans in two quarters.
HISTORIES = {
    "buyer": ((BANK, 1000), (BANK, 1900)),
    "bought bank": ((BANK, 200), None),
    "bought thrift": ((THRIFT, 300), None),
    "other bought thrift": ((THRIFT, 100), None),
    "heir": (None, (BANK, 700)),
    "parent": ((BANK, 400), None),
    "other parent": ((BANK, 50), None),
    "smaller heir": (None, (BANK, 60)),
    "larger parent": ((BANK, 90), None),
    "becomes a thrift": ((BANK, 500), (THRIFT, 520)),
    "buying thrift": ((THRIFT, 800), (THRIFT, 950)),
    "sold to a thrift": ((BANK, 120), None),
    "missing bank": ((BANK, 70), None),
    "missing thrift": ((THRIFT, 15), None),
    "closes": ((BANK, 30), None),
    "plain": ((BANK, 400), (BANK, 410)),
    "becomes a bank": ((THRIFT, 600), (BANK, 610)),
}
BUYERS = {
    "buyer": ("bought bank", "bought thrift", "other bought thrift"),
    "heir": ("parent", "other parent"),
    "smaller heir": ("larger parent",),
    "buying thrift": ("sold to a thrift",),
}


def test_credit_growth_is_what_entry_and_exit_leave():
    rows = panel(
        "filer_type loans provisions exit_basis",
        *(
            (bank, period, *filed, None if bank == "heir" else 1, "missing" if bank.startswith("missing") else None)
            for bank, history in HISTORIES.items()
            for period, filed in zip((Q2, Q3), history, strict=True)
            if filed
        ),
        quarter="2010Q3",
        report_date=date(2010, 9, 30),
    )
    mergers = placed(*((gone, buyer, Q3, HISTORIES[gone][0][1]) for buyer, all_ in BUYERS.items() for gone in all_))
    missing = frame("period loans", (Q3, 70), (Q3, 5))
    first, second = industry.industry_quarters(rows, ["loans", "provisions"], mergers, missing).to_dicts()
    expected = {
        "banks": 5,
        "loans": 3680,
        "banks_entering": 3,
        "loans_entering": 700 + 60 + 610,
        "banks_leaving": 8,
        "loans_leaving": 2860 - 1000 - 400,
        # What is new in the heir, a thrift that converts, and two that are bought; less those that leave.
        "loans_population_change": (250 + 610 + 300 + 100) - (500 + 120 + 70),
        # The buyer's own growth, the smaller heir's fall, a bank that closes, and the plain one.
        "credit_growth": 300 - 30 - 30 + 10,
        "other_filers": 2,
        "other_filers_loans": 520 + 950,
        "loans_missing": 75,
        "flow_coverage": pytest.approx(2980 / 3680),
        "is_whole_industry": False,
    }
    assert {name: second[name] for name in expected} == expected
    assert (first["loans"], first["credit_growth"], first["loans_missing"]) == (2860, None, 0)


@pytest.mark.parametrize(
    ("banks", "total"),
    [
        pytest.param([(500, 3), (300, 4), (200, None)], 7, id="80% of loans"),
        pytest.param([(500, 3), (299, 4), (201, None)], None, id="just under"),
        pytest.param([(0, None), (0, None)], None, id="no loans, and no figure"),
    ],
)
def test_a_sum_needs_most_of_the_loans(banks, total):
    rows = frame("period loans equity", *((Q2, *bank) for bank in banks), (Q3, 1, 1))
    assert industry.totals(rows, ["equity"])["equity"].to_list() == [total, 1]


@pytest.mark.parametrize(
    ("quarter", "banks", "loans"),
    [
        pytest.param("1980Q4", 10_875, 900_000_000, id="level before the first year"),
        pytest.param("2007Q4", 5850, 4_080_000_000, id="75% of 7,800 banks and 60% of $6.8tn"),
        pytest.param("2009Q4", 5438, 4_110_000_000, id="halfway to 2011"),
        pytest.param("2027Q4", 2979, 8_100_000_000, id="5% fewer banks in each later year"),
    ],
)
def test_the_least_that_stands_for_the_industry(quarter, banks, loans):
    sums = frame("banks loans", (banks, loans + 1), (banks - 1, loans + 1), (banks, loans - 1))
    judged = sums.with_columns(period=QUARTERS.first(quarter)).select(industry.is_large_enough())
    assert judged.to_series().to_list() == [True, False, False]


def test_missing_banks_matter_from_half_a_percent_of_a_hundred_banks():
    sums = frame("banks loans loans_missing", (100, 1990, 10), (100, 1991, 10), (99, 1990, 10), (100, 1500, 500))
    sums = sums.with_columns(
        quarter=pl.Series(["2010Q1", "2010Q2", "2010Q3", "2010Q4"]), period=Q2 - 1 + pl.int_range(4)
    )
    found = industry.partial_findings(sums, synthetic=True)
    assert found["quarter"].to_list() == ["2010Q1", "2010Q4"]
    assert found["message"].str.extract(r"([\d.]+)%").to_list() == ["0.5", "25.0"]
    assert industry.describe_part(sums) == (
        "the sum of only 99 to 100 banks, and short of banks with up to 25.0% of loans in 2010Q1, 2010Q4"
    )
