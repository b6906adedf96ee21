import re

import polars as pl
import pytest

from support.warehouses import mart

BANK, QUARTER = "9000001", "2008Q3"


def published_figures(root, name, bank):
    rows = mart(root, name).filter(
        pl.col(key) == value for key, value in (("bank_id", bank), ("quarter", QUARTER)) if key in mart(root, name)
    )
    return rows.select(pl.selectors.numeric()).row(0, named=True)


@pytest.mark.parametrize(
    ("name", "bank", "sums_shown"),
    [
        ("bank_quarters", BANK, 44),
        ("npl_measures", BANK, 59),
        ("provision_paths", BANK, 52),
        ("provision_summary", BANK, 12),
        ("industry_quarters", "US", 7),
    ],
)
def test_every_published_figure_is_explained_and_its_arithmetic_holds(cycle, cli, name, bank, sums_shown):
    worked = 0
    for column, value in published_figures(cycle, name, bank).items():
        when = [] if name == "provision_summary" else ["--quarter", QUARTER]
        steps = cli("explain", column, "--bank", bank, *when, "--warehouse", cycle, "--format", "json").rows
        assert (steps[0]["figure"], steps[0]["value"]) == (column, pytest.approx(value))
        for step in steps:
            sums = (
                re.sub(r" \([a-z_]+\)$", "", step["working"])
                .partition(" = ")[2]
                .replace(",", "")
                .replace("x", "*")
                .replace("&", "+")
            )
            if re.fullmatch(r"[-+*/(). \de]+", sums):
                assert eval(sums) == pytest.approx(step["value"], rel=1e-4, abs=1e-9), step
                worked += 1
    assert worked >= sums_shown


def test_a_flow_leads_to_both_raw_files_and_their_codes(cycle, cli):
    flags = ["--category", "commercial", "--bank", BANK, "--quarter", QUARTER, "--warehouse", cycle, "--format", "json"]
    flow, now, before = cli("explain", "charge_offs", *flags).rows
    assert flow["value"] == now["value"] - before["value"] > 0
    assert now["working"].startswith("RIAD4645 + RIAD4646 = ")
    assert (cycle / now["raw_file"]).is_file() and before["raw_file"].endswith("06302008.zip")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["loans"], "--quarter"),
        (["loans", "--quarter", "1999Q1"], "nothing published"),
        (["x", "--quarter", QUARTER], "no figure x"),
    ],
)
def test_an_unknown_figure_is_said(cycle, cli, flags, cause):
    ran = cli("explain", *flags, "--warehouse", cycle)
    assert (ran.code, cause in ran.err) == (2, True)
