"""The papers' further options, lifetime losses, and the groups that moved to CECL."""

import tomllib
from dataclasses import replace

import polars as pl
import pytest
from pytest import approx

from dynprov.analyses.funds import run_scenario
from dynprov.analyses.scenarios import as_toml
from dynprov.schemas.errors import InputError
from dynprov.transforms.provisioning.cecl import Groups
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.triggers import FloatingAverageTrigger, GrowthTrigger
from support.panels import YEAR, dataset, dates, economic_series, fund, paths, series_rows


def two_kinds():
    cards = series_rows(
        YEAR, category="cards", loans=[100, 200], provisions=[0, 0], charge_offs=[4, 8], allowance=[30, 90]
    )
    return dataset(
        cards,
        series_rows(YEAR, category="homes", loans=[1000] * 2, provisions=[0, 0], charge_offs=[4, 6]),
        frequency=YEAR,
    )


def test_lifetime_loss_is_rate_times_life_by_category():
    given = {"loss_rates": {"cards": 0.04, "homes": 0.005}, "lives": {"cards": 2}, "life": 7}
    assert fund(two_kinds(), "lifetime-loss", **given) == approx([8 + 35, 16 + 35])
    assert fund(two_kinds(), "lifetime-loss", **given, net_of_allowance=True) == approx([13, 0])
    assert fund(two_kinds(), "lifetime-loss", alpha=0.01, life=3) == approx([33, 36])


def test_lifetime_loss_rates_are_each_categorys_average_charge_offs():
    assert fund(two_kinds(), "lifetime-loss", lives={"cards": 2, "homes": 7}) == approx([8 + 35, 16 + 35])


@pytest.mark.parametrize(
    ("given", "said"),
    [({}, "remaining life"), ({"lives": {"cards": 2}}, "homes"), ({"lives": {"card": 2}, "life": 3}, "no category")],
)
def test_no_life_is_made_up(given, said):
    with pytest.raises(InputError, match=said):
        fund(two_kinds(), "lifetime-loss", alpha=0.01, **given)


def test_a_hybrid_may_draw_a_share_before_the_downturn():
    data = dataset(series_rows(YEAR, loans=[1000] * 4, provisions=[0, 0, 18, 13]), frequency=YEAR)
    rates = {"alpha": 0.1, "beta": 0.01, "trigger": dates("2003")}
    assert fund(data, "hybrid", **rates, early_share=0.25) == approx([0, 10, 8, 5])


def test_perus_rates_from_the_banks_own_losses():
    banks = (
        series_rows(YEAR, bank=str(n), loans=[1000] * 2, provisions=[0] * 2, charge_offs=[10 * n] * 2) for n in range(5)
    )
    rows = paths(dataset(*banks, frequency=YEAR), "peru", stress_percentile=75, trigger=dates("2005")).filter(
        bank_id="0"
    )
    assert (rows["locked"][-1], rows["general_allowance"][-1]) == approx((20, 30))


def test_a_floating_average_turns_off_below_it_and_on_again_at_it():
    signals = FloatingAverageTrigger(long_months=48).signals(economic_series(YEAR, 2000, [3, 3, 3, 2.5, 0, 1.5, 2]))
    assert signals["long_average"].to_list() == [None, None, 3, 3, 2.875, 2.125, 1.75]
    assert signals["downturn"].to_list() == [None, None, False, False, True, True, False]


def test_a_floating_average_can_follow_the_systems_credit():
    data = dataset(series_rows(YEAR, loans=[1000, 1100, 1210, 1210, 1331], provisions=[5] * 5), frequency=YEAR)
    trigger = {"kind": "floating-average", "of": "credit", "long_months": 24}
    assert fund(data, "generic-release", trigger=trigger) == approx([0, 0, 12.1, 7.1, 13.31])


def test_a_switch_after_a_rebound_is_named_and_can_be_skipped():
    growth = economic_series(YEAR, 1997, [2, 2, 2, 2, -3, 7, 2, 2])
    assert GrowthTrigger().signals(growth)["downturn"].tail(4).to_list() == [True, False, True, True]
    assert GrowthTrigger(skip_base_effects=True).signals(growth)["downturn"].tail(4).to_list() == [
        True,
        False,
        False,
        False,
    ]
    data = replace(dataset(series_rows(YEAR, loans=[1000] * 6, provisions=[1] * 6), frequency=YEAR), gdp_growth=growth)
    simulation = run_scenario(data, Scenario(rule="hybrid", parameters={"alpha": 0.1, "beta": 0.01}))
    assert any("turns off in 2003 while GDP still grows" in note for note in map(str, simulation.notes))
    # The series ends a year before the table does.
    assert simulation.paths["path_basis"][-1] == "unknown_trigger"


