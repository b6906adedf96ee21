"""No part passes as the whole."""

import shlex

import polars as pl
import pytest
from pytest import approx

from support.panels import dataset, paths, series_rows
from support.warehouses import mart


@pytest.fixture
def table(tmp_path):
    def write(*banks):
        rows = pl.concat(banks, how="diagonal")
        rows.with_columns(period=pl.format("{}Q{}", pl.col("period") // 4, pl.col("period") % 4 + 1)).write_csv(
            tmp_path / "p.csv"
        )
        return ["--panel", tmp_path / "p.csv", "--format", "json"]

    return write


def steady(known, **more):
    """Twenty quarters, with charge-offs in the last few."""
    return series_rows(loans=[1000] * 20, provisions=[2] * 20, charge_offs=[None] * (20 - known) + [5] * known, **more)


def test_an_estimate_names_its_share_and_is_withheld_below_half(table, cli):
    flags = ["calibrate", "--npl", "charge_offs", "--from", "2000Q1", "--to", "2004Q4"]
    columns = ("alpha", "window_share", "beta", "beta_window_share")
    most, little = cli(*flags, *table(steady(15))), cli(*flags, *table(steady(5)))
    assert (most.table.select(columns).row(0), "75% of its window." in most.err) == (
        approx((0.005, 0.75, 0.002, 1)),
        True,
    )
    assert little.table.select(columns).row(0) == approx((None, 0.25, 0.002, 1))
    assert "25% of its window, so it is withheld" in little.err
    assert cli(*flags, *table(steady(5)), "--least-share", "0.2").rows[0]["alpha"] == approx(0.005)


def test_a_window_that_reaches_past_the_data_counts_in_full(table, cli):
    row = cli("calibrate", "--from", "1990Q1", "--to", "2004Q4", *table(steady(20))).rows[0]
    assert (row["alpha"], row["beta"], row["beta_window_share"]) == (None, None, approx(1 / 3))


def test_no_rule_runs_on_a_withheld_rate_but_a_whole_measure_serves(table, cli):
    ran = cli("simulate", *table(steady(5)))
    assert (ran.code, "25% of its calibration window" in ran.err) == (2, True)
    ran = cli("simulate", *table(steady(5, noncurrent=[30] * 20)))
    assert "Estimated alpha 0.03 " in ran.err and "from npl_noncurrent" in ran.err


def test_one_bank_with_almost_no_loans_does_not_rule_the_unweighted_average(table, cli):
    def bank(name, loans, provisions):
        return series_rows(bank=name, loans=loans, provisions=provisions, charge_offs=provisions)

    usual = [bank("A", [1000] * 12, [2] * 12), bank("B", [50_000] * 12, [200] * 12)]
    shell, sold_out = bank("C", [1] * 12, [40] * 12), bank("D", [2000] * 11 + [1], [6] * 11 + [90])
    row = cli("calibrate", "--unweighted", *table(*usual, shell, sold_out)).rows[0]
    assert (row["alpha"], row["beta"]) == approx((0.003, 0.003))


def test_a_trigger_with_blank_inputs_is_unknown(table, cli):
    income = [15] * 6 + [None] * 3 + [15] * 3
    rows = series_rows(
        loans=[1000] * 6 + [1200] * 6,
        provisions=[1] * 6 + [10, 20, 30] + [1] * 3,
        interest_income=income,
        net_interest_income=income,
    )
    ran = cli("simulate", "--rule", "colombia", "--alpha", "0.01", *table(rows))
    assert ran.table["path_basis"].to_list() == ["accrued"] * 6 + ["unknown_trigger"] * 3 + ["accrued"] * 3
    assert ran.table["general_allowance"].to_list() == approx([10] * 9 + [12] * 3)
    assert "unknown for lack of its inputs in 3 rows, within 2001Q3 to 2002Q1" in ran.err


def test_a_blank_ratio_leaves_the_trend_unknown():
    rows = series_rows(category="consumer", loans=[1000] * 4, provisions=[1, 1, None, 1])
    assert paths(dataset(rows), "bolivia")["path_basis"].to_list() == [
        "accrued",
        "accrued",
        "unknown_trigger",
        "accrued",
    ]


def test_a_hole_in_gdp_leaves_the_growth_trigger_unknown(tmp_path, cli):
    growth = ["" if year == 2006 else "6" for year in range(2000, 2012)]
    (tmp_path / "g.csv").write_text(
        "date,growth\n" + "".join(f"{2000 + n},{value}\n" for n, value in enumerate(growth))
    )
    rows = cli("trigger", "--gdp-growth", tmp_path / "g.csv", "--format", "json").table
    assert rows.select("period", "trigger").rows() == [("2002", "on"), ("2006", "unknown"), ("2009", "on")]


def test_compare_withholds_a_rule_that_had_its_inputs_for_little_of_the_window(table, cli):
    rows = steady(20, noncurrent=[None] * 15 + [30] * 5)
    flags = ["--rule", "uruguay-2011", "--rule", "boston-fed", "--alpha", "0.01", "--beta", "0.004"]
    _, uruguay, boston = cli("compare", *flags, *table(rows)).rows
    assert (uruguay["peak_general_allowance"], boston["window_share"]) == (None, 1)
    assert "its inputs for 25% of the window" in uruguay["lacks"]


@pytest.mark.parametrize(
    "command",
    [
        "status",
        "simulate --bank US",
        "compare --rule boston-fed",
        "calibrate --from 2005",
        "capital --bank US",
        "query 'FROM industry_quarters'",
    ],
)
def test_a_handful_of_banks_is_not_called_the_us(cycle, cli, command):
    ran = cli(*shlex.split(command), "--warehouse", cycle)
    assert "the sum of only 112 to 120 banks" in ran.out + ran.err


def test_the_marts_say_so_too(cycle):
    assert not mart(cycle, "industry_quarters")["is_whole_industry"].any()
    assert mart(cycle, "provision_summary").filter(bank_id="US")["name"].item().startswith("Not the US")


def test_an_analysis_names_the_breaks_that_affect_it_and_no_others(cycle, cli):
    def said(*flags):
        return cli("simulate", "--bank", "US", "--summary", "--warehouse", cycle, *flags).err

    assert "the consolidation of securitised loans (2010Q1)" in said()
    assert "acquisitions (2009Q1)" not in said() and "acquisitions (2009Q1)" in said("--accounting")
    assert "crosses breaks" not in said("--end", "2009Q4")


def test_tier_2_room_is_shared_with_the_filed_allowance(table, cli):
    rows = series_rows(loans=[1000] * 4, provisions=[0] * 4, allowance=[4, 4, 7, 11], risk_weighted_assets=[800] * 4)
    found = cli("simulate", "--alpha", "0", "--beta", "0.002", "--accounting", *table(rows)).table
    assert found.select("general_allowance", "tier2_room", "tier2_allowance").rows() == [
        (0, 6, 0),
        (2, 6, 2),
        (4, 3, 3),
        (6, 0, 0),
    ]
