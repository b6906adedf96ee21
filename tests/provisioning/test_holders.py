"""Holding companies: sums of banks, with funds that move as banks do."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from dynprov.analyses.funds import run_scenario
from dynprov.transforms.provisioning.scenario import Scenario
from support.exports import row, write_export, write_mergers
from support.panels import dataset, paths, series_rows
from support.warehouses import backfill, mart

HOLDERS = {"level": "holder"}
RATES = {"alpha": 0.1, "beta": 0.01}


def bank(name, holders, loans, provisions=None, category=None):
    rows = series_rows(bank=name, category=category, loans=loans, provisions=provisions or [0] * len(loans))
    return rows.with_columns(
        holder_id=pl.Series([holder and f"holder:{holder}" for holder in holders], dtype=pl.String)
    )


def column(rows, unit, name="general_allowance"):
    return rows.filter(bank_id=unit)[name].to_list()


def merged(data, absorbed, survivor, period, kind="purchase"):
    event = {
        "bank_id": survivor,
        "absorbed_bank_id": absorbed,
        "period": 8000 + period,
        "absorbed_loans": 0,
        "merger_kind": kind,
    }
    return replace(data, mergers=pl.DataFrame([event], schema_overrides={"period": pl.Int32}))


def test_a_bank_that_joins_brings_its_fund_and_is_no_growth():
    data = dataset(bank("a", "HHHH", [1000] * 4), bank("b", [None, None, "H", "H"], [500] * 4))
    rows = paths(data, scenario=HOLDERS, **RATES)
    assert (column(rows, "b"), column(rows, "b", "handed_allowance")) == ([0, 5], [0, 5])
    assert column(rows, "holder:H") == approx([0, 10, 10 + 5 + 15, 45])
    assert column(rows, "holder:H", "general_provision") == approx([0, 10, 15, 15])
    assert rows["departed_allowance"].sum() == 0


def test_a_bank_that_leaves_takes_its_share_of_the_fund():
    data = dataset(bank("a", "HHHH", [3000] * 4), bank("b", "HHKK", [1000, 1000, 1100, 1100]))
    rows = paths(data, scenario=HOLDERS, **RATES)
    assert column(rows, "holder:H") == approx([0, 40, 30 + 30, 90])
    # The new holder accrues at once, on the 100 that its bank really lent.
    assert column(rows, "holder:K") == approx([10 + 10 + 11, 42])


def test_one_banks_surplus_pays_its_sisters_losses():
    data = dataset(bank("a", "HHH", [1000] * 3), bank("b", "HHH", [1000] * 3, [0, 0, 35]))
    assert column(paths(data, scenario=HOLDERS, **RATES), "holder:H") == approx([0, 20, 5])
    assert paths(data, **RATES)["unabsorbed_provision"].sum() == approx(15)


@pytest.mark.parametrize("is_on_record", [True, False])
def test_a_merger_inside_a_holder_changes_nothing(is_on_record):
    data = dataset(bank("a", "HHHH", [1000, 1000, 1500, 1500]), bank("b", "HH", [500, 500]))
    rows = paths(merged(data, "b", "a", 2) if is_on_record else data, scenario=HOLDERS, **RATES)
    assert column(rows, "holder:H") == approx([0, 15, 30, 45])


@pytest.mark.parametrize(("kind", "closing", "departed"), [("purchase", 30, 0), ("failure", 25, 5)])
def test_a_bought_bank_is_no_growth_and_a_failed_one_brings_no_fund(kind, closing, departed):
    data = dataset(bank("a", "HHH", [1000, 1000, 1500]), bank("b", "KK", [500, 500]))
    rows = paths(merged(data, "b", "a", 2, kind), scenario=HOLDERS, **RATES)
    assert (column(rows, "holder:H")[-1], rows["departed_allowance"].sum()) == approx((closing, departed))


def test_a_bank_that_closes_takes_its_share_and_is_no_shrinking():
    rows = paths(dataset(bank("a", "HHH", [1000] * 3), bank("b", "HH", [1000] * 2)), scenario=HOLDERS, **RATES)
    assert (column(rows, "holder:H"), column(rows, "holder:H", "departed_allowance")) == ([0, 20, 20], [0, 10, 0])


def test_a_joiner_with_other_loans_is_no_growth_in_any_category():
    parts = (
        bank("a", "HHH", [1000] * 3, category="residential"),
        bank("b", "KKH", [1000] * 3, category="credit_cards"),
    )
    rates = {"alphas": {"low": 0.01, "high": 0.2}, "annual_betas": {"low": 0.0, "high": 0.0}, "uncapped": True}
    assert paths(dataset(*parts), "spain", HOLDERS, **rates)["general_allowance"].to_list() == [0] * 5


def wandering_banks(seed):
    """Banks that start, stop and change their holders at random."""
    random, parts = np.random.default_rng(seed), []
    for name in "abcdefg":
        holders = np.repeat(random.choice([None, "H", "K", "L"], 4), 3).tolist()
        loans = 1000 * np.cumprod(1 + random.normal(0.01, 0.02, 12))
        rows = bank(name, holders, loans, (loans * random.gamma(0.8, 0.012, 12)).tolist())
        parts.append(rows if name < "e" else rows.slice(random.integers(0, 4)))
    return dataset(*parts)


@settings(max_examples=10)
@given(seed=st.integers(0, 10_000))
def test_holders_equal_a_plain_loop_and_their_funds_roll_forward(seed):
    data = wandering_banks(seed)
    banks = {(r["bank_id"], r["period"]): r | {"unit": r["holder_id"] or r["bank_id"]} for r in data.rows.to_dicts()}
    expected, shares = {}, {}
    for period in range(8000, 8012):
        now = [r for r in banks.values() if r["period"] == period]
        closing = {}
        for unit in {r["unit"] for r in now}:
            own = [r for r in now if r["unit"] == unit]
            loans, fund = sum(r["loans"] for r in own), sum(shares.get(r["bank_id"], 0) for r in own)
            growth = sum(r["loans"] - banks.get((r["bank_id"], period - 1), r)["loans"] for r in own)
            if (unit, period - 1) in expected or any(r["bank_id"] in shares for r in own):
                fund = max(0, fund + 0.1 * growth + 0.01 * loans - sum(r["provisions"] for r in own))
            expected[unit, period] = fund
            closing |= {r["bank_id"]: fund * r["loans"] / loans for r in own}
        shares = closing
    simulation = run_scenario(data, Scenario(level="holder", parameters=RATES))
    found = {
        (unit, at): fund for unit, at, fund in simulation.paths.select("bank_id", "period", "general_allowance").rows()
    }
    assert found == approx(expected)
    totals = simulation.totals()
    moved = (
        totals["opening_allowance"]
        + totals["general_provision"]
        - totals["departed_allowance"]
        - totals["paused_allowance"]
    )
    assert moved.to_list() == approx(totals["general_allowance"].to_list())
    one = run_scenario(data, Scenario(level="holder", parameters=RATES), [unit := max(found)[0]]).paths
    assert one["general_allowance"].to_list() == approx(column(simulation.paths, unit))


@pytest.fixture
def family(tmp_path):
    """Bank 2 joins holder 77 in 2008Q2, and is pooled into bank 1 in 2008Q3. No holder is named for 2008Q4."""
    held = {"RSSDHCR": 77, "NAMEHCR": "SYNTHETIC HOLDER"}
    rows = [
        row(1, "2008Q1", RSSDID=11, ELNATR=2, **held),
        row(1, "2008Q2", RSSDID=11, ELNATR=4, **held),
        row(1, "2008Q3", RSSDID=11, ELNATR=19, LNLSGR=2010, ASSET=4000, **held),
        row(2, "2008Q1", RSSDID=22, ELNATR=5, RSSDHCR=0),
        row(2, "2008Q2", RSSDID=22, ELNATR=10, **held),
        *(row(3, f"2008Q{n}", RSSDID=33, ELNATR=n, RSSDHCR=0) for n in (1, 2, 3)),
    ]
    last = [row(1, "2008Q4", RSSDID=11, ELNATR=20, LNLSGR=2010, ASSET=4000), row(3, "2008Q4", RSSDID=33, ELNATR=4)]
    files = write_export(tmp_path / "a.csv", *rows), write_export(tmp_path / "b.csv", *last)
    backfill(tmp_path / "w", *files, mergers=write_mergers(tmp_path / "m.csv", (22, 11, 20080801, 1, 1)))
    return tmp_path / "w"


def test_the_mart_sums_flows_after_differencing(family):
    rows = mart(family, "holder_quarters")
    assert rows.filter(holder_id="holder:77").select(
        "name", "banks", "loans", "provisions", "credit_growth", "holder_basis"
    ).rows() == [
        ("SYNTHETIC HOLDER", 1, 1000, 2, None, "filed"),
        ("SYNTHETIC HOLDER", 2, 2000, 2 + 5, 0, "filed"),
        ("SYNTHETIC HOLDER", 1, 2010, 19 - 4 - 10, 10, "filed"),
        ("SYNTHETIC HOLDER", 1, 2010, 1, 0, "carried"),
    ]
    assert rows.filter(quarter="2008Q1")["holder_id"].sort().to_list() == ["22", "33", "holder:77"]


def test_commands_find_a_holder_and_say_what_it_is(family, cli):
    flags = ["--warehouse", family, "--format", "json"]
    for name in ("holder:77", "77", "synthetic holder", "11", "cert:2"):
        ran = cli("simulate", "--level", "holder", "--bank", name, *flags)
        assert set(ran.table["bank_id"]) == {"holder:77"}
    assert ("without other subsidiaries" in ran.err, "In 2008Q4, no source gives the holder" in ran.err) == (True, True)
    assert "give --level holder" in cli("simulate", "--bank", "holder:77", *flags).err
    assert (
        cli("explain", "provisions", "--bank", "holder:77", "--quarter", "2008Q2", *flags).rows[0]["working"]
        == "2 of bank 11 + 5 of bank 22"
    )
    assert (
        cli("explain", "loans", "--category", "consumer", "--bank", "holder:77", "--quarter", "2008Q2", *flags).code
        == 2
    )
    assert cli("simulate", "--level", "holder", "--name", "held", "--save", *flags).code == 0
    industry = mart(family, "provision_paths").filter(bank_id="US").partition_by("scenario", include_key=False)
    assert industry[0].equals(industry[1])
    assert cli("stress", "--replay", "2008Q2:2008Q3", "--save", *flags).code == 0
    assert cli("report", "--level", "holder", "--warehouse", family).code == 0
    assert "worked out for banks, not for holding companies" in (family / "report.html").read_text()
    assert cli("report", "--bank", "holder:77", "--warehouse", family).code == 0
    assert "What SYNTHETIC HOLDER would have held" in (family / "report-holder-77.html").read_text()


def test_without_holders_no_bank_passes_for_one(cycle, cli):
    ran = cli("simulate", "--level", "holder", "--warehouse", cycle)
    assert (ran.code, "RSSDHCR" in ran.err, mart(cycle, "holder_quarters").height) == (2, True, 0)


def test_limits_and_stress_move_funds_as_simulate_does(tmp_path, cli):
    rows = pl.concat([wandering_banks(3).rows, bank("z", "H" * 12, [900] * 12, list(range(12)))])
    rows = rows.with_columns(period=pl.format("{}Q{}", pl.col("period") // 4, pl.col("period") % 4 + 1))
    rows.rename({"holder_id": "holder"}).with_columns(charge_offs="provisions").write_csv(tmp_path / "p.csv")
    flags = ["--panel", tmp_path / "p.csv", "--level", "holder", "--alpha", "0.1", "--beta", "0.01", "--format", "json"]
    funds = cli("simulate", *flags, "--cap-loans", "0.01").table
    late = funds.filter(pl.col("period") >= "2002Q1")
    curve = cli("limits", *flags, "--downturn", "2002", "--curves").table.filter(unit="loans", cap=0.01)
    assert curve["deficit"][0] == approx(
        (late["unabsorbed_provision"] / late["loans"]).sum() / late["bank_id"].n_unique()
    )

    # If the fund follows history, a draw's buffer gains between the least and the most that the fund ever is.
    [tested] = cli(
        "stress",
        *flags,
        "--bank",
        "H",
        "--fund-follows",
        "history",
        "--draws",
        "50",
        "--min-periods",
        "8",
        "--cap-loans",
        "0.01",
    ).rows
    own = funds.filter(
        pl.col("period").is_between(pl.lit(tested["first_period"]), pl.lit(tested["last_period"]), "right"),
        bank_id="holder:H",
    )
    share = own["general_allowance"] / own["loans"]
    assert share.min() <= tested["mean_with"] - tested["mean_without"] <= share.max()
