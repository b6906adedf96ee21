"""Holders and the credit gap, against what the companies and the BIS published."""

import zipfile

import polars as pl
import pytest
from pytest import approx

from support.warehouses import mart

pytestmark = pytest.mark.xdist_group("fdic")


@pytest.mark.parametrize(("name", "quarter"), [("1903", "2019Q1"), ("2009", "2020Q3"), ("2309", "2023Q3")])
def test_holders_loans_are_near_their_own_filings(data, fdic, name, quarter):
    with zipfile.ZipFile(data / "holders" / f"bhcf{name}.zip") as archive:
        text = archive.read(archive.namelist()[0])
    filed = pl.read_csv(
        text,
        separator="^",
        columns=["RSSD9001", "BHCK2122"],
        infer_schema=False,
        encoding="utf8-lossy",
        quote_char=None,
        truncate_ragged_lines=True,
    )
    filed = filed.select(
        holder_id="holder:" + pl.col("RSSD9001"), filed=pl.col("BHCK2122").cast(pl.Int64, strict=False)
    )
    both = mart(fdic, "holder_quarters").filter(quarter=quarter).join(filed.drop_nulls(), on="holder_id")
    close = ((both["loans"] - both["filed"]).abs() <= 0.01 * both["filed"]).mean()
    assert (both.height > 300, close >= 0.88) == (True, True), close


def test_holders_add_up_to_their_banks(fdic):
    holders = mart(fdic, "holder_quarters")
    assert holders.filter(holder_id="holder:1039502", quarter="2008Q4").select("banks", "loans").row(0) == (
        5,
        738_443_143,
    )
    sums = (
        rows.group_by("quarter").agg(pl.col("loans").sum()).sort("quarter")
        for rows in (holders, mart(fdic, "bank_quarters"))
    )
    assert next(sums).equals(next(sums))
    # It bought Washington Mutual's banks then, with about $260bn of loans.
    bought = holders.filter(holder_id="holder:1039502", quarter="2008Q3").row(0, named=True)
    assert (bought["loans_population_change"], bought["credit_growth"] < 0) == (approx(260e6, rel=0.02), True)


def test_table_1_is_shown_both_ways(fdic, cli):
    rows = cli("replicate", "--warehouse", fdic, "--format", "json").table.filter(
        pl.col("bank_id") != "US", parameters="implied"
    )
    assert rows["covers_tarp"].equals(rows["paper_peak_general_allowance"] >= rows["tarp"])
    assert rows["holder_id"].n_unique() == rows["holder_covers_tarp"].count() == 13
    # These are nearly one bank, so the two ways must agree.
    for row in rows.filter(pl.col("institution").is_in(["State Street", "KeyCorp", "U.S. Bancorp"])).to_dicts():
        assert row["holder_peak_general_allowance"] == approx(row["peak_general_allowance"], rel=0.03)


def test_the_credit_gap_is_the_biss_own(data, cli):
    path = data / "credit" / "WS_CREDIT_GAP_csv_col.csv"
    published = (
        pl.read_csv(path, infer_schema=False)
        .filter(CG_DTYPE="C")
        .unpivot(pl.selectors.matches(r"\d-Q"), index="BORROWERS_CTY")
    )
    published = published.drop_nulls().select(
        "BORROWERS_CTY", pl.col("value").cast(float), period=pl.col("variable").str.replace("-", "")
    )
    for country in ("ES", "JP", "US"):
        ours = cli("capital", "--credit", path, "--country", country, "--timeline", "--format", "json").table
        both = ours.join(published.filter(BORROWERS_CTY=country), on="period")
        assert (both.height > 150, (both["gap"] - both["value"]).abs().max() < 0.001) == (True, True)
    assert ours.filter(period="2007Q4")["gap"].item() == approx(11.630, abs=0.001)
