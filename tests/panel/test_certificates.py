"""Which bank a certificate or an id stands for, where it has stood for several."""

from datetime import date

import polars as pl
import pytest

from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.panel.events import NIC_EVENTS, all_mergers, certificates, failures
from dynprov.transforms.panel.identity import link_banks
from dynprov.transforms.rows import QUARTER_END
from support.frames import Q1, frame

# Certificate 1 passes from bank to bank. Bank `b` files under it twice, and `z` first.
REPORTS = [("z", 2001), ("b", 2003), ("b", 2005), ("a", 2007), ("c", 2009)]
FILED = frame("fdic_cert bank_id report_date", *((1, bank, date(year, 12, 31)) for bank, year in REPORTS))
NO_EVENTS = NIC_EVENTS.to_frame()


def failed(*days):
    rows = frame("fdic_cert failure_date name assets estimated_cost", *((1, day, "SYNTHETIC", 9, 1) for day in days))
    return failures([rows], certificates(FILED))["bank_id"].to_list()


def history(*rows):
    return frame("absorbed_cert acquirer_cert merger_date merger_kind", *rows)


@pytest.mark.parametrize(
    ("day", "before", "after"),
    [
        (date(2000, 6, 1), "z", "z"),
        (date(2003, 12, 31), "z", "b"),
        (date(2004, 1, 1), "b", "b"),
        (date(2005, 12, 31), "b", "b"),
        (date(2006, 1, 1), "b", "a"),
        (date(2011, 6, 1), "c", "c"),
    ],
    ids=str,
)
def test_a_bank_fails_under_its_id_before_the_day_and_buys_under_that_after(day, before, after):
    assert failed(day) == [before]
    mergers = all_mergers(NO_EVENTS.drop("is_new_id"), [history((2, 1, day, None))], certificates(FILED))
    assert mergers.select("absorbed_bank_id", "bank_id").rows() == [("cert:2", after)]


def test_a_certificate_fails_once_within_a_year():
    assert [len(failed(date(2010, 3, 1), date(2011, 3, day))) for day in (1, 2)] == [1, 2]


def test_a_later_history_replaces_an_earlier_one():
    files = [history((2, buyer, date(2010, 1, 1), None)) for buyer in (3, 4)]
    assert all_mergers(NO_EVENTS.drop("is_new_id"), files, certificates(FILED))["bank_id"].to_list() == ["cert:4"]


def linked(*rows, events=NO_EVENTS):
    """Each row has the quarters since 2010Q1, an RSSD id and a certificate. Gives each one's lasting id."""
    staged = frame("at rssd_id fdic_cert", *rows, source="fdic", assets=1, bank_id="").with_row_index("row")
    periods = staged.select(period=pl.col("at") + Q1)
    staged = staged.hstack(periods.select(quarter=QUARTERS.labels(periods["period"]), report_date=QUARTER_END))
    return link_banks(staged, events).panel.sort("row")["bank_id"].to_list()


@pytest.mark.parametrize(
    ("rows", "ids"),
    [
        pytest.param([(0, 1, 5), (1, 1, 6), (2, 2, 6), (3, 2, 7)], "2222", id="an id ends where another begins"),
        pytest.param([(0, 1, 5), (1, 1, 5), (1, 2, 5), (2, 2, 5)], "1122", id="both file in one quarter"),
        pytest.param([(0, 1, 5), (2, 2, 5)], "22", id="after a gap"),
        pytest.param([(0, 1, 5), (1, 2, 5), (2, 3, 5)], "333", id="a chain"),
    ],
)
def test_a_history_goes_under_the_last_id_of_its_certificate(rows, ids):
    assert linked(*rows) == list(ids)


@pytest.mark.parametrize(("born", "ids"), [(1, ["2", "2"]), (2, ["1", "2"])])
def test_a_new_id_on_record_joins_histories_with_no_gap_between_them(born, ids):
    events = pl.DataFrame([("1", "2", date(2010, 4, 1), None, True)], NIC_EVENTS, orient="row")
    assert linked((0, 1, 5), (born, 2, 6), events=events) == ids


@pytest.mark.parametrize(("paired_in", "ids"), [((3, 9), ["1", "cert:6"]), ((0, 5), ["cert:5", "1"])])
def test_of_two_certificates_that_point_to_one_id_the_nearer_takes_it(paired_in, ids):
    rows = [(4, None, 5), (4, None, 6), (paired_in[0], 1, 5), (paired_in[1], 1, 6)]
    assert linked(*rows)[:2] == ids
