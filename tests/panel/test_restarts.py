"""Flows where no date of acquisition is filed, and where a bank is new."""

import polars as pl
import pytest

from support.exports import row, write_export, write_mergers
from support.filings import plain_quarter
from support.warehouses import backfill, bank_quarter, mart

BEFORE = {"LNATRES": 40, "ELNATR": 30, "NETINC": 60, "EQ": 200, "RBCT1J": 200, "RSSDHCR": 1}
# What each bank files in 2010Q3, after BEFORE in 2010Q2.
AFTER = {
    1: {"LNATRES": 1, "ELNATR": 1, "NETINC": 8, "EQ": 300, "RSSDHCR": 2},
    2: {"LNATRES": 38, "ELNATR": 4, "NETINC": 8, "EQ": 280, "RBCT1J": 280},
    3: {"LNATRES": 10, "ELNATR": 2, "NETINC": 110, "EQ": 250, "RBCT1J": 250},
    4: {"LNATRES": 45, "ELNATR": 120, "NETINC": -30, "EQ": 110, "RBCT1J": 110},
    5: {"LNATRES": 41, "ELNATR": 45, "NETINC": 90, "EQ": 330, "RSSDHCR": 2},
    6: {"LNATRES": 1, "ELNATR": 1, "NETINC": 8, "EQ": 300, "RSSDHCR": 2, "INTINC": 150},
    7: {"LNATRES": 40, "ELNATR": 20, "NETINC": 25, "EQ": 165, "RBCT1J": 165, "INTINC": 45},
}


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("restarts")
    rows = [
        row(n, "2010Q2", RSSDID=n, **BEFORE, **({"INTINC": 100} if "INTINC" in after else {}))
        for n, after in AFTER.items()
    ]
    rows += [row(n, "2010Q3", RSSDID=n, **BEFORE | after) for n, after in AFTER.items()]
    rows += [
        row(n, "2010Q3", RSSDID=n, **BEFORE | cells)
        for n, cells in ((8, {"LNATRES": 30}), (9, {}), (11, {"ELNATR": 37}))
    ]
    rows += [row(10, "2010Q2", RSSDID=10, **BEFORE)]
    mergers = write_mergers(folder / "m.csv", (10, 11, 20100715, 1, 1))
    backfill(folder / "w", write_export(folder / "e.csv", *rows), mergers=mergers)
    return folder / "w"


@pytest.mark.parametrize(
    ("bank", "provisions", "basis"),
    [
        pytest.param(1, 1, "inferred_restart", id="bought, and its allowance wiped"),
        pytest.param(2, 4, "inferred_restart", id="bought before 2009, when the allowance was kept"),
        pytest.param(3, -28, "difference", id="a true release"),
        pytest.param(4, 90, "difference", id="a bad quarter"),
        pytest.param(5, 15, "difference", id="bought, with no restart"),
        pytest.param(6, -29, "difference", id="interest income goes on rising"),
        pytest.param(7, 20, "inferred_restart", id="interest income falls"),
        pytest.param(8, 30, "first_report", id="a new bank"),
        pytest.param(9, None, "late_start", id="an old bank under a new charter"),
        pytest.param(11, 7, "first_report", id="a new charter that pools with an old one"),
    ],
)
def test_each_flow_has_its_reason(warehouse, bank, provisions, basis):
    found = bank_quarter(warehouse, bank, "2010Q3")
    assert (found["provisions"], found["flow_basis"]) == (provisions, basis)


def test_an_inferred_restart_is_a_finding_with_its_evidence(warehouse):
    found = mart(warehouse, "quality_findings").filter(check="inferred_restart")
    assert found["bank_id"].to_list() == ["1", "2", "7"]
    assert "the holder changes" in found["message"][0] and "interest income falls" in found["message"][2]


def test_the_fdics_own_quarterly_fields_are_used(tmp_path, cli):
    only_quarterly = [row(11, q, bare=True, LNLSGR=1000, ELNATQ=flow) for q, flow in (("2008Q1", 2), ("2008Q2", 3))]
    both = [row(22, "2008Q1", ELNATR=10, ELNATQ=10), row(22, "2008Q2", ELNATR=90, ELNATQ=12)]
    narrower = [row(33, q, ELNLOS=4 * n, ELNATR=5 * n, ELNATQ=5) for n, q in enumerate(("2019Q1", "2019Q2"), start=1)]
    exports = (write_export(tmp_path / f"{n}.csv", *rows) for n, rows in enumerate((only_quarterly, both, narrower)))
    backfill(tmp_path / "w", *exports)
    second = mart(tmp_path / "w", "bank_quarters").filter(pl.col("quarter").str.ends_with("Q2"))
    assert second.select("provisions", "flow_basis").rows() == [
        (3, "fdic_quarterly"),
        (12, "fdic_quarterly"),
        (4, "difference"),
    ]
    flags = ["--bank", "cert:22", "--quarter", "2008Q2", "--warehouse", tmp_path / "w", "--format", "json"]
    assert cli("explain", "provisions", *flags).rows[0]["working"] == "ELNATQ = 12"


def test_loans_bought_from_or_sold_to_a_thrift_are_no_credit_growth(tmp_path):
    def bank(n, quarter, loans, kind="N"):
        return row(n, quarter, RSSDID=n, LNLSGR=loans, BKCLASS=kind)

    before = [
        bank(1, "2008Q2", 1000),
        bank(2, "2008Q2", 500, "SB"),
        bank(3, "2008Q2", 200),
        bank(4, "2008Q2", 300, "SB"),
    ]
    after = [bank(1, "2008Q3", 1000 + 500 + 30), bank(4, "2008Q3", 500, "SB")]
    mergers = write_mergers(tmp_path / "m.csv", (2, 1, 20080925, 50, 0), (3, 4, 20080801, 1, 2))
    backfill(tmp_path / "w", write_export(tmp_path / "e.csv", *before, *after), mergers=mergers)
    assert mart(tmp_path / "w", "industry_quarters").select("loans_population_change", "credit_growth").row(1) == (
        300,
        30,
    )


def test_cecl_is_marked_and_its_first_day_is_no_provision(tmp_path):
    files = [
        plain_quarter(tmp_path, "2018Q4", {1: {}, 2: {}}),
        plain_quarter(tmp_path, "2020Q1", {1: {"RIADJH93": 0, "RIADC233": 9}, 2: {"RIADC233": 0}}),
        write_export(tmp_path / "e.csv", row(5001, "2023Q4"), row(5001, "2024Q1")),
    ]
    backfill(tmp_path / "w", *files)
    assert mart(tmp_path / "w", "bank_quarters").select("uses_cecl", "allowance_adjustments").rows() == [
        *[(False, None), (True, 9), (None, None), (True, None)],
        *[(False, None), (False, 0)],
    ]
    assert mart(tmp_path / "w", "series_breaks").filter(name="cecl")["size"].item() == 9
