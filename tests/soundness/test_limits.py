import polars as pl
import pytest
from pytest import approx

from support.warehouses import mart


@pytest.fixture
def limits(tmp_path, cli):
    """Both banks could save 10 a year for three years. In 2004 one of them needs 20 more than its average."""
    lines = ["bank,period,loans,provisions"]
    for bank, last in (("calm", 10), ("hit", 30)):
        lines += [f"{bank},{2000 + year},1000,{amount}" for year, amount in enumerate([0, 0, 0, 0, last])]
    (tmp_path / "p.csv").write_text("\n".join(lines))
    flags = [
        "--panel",
        tmp_path / "p.csv",
        "--alpha",
        "0.02",
        "--beta",
        "0.01",
        "--downturn",
        "2004",
        "--format",
        "json",
    ]
    return lambda *more: cli("limits", *flags, *more)


def test_the_loss_function(limits):
    curve = limits("--curves").table.filter(attitude="moderately risk averse")
    loss = dict(curve.filter(unit="loans").select("cap", "loss").rows())
    # At a cap of 15, calm keeps 15 and hit is 5 short. At 25, they keep 25 and 5.
    assert loss[0.015] == approx((0.25 * 0.015 + 0.75 * 0.005) / 2)
    assert loss[0.025] == approx(0.25 * (0.025 + 0.005) / 2)
    assert loss[0.035] == approx(0.25 * (0.030 + 0.010) / 2) == loss[0.04]
    assert curve.filter(unit="latent_loss", cap=0.75)["loss"].item() == approx(loss[0.015])


def test_the_best_cap_and_the_range_around_it(limits):
    best = {row["attitude"]: row for row in limits("--tolerance", "0.11").table.filter(unit="loans").to_dicts()}
    averse, neutral = best["moderately risk averse"], best["neutral"]
    assert (averse["best_cap"], averse["near_best_from"], averse["near_best_to"]) == (0.02, 0.019, 0.021)
    assert (neutral["near_best_from"], neutral["near_best_to"], best["strongly cost averse"]["best_cap"]) == (
        0.0005,
        0.021,
        0.0005,
    )


def test_a_best_cap_at_the_end_of_the_range_is_called_a_bound(limits):
    said = limits().err
    assert "smallest tried for neutral, moderately cost averse, strongly cost averse:" in said
    assert "largest tried" not in said
    assert "largest tried for strongly risk averse, moderately risk averse:" in limits("--max-loans", "0.01").err


@pytest.mark.parametrize("rule", ["spain", "peru", "generic-release"])
def test_the_curve_follows_simulate(cycle_copy, cli, rule):
    flags = ["--rule", rule, "--warehouse", cycle_copy, "--format", "json"]
    downturn = ["--downturn", "2008Q3:2009Q2"]
    assert cli("limits", *flags, *downturn, "--save").code == 0
    rows = cli("simulate", *flags, *(downturn if rule != "spain" else []), "--cap-loans", "0.009").table.filter(
        pl.col("bank_id") != "US"
    )
    in_downturn = pl.col("quarter").is_between(pl.lit("2008Q3"), pl.lit("2009Q2"))
    is_empty = (pl.col("general_allowance") == 0) | (pl.col("unabsorbed_provision") > 0)
    banks = (
        rows.filter(in_downturn.any().over("bank_id"))
        .group_by("bank_id")
        .agg(
            surplus=(pl.col("general_allowance") / pl.col("loans")).last() * ~(is_empty & in_downturn).any(),
            deficit=(pl.col("unabsorbed_provision") / pl.col("loans") * in_downturn).sum(),
        )
    )
    found = mart(cycle_copy, "limit_curves").filter(unit="loans", attitude="neutral", cap=0.009)
    assert found.select("surplus", "deficit").row(0) == approx(banks.select("surplus", "deficit").mean().row(0))
    assert found["deficit"].item() > 0


@pytest.fixture
def two_downturns(tmp_path, cli):
    """A large bank needs 10 of every 1000 in 2003 and 30 in 2008. Three tiny banks never need anything."""
    needs = {2003: 20, 2008: 40}
    lines = ["bank,period,loans,provisions"]
    for year in range(2000, 2009):
        lines += [f"large,{year},1000000,{1000 * needs.get(year, 0)}", *(f"tiny{n},{year},10,0" for n in range(3))]
    (tmp_path / "p.csv").write_text("\n".join(lines))
    flags = ["limits", "--panel", tmp_path / "p.csv", "--alpha", "0.02", "--beta", "0.01", "--format", "json"]
    return lambda *more: cli(*flags, *more).table.filter(unit="loans", attitude="moderately risk averse")


def test_banks_can_count_by_their_loans_and_both_answers_are_shown(two_downturns):
    by_banks, by_loans = (two_downturns("--weights", weights).row(0, named=True) for weights in ("banks", "loans"))
    # Past 1%, what the three tiny banks leave unused cancels what the large one gains, if they count as much.
    assert (by_banks["best_cap"], by_loans["best_cap"]) == (0.01, 0.03)
    for row in (by_banks, by_loans):
        assert (row["best_cap_by_banks"], row["best_cap_by_loans"]) == (0.01, 0.03)
    # At a cap of 2%, the large bank is 1% short in 2008, and the tiny ones leave 2% unused.
    loss = two_downturns("--weights", "loans", "--curves").filter(cap=0.02)["loss"].item()
    assert loss == approx((0.75 * 0.01 * 1_000_000 + 0.25 * 0.02 * 30) / 1_000_030)


def test_each_cycle_has_its_own_best_cap(two_downturns):
    rows = two_downturns("--weights", "loans", "--cycles").select("first_period", "last_period", "best_cap").rows()
    assert rows == [("2000", "2003", 0.01), ("2004", "2008", 0.03)]
