import polars as pl
import pytest
from pytest import approx

from dynprov.schemas.periods import quarter_index
from dynprov.transforms.panel.restarts import infer_restarts
from dynprov.transforms.rows import earlier
from support.filings import edit_cells, members, read_zip, staged, write_zip
from support.warehouses import backfill, bank_quarter, mart, real_zip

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
    both = mart(cdr, "bank_quarters").filter(source="cdr").join(theirs, on=["fdic_cert", "report_date"])
    shares = both.group_by("quarter").agg(
        ((pl.col(ours) - pl.col(field)).abs() <= 2).fill_null(False).mean() for ours, field in FDIC_FIELDS.items()
    )
    assert shares.height == 39
    # From 2021 the FDIC's wider provision also covers commitments, which most banks have.
    for quarter, *agreement in shares.with_columns(
        pl.when(pl.col("quarter") <= "2020Q4").then("provisions_ytd").otherwise(1).name.keep()
    ).rows():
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
    thrifts = (
        mart(cdr, "bank_quarters").filter(quarter="2011Q4", filer_type="thrift").select(absorbed_bank_id="bank_id")
    )
    bought = mart(cdr, "mergers").filter(quarter="2012Q1").join(thrifts, on="absorbed_bank_id")["absorbed_loans"].sum()
    lent = row["loans"] - before["loans"] - row["loans_entering"] - bought
    assert row["credit_growth"] == pytest.approx(lent, abs=1e6)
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
    filed = mart(cdr, "bank_quarters").filter(source="cdr").select("bank_id", "quarter")
    remainder = (
        categories.join(filed, on=["bank_id", "quarter"])
        .group_by("quarter")
        .agg(pl.col("loans").filter(pl.col("category") == "other").abs().sum() / pl.col("loans").sum())
    )
    assert remainder["loans"].max() < 0.001


def test_categories_agree_with_the_fdic(cdr, data):
    fields = {"construction": "LNRECONS", "commercial": "LNCI", "credit_cards": "LNCRCD", "multifamily": "LNREMULT"}
    theirs = pl.read_parquet(data / "fdic" / "*.parquet").filter(REPDTE="20161231")
    banks = mart(cdr, "bank_quarters").filter(source="cdr", quarter="2016Q4").select("bank_id", "quarter")
    filed = mart(cdr, "loan_categories").join(banks, on=["bank_id", "quarter"])
    for category, field in fields.items():
        ours = filed.filter(category=category)["loans"].sum()
        assert ours == pytest.approx(theirs.filter(pl.col("EQ").is_not_null())[field].sum(), rel=0.01), category


def test_a_real_quarter_in_the_wrong_unit_fails(tmp_path, data, cli):
    broken = write_zip(
        tmp_path / "units.zip", edit_cells(read_zip(real_zip(data, "06302018")), "RCON3123", lambda v: v * 1000)
    )
    ran = cli("backfill", "--input", broken, "--warehouse", tmp_path / "w", "--no-prefect")
    assert (ran.code, "allowance_rolls_forward" in ran.err, (tmp_path / "w" / "marts").exists()) == (2, True, False)


def test_every_real_quarter_passes_beside_the_fdics(cdr):
    rows = mart(cdr, "reconciliation")
    assert (rows["quarter"].n_unique(), set(rows["verdict"])) == (39, {"agrees", "explained"})
    assert rows.filter(item="loans")["banks_compared"].min() > 4500
    assert rows.filter(item="provisions_ytd", quarter="2021Q1")["verdict"].item() == "explained"


def test_a_real_quarter_with_one_item_wrongly_scaled_is_caught_by_the_second_source(tmp_path, data, cli):
    scaled = write_zip(
        tmp_path / "q.zip", edit_cells(read_zip(real_zip(data, "06302018")), "RCON3210", lambda v: v * 10)
    )
    flags = ["backfill", "--input", scaled, "--from", "2018Q2", "--to", "2018Q2", "--no-prefect", "--warehouse"]
    ran = cli(*flags, tmp_path / "w", "--input", data / "fdic" / "financials-2010-2025.parquet")
    assert (ran.code, "equity is" in ran.err, (tmp_path / "w" / "marts").exists()) == (2, True, False)


