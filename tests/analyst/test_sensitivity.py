"""`sensitivity`, and the flags of `simulate` that its rows stand for."""

import shlex

import polars as pl
import pytest
from pytest import approx

import dynprov
from support.warehouses import PROJECT, mart

TABLE = PROJECT / "examples" / "synthetic-lending-cycle.csv"
FIGURES = ("peak_general_allowance", "peak_share_of_loans", "downturn_share_absorbed")
DATES = ("peak_quarter", "depleted_quarter", "outcome", "first_quarter", "last_quarter")


def as_quarters(rows):
    return rows.rename(lambda name: name.replace("period", "quarter"))


def assert_each_row_is_its_command(cli, rows):
    for (command,), own in as_quarters(rows).drop_nulls("cycle").partition_by("command", as_dict=True).items():
        simulated = as_quarters(cli(*shlex.split(command)[1:], "--format", "json").table)
        for row in own.to_dicts():
            [same] = simulated.filter(last_quarter=row["last_quarter"]).to_dicts()
            assert [row[name] for name in DATES] == [same[name] for name in DATES], command
            assert [row[name] for name in FIGURES] == approx([same[name] for name in FIGURES]), command


@pytest.mark.parametrize(
    ("flags", "choices"),
    [
        (
            "--start 2006Q2",
            "rates alpha beta npl_measure calibration_window start cap population mergers funds downturn",
        ),
        ("--rule peru --end 2010Q2 --bank 9000003", "all_rates start cap mergers downturn"),
        ("--rule spain --downturn 2008Q2:2009Q4 --choice funds --choice beta", "beta funds"),
        ("--by group --calibrate-to 2010 --with scale.beta=1.2 --choice bootstrap --choice rates", "rates bootstrap"),
        (
            f"--rule {PROJECT}/examples/own_rule.py --set drawn=0.3 --alpha 0.02 --choice rates --choice cap",
            "rates cap",
        ),
    ],
)
def test_each_row_equals_the_command_that_it_prints(cycle, cli, flags, choices):
    rows = cli("sensitivity", "--warehouse", cycle, *flags.split(), "--format", "json").table
    assert rows.drop_nulls("cycle")["choice"].unique(maintain_order=True).to_list() == ["baseline", *choices.split()]
    assert_each_row_is_its_command(cli, rows)


def test_a_users_table_and_a_scenario_file_reach_the_command(tmp_path, cli):
    one = pl.read_csv(TABLE, skip_rows=1)
    banks = [
        one.with_columns(pl.col("provisions") * n, bank=pl.lit(f"b{n}"), holder=pl.lit(f"h {n // 2}"))
        for n in (1, 2, 3)
    ]
    rows = pl.concat(banks).with_columns(charge_offs="provisions").rename({"loans": "Credit, gross"})
    rows.write_csv(table := tmp_path / "my table.csv")
    (scenario := tmp_path / "mine.toml").write_text(
        'rule = "hybrid"\n[parameters]\nbeta = 0.001\ncap_loans = 0.02\n'
        '[parameters.trigger]\nkind = "dates"\ndownturns = ["2008:2009"]\n'
        '[calibration]\nalpha_method = "average-loss"\n'
    )
    flags = [
        "sensitivity",
        "--panel",
        table,
        "--column",
        "loans=Credit, gross",
        "--scenario",
        scenario,
        "--level",
        "holder",
    ]
    rows = cli(*flags, "--format", "json").table
    assert {"bootstrap", "population", "funds", "cap"} <= set(rows.drop_nulls("cycle")["choice"])
    assert rows.filter(choice="mergers")["lacks"].to_list() == ["a table records no mergers"]
    assert_each_row_is_its_command(cli, rows)
    printed = [line for line in cli(*flags, "--commands").out.splitlines() if not line.startswith("#")]
    assert set(printed) == set(rows["command"].drop_nulls())


def test_a_case_worked_by_hand(tmp_path):
    """Loans of 1,000 and no provisions for three years; then 50. The fund gains 10 a year from its second."""
    rows = pl.DataFrame({"period": range(2000, 2005), "loans": 1000, "provisions": [0, 0, 0, 0, 50]})
    found = dynprov.open_panel(rows).run("sensitivity", alpha=0.02, beta=0.01, downturns="2004")
    answers = {(row["choice"], row["setting"]): row for row in found.table.drop_nulls("cycle").to_dicts()}
    peaks = {
        ("baseline", "as given"): 30,
        ("beta", "10% lower"): 27,
        ("beta", "10% higher"): 33,
        ("alpha", "10% higher"): 30,
        ("start", "2002"): 20,
        ("cap", "125% of latent loss"): 25,
        ("cap", "3% of loans"): 30,
    }
    assert {key: answers[key]["peak_general_allowance"] for key in peaks} == approx(peaks)
    assert answers["beta", "10% lower"]["downturn_share_absorbed"] == approx(27 / 50)
    assert found.table["command"].count() == 0
    assert [note.kind for note in found.notes if note.is_important][-1] == "does_not_hold"


