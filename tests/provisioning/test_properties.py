"""What must hold for every rule, on random panels."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from dynprov.analyses.funds import run_scenario
from dynprov.analyses.own_rules import rule_class
from dynprov.analyses.scenarios import make_scenario
from dynprov.transforms.provisioning.rules import RULES
from dynprov.transforms.soundness import kernels
from support.panels import QUARTER, dataset, economic_series, series_rows
from support.warehouses import PROJECT

PERIODS = 20
AMOUNTS = ["loans", "provisions", "noncurrent", "interest_income", "net_interest_income"]
COMPARED = ["general_provision", "general_allowance", "unabsorbed_provision"]
OWN = [str(PROJECT / name) for name in ("examples/own_rule.py", "tests/support/uneven_rule.py")]
every_rule = pytest.mark.parametrize("rule", [*RULES, *OWN], ids=lambda rule: rule.rpartition("/")[2])
few = settings(max_examples=5)
seeds = given(seed=st.integers(0, 10_000))


def random_rows(seed):
    random = np.random.default_rng(seed)
    parts = []
    for bank in "ABC":
        kept = pl.Series(random.random(PERIODS) > 0.07)
        for category in ("residential", "consumer", "commercial"):
            loans = 1000 * np.cumprod(1 + random.normal(0.02, 0.06, PERIODS))
            provisions = loans * random.gamma(0.7, 0.006, PERIODS) - 0.5
            figures = dict(zip(AMOUNTS, (loans, provisions, 0.03 * loans, 0.012 * loans, 0.007 * loans), strict=True))
            parts.append(series_rows(bank=bank, category=category, **figures).filter(kept))
    return pl.concat(parts).with_columns(pl.when(pl.col("period") != 8000 + seed % PERIODS).then("provisions"))


def run(*arguments, **parameters):
    return simulation(*arguments, **parameters).paths


def simulation(rows, rule, seed, last=PERIODS, **parameters):
    random = np.random.default_rng(seed)
    growth, recessions = 4 + 4 * np.sin(np.arange(20 + PERIODS) / 3 + seed), random.random(PERIODS) < 0.3
    series = {
        "gdp_growth": economic_series(QUARTER, 1995, growth[: 20 + last]),
        "recessions": economic_series(QUARTER, 2000, recessions[:last] * 1.0),
    }
    rates = {
        name: rate
        for name, rate in (("alpha", 0.02), ("beta", 0.005))
        if name in rule_class(rule).model_fields and rule != "spain"
    }
    rates |= {"life": 3} if rule == "lifetime-loss" else {}
    return run_scenario(
        replace(dataset(rows), **series), make_scenario(None, {"rule": rule, "parameters": rates | parameters})
    )


@every_rule
@few
@seeds
def test_the_fund_keeps_its_limits_and_is_the_sum_of_its_flows(rule, seed):
    rows = run(random_rows(seed), rule, seed, cap_loans=0.004)
    assert rows["general_allowance"].max() > 0
    assert rows["general_allowance"].is_between(0, 0.004 * rows["loans"] + 1e-9).all()
    assert (rows["general_allowance"] >= rows["floor"] + rows["locked"] - 1e-9).all()
    summed = rows.select(pl.col("general_provision").cum_sum().over("bank_id")).to_series()
    assert summed.to_list() == pytest.approx(rows["general_allowance"].to_list(), abs=1e-9)


@every_rule
@few
@seeds
def test_row_order_later_periods_and_other_banks_change_nothing(rule, seed):
    rows = random_rows(seed)
    whole = run(rows, rule, seed).select("bank_id", "period", *COMPARED)
    assert_frame_equal(run(rows.sample(fraction=1, shuffle=True, seed=seed), rule, seed).select(whole.columns), whole)
    part = (pl.col("period") < 8013) & (pl.col("bank_id") != "A")
    assert_frame_equal(run(rows.filter(part), rule, seed, last=13).select(whole.columns), whole.filter(part))


@every_rule
@few
@seeds
def test_the_fund_scales_with_the_currency_unit(rule, seed):
    rows = random_rows(seed)
    scaled = run(rows.with_columns(pl.col(AMOUNTS) * 1000), rule, seed)
    assert_frame_equal(
        scaled.select(pl.col(COMPARED) / 1000), run(rows, rule, seed).select(COMPARED), rel_tol=1e-9, abs_tol=1e-9
    )


@every_rule
@few
@given(seed=st.integers(0, 10_000), cap=st.sampled_from([{}, {"cap_loans": 0.006}, {"cap_latent": 0.7}]))
def test_the_compiled_fund_is_the_plain_one(rule, seed, cap):
    plain, compiled, bank = simulation(random_rows(seed), rule, seed, **cap), [], None
    for row in plain.plan.rows.filter(plain.plan.is_asked_for).to_dicts():
        if row["bank_id"] != bank:
            bank, fund, lock = row["bank_id"], 0.0, 0.0
        cap, ceiling, max_flow = (np.inf if row[name] is None else row[name] for name in ("cap", "ceiling", "max_flow"))
        lock = lock if row["locked"] is None else max(row["locked"], 0.0)
        floor, top, locked = kernels.limits_under(max(cap, 0.0), max(row["floor"] or 0.0, 0.0), max(ceiling, 0.0), lock)
        due = None if row["provisions"] is None and row["sp_share"] else row["sp_share"] * (row["provisions"] or 0.0)
        wanted, max_flow = (0.0, np.inf) if None in (due, row["accrual"]) else (row["accrual"] - due, max_flow)
        fund, short = kernels.advance(fund, wanted, row["draw_share"], max_flow, floor, top)
        compiled.append((fund + locked, min(max(short, 0), max(due or 0, 0))))
    np.testing.assert_allclose(compiled, plain.paths.select("general_allowance", "unabsorbed_provision"), atol=1e-9)


@seeds
def test_boston_fed_equals_a_plain_loop(seed):
    rows = run(random_rows(seed), "boston-fed", seed)
    expected, before = [], None
    for row in rows.to_dicts():
        fund = expected[-1] if before and before["bank_id"] == row["bank_id"] else 0.0
        if (
            before
            and (before["bank_id"], before["period"] + 1) == (row["bank_id"], row["period"])
            and row["provisions"] is not None
        ):
            fund = max(0.0, fund + 0.02 * (row["loans"] - before["loans"]) + 0.005 * row["loans"] - row["provisions"])
        expected.append(fund)
        before = row
    assert rows["general_allowance"].to_list() == pytest.approx(expected)
