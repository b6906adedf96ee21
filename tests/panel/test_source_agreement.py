"""Two sources of one quarter, on both sides of each tolerance."""

import polars as pl
import pytest

from dynprov.schemas.catalogue import CATEGORIES, category_column, standard_catalogue
from dynprov.schemas.tables import year_to_date
from dynprov.transforms.panel.reconciliation import compare_sources, disagreement
from dynprov.transforms.panel.sources import Overlap

CATALOGUE = standard_catalogue()
LINES = [category_column("loans", category) for category in CATEGORIES]
BLANK = dict.fromkeys([*CATALOGUE.stocks, *map(year_to_date, CATALOGUE.flows), *LINES], pl.Int64)


def source(name, figures):
    rows = pl.concat([pl.DataFrame(schema=BLANK), pl.DataFrame(figures)], how="diagonal_relaxed")
    return rows.with_columns(source=pl.lit(name), quarter=pl.lit("2007Q4"), filer_type=pl.lit("call_report"))


def compared(item, ours, theirs):
    first, second = (source(name, {"loans": 100_000, item: side}) for name, side in (("cdr", ours), ("fdic", theirs)))
    rows = compare_sources(Overlap(first, second, (first, second), pl.Series([])), CATALOGUE, ())
    return rows.filter(item=item.replace("__", " in ")).with_columns(words=disagreement()).row(0, named=True)


@pytest.mark.parametrize(
    ("item", "ours", "theirs", "verdict", "words"),
    [
        pytest.param("equity", [580, 400], [600, 400], "agrees", None, id="2% apart"),
        pytest.param("equity", [579, 400], [600, 400], "disagrees", None, id="more"),
        pytest.param("equity", [580, -400], [600, -400], "agrees", None, id="2% of the absolute figures"),
        pytest.param("equity", [650, 350], [600, 400], "agrees", None, id="banks 10% apart"),
        pytest.param("equity", [661, 359], [600, 400], "disagrees", "totals are close", id="banks further apart"),
        pytest.param("equity", [3, 3], [1, 1], "agrees", None, id="rounding"),
        pytest.param("equity", [4, 3], [1, 1], "disagrees", None, id="more than rounding"),
        pytest.param("equity", [900], [600], "explained", "One bank", id="one bank"),
        pytest.param(LINES[0], [510, 510], [10, 10], "explained", "small category", id="0.5% of loans"),
        pytest.param(LINES[0], [511, 510], [10, 10], "disagrees", None, id="more of the loans"),
    ],
)
def test_the_verdict(item, ours, theirs, verdict, words):
    found = compared(item, ours, theirs)
    assert found["verdict"] == verdict
    assert words in found["explanation"] if words else found["explanation"] is None


def test_a_disagreement_in_figures_and_words():
    found = compared(LINES[0], [-9000, 2], [-4000, 0])
    assert (found["discrepancy"], found["difference"]) == pytest.approx((4998 / 4000, -4998 / 4000))
    assert found["words"].endswith("is -8998 in cdr and -4000 in fdic, and 1 of 2 banks agree; the tolerance is 25%")


@pytest.mark.parametrize(
    ("filers", "shared", "expected"),
    [
        (7000, 4801, [(6000, 4801, "agrees")]),
        (7000, 4799, [(6000, 4799, "disagrees")]),
        pytest.param(5000, 100, [], id="one source is a part of the industry"),
    ],
)
def test_two_sources_of_the_whole_industry_must_share_80_percent_of_the_fewer_banks(filers, shared, expected):
    first, second = (source(name, {"loans": [10**6] * banks}) for name, banks in (("cdr", 6000), ("fdic", filers)))
    rows = compare_sources(Overlap(first[:shared], second[:shared], (first, second), pl.Series([])), CATALOGUE, ())
    assert rows.filter(item="banks").select("banks_compared", "banks_agreeing", "verdict").rows() == expected
