"""The failed banks' funds beside the FDIC's cost, and their mark on the other results."""

import shutil

import polars as pl
import pytest
from pytest import approx

import dynprov
from support.warehouses import backfill, mart


@pytest.fixture(scope="module")
def failing(tmp_path_factory, cycle):
    """Four banks that leave the synthetic economy are listed as failed. Gives the warehouse, and those banks."""
    folder = tmp_path_factory.mktemp("failing")
    root = shutil.copytree(cycle, folder / "w")
    funds = mart(root, "provision_summary").select("bank_id", "peak_general_allowance", "final_general_allowance")
    lasts = mart(root, "bank_quarters").unique("bank_id", keep="last").filter(pl.col("quarter") < "2010Q4")
    banks = (
        lasts.join(funds, on="bank_id").filter(pl.col("peak_general_allowance") > 2).sort("quarter", "bank_id").tail(4)
    )
    peaks = banks["peak_general_allowance"]
    banks = banks.with_columns(COST=pl.Series([int(peaks[0]), int(peaks[1]) + 1, 0, None]))
    day = pl.col("report_date").dt.offset_by("20d").dt.strftime("%m/%d/%Y")
    listed = banks.select(
        "COST", CERT="fdic_cert", FAILDATE=day, NAME="name", QBFASSET="assets", RESTYPE=pl.lit("FAILURE")
    )
    listed.write_csv(folder / "synthetic-failures.csv")
    backfill(root, folder / "synthetic-failures.csv")
    return root, banks


def test_each_failure_has_its_published_fund_and_only_a_cost_can_be_covered(failing):
    root, banks = failing
    warehouse = dynprov.open_warehouse(root)
    each = warehouse.run("failed", "boston-fed", each=True).table
    assert each["estimated_cost"].to_list() == banks["COST"].sort(descending=True, nulls_last=True).to_list()
    funds = ["bank_id", "peak_general_allowance", "final_general_allowance"]
    assert each.select(funds).sort("bank_id").equals(banks.select(funds).sort("bank_id"))

    found = warehouse.run("failed", ["boston-fed", "spain"])
    expected = {"failures": 4, "estimated_cost": banks["COST"].sum(), "peak_covers_cost": 1, "free_failures": 1}
    expected |= {"unknown_costs": 1, "peak_general_allowance": banks["peak_general_allowance"].sum()}
    expected["final_covers_cost"] = int(banks["final_general_allowance"][0] >= banks["COST"][0])
    assert found.table["scenario"].to_list() == ["boston-fed", "spain"]
    assert {name: found.table[name][0] for name in expected} == approx(expected)
    notes = {note.kind: note for note in found.notes}
    assert notes["free_failures"].facts["share"] == approx(
        banks["peak_general_allowance"][2] / expected["peak_general_allowance"]
    )
    assert (notes["covered"].facts["costly"], notes["no_bank_saved"].is_important) == (2, True)


def test_the_failures_are_those_of_the_periods_and_window_asked_for(failing):
    root, banks = failing
    warehouse, last_report = dynprov.open_warehouse(root), banks["quarter"][0]
    failed_in = mart(root, "failures")["quarter"]

    def counted(**options):
        return warehouse.run("failed", "boston-fed", **options).table["failures"].sum()

    assert counted(last=failed_in[0]) == counted(end=last_report) == (banks["quarter"] == last_report).sum() < 4
    assert counted(first=failed_in[-1]) == (banks["quarter"] == banks["quarter"][-1]).sum()
    with pytest.raises(dynprov.InputError, match="none of the warehouse's banks failed in those periods"):
        counted(first="2030")


def test_the_summaries_and_the_comparison_count_them(failing, cli):
    root, banks = failing
    summary = mart(root, "provision_summary")
    assert set(summary.filter(fate="failed")["bank_id"]) == set(banks["bank_id"])
    lasted = summary.filter(pl.col("bank_id") != "US", outcome="positive")
    [note] = [
        n for n in dynprov.open_warehouse(root).run("simulate", summary=True).notes if n.kind == "lasted_but_gone"
    ]
    assert (note.facts["banks"], note.facts["failed"]) == (lasted.height, lasted.filter(fate="failed").height)

    ran = cli("compare", "--warehouse", root, "--rule", "boston-fed", "--downturn", "2005:2010", "--format", "json")
    short = mart(root, "provision_paths").filter(pl.col("unabsorbed_provision") > 0)["bank_id"]
    fates = summary.filter(~pl.col("bank_id").is_in([*short, "US"]))["fate"].to_list()
    counts = [ran.rows[1][name] for name in ("banks_lasted", "lasted_but_failed", "lasted_but_merged")]
    assert counts == [len(fates), fates.count("failed"), fates.count("merged")]
    assert (counts[1] > 0, "need not have survived" in ran.err) == (True, True)


def test_the_reports_tell_of_them(failing, tmp_path, cli):
    root, banks = failing
    assert cli("report", "--warehouse", root, "-o", tmp_path / "all.html").code == 0
    text = (tmp_path / "all.html").read_text()
    assert all(said in text for said in ("4 of these banks failed", "adds no capital", "under other choices"))
    assert cli("report", "--warehouse", root, "--bank", banks["bank_id"][0], "-o", tmp_path / "one.html").code == 0
    assert f"failed in {mart(root, 'failures')['quarter'][0]}" in (tmp_path / "one.html").read_text()


@pytest.mark.parametrize(
    ("flags", "said"), [([], "has no failures"), (["--level", "holder"], "no scenario of holders")]
)
def test_refusals(cycle, cli, flags, said):
    ran = cli("failed", "--warehouse", cycle, *flags)
    assert (ran.code, said in ran.err) == (2, True)
