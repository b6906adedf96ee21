import polars as pl
import pytest

from support.filings import plain_quarter
from support.warehouses import backfill, bank_quarter, mart

# Each bank's year-to-date charge-offs in 2016Q1 to 2016Q4. None is a quarter without a report.
CHARGE_OFFS = {
    1: [0, 7, 7, 12],
    2: [10, None, 45, 50],
    3: [None, None, 30, 31],
    4: [20, 42, 2, 5],
    5: [10, 30, 25, 40],
    6: [10, "", 30, 35],
    7: [100, 150, 900, 950],
    8: [300, 600, None, None],
    9: [10, 20, 30, 40],
    10: [50, 80, None, None],
    11: [5, 6, 9, 10],
    12: [70, 90, None, None],
    13: [20, 40, 3, 7],
}
MERGERS = """#ID_RSSD_PREDECESSOR,ID_RSSD_SUCCESSOR,D_DT_TRANS,TRNSFM_CD,ACCT_METHOD,DT_TRANS
8,99,"09/30/2016 00:00:00",1,1,20160930
99,7,"09/30/2016 00:00:00",1,1,20160930
10,9,"07/15/2016 00:00:00",1,2,20160715
12,11,"06/30/2016 00:00:00",1,1,20160630
1,5,"05/01/2016 00:00:00",7,1,20160501
"""


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flows")
    for n in range(4):
        banks = {bank: {"RIAD4635": filed[n]} for bank, filed in CHARGE_OFFS.items() if filed[n] is not None}
        banks[4]["RIAD9106"] = 20160801 if n >= 2 else 0
        banks[13]["RIAD9106"] = 20160630 if n >= 2 else 0
        banks[9]["RCON2122"] = 2100 if n >= 2 else 1000
        plain_quarter(folder / "in", f"2016Q{n + 1}", banks)
    plain_quarter(
        folder / "in", "2017Q2", {1: {"RIAD4635": 9}, 4: {"RIAD4635": 3, "RIAD9106": 20170401}, 7: {"RCON2122": 90_000}}
    )
    (folder / "mergers.csv").write_text(MERGERS)
    backfill(folder / "w", folder / "in", mergers=folder / "mergers.csv")
    return folder / "w"


@pytest.mark.parametrize(
    ("bank", "quarter", "flow", "basis"),
    [
        (1, "2016Q1", 0, "first_quarter"),
        (1, "2016Q2", 7, "difference"),
        (1, "2016Q3", 0, "difference"),
        (1, "2017Q2", None, "previous_quarter_not_loaded"),
        (2, "2016Q3", None, "gap"),
        (2, "2016Q4", 5, "difference"),
        (3, "2016Q3", None, "late_start"),
        (4, "2016Q3", 2, "push_down"),
        (4, "2016Q4", 3, "difference"),
        (13, "2016Q3", 3, "push_down"),
        (13, "2016Q4", 4, "difference"),
        (5, "2016Q3", -5, "negative_difference"),
        (6, "2016Q2", None, "item_blank"),
        (6, "2016Q3", None, "item_blank"),
        (7, "2016Q3", 900 - 150 - 600, "pooled"),
        (7, "2016Q4", 50, "difference"),
        (9, "2016Q3", 10, "difference"),
        (11, "2016Q3", 3, "difference"),
    ],
)
def test_each_flow_has_its_reason(warehouse, bank, quarter, flow, basis):
    row = bank_quarter(warehouse, bank, quarter)
    assert (row["charge_offs"], row["flow_basis"]) == (flow, basis)


def test_mergers_are_placed_after_the_last_report_and_through_interim_charters(warehouse):
    rows = mart(warehouse, "mergers").select("absorbed_bank_id", "bank_id", "quarter", "merger_kind")
    assert set(rows.rows()) == {
        ("8", "7", "2016Q3", "pooling"),
        ("10", "9", "2016Q3", "purchase"),
        ("12", "11", "2016Q3", "purchase"),
    }
    assert bank_quarter(warehouse, 9, "2016Q3")["acquired_loans"] == 1000


def test_oddities_are_findings(warehouse):
    findings = mart(warehouse, "quality_findings").filter(
        pl.col("check").is_in(["negative_flow", "pooling_not_in_filings"])
    )
    assert set(findings.select("bank_id", "check").rows()) == {("5", "negative_flow"), ("11", "pooling_not_in_filings")}


def test_a_sum_over_a_few_restarted_banks_is_not_the_industry(warehouse):
    assert bank_quarter(warehouse, 4, "2017Q2")["charge_offs"] == 3
    row = mart(warehouse, "industry_quarters").row(-1, named=True)
    assert (row["charge_offs"], row["charge_offs_ytd"], row["banks_entering"]) == (None, 12, None)


def test_entry_is_not_credit_growth_and_a_merger_is_no_fall(warehouse):
    row = mart(warehouse, "industry_quarters").row(by_predicate=pl.col("quarter") == "2016Q3", named=True)
    assert (row["banks_entering"], row["loans_entering"], row["banks_leaving"], row["loans_leaving"]) == (
        2,
        2000,
        3,
        3000,
    )
    assert row["credit_growth"] == 1100 - 3000


def test_npl_measures(tmp_path):
    cells = {"RIAD4635": 8, "RIAD4605": 3, "RCON1407": 10, "RCON1403": 30}
    backfill(tmp_path / "w", plain_quarter(tmp_path, "2018Q1", {1: cells}))
    for row in mart(tmp_path / "w", "npl_measures").to_dicts():
        measures = [
            row[f"npl_{name}"] for name in ("charge_offs", "net_charge_offs", "noncurrent", "past_due_90", "broad")
        ]
        assert (measures, row["npl_broad_ratio"], row["coverage"]) == ([8, 5, 40, 10, 48], 0.048, 0.5)
