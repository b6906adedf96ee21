"""The plain backfill from stand-ins: a small rehearsal, and the real figures by download alone."""

import os

import polars as pl
import pytest
from rehearsal import real
from rehearsal.early import FLOWS, STOCKS, early_years
from rehearsal.outcome import claims, flows_missed
from rehearsal.stand_ins import SMALL, StandIns

from support.warehouses import backfill, mart, run_command


def test_a_small_rehearsal_publishes_every_quarter_in_one_run_and_names_each_fault(tmp_path, data, services, cli):
    stand_ins, root, quarters = StandIns(data, tmp_path, SMALL), tmp_path / "w", SMALL.quarters
    stand_ins.offer(services, quarters[-2], with_hiccups=True)
    ran = run_command("backfill", "--from", SMALL.first, "--warehouse", root, env=os.environ)
    assert ran.returncode == 0, ran.stderr
    assert [claim for claim, holds in claims(root, ran.stdout, quarters[:-1]) if not holds] == []
    missed, compared = flows_missed(root, stand_ins)
    assert (missed.height, compared > 1500) == (0, True)

    stand_ins.offer(services, quarters[-1])
    assert f"(1 read, {len(quarters) - 1} unchanged)" in cli("update", "--warehouse", root, "--no-prefect").out
    assert (cli("report", "--warehouse", root).code, "SYNTHETIC" in (root / "report.html").read_text()) == (0, True)


def test_the_synthetic_years_add_up_to_the_published_totals(data):
    banks = pl.read_parquet(data / "fdic" / "financials-1995-2009.parquet").with_columns(RSSDID="CERT", RSSDHCR="CERT")
    rows, _ = early_years(data, banks.filter(REPDTE="19950930"), real.failures(data), "1987Q1")
    published = pl.read_csv(data / "macro" / "us-banking-industry.csv").filter(pl.col("quarter") >= "1987").head(34)
    sums = rows.group_by("REPDTE").agg(pl.sum(*STOCKS, "ELNATQ") / 1000, pl.len()).sort("REPDTE")
    for field, total in (STOCKS | {"ELNATQ": FLOWS["ELNATR"]}).items():
        assert sums[field].to_list() == pytest.approx(published[total].to_list(), rel=1e-3)
    assert sums["len"].to_list() == pytest.approx(published["institutions"].to_list(), rel=0.03)
    assert rows["NAMEFULL"].str.starts_with("SYNTHETIC").all()


def test_downloads_alone_reach_the_published_totals(tmp_path, data, services):
    banks, root = real.financials(data), tmp_path / "w"
    # Without the categories and capital, which only take time here.
    services.fdic, services.failures = (
        banks.select(pl.exclude("^(LNRE|LNC|RBCT2|RBCRWAJ|NAME).*$")),
        real.failures(data),
    )
    services.history = real.as_served(real.history(data, banks))
    assert 224 not in services.history["CHANGECODE"]
    backfill(root, first="1995Q4", last="2018Q4", source="fdic")

    ours = mart(root, "bank_quarters").group_by("quarter").agg(ours=pl.col("provisions").sum() / 1000)
    both = ours.join(pl.read_csv(data / "macro" / "us-banking-industry.csv"), on="quarter").filter(
        pl.col("quarter") > "1996"
    )
    apart = (both["ours"] / both["provisions"] - 1).abs()
    assert (apart.len(), (apart <= 0.02).sum() >= 88, apart.max() < 0.06) == (92, True, True)
    industry = mart(root, "industry_quarters")
    assert (
        abs(industry.filter(quarter="2008Q3")["credit_growth"].item()) < 30e6,
        industry["is_whole_industry"].all(),
    ) == (True, True)
    failed = mart(root, "failures").filter(pl.col("failure_date").dt.year().is_between(2008, 2011))
    assert (failed.height, failed["bank_id"].count()) == (414, 414)