def test_an_earlier_start_that_adds_a_cycle_keeps_the_baselines_numbers():
    provisions = [0, 0, 40, 0, 0, 0, 0, 0, 60, 0]
    rows = pl.DataFrame({"period": range(2000, 2010), "loans": 1000, "provisions": provisions})
    given = {"alpha": 0, "beta": 0.01, "start": "2005", "downturns": ["2002", "2008"], "choices": "start"}
    found = dynprov.open_panel(rows).run("sensitivity", **given).table.filter(cycle=1)
    assert found.select("setting", "first_period", "last_period", "peak_general_allowance").rows() == [
        ("as given", "2005", "2008", 30),
        ("2001", "2003", "2008", 50),
        ("2007", "2007", "2008", 10),
    ]


def test_the_screen_has_the_hardest_cycle_and_ends_with_the_conclusions(cycle_copy, cli):
    flags = ["sensitivity", "--warehouse", cycle_copy, "--choice", "beta", "--choice", "bootstrap"]
    ran = cli(*flags, "--save")
    assert ("10% lower" in ran.out, "Not tried: bootstrap, since the rates are printed" in ran.err) == (True, True)
    assert "every row agrees" in ran.err.split("Not tried")[-1]
    assert mart(cycle_copy, "sensitivity")["choice"][0] == "baseline"


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("sensitivity --choice gamma", "no choice 'gamma'; there are rates, alpha"),
        ("sensitivity --choice cap --cycle 9", "cycles are numbered 1"),
        ("simulate --with colour=1", "--with colour: a setting begins with one of"),
        ("simulate --with scale.gamma=1", "scale.gamma: no such setting"),
        ("simulate --with level.x=1 --level bank", "level is one value"),
        ("simulate --with scale.beta=-1", "scale.beta: Input should be greater"),
        ("simulate --rule peru --with scale.beta=2", "scale.amounts suits any rule"),
        ("simulate --with population.without=['nobody']", "names 'nobody', which is no bank_id"),
        ("simulate --added-up --accounting", "--added-up takes neither"),
    ],
)
def test_refusals(cycle, cli, command, said):
    ran = cli(*command.split(), "--warehouse", cycle)
    assert (ran.code, said in ran.err) == (2, True), ran.err


def test_scaling_is_the_same_as_giving_the_scaled_rates(cycle):
    warehouse = dynprov.open_warehouse(cycle)

    def funds(rule, **options):
        return warehouse.run("simulate", rule, **options).table["general_allowance"].to_list()

    doubled = funds("boston-fed", alpha=0.02, beta=0.003, overrides={"scale.alpha": 0.5, "scale.beta": 2})
    assert doubled == approx(funds("boston-fed", alpha=0.01, beta=0.006))
    assert funds("generic-release", overrides={"scale.amounts": 1.5}) == approx(
        funds("generic-release", parameters={"rate": 0.015})
    )


def test_funds_are_added_up_bank_by_bank(tmp_path):
    """In 2002, A's fund pays 10 of its 30, while B saves 10 more: the sum does not move, and still absorbs."""
    rows = pl.DataFrame({"bank": list("AAABBB"), "period": [2000, 2001, 2002] * 2, "provisions": [0, 0, 30, 0, 0, 0]})
    panel = dynprov.open_panel(rows.with_columns(loans=1000, equity=100))
    given = {"alpha": 0, "beta": 0.01, "added_up": True}
    assert panel.run("simulate", **given).table["general_allowance"].to_list() == [0, 20, 20]
    assert panel.run("simulate", **given, bank="A").table["general_allowance"].to_list() == [0, 10, 0]
    [row] = panel.run("simulate", **given, cycles=True, downturns="2002").table.to_dicts()
    expected = {"bank_id": "sum", "absorbed_provision": 10, "unabsorbed_provision": 10, "outcome": None}
    expected |= {"downturn_share_absorbed": 1 / 3, "peak_share_of_equity": 0.1, "depleted_period": None, "fate": None}
    assert {name: row[name] for name in expected} == approx(expected)
