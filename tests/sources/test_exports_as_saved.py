"""BankFind's, the CDR's and the NIC's files, as users come by them."""

import re

import polars as pl
import pytest
from pytest import approx

from support.lenders import BANK, LAST_DAY, LOANS, PANEL, PROVISIONS, QUARTER, YEAR, YEARLY, plain_funds
from support.warehouses import backfill, mart

CERTS = {"Alder": 90001, "Birch": 90002, "Cedar": 90003}
EXPORT = PANEL.select(
    CERT=BANK.replace_strict(CERTS),
    REPDTE=LAST_DAY.dt.strftime("%Y%m%d"),
    ASSET=2 * LOANS,
    LNLSGR=LOANS,
    LNATRES=LOANS // 80,
    ELNLOS=PROVISIONS.cum_sum().over(BANK, YEAR),
    EQ=LOANS // 5,
    NETINC=30 * QUARTER,
)
FIRST_YEAR = EXPORT.filter(pl.col("REPDTE") < "2016")


def written(folder, rows, name="synthetic.csv"):
    rows.write_csv(folder / name)
    return folder / name


def chosen(count, day, unit=1):
    own = pl.col("CERT") + pl.int_range(count)
    rows = FIRST_YEAR.filter(REPDTE=day).head(1).select(pl.all().gather([0] * count))
    return rows.with_columns(own, pl.exclude("CERT", "REPDTE") * unit)


def test_a_choice_of_banks_may_differ_by_quarter_but_not_its_unit(tmp_path, cli):
    backfill(tmp_path / "w", written(tmp_path, pl.concat([chosen(130, "20150331"), chosen(105, "20150630")])))
    assert mart(tmp_path / "w", "industry_quarters").select("banks", "is_whole_industry").rows() == [
        (130, False),
        (105, False),
    ]
    rows = pl.concat([chosen(130, "20150331"), chosen(130, "20150630", unit=1000)])
    assert (
        "loans_jump"
        in cli("backfill", "--no-prefect", "--warehouse", tmp_path / "x", "--input", written(tmp_path, rows)).err
    )


def test_a_flattened_reply_is_read(tmp_path):
    backfill(tmp_path / "w", written(tmp_path, FIRST_YEAR.rename(lambda name: f"data.{name}").with_columns(score=1)))
    assert mart(tmp_path / "w", "bank_quarters")["provisions"].to_list()[:4] == [20, 26, 17, 31]


def test_mergers_may_have_iso_dates(tmp_path):
    rows = EXPORT.with_columns(RSSDID=pl.col("CERT") + 10).filter(
        pl.col("REPDTE") < "2016", (pl.col("CERT") != 90002) | (pl.col("REPDTE") < "201510")
    )
    (mergers := tmp_path / "m.csv").write_text(
        "id_rssd_predecessor,id_rssd_successor,dt_trans,trnsfm_cd,acct_method\n90012,90011,2015-10-01,1,2\n"
    )
    backfill(tmp_path / "w", written(tmp_path, rows), mergers=mergers)
    assert mart(tmp_path / "w", "mergers").select("quarter", "absorbed_bank_id").rows() == [("2015Q4", "90012")]


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (
            FIRST_YEAR.select("CERT", "REPDTE", "ASSET", "EQ", ACTIVE=1, ENDEFYMD=pl.lit("12/31/9999")),
            "list of institutions, with one date for each; get its financials",
        ),
        (FIRST_YEAR.rename({"CERT": "ID"}), "with CERT among its fields"),
    ],
)
def test_another_list_is_refused_for_the_true_reason(tmp_path, cli, rows, said):
    ran = cli("backfill", "--no-prefect", "--warehouse", tmp_path / "w", "--input", written(tmp_path, rows))
    assert (ran.code, said in ran.err) == (2, True), ran.err


def test_an_export_of_year_ends_is_pointed_to_panel(tmp_path, cli):
    backfill(tmp_path / "w", path := written(tmp_path, EXPORT.filter(pl.col("REPDTE").str.ends_with("1231"))))
    rates = ["simulate", "--alpha", "0.02", "--beta", "0.02", "--summary", "--format", "json"]
    flags = re.search(r"give it as --panel, with (.*)\.", cli(*rates, "--warehouse", tmp_path / "w").err)[1]
    funds = cli(*rates, "--panel", path, *flags.split()).table["final_general_allowance"].to_list()
    assert funds == approx(list(plain_funds(YEARLY, beta=0.02).values()))