def test_categories_do_not_jump_where_the_fdic_serves(cdr):
    rows = mart(cdr, "loan_categories").filter(pl.col("quarter").is_in(["2022Q4", "2023Q1", "2023Q2"]))
    shares = (
        rows.group_by("category", "quarter")
        .agg(pl.col("loans").sum())
        .with_columns(pl.col("loans") / pl.col("loans").sum().over("quarter"))
    )
    assert shares.group_by("category").agg(pl.len(), swing=pl.col("loans").max() - pl.col("loans").min()).select(
        pl.col("len").min(), pl.col("swing").max() < 0.01
    ).row(0) == (3, True)


def test_the_breaks_are_measured(cdr):
    sizes = dict(mart(cdr, "series_breaks").select("name", (pl.col("size") / 1e6).round(1)).rows())
    assert (sizes["cecl"], sizes["ppp_loans"], round(sizes["thrifts_join"])) == (35.3, 489.7, 516)
    assert bank_quarter(cdr, 852218, "2020Q1")["allowance_adjustments"] == 4_184_000
    adopters = dict(mart(cdr, "bank_quarters").group_by("quarter").agg(pl.col("uses_cecl").sum()).rows())
    assert [adopters[quarter] for quarter in ("2018Q4", "2019Q1", "2020Q1", "2023Q2")] == [0, 4, 254, 4497]


@pytest.mark.parametrize("has", ["all", "a short export's fields", "those and holders"])
def test_inferred_restarts_find_the_filed_dates(cdr, data, has):
    holders = pl.read_parquet(data / "holders" / "fdic-ids-and-holders.parquet").select(
        fdic_cert="CERT",
        report_date=pl.col("REPDTE").str.to_date("%Y%m%d"),
        holder_rssd_id=pl.col("RSSDHCR").fill_null(0),
    )
    rows = (
        mart(cdr, "bank_quarters")
        .filter(source="cdr")
        .join(holders, on=["fdic_cert", "report_date"], how="left", maintain_order="left")
    )
    hidden = ["push_down_date", "net_income_fdic_quarterly"]
    hidden += {"all": ["holder_rssd_id"], "those and holders": ["interest_income_ytd"]}.get(
        has, ["holder_rssd_id", "interest_income_ytd"]
    )
    rows = rows.with_columns(period=quarter_index(), net_income_fdic_quarterly=0)
    inferred, _ = infer_restarts(rows.with_columns(pl.when(False).then(name).name.keep() for name in hidden))
    is_filed, is_inferred = pl.col("flow_basis") == "push_down", pl.col("inferred")
    # A first quarter is as filed in any case.
    scores = (
        rows.with_columns(inferred=inferred)
        .filter(earlier(pl.col("period")).is_not_null(), ~pl.col("quarter").str.ends_with("Q1"))
        .group_by(pl.col("quarter") > "2020Q3")
        .agg(found=is_inferred.filter(is_filed).mean(), right=is_filed.filter(is_inferred).mean())
    )
    assert (scores.height, min(*scores["found"], *scores["right"]) >= 0.7) == (2, True), scores


def test_the_sdi_download_agrees_with_the_cdr(tmp_path, data):
    backfill(tmp_path, data / "sdi" / "All_Reports_20190630.zip", real_zip(data, "06302019"))
    rows = mart(tmp_path, "reconciliation").filter(pl.col("item").is_in(["loans", "provisions_ytd", "charge_offs_ytd"]))
    # The data's own notes count 5,296 of 5,303 banks that agree on all three.
    assert rows["banks_compared"].to_list() == [5303] * 3
    assert rows["banks_agreeing"].min() >= 5296


def test_cecls_first_day(cdr, cli):
    assert mart(cdr, "industry_quarters").filter(quarter="2020Q1")["allowance_adjustments"].item() == approx(
        35.3e6, abs=0.05e6
    )
    assert bank_quarter(cdr, 852218, "2020Q1")["allowance_adjustments"] == 4_184_000
    ran = cli("cecl", "--rule", "spain", "--start", "2016Q1", "--warehouse", cdr, "--format", "json")
    adopters, others, later = ran.table.filter(basis="filed").to_dicts()
    assert (adopters["first_day_rise"], adopters["banks"]) == (approx(35.3e6, abs=0.05e6), approx(254, abs=4))
    assert adopters["median_assets"] > 10 * max(others["median_assets"], later["median_assets"])
    assert "shows no cause" in ran.err