def test_groups_by_specialisation(tmp_path, cli):
    books = {"a": (900, 100, 0), "b": (100, 800, 100), "c": (400, 300, 300)}
    lines = [
        f"{bank},{year},{kind},{loans},{loans * rate}"
        for bank, book in books.items()
        for year in range(2000, 2008)
        for kind, loans, rate in zip(("cards", "homes", "farms"), book, (0.05, 0.01, 0), strict=True)
    ]
    (tmp_path / "p.csv").write_text("\n".join(["bank,period,category,loans,provisions", *lines]))
    rows = cli("calibrate", "--panel", tmp_path / "p.csv", "--group", "specialisation", "--format", "json").table
    assert dict(rows.drop_nulls("member").select("member", "beta").rows()) == approx(
        {"cards": 0.046, "homes": 0.013, "mixed": 0.023}
    )


def test_paths_show_the_fund_its_cost_and_the_banks_that_run_out(tmp_path, cli):
    losses = {"a": (0, 0, 15, 0), "b": (0, 0, 5, 8), "c": (0, 0, 1, 1), "d": (0, 0, 0, 0)}
    lines = [f"{bank},{2000 + n},1000,{loss},2000,50" for bank, own in losses.items() for n, loss in enumerate(own)]
    (tmp_path / "p.csv").write_text("\n".join(["bank,period,loans,provisions,assets,operating_income", *lines]))
    flags = [
        "compare",
        "--panel",
        tmp_path / "p.csv",
        "--rule",
        "generic-release",
        "--downturn",
        "2002:2003",
        "--format",
        "json",
    ]
    rows = cli(*flags, "--paths").table
    assert rows["share_of_banks_exhausted"].to_list() == [None, None, 0.25, 0.5]
    assert (rows["general_allowance"].to_list(), rows["cost_with_rule"][2]) == ([40, 40, 24, 18], approx(5 / 4000))
    whole = cli(*flags).rows[-1]
    assert (whole["peak_share_of_assets"], whole["saving_over_operating_income"]) == approx((40 / 8000, 40 / 400))


def test_cecls_groups_keep_filed_and_modelled_apart():
    def bank(name, adopts_at, rise):
        rows = series_rows(
            bank=name, loans=[1000] * 9, assets=[2000] * 9, allowance=[12] * 9, provisions=[1, 9, 9, 0, 0, -1, -1, 0, 0]
        )
        step = pl.int_range(pl.len())
        return rows.with_columns(
            pl.col("period") + 79, uses_cecl=step >= adopts_at, allowance_adjustments_ytd=rise * (step > 0)
        )

    data = dataset(bank("first", 1, 5), bank("also", 1, 3), bank("between", 5, 0), bank("other", 99, 1))
    groups = Groups.of(data.rows)
    funds = paths(data, "generic-release", trigger=dates("2020"))
    rows = groups.table({"flat": groups.modelled(funds)})
    shown = rows.select(
        "group",
        "basis",
        "banks",
        "first_day_rise",
        "provisions_first_year",
        "provisions_second_year",
        "fund_held",
        "fund_released",
    )
    assert shown.rows() == [
        ("adopted in 2020", "filed", 2, 8, 36, -4, None, None),
        ("not adopted by 2021", "filed", 1, None, 18, -2, None, None),
        ("adopted in 2020", "modelled", 2, None, None, None, 20, 20),
        ("not adopted by 2021", "modelled", 1, None, None, None, 10, 10),
    ]


def test_cecl_needs_call_reports_of_its_years(cycle, cli):
    ran = cli("cecl", "--warehouse", cycle)
    assert (ran.code, "--from 2019Q4" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("rule", "given", "expected"),
    [("lifetime-loss", {"lives": {"cards": 2, "homes": 7}}, 16 + 42), ("expected-loss", {}, 14)],
)
def test_a_calibration_window_does_not_change_a_rules_method(rule, given, expected):
    data = two_kinds()
    data = replace(data, rows=data.rows.with_columns(noncurrent=500.0))
    assert fund(data, rule, {"calibration": {"start": "2001"}}, **given)[-1] == approx(expected)


def test_a_saved_scenario_keeps_a_method_that_is_not_its_rules():
    scenario = Scenario(rule="expected-loss", calibration={"alpha_method": "regression"})
    again = Scenario(**tomllib.loads(as_toml(scenario).decode()))
    assert again.make_rule().calibration(again.calibration).alpha_method == "regression"
