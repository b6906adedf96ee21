"""What the data checks are given. A statistic beyond 1 breaks its quarter."""

import math

import pytest

from dynprov.schemas.suites import BANKS_KEPT, LOANS_KEPT
from dynprov.transforms.panel.quality import Lost, lost_banks, quarter_statistics, quarter_totals
from support.frames import frame

TOTALS = {"banks": 100, "loans": 1000, "assets": 2000, "allowance": 20, "noncurrent": 10, "provisions_ytd": 5}


def statistics(now, before=None, lost=None):
    measured = {"2010Q4": TOTALS | now} | ({"2010Q1": TOTALS | before} if before is not None else {})
    return quarter_statistics(measured, {"2010Q4": lost} if lost else {})[0].row(-1, named=True)


def test_totals_are_those_of_filers_and_unknown_where_none_reports():
    rows = [("call_report", 600, 7), ("call_report", 400, None), ("thrift", 50, 1)]
    staged = frame("filer_type loans allowance", *rows, assets=None, noncurrent=None, provisions_ytd=0)
    expected = {"banks": 2, "loans": 1000, "allowance": 7, "assets": None, "noncurrent": None, "provisions_ytd": 0}
    assert quarter_totals(staged) == expected


@pytest.mark.parametrize(("banks", "allowed"), [(100, 3), (1000, 20)])
def test_two_percent_of_banks_may_miss_an_identity_and_never_fewer_than_three(banks, allowed):
    check = "loans_match_balance_sheet"
    assert statistics({"banks": banks, check: 6})[check] == pytest.approx(6 / allowed)


def test_ratios_and_jumps_are_judged_from_a_hundred_banks():
    assert [statistics({"banks": banks})["allowance_to_loans"] for banks in (100, 99)] == [0.02, None]
    jumps = [statistics({"banks": 99, "loans": 1200}, {"banks": banks})["loans_jump"] for banks in (100, 99)]
    assert jumps == [pytest.approx(math.log(1.2) / (0.12 + 3 * 0.025)), None]


@pytest.mark.parametrize(("published", "allowed", "loans"), [(100, 12, 0.4), (99, 11.88, None), (20, 3, None)])
def test_a_new_version_is_set_against_the_published_one(published, allowed, loans):
    found = statistics({"banks": published - 6}, lost=Lost(published, 0.002, []))
    assert (found[BANKS_KEPT], found[LOANS_KEPT]) == pytest.approx((6 / allowed, loans))


def test_a_bank_is_lost_only_if_neither_of_its_ids_is_there():
    rows = [(str(n), n, 10 + n, loans) for n, loans in enumerate((100, 150, 250, 500))]
    published = frame("bank_id rssd_id fdic_cert loans", *rows, filer_type="call_report", name="SYNTHETIC")
    lost = lost_banks(published, frame("rssd_id fdic_cert", (2, None), (None, 13)))
    assert lost == (4, 0.25, ["SYNTHETIC (1)", "SYNTHETIC (0)"])
