import polars as pl
import pytest

from support.filings import edit_cells, members, read_zip, staged, write_zip
from support.warehouses import bank_quarter, mart, real_zip

pytestmark = pytest.mark.xdist_group("cdr")

# Filers, then $bn of assets, loans, allowance, 90+ days, nonaccrual and year-to-date provisions,
# summed from the bulk files by other means.
TOTALS = {
    "2001Q1": (8857, 6619.2, 4019.1, 66.65, 11.69, 35.65, 8.02),
    "2011Q4": (6789, 13030.0, 6944.2, 181.72, 129.40, 163.22, 71.34),
    "2012Q1": (7377, 13947.2, 7411.5, 183.24, 131.69, 173.54, 14.19),
    "2016Q4": (5966, 16790.2, 9305.0, 121.68, 53.77, 78.24, 48.10),
    "2017Q1": (5908, 16975.7, 9297.1, 121.78, 49.95, 75.01, 12.04),
    "2020Q3": (5082, 21232.2, 10910.6, 244.27, 43.87, 83.68, 128.14),
}
FDIC_FIELDS = {
    "loans": "LNLSGR",
    "allowance": "LNATRES",
    "noncurrent": "NCLNLS",
    "provisions_ytd": "ELNATR",
    "net_income_ytd": "NETINC",
}


def industry(root, quarter):
    return mart(root, "industry_quarters").row(by_predicate=pl.col("quarter") == quarter, named=True)


@pytest.mark.parametrize("quarter", TOTALS)
def test_totals(cdr, quarter):
    row = industry(cdr, quarter)
    large = [round(row[name] / 1e6, 1) for name in ("assets", "loans")]
    small = [round(row[name] / 1e6, 2) for name in ("allowance", "past_due_90", "nonaccrual", "provisions_ytd")]
    assert (row["banks"], *large, *small) == TOTALS[quarter]


def test_banks_agree_with_the_fdic(cdr, data):
    theirs = pl.read_parquet(data / "fdic" / "*.parquet").with_columns(
        fdic_cert="CERT", report_date=pl.col("REPDTE").str.to_date("%Y%m%d")
    )
    both = mart(cdr, "bank_quarters").join(theirs, on=["fdic_cert", "report_date"])
    shares = both.group_by("quarter").agg(
        ((pl.col(ours) - pl.col(field)).abs() <= 2).fill_null(False).mean() for ours, field in FDIC_FIELDS.items()
    )
    assert shares.height == 25
    for quarter, *agreement in shares.rows():
        assert min(agreement) >= (0.999 if quarter <= "2018Q4" else 0.98), quarter


def test_arrears_of_2002_to_2009_sum_exactly(tmp_path, data):
    cases = pl.read_csv(data / "arrears" / "cases.csv", infer_schema=False)
    expected = pl.read_csv(data / "arrears" / "expected.csv", schema_overrides={"form": pl.String})
    assert expected.height == 15
    for filing in expected.to_dicts():
        quarter, bank = filing["quarter"], filing["rssd_id"]
        cells = dict(cases.filter(quarter=quarter, rssd_id=str(bank)).select("item", "value").rows())
        banks, _ = staged(tmp_path, quarter, members(quarter, {"RCN": {bank: cells}}, {bank: filing["form"]}))
        found = [banks[bank][name] for name in ("past_due_90", "nonaccrual", "noncurrent")]
        assert found == [filing["past_due_90"], filing["nonaccrual"], filing["fdic_noncurrent"]]


def test_the_appendix_overstates_arrears(cdr):
    for quarter, overstated in (("2001Q1", 0.07), ("2011Q2", 0.23)):
        row = industry(cdr, quarter)
        assert round(row["noncurrent_appendix"] / row["noncurrent"] - 1, 2) == overstated


def test_first_niagara_restarts_its_year(cdr):
    row = bank_quarter(cdr, 517900, "2016Q3")
    assert (row["charge_offs"], row["flow_basis"]) == (2875, "push_down")


def test_citibank_pools_with_its_card_bank(cdr):
    row = bank_quarter(cdr, 476810, "2011Q3")
    assert (row["charge_offs"], row["provisions"], row["flow_basis"]) == (
        4_436_937,
        7_273_000 - 3_058_000 - 1_900_003,
        "pooled",
    )


def test_the_thrifts_of_2012_are_entry_and_not_credit_growth(cdr):
    row, before = industry(cdr, "2012Q1"), industry(cdr, "2011Q4")
    assert (row["banks_entering"], round(row["loans_entering"] / 1e6)) == (632, 516)
    assert row["credit_growth"] == pytest.approx(row["loans"] - before["loans"] - row["loans_entering"], abs=1e6)
    path = mart(cdr, "provision_paths").filter(bank_id="US", quarter="2012Q1")
    wanted = 0.009756 * row["credit_growth"] + 0.002189 * row["loans"] - row["provisions"]
    assert path["general_provision"].item() == pytest.approx(max(wanted, 0))


def test_categories_add_to_each_banks_total_with_a_small_remainder(cdr):
    categories = mart(cdr, "loan_categories")
    measures = ["loans", "charge_offs", "recoveries", "past_due_90", "nonaccrual"]
    both = mart(cdr, "bank_quarters").join(
        categories.group_by("bank_id", "quarter").agg(pl.col(measures).sum()), on=["bank_id", "quarter"], how="left"
    )
    for measure in measures:
        assert (both[measure].fill_null(0) == both[f"{measure}_right"].fill_null(0)).all(), measure
    remainder = categories.group_by("quarter").agg(
        pl.col("loans").filter(pl.col("category") == "other").abs().sum() / pl.col("loans").sum()
    )
    assert remainder["loans"].max() < 0.001


def test_categories_agree_with_the_fdic(cdr, data):
    fields = {"construction": "LNRECONS", "commercial": "LNCI", "credit_cards": "LNCRCD", "multifamily": "LNREMULT"}
    theirs = pl.read_parquet(data / "fdic" / "*.parquet").filter(REPDTE="20161231")
    for category, field in fields.items():
        ours = mart(cdr, "loan_categories").filter(quarter="2016Q4", category=category)["loans"].sum()
        assert ours == pytest.approx(theirs.filter(pl.col("EQ").is_not_null())[field].sum(), rel=0.01), category


def test_a_real_quarter_in_the_wrong_unit_fails(tmp_path, data, cli):
    broken = write_zip(
        tmp_path / "units.zip", edit_cells(read_zip(real_zip(data, "06302018")), "RCON3123", lambda v: v * 1000)
    )
    ran = cli("backfill", "--input", broken, "--warehouse", tmp_path / "w", "--no-prefect")
    assert (ran.code, "allowance_rolls_forward" in ran.err, (tmp_path / "w" / "marts").exists()) == (2, True, False)
