"""Each sign of a restarted year, and the count of them, on both sides of its threshold."""

from datetime import date

import pytest

from dynprov.schemas.catalogue import fdic_quarterly
from dynprov.transforms.panel.restarts import infer_restarts
from support.frames import Q1, Q2, Q3, panel

BEFORE = {
    "loans": 100_000,
    "assets": 200_000,
    "allowance": 1000,
    "equity": 20_000,
    "tier1_capital": 20_000,
    "holder_rssd_id": 1,
    "provisions_ytd": 200,
    "net_income_ytd": 2000,
    "interest_income_ytd": 10_000,
    fdic_quarterly("net_income"): None,
    "push_down_date": None,
    "report_date": date(2010, 6, 30),
}
AN_ORDINARY_QUARTER = {
    "equity": 21_000,
    "tier1_capital": 21_000,
    "provisions_ytd": 300,
    "net_income_ytd": 3000,
    "interest_income_ytd": 15_000,
    "report_date": date(2010, 9, 30),
}
GONE, LITTLE, GOODWILL, JUMPS, STALLS, HALVE = "but gone", "little allowance", "goodwill", "jumps", "stalls", "halve"
STALLED = {"net_income_ytd": 2000}
ONE_VOTE, THREE_VOTES = {"holder_rssd_id": 2}, STALLED | {"provisions_ytd": 99}
TWO_VOTES, FOUR_VOTES = ONE_VOTE | STALLED, ONE_VOTE | THREE_VOTES


def inferred(now, before=None, periods=(Q2, Q3), banks=1):
    reports = zip(periods, (BEFORE | (before or {}), BEFORE | AN_ORDINARY_QUARTER | now), strict=True)
    rows = [(str(bank), period, *report.values()) for period, report in reports for bank in range(banks)]
    return infer_restarts(panel(" ".join(BEFORE), *rows, quarter="2010Q3"))


def evidence(now, before=None, banks=1):
    """The FDIC's figure says that the year restarts, so the finding lists whatever signs there are."""
    income = (AN_ORDINARY_QUARTER | now)["net_income_ytd"]
    return inferred(now | {fdic_quarterly("net_income"): income}, before, banks=banks)[1]["message"][0]


@pytest.mark.parametrize(
    ("sign", "shared", "figure", "shows", "does_not"),
    [
        (GONE, {}, "allowance", 299, 300),
        (GONE, {"allowance": 0}, "loans", 50_001, 50_000),
        (LITTLE, {}, "allowance", 300 + 239, 300 + 240),
        (LITTLE, {"allowance": 300}, "loans", 50_001, 50_000),
        (GOODWILL, {}, "equity", 21_000 + 2001, 21_000 + 2000),
        (GOODWILL, {"equity": 24_000}, "assets", 249_999 + 4000, 250_000 + 4000),
        (JUMPS, {}, "equity", 21_000 + 2001, 21_000 + 2000),
        (JUMPS, {}, "equity", 21_000 - 2001, 21_000 - 2000),
        (STALLS, {}, "net_income_ytd", 2349, 2350),
        (HALVE, STALLED, "provisions_ytd", 99, 100),
        (HALVE, {"provisions_ytd": 0}, "net_income_ytd", 2349, 2350),
        ("interest income falls", {}, "interest_income_ytd", 9999, 10_000),
    ],
)
def test_a_sign_on_each_side_of_its_threshold(sign, shared, figure, shows, does_not):
    assert [sign in evidence(shared | {figure: value}) for value in (shows, does_not)] == [True, False]


@pytest.mark.parametrize(
    ("sign", "now", "shows", "does_not"),
    [
        (LITTLE, {"allowance": 300}, {"provisions_ytd": 499}, {"provisions_ytd": 500}),
        (HALVE, STALLED | {"provisions_ytd": 0}, {"provisions_ytd": 101}, {"provisions_ytd": 100}),
        (STALLS, {"net_income_ytd": -2350}, {"net_income_ytd": -2001}, {"net_income_ytd": -2000}),
    ],
)
def test_a_sign_depends_on_the_quarter_before(sign, now, shows, does_not):
    assert [sign in evidence(now, before) for before in (shows, does_not)] == [True, False]


def test_the_usual_pace_is_that_of_the_quarters_so_far():
    # After three quarters it is 10,000 / 3, and half of that is 1,667.
    reports = (THREE_VOTES | {"interest_income_ytd": 10_000 + earned} for earned in (1666, 1667))
    assert [inferred(now, periods=(Q3 + 4, Q3 + 5))[0][1] for now in reports] == [True, False]


def test_a_swing_in_equity_that_a_hundred_banks_share_is_no_sign():
    assert [JUMPS in evidence({"equity": 25_000}, banks=banks) for banks in (99, 100)] == [True, False]


@pytest.mark.parametrize(
    ("now", "interest", "restarts"),
    [
        pytest.param(ONE_VOTE, -1, True, id="interest falls"),
        pytest.param({}, -1, False, id="it falls, with no other sign"),
        pytest.param(ONE_VOTE, 0, False, id="it is level"),
        pytest.param(THREE_VOTES, 2499, True, id="under half its pace"),
        pytest.param(THREE_VOTES, 2500, False, id="half its pace"),
        pytest.param(TWO_VOTES, 2499, False, id="under half its pace, with two votes"),
        pytest.param(THREE_VOTES | {"assets": 100_000}, 1249, True, id="under half the pace of a bank that halved"),
        pytest.param(THREE_VOTES | {"assets": 100_000}, 1250, False, id="half the pace of a bank that halved"),
        pytest.param(THREE_VOTES | {"assets": 400_000}, 2500, False, id="growth sets no higher pace"),
        pytest.param(FOUR_VOTES, None, True, id="four votes of eight"),
        pytest.param(THREE_VOTES | {"tier1_capital": None}, None, False, id="three of seven"),
        pytest.param(THREE_VOTES | {"equity": None}, None, True, id="three of six"),
        pytest.param(TWO_VOTES | {"equity": None, "allowance": None}, None, False, id="two of four"),
    ],
)
def test_the_verdict(now, interest, restarts):
    earned = {"interest_income_ytd": None if interest is None else 10_000 + interest}
    assert inferred(now | earned)[0].to_list() == [False, restarts]


@pytest.mark.parametrize(
    ("periods", "day"),
    [((Q1 - 1, Q1), None), ((Q1, Q3), None), ((Q2, Q3), date(2010, 8, 1)), ((Q2, Q3), date(2010, 6, 30))],
    ids=["a first quarter", "after a gap", "a date is filed", "a date is filed a report late"],
)
def test_nothing_is_inferred_where_the_start_is_known_or_cannot_be(periods, day):
    assert not inferred(FOUR_VOTES | {"interest_income_ytd": 1, "push_down_date": day}, periods=periods)[0].any()
