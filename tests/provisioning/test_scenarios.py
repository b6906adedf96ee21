from dataclasses import replace

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

from dynprov.schemas.errors import MissingDataError
from dynprov.transforms.provisioning.rules import RULES
from dynprov.transforms.provisioning.triggers import GrowthTrigger
from support.panels import QUARTER, dataset, economic_series, fund, paths, series_rows
from support.warehouses import PROJECT, backfill, mart

EXAMPLES = PROJECT / "examples"


def test_the_growth_trigger_turns_off_when_the_average_falls_through_and_not_while_it_is_below():
    trigger = GrowthTrigger(long_months=6, short_months=3, rise=2, fall=4)
    growth = [3, 3, 3, 3, 3, 5, 4, 6.5, 5.5, 4, 4, 4, 1, 6, 7]
    states = trigger.signals(economic_series(QUARTER, 2000, growth))["downturn"].to_list()
    assert states == [None] * 5 + [False] * 4 + [True] * 4 + [False] * 2


def test_a_trigger_can_wait_for_publication_and_never_runs_past_its_series():
    data = dataset(series_rows(loans=[1000] * 4, provisions=[4] * 4))
    data = replace(data, recessions=economic_series(QUARTER, 1999, [0, 0, 0, 0, 0, 1, 0]))
    assert fund(data, "generic-release", trigger={"kind": "recessions", "lag_months": 3}) == approx([10, 10, 6, 10])
    rows = paths(data, "generic-release")
    assert (rows["general_allowance"].to_list(), rows["path_basis"][-1]) == (approx([10, 6, 10, 10]), "unknown_trigger")
    with pytest.raises(MissingDataError, match="does not cover 2000Q4"):
        fund(replace(data, recessions=economic_series(QUARTER, 1999, [0, 0, 0])), "generic-release")


def test_simulate_prints_the_published_paths(cycle, cli):
    printed = cli("simulate", "--warehouse", cycle, "--format", "json").table
    assert_frame_equal(
        printed.with_columns(pl.col("report_date").str.to_date()).drop("loans"),
        mart(cycle, "provision_paths").drop("loans"),
    )


def test_rules_lists_every_rule_and_its_parameters(cli):
    listed = cli("rules", "--format", "json").table
    assert (listed.height, listed.null_count().sum_horizontal().item()) == (14, 0)
    for name in RULES:
        assert "cap_loans" in cli("rules", name, "--format", "json").table["parameter"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--rule", "chile"], "no rule 'chile'"),
        (["--alpha", "-1"], "alpha: Input should be greater than or equal to 0"),
        (["--beta", "nan"], "beta"),
        (["--cap-latent", "1", "--cap-loans", "0.1"], "only one of"),
        (["--rule", "peru", "--alpha", "0.1"], "alpha: no such setting"),
        (["--start", "2009Q5"], "not a period"),
        (["--start", "2009", "--end", "2008"], "after it ends"),
        (["--start", "2030"], "there is data for 2005Q1 to 2010Q4"),
        (["--npl", "bad"], "is not one of npl_broad"),
        (["--scenario", "absent.toml"], "absent.toml: No such file"),
        (["--downturn", "2009Q1"], "has no trigger"),
        (["--save"], "--save needs --name"),
    ],
)
def test_a_wrong_setting_is_refused(cycle, cli, flags, cause):
    ran = cli("simulate", "--warehouse", cycle, *flags)
    assert (ran.code, cause in ran.err, ran.out) == (2, True, ""), ran.err


@pytest.mark.parametrize(
    ("text", "cause"),
    [("rule = spain", "line 1"), ("[windows]\nstart = 2005", "windows: no such setting"), ('name = "../x"', "name")],
)
def test_a_wrong_scenario_file_names_the_place(tmp_path, cycle, cli, text, cause):
    (tmp_path / "s.toml").write_text(text)
    ran = cli("simulate", "--warehouse", cycle, "--scenario", tmp_path / "s.toml")
    assert (ran.code, "s.toml" in ran.err, cause in ran.err) == (2, True, True), ran.err


