import numpy as np
import polars as pl
import pytest
from pytest import approx

from dynprov.transforms.provisioning.loss_rates import downturn_rates
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.scenario import Scenario
from support.panels import dataset, series_rows


@pytest.fixture
def replay(tmp_path, cli):
    """In 2001 and 2002 cards lose 10% and 20%, and homes 1% and 2%. By 2005 the bank lends 100 and 1,000."""
    lines = ["period,category,loans,provisions,net_income,equity"]
    for year, rate in zip(range(2000, 2006), (0, 0.01, 0.02, 0, 0, 0), strict=True):
        cards = 100 if year > 2002 else 50
        lines += [f"{year},cards,{cards},{10 * rate * cards},15,50", f"{year},homes,1000,{rate * 1000},,"]
    (tmp_path / "p.csv").write_text("\n".join(lines))
    return lambda *more: cli("stress", "--panel", tmp_path / "p.csv", "--format", "json", "--start", "2003", *more)


def test_the_fund_lasts_until_it_falls_short(replay):
    [row] = replay("--replay", "2001:2002", "--alpha", "0", "--beta", "0.005").rows
    # Three years save 16.5. Losses of 20 and 40 then ask 14.5 and 34.5 of the fund.
    assert (row["opening_fund"], row["specific_provision"], row["absorbed_provision"]) == approx((16.5, 60, 16.5))
    assert (row["periods_covered"], row["runs_dry"], row["left_for_income"]) == (1, True, approx(43.5))
    assert (row["net_income_without"], row["capital_used_without"], row["equity_used_without"]) == approx(
        (-30, 30, 0.6)
    )
    assert (row["net_income_with"], row["capital_used_with"]) == approx((-13.5, 13.5))


def test_a_trigger_lets_the_fund_be_drawn_throughout(replay):
    [row] = replay("--replay", "2001:2002", "--rule", "generic-release", "--set", "rate=0.1", "--downturn", "2001").rows
    assert (row["opening_fund"], row["closing_fund"], row["periods_covered"], row["runs_dry"]) == (
        approx(110),
        approx(50),
        2,
        False,
    )


def test_a_rule_that_pays_nothing_covers_nothing(replay):
    [row] = replay("--replay", "2001:2002", "--rule", "alpha-only", "--alpha", "0.1").rows
    assert (row["periods_covered"], row["runs_dry"], row["absorbed_provision"]) == (None, None, 0)


@pytest.mark.parametrize(
    ("flags", "said"),
    [("--replay 1999:2001", "no provisions for 1999"), ("--replay 2001 --draws 100", "draws nothing")],
)
def test_what_cannot_be_replayed_is_refused(replay, flags, said):
    ran = replay(*flags.split(), "--alpha", "0", "--beta", "0")
    assert (ran.code, said in ran.err) == (2, True)


def rates_of(*parts, losses="provisions"):
    return downturn_rates(scenario_cohort(dataset(*parts), Scenario()), 8000, 8000, losses)


def test_provisions_are_shared_out_like_charge_offs():
    parts = (
        series_rows(category="cards", loans=[100], charge_offs=[6], provisions=[20]),
        series_rows(category="homes", loans=[1000], charge_offs=[4]),
    )
    assert rates_of(*parts)[0].row(0) == approx((12 / 100, 8 / 1000))
    assert rates_of(*parts, losses="charge-offs")[0].row(0) == approx((6 / 100, 4 / 1000))


def test_without_charge_offs_the_rates_are_estimated_across_banks():
    parts = []
    for bank, (cards, homes) in enumerate(np.random.default_rng(0).uniform(0, 1000, (40, 2))):
        parts.append(
            series_rows(bank=str(bank), category="cards", loans=[cards], provisions=[0.08 * cards + 0.02 * homes])
        )
        parts.append(series_rows(bank=str(bank), category="homes", loans=[homes]))
    rates, how = rates_of(*parts)
    assert (rates.row(0), "ESTIMATE" in str(how)) == (approx((0.08, 0.02), abs=0.003), True)
    rows = pl.concat(parts[:8], how="diagonal")
    assert rates_of(rows)[0].to_dicts() == [{"loans": approx(rows["provisions"].sum() / rows["loans"].sum())}]
