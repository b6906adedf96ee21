import json
import os
import re
import shlex

import polars as pl
import pytest

from dynprov.analyses.results import View
from dynprov.cli.flags import command_for
from dynprov.cli.tables import whole
from dynprov.commands import COMMANDS, module_of
from dynprov.schemas.catalogue import standard_catalogue
from dynprov.schemas.tables import tables
from support.warehouses import mart, run_command


@pytest.mark.parametrize(
    "line",
    [
        "simulate --bank 9000001 --accounting",
        "simulate --summary",
        "simulate --cycles --wide",
        "compare --cycles --rule spain --rule lifetime-loss",
        "stress --replay 2009",
        "design --points 8",
        "dictionary loans",
        "explain general_allowance --bank 9000001 --quarter 2008Q1",
        "releases",
        "prune --keep 1 --dry-run",
        "rules",
        "status",
        "query 'SELECT * FROM bank_quarters LIMIT 2'",
    ],
)
def test_a_table_fits_the_screen(cycle, cli, monkeypatch, line):
    monkeypatch.setenv("DYNPROV_WAREHOUSE", str(cycle))
    for width in (80, 120):
        monkeypatch.setenv("COLUMNS", str(width))
        ran = cli(*shlex.split(line))
        assert ran.code == 0, ran.err
        assert 40 < max(map(len, ran.out.splitlines())) <= width


def test_main_columns_are_readable_and_a_flag_gives_the_rest(cycle, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    flags = ["simulate", "--bank", "US", "--summary", "--warehouse", cycle]
    peak = mart(cycle, "provision_summary").filter(bank_id="US")["peak_general_allowance"].item()
    brief, wide = cli(*flags), cli(*flags, "--wide")
    assert (f"${peak / 1e6:.1f}bn" in brief.out, "--wide shows" in brief.err, "boston-fed" in brief.out) == (
        True,
        True,
        False,
    )
    assert (f"{peak:,.0f}" in wide.out, "boston-fed" in wide.out) == (True, True)
    assert json.loads(cli(*flags, "--format", "json").out)[0]["peak_general_allowance"] == peak


def test_a_users_own_amounts_are_not_called_dollars(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    ran = cli("simulate", "--panel", "examples/synthetic-lending-cycle.csv", "--alpha", "0.018", "--beta", "0.0065")
    assert (ran.code, "$" in ran.out) == (0, False)


def test_no_word_or_figure_is_lost_on_a_narrow_screen():
    rows = pl.DataFrame(
        {
            "id": ["20260101-120000-abcdef"],
            **{f"long_name_{n}": [1_234_567 + n] for n in range(9)},
            "text": ["many words " * 9],
        }
    )
    text = whole(rows, 50)
    assert max(map(len, text.splitlines())) <= 50
    assert all(cell in text for cell in ["20260101-120000-abcdef", *(f"{1_234_567 + n:,}" for n in range(9))])
    assert text.count("many") == 9


def test_a_marts_view_names_only_its_columns():
    marts = tables(standard_catalogue())
    views = [view for name in COMMANDS for view in vars(module_of(name)).values() if isinstance(view, View)]
    assert {"design", "cecl", "stress", "replay", "capital", "credit_gap", "adequacy"} <= {view.mart for view in views}
    for view in (view for view in views if view.mart):
        known = {
            *marts[view.mart].schema,
            *(marts["provision_accounts"].schema if view.mart == "provision_paths" else ()),
        }
        # A user's table has periods where a warehouse has quarters.
        known |= {name.replace("quarter", "period") for name in known}
        assert {name for names in view.tables for name in names} <= known, view.mart


def test_help_groups_every_command_and_option_and_has_an_example_that_parses(cli):
    overview = cli("--help").out
    assert "Build the warehouse:" in overview
    for name in COMMANDS:
        command = command_for(name)
        assert f"\n  {name} " in overview
        page = cli(name, "--help").out
        assert all(flag in page for option in command.params for flag in option.opts if flag[0] == "-")
        example = shlex.split(re.search(r"Example:\n(.*?)\n\n", page, re.DOTALL)[1].replace("\\\n", ""))
        assert example[:2] == ["dynprov", name]
        command.make_context(name, example[2:])
    assert "Estimating alpha and beta:" in cli("simulate", "--help").out


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        ("sim", "simulate"),
        ("simulate --lev", "--level"),
        ("simulate --level h", "holder"),
        ("compare --rule life", "lifetime-loss"),
    ],
)
def test_the_shell_is_offered_completions(words, offered):
    asked = {
        "_DYNPROV_COMPLETE": "complete_bash",
        "COMP_WORDS": f"dynprov {words}",
        "COMP_CWORD": str(len(words.split())),
    }
    assert run_command(env=os.environ | asked).stdout.split() == [offered]


def test_the_examples_can_be_copied_but_not_over_a_folder(tmp_path, cli):
    assert [cli("examples", tmp_path / "own").code for _ in range(2)] == [0, 2]
    assert {"scenarios", "fund_chart.py", "prefect.yaml"} <= {path.name for path in (tmp_path / "own").iterdir()}
