"""The answers over 1995 to 2025."""

import polars as pl
import pytest
import yaml

from dynprov.schemas.catalogue import standard_catalogue
from dynprov.sources.fdic.financials import IDENTITY_FIELDS
from support.warehouses import bank_quarter, mart

pytestmark = pytest.mark.xdist_group("fdic")


def test_provisions_match_the_quarterly_banking_profile(fdic, data, cli):
    totals = data / "macro" / "us-banking-industry.csv"
    ours = mart(fdic, "bank_quarters").group_by("quarter").agg(ours=pl.col("provisions").sum() / 1000)
    both = ours.join(pl.read_csv(totals), on="quarter").filter(
        pl.col("quarter").is_between(pl.lit("1996"), pl.lit("2019"))
    )
    apart = (both["ours"] / both["provisions"] - 1).abs()
    assert (apart.len(), (apart <= 0.02).sum() >= 90, apart.max() < 0.05) == (92, True, True)
    ran = cli("reconcile", "--totals", totals, "--quarter", "1996:2018", "--item", "provisions", "--warehouse", fdic)
    assert f"provisions: within 2% in {(apart <= 0.02).sum()} of 92 quarters" in ran.err


def test_wachovia_restarts_and_wamu_is_no_credit_growth(fdic):
    wachovia = bank_quarter(fdic, 484422, "2008Q4")
    assert (wachovia["provisions"], wachovia["flow_basis"]) == (786_000, "inferred_restart")
    industry = mart(fdic, "industry_quarters")
    assert abs(industry.filter(quarter="2008Q3")["credit_growth"].item()) < 10e6
    assert industry["is_whole_industry"].all()


def test_the_us_fund_runs_dry_after_2007_and_not_after_2019(fdic):
    cycles = mart(fdic, "provision_cycles").filter(bank_id="US")
    depleted = dict(cycles.select("peak_quarter", "depleted_quarter").rows())
    assert (depleted["2007Q3"], depleted["2019Q4"]) == ("2008Q4", None)
    assert mart(fdic, "provision_summary").filter(bank_id="US")["outcome"].item() == "refilled"


def test_no_fund_that_ran_dry_is_positive(fdic):
    fund = pl.col("general_allowance")
    is_dry = (pl.col("unabsorbed_provision") > 0) | ((fund == 0) & (fund.shift().over("bank_id") > 0))
    dry = mart(fdic, "provision_paths").filter(is_dry)["bank_id"].unique()
    outcomes = mart(fdic, "provision_summary").filter(pl.col("bank_id").is_in(dry.implode()))["outcome"]
    assert (outcomes.len() > 3000, "positive" in outcomes) == (True, False)


def test_the_industrys_stress_is_near_its_history(fdic, cli):
    [row] = cli(
        "stress", "--bank", "US", "--infer-write-offs", "--draws", "2000", "--warehouse", fdic, "--format", "json"
    ).rows
    # The FDIC's net charge-offs were 0.2% of loans a quarter over these years.
    assert row["historical_write_offs"] == pytest.approx(0.002, rel=0.15)
    assert (row["is_far_from_history"], row["negative_chance_without"] < 0.05) == (False, True)


def test_tier_2_room_is_what_the_allowance_leaves(fdic, cli):
    rows = cli("simulate", "--bank", "480228", "--accounting", "--warehouse", fdic, "--format", "json").table
    assert rows.filter(quarter="2019Q4")["tier2_allowance"].item() == pytest.approx(6_127_675)


def test_every_field_asked_of_the_fdic_is_in_its_dictionary(data):
    text = (data / "reference" / "bankfind-fields.yaml").read_text(encoding="utf-8")
    known = yaml.load(text, yaml.CSafeLoader)["properties"]["data"]["properties"]
    assert {*standard_catalogue().codes("fdic", "2020Q3"), *IDENTITY_FIELDS} - set(known) == set()
