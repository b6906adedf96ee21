from itertools import pairwise

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from dynprov.analyses.funds import run_scenario
from dynprov.transforms.provisioning.scenario import Scenario
from support.panels import MONTH, YEAR, cycle_dates, dataset, economic_series, series_rows
from support.warehouses import mart

RULE = Scenario(parameters={"alpha": 0.01, "beta": 0.02})


def test_a_fund_that_ran_dry_and_grew_again_is_not_positive(tmp_path, cli):
    years = zip(range(2001, 2007), [0, 0, 90, 0, 0, 0], strict=True)
    (tmp_path / "p.csv").write_text("period,loans,provisions\n" + "".join(f"{year},1000,{sp}\n" for year, sp in years))
    flags = ["simulate", "--panel", tmp_path / "p.csv", "--alpha", "0.01", "--beta", "0.02", "--format", "json"]
    summary = cli(*flags, "--summary").table
    assert summary.select("outcome", "first_depleted_period", "unabsorbed_provision").row(0) == ("refilled", "2003", 50)
    columns = ("first_period", "last_period", "peak_general_allowance", "peak_period", "peak_share_of_loans")
    assert cli(*flags, "--cycles").table.select(
        *columns, "depleted_period", "absorbed_provision", "unabsorbed_provision", "outcome"
    ).rows() == [
        ("2001", "2003", 20, "2002", 0.02, "2003", 20, 50, "depleted"),
        ("2004", "2006", 60, "2006", 0.06, None, 0, 0, "positive"),
    ]


def test_a_cycle_takes_in_the_losses_that_follow_its_recession():
    provisions = [1] * 8 + [1, 1, 6, 9, 9, 7] + [1] * 10
    recession = economic_series(MONTH, 2000, [0] * 26 + [1] * 3 + [0] * 43)
    assert cycle_dates(provisions, recessions=recession) == [(0, 8, 13), (14, None, 23)]
    assert cycle_dates(provisions) == [(0, 10, 13), (14, None, 23)]


def test_a_relapse_within_a_year_is_the_same_downturn_and_a_later_one_is_not():
    calm, bad = [1] * 10, [9] * 4
    assert cycle_dates(calm + bad + [1, 1] + bad + calm) == [(0, 10, 19), (20, None, 29)]
    assert cycle_dates(calm + bad + calm + bad) == [(0, 10, 13), (14, 24, 27)]


@pytest.mark.parametrize("provisions", [[2] * 24, [1, 1, 1, 6] * 6, [2, 2.1, 2.3, 2.2, 2, 1.9] * 4])
def test_seasons_and_ripples_are_no_cycle(provisions):
    assert cycle_dates(provisions) == [(0, None, 23)]


def test_given_downturns_end_the_cycles():
    assert cycle_dates([1] * 10, YEAR, given=["2003:2004", "2008"]) == [(0, 3, 4), (5, 8, 8), (9, None, 9)]


def test_a_fund_still_empty_from_the_last_cycle_has_not_run_dry_in_this_one():
    data = dataset(series_rows(YEAR, loans=[1000] * 7, provisions=[0, 0, 200, 25, 0, 0, 0]), frequency=YEAR)
    simulation = run_scenario(data, RULE)
    rows = simulation.cycles(simulation.find_cycles()).select("depleted_quarter", "unabsorbed_provision", "outcome")
    assert rows.rows() == [("2002", 160, "depleted"), (None, 5, "refilled")]


HISTORIES = st.lists(
    st.lists(st.none() | st.sampled_from([0, 0, 5, 30, 120]), min_size=8, max_size=8), min_size=1, max_size=4
)


@given(HISTORIES)
def test_cycles_add_up_to_the_summary_and_funds_roll_forward(histories):
    banks = [
        series_rows(YEAR, bank=f"B{n}", loans=[1000] * 8, provisions=provisions).drop_nulls("provisions")
        for n, provisions in enumerate([[1] * 8, *histories])
    ]
    simulation = run_scenario(dataset(*banks, frequency=YEAR), RULE)
    cycles = simulation.cycles(simulation.find_cycles())
    for bank in simulation.summary().to_dicts():
        path = simulation.paths.filter(bank_id=bank["bank_id"])
        own, funds = cycles.filter(bank_id=bank["bank_id"]), path["general_allowance"].to_list()
        assert own["peak_general_allowance"].max() == bank["peak_general_allowance"] == max(funds)
        assert own["unabsorbed_provision"].sum() == approx(bank["unabsorbed_provision"])
        emptied = any(before > 0 and now == 0 for before, now in pairwise(funds))
        assert (bank["outcome"] == "positive") == (
            max(funds) > 0 and not emptied and not path["unabsorbed_provision"].sum()
        )
    for row in simulation.totals().to_dicts():
        moved = row["general_provision"] - row["departed_allowance"] - row["paused_allowance"]
        held = simulation.paths.filter(quarter=row["quarter"])["general_allowance"].sum()
        assert row["opening_allowance"] + moved == approx(held) == approx(row["general_allowance"])


@pytest.mark.parametrize("hands_over", [False, True])
def test_funds_that_vanish_with_absorbed_banks_are_shown(tmp_path, cycle, cli, hands_over):
    (tmp_path / "s.toml").write_text(f"[conventions]\nhand_over_funds = {str(hands_over).lower()}\n")
    rows = cli("simulate", "--scenario", tmp_path / "s.toml", "--warehouse", cycle, "--format", "json").table
    banks = rows.filter(pl.col("bank_id") != "US")
    vanished = banks["general_provision"].sum() - banks.filter(quarter="2010Q4")["general_allowance"].sum()
    assert banks["departed_allowance"].sum() == approx(vanished, abs=1e-3)
    assert (vanished > 1) != hands_over
    assert hands_over or mart(cycle, "provision_totals")["departed_allowance"].sum() == approx(vanished)


def test_simulate_and_compare_give_the_marts_cycles(cycle, cli):
    published = mart(cycle, "provision_cycles")
    assert cli("simulate", "--cycles", "--warehouse", cycle, "--format", "json").rows == published.to_dicts()
    compared = cli("compare", "--rule", "boston-fed", "--cycles", "--warehouse", cycle, "--format", "json").rows
    assert len(compared) == published["cycle"].n_unique() > 1
    for row in compared:
        rows = published.filter(cycle=row["cycle"])
        industry, banks = rows.filter(bank_id="US").row(0, named=True), rows.filter(pl.col("bank_id") != "US")
        for name in ("peak_general_allowance", "peak_quarter", "depleted_quarter"):
            assert row[f"industry_{name}"] == industry[name]
        assert (row["last_quarter"], row["banks"]) == (industry["last_quarter"], banks.height)
        assert row["absorbed_provision"] == approx(banks["absorbed_provision"].sum())
