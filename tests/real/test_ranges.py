"""The headline's range and the failed banks, on the whole real history."""

import polars as pl
import pytest
from pytest import approx

import dynprov
from support.warehouses import mart

pytestmark = pytest.mark.xdist_group("fdic")


def test_the_headline_moves_as_it_did_when_each_choice_was_run_alone(fdic):
    rows = dynprov.open_warehouse(fdic).run("sensitivity", cycle=2).table.drop_nulls("cycle")
    found = {(row["choice"], row["setting"]): row for row in rows.to_dicts()}
    expected = {
        ("baseline", "as given"): (97, "2008Q4"),
        ("beta", "10% lower"): (76, "2008Q3"),
        ("beta", "10% higher"): (120, "2009Q1"),
        ("start", "1996Q1"): (123, "2009Q1"),
        ("rates", "calibrated on the FDIC's totals"): (153, "2009Q2"),
        ("cap", "125% of latent loss"): (80, "2008Q4"),
        ("funds", "each bank's own, added up"): (217, None),
    }
    for key, (billions, dry) in expected.items():
        assert (found[key]["peak_general_allowance"] / 1e6, found[key]["depleted_quarter"]) == (
            approx(billions, abs=0.6),
            dry,
        )
    assert rows["choice"].n_unique() > 8


def test_the_failed_banks_are_marked_and_few_of_their_funds_cover_the_cost(fdic):
    summary = mart(fdic, "provision_summary")
    failed = summary.filter(fate="failed")
    # The FDIC lists 576, of which one failed after the last quarter.
    assert (failed.height, failed.filter(outcome="positive").height) == (575, 68)
    assert failed.filter(name="WASHINGTON MUTUAL BANK").select("last_quarter", "outcome").rows() == [
        ("2008Q2", "positive")
    ]
    # No merger is on record after 2024.
    assert summary.filter(
        pl.col("last_quarter").is_between(pl.lit("2024Q3"), pl.lit("2025Q3")), fate="closed"
    ).is_empty()
    [row] = dynprov.open_warehouse(fdic).run("failed", "boston-fed", first="2008", last="2013").table.to_dicts()
    assert (row["failures"], row["peak_covers_cost"] + row["free_failures"]) == (489, 29)
