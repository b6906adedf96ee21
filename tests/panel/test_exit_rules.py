"""Why a bank stops filing, on both sides of each rule."""

from datetime import date

import polars as pl
import pytest

from dynprov.transforms.panel.exits import exit_findings, exits, missing_filers
from support.frames import Q1, Q2, Q3, Q4, frame, panel, placed

YEAR = (Q1, Q2, Q3, Q4)
# With these, a bank with loans of 1,000 is the hundredth, and has 0.1% of all loans.
CROWD = {f"crowd {n}": [10_000 if n else 19_000] * 4 for n in range(99)}
LARGE, SMALL = 1000, 999
ELSEWHERE = ("a", "b", Q2, 1)


def leaver(loans, others=None, *, merged=None, failed=None, mergers=(), crowd=CROWD):
    """The rows of a bank with these loans in 2010. Only a bank named `sister` shares its holder."""
    rows = panel(
        "loans holder_id filer_type",
        *(
            (
                bank,
                period,
                amount,
                "leaver" if bank == "sister" else bank,
                "thrift" if bank == "thrift" else "call_report",
            )
            for bank, history in (crowd | {"leaver": loans} | (others or {})).items()
            for period, amount in zip(YEAR, history, strict=False)
            if amount is not None
        ),
        name="SYNTHETIC",
    )
    events = frame("absorbed_bank_id merger_date", *[("leaver", merged)] * bool(merged), merger_kind="purchase")
    failures = frame("bank_id period", *[("leaver", failed)] * bool(failed))
    return exits(rows, events, placed(*mergers), failures, YEAR).filter(bank_id="leaver")


@pytest.mark.parametrize(
    ("loans", "facts", "basis"),
    [
        pytest.param([LARGE], {}, "missing", id="large"),
        pytest.param([SMALL], {}, "unknown", id="small"),
        pytest.param([LARGE], {"others": {"thrift": [10**6] * 4}}, "missing", id="thrifts are not counted"),
        pytest.param([LARGE], {"crowd": dict(list(CROWD.items())[1:])}, "unknown", id="one of too few banks"),
        pytest.param([SMALL, None, SMALL, SMALL], {}, "missing", id="small, and it comes back"),
        pytest.param([LARGE], {"merged": date(2010, 3, 31)}, "merger", id="merged on its last report's day"),
        pytest.param([LARGE], {"merged": date(2009, 12, 31)}, "missing", id="merged before its last report"),
        pytest.param([LARGE], {"merged": date(2010, 6, 30)}, "merger", id="merged in the next quarter"),
        pytest.param([LARGE], {"merged": date(2010, 7, 1)}, "missing", id="large, and it skips a report"),
        pytest.param([SMALL], {"merged": date(2010, 9, 30)}, "merger", id="small, and it skips a report"),
        pytest.param([SMALL], {"merged": date(2010, 10, 1)}, "unknown", id="small, and it skips two"),
        pytest.param([SMALL, None, 1, 1], {"merged": date(2010, 7, 1)}, "missing", id="back before it merges"),
        pytest.param([LARGE], {"failed": Q1 - 4}, "failure", id="it filed on after it failed"),
        pytest.param([SMALL], {"failed": Q1 - 5}, "unknown", id="it filed on for over a year"),
    ],
)
def test_the_basis(loans, facts, basis):
    assert leaver(loans, **facts)["exit_basis"].to_list() == [basis]


@pytest.mark.parametrize(
    ("rises", "mergers", "buyer"),
    [
        pytest.param({"x": 5000}, [], "x", id="half of its loans"),
        pytest.param({"x": 4999}, [], None, id="under half"),
        pytest.param({"x": 6000, "y": 11_000, "z": 20_000}, [], "y", id="the nearest rise"),
        pytest.param({"x": 10_000, "sister": 5000}, [], "sister", id="a sister first"),
        pytest.param({"sister": 7000}, [ELSEWHERE], "sister", id="70%, where mergers are on record"),
        pytest.param({"sister": 6999}, [ELSEWHERE], None, id="under 70%"),
        pytest.param({"x": 8000}, [ELSEWHERE], "x", id="a stranger that grows by a quarter"),
        pytest.param({"x": 7999}, [ELSEWHERE], None, id="a stranger that grows by less"),
        pytest.param({"sister": 9999}, [("a", "sister", Q2, 1000), ("b", "sister", Q2, 2000)], None, id="it bought"),
    ],
)
def test_a_buyer_is_presumed_from_a_rise_in_its_loans(rises, mergers, buyer):
    others = {bank: [32_000, *[32_000 + rise] * 3] for bank, rise in rises.items()} | {"another leaver": [90_000]}
    found = leaver([10_000], others, mergers=mergers)
    assert found.select("buyer", "exit_basis").row(0) == (buyer, "presumed_merger" if buyer else "missing")


def test_a_bank_is_missing_for_a_year_or_until_it_is_back():
    assert missing_filers(leaver([LARGE])).rows() == [(LARGE, period) for period in range(Q2, Q2 + 4)]
    assert missing_filers(leaver([LARGE, None, None, LARGE]))["period"].to_list() == [Q2, Q3]


def test_the_finding_has_the_first_quarter_without_the_bank_and_its_share():
    found = exit_findings(leaver([333_000]))
    assert found.select("quarter", pl.col("message").str.extract(r"([\d.]+)%")).rows() == [("2010Q2", "25.0")]