@pytest.mark.parametrize("example", sorted((EXAMPLES / "scenarios").iterdir()), ids=lambda path: path.stem)
def test_a_saved_scenario_is_published_by_every_run(cycle_copy, cycle_inputs, cli, example):
    printed = cli("simulate", "--scenario", example, "--save", "--warehouse", cycle_copy, "--format", "json").table
    backfill(cycle_copy, cycle_inputs, drop=("2010Q4",))
    published = mart(cycle_copy, "provision_paths").filter(scenario=example.stem)
    assert published["quarter"].max() == "2010Q3"
    assert set(mart(cycle_copy, "calibrations")["scenario"]) == {"boston-fed", example.stem}
    assert mart(cycle_copy, "provision_accounts").height == published.height * (example.stem == "spain")
    if example.stem != "large-banks":
        assert published["general_allowance"].to_list() == approx(
            printed.filter(pl.col("quarter") < "2010Q4")["general_allowance"].to_list()
        )


def test_a_saved_scenario_that_lacks_data_is_a_finding(tmp_path, cycle_inputs):
    (tmp_path / "scenarios").mkdir()
    (tmp_path / "scenarios" / "peru.toml").write_text('rule = "peru"')
    outcome = backfill(tmp_path, next(cycle_inputs.glob("*03312005.zip")))
    assert mart(tmp_path, "quality_findings")["check"].to_list() == ["scenario_skipped"]
    assert "has no GDP" in outcome.notes[-1]


def test_compare_measures(tmp_path, cli):
    lines = ["bank,period,loans,provisions,net_income"]
    for bank, provisions in (("A", [0, 0, 14, 14]), ("B", [0, 0, 14, 40])):
        lines += [f"{bank},{2000 + year},1000,{amount},{30 - amount}" for year, amount in enumerate(provisions)]
    (tmp_path / "p.csv").write_text("\n".join(lines))
    flags = ["--rule", "boston-fed", "--rule", "peru", "--alpha", "0", "--beta", "0.01", "--downturn", "2002:2003"]
    none, rule, peru = cli("compare", "--panel", tmp_path / "p.csv", *flags, "--format", "json").rows
    # Each bank saves 10 in 2001 and draws 4 in 2002. In 2003 A draws 4, and B its last 6.
    assert (rule["peak_general_allowance"], rule["peak_period"], rule["industry_depleted_period"]) == (
        20,
        "2001",
        "2003",
    )
    assert (rule["downturn_share_absorbed"], rule["share_of_banks_exhausted"]) == approx((18 / 82, 0.5))
    assert none["cost_volatility"] == approx(pl.Series([0, 28, 54]).std() / 2000)
    assert rule["cost_volatility"] == approx(pl.Series([20, 20, 44]).std() / 2000) == rule["income_volatility"]
    assert (peru["lacks"], peru["peak_general_allowance"]) == ("the data has no loan categories", None)


def test_compare_runs_every_rule_on_call_reports(cycle, cli):
    table = cli("compare", "--set", "life=3", "--warehouse", cycle, "--format", "json").table
    assert (table["rule"].to_list(), table["lacks"].count()) == (["none", *RULES], 0)
    assert table["gdp_correlation"][0] < -0.5


def test_compare_says_when_a_rule_keeps_dates_of_its_own(cycle, cli):
    flags = ["compare", "--rule", "hybrid", "--rule", "generic-release", "--warehouse", cycle]
    assert "\nhybrid: The growth trigger decides" in "\n" + cli(*flags).err
    assert "growth trigger" not in cli(*flags, "--downturn", "2008Q1:2009Q4").err


def test_saurinas_cycle_is_40_percent_cheaper_at_the_bottom(cli):
    rows = cli(
        "simulate", "--panel", EXAMPLES / "synthetic-lending-cycle.csv", "--rule", "spain", "--format", "json"
    ).table
    worst = rows.sort("specific_provision").row(-1, named=True)
    assert worst["total_provision"] / worst["specific_provision"] == approx(0.6, abs=0.005)
    assert rows["general_provision"].sign().to_list() == [0, 1, 1, 1, 1, -1, -1, -1, 1, 1, 1]
