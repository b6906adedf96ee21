"""One definition gives a command's flags, its Python method and its reference."""

import inspect
import json
import re
import shlex
import subprocess
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dynprov
from dynprov.cli.flags import command_for
from dynprov.commands import COMMANDS, is_analysis, module_of, summary_of
from dynprov.flows.runtime.engine import without_prefect
from support.warehouses import PROJECT

pytestmark = pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")
# A frame has no layout on a screen.
PRINTING = {"--format", "--output", "--wide", "--notes"}
EXAMPLES = "examples/adequacy/synthetic"


def flags(command):
    return {flag: one.name for one in command_for(command).params for flag in one.opts if flag.startswith("--")}


@pytest.mark.parametrize("command", [name for name in COMMANDS if is_analysis(name)])
def test_every_flag_is_an_argument(command):
    taken, model = inspect.signature(getattr(dynprov.Warehouse, command)).parameters, module_of(command).Options
    for flag, name in flags(command).items():
        if flag not in PRINTING or not model.gives_table:
            assert (name in taken, list(model.spelt({flag[2:].replace("-", "_"): "given"}))) == (True, [name]), flag
    assert all(one.name in taken for one in command_for(command).params if one.param_type_name == "argument")


@pytest.mark.parametrize("flow", ["backfill", "update"])
def test_every_flag_of_a_flow_is_its_parameter(flow):
    assert set(flags(flow).values()) - set(inspect.signature(without_prefect(flow)).parameters) == {"no_prefect"}


@pytest.mark.parametrize(
    ("line", "options"),
    [
        ("simulate --accounting --bank US --tax-rate 0.3", {"accounting": True, "bank": "US", "tax_rate": 0.3}),
        (
            "simulate --summary --unweighted --calibrate-from 2006 --set cap_loans=0.01",
            {"summary": True, "unweighted": True, "calibrate_from": 2006, "set": {"cap_loans": 0.01}},
        ),
        ("stress --bank 9000001 --draws 50 --densities", {"banks": [9000001], "draws": 50, "densities": True}),
        ("calibrate --from 2006 --to 2009 --group size", {"from_": 2006, "to": 2009, "group": "size"}),
        ("design --points 8 --all", {"points": 8, "all": True}),
        ("capital --bank US --quarter 2009Q4 --rwa 1e7", {"bank": "US", "quarter": "2009Q4", "rwa": 1e7}),
        ("trigger --all --level 2", {"every_period": True, "level": 2}),
        ("explain loans --quarter 2008Q1", {"column": "loans", "quarter": "2008Q1"}),
        (
            f"adequacy --loans {EXAMPLES}-loans.csv --land-values {EXAMPLES}-land-values.csv"
            f" --loss-probabilities {EXAMPLES}-loss-probabilities.csv",
            {
                name.replace("-", "_"): f"{EXAMPLES}-{name}.csv"
                for name in ("loans", "land-values", "loss-probabilities")
            },
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_flag_and_its_argument_give_the_same_rows(tmp_path, monkeypatch, cycle, cli, line, options):
    monkeypatch.chdir(tmp_path)
    ran = cli(*shlex.split(line), "--warehouse", cycle, "--output", "rows.parquet")
    assert ran.code == 0, ran.err
    found = getattr(dynprov.open_warehouse(cycle), line.split()[0])(**options)
    assert_frame_equal(found, pl.read_parquet("rows.parquet"))


def test_the_spellings_of_version_0_2_keep_their_meaning(tmp_path, cycle):
    warehouse = dynprov.open_warehouse(cycle)
    (file := tmp_path / "own.toml").write_text('rule = "spain"')
    assert warehouse.compare("alpha-only", scenario=file, scenarios=[])["scenario"].to_list() == [
        "none",
        "alpha-only",
        "own",
    ]
    by_mapping = warehouse.simulate(None, banks="US", calibration={"start": "2006", "weighted": False})
    assert by_mapping.equals(warehouse.simulate(bank="US", calibrate_from="2006", unweighted=True))
    assert not by_mapping.equals(plain := warehouse.simulate(banks="US"))
    assert not warehouse.simulate(banks="US", calibration={}, rule="spain").equals(
        warehouse.simulate("spain", banks="US")
    )
    with pytest.warns(dynprov.DynprovWarning, match="no trigger"):
        assert warehouse.simulate(banks="US", downturns="2009").equals(plain)
    with pytest.warns(dynprov.DynprovWarning, match="alpha changes nothing"):
        assert_frame_equal(warehouse.design(points=8, alpha=0.5, tax_rate=0.3), warehouse.design(points=8))


def test_python_saves_and_needs_no_warehouse_for_the_imfs_example(tmp_path, monkeypatch, cycle_copy):
    monkeypatch.chdir(tmp_path)
    assert dynprov.run("capital").table["case"].n_unique() == 3
    warehouse = dynprov.open_warehouse(cycle_copy)
    before = dynprov.open_warehouse(cycle_copy, release=warehouse.releases()["release"][0])
    paths = warehouse.simulate("spain", name="mine", save=True)
    assert (
        warehouse.mart("provision_paths")
        .filter(scenario="mine")["general_allowance"]
        .equals(paths["general_allowance"])
    )
    assert warehouse.limits(save=True).equals(warehouse.mart("limits"))
    assert warehouse.diff(before)["mart"].is_in(["limits"]).any()
    for call in (lambda: before.limits(save=True), lambda: before.explain("alpha"), lambda: dynprov.run("serve")):
        with pytest.raises(dynprov.InputError):
            call()


def test_a_table_is_never_passed_over_for_the_warehouse():
    table = dynprov.open_panel("examples/synthetic-lending-cycle.csv")
    with pytest.raises(dynprov.InputError, match="does not run on a table"):
        table.run("replicate")
    with pytest.raises(TypeError):
        table.simulate("spain", rule="peru")


def test_a_bad_value_is_refused_under_the_name_that_was_typed(cycle, cli):
    assert "--stale-after: Input should be greater" in cli("update", "--stale-after", "-1").err
    assert "--set: drawn: write it as NAME=VALUE" in cli("simulate", "--set", "drawn").err
    with pytest.raises(dynprov.InputError, match="alpha: Input should be a valid number"):
        dynprov.open_warehouse(cycle).simulate(alpha=True)


def test_help_has_each_default_from_its_definition_alone(cli):
    assert re.search(r"--draws .* Default: 20000\.", cli("stress", "--help").out)
    for name in COMMANDS:
        assert summary_of(name) == module_of(name).__doc__
        assert not any("Default" in (one.description or "") for one in module_of(name).Options.model_fields.values())


NEW_COMMAND = '''"""Count the banks."""

import polars as pl

from dynprov.analyses.data import load
from dynprov.analyses.results import Result
from dynprov.analyses.table_options import Data
from dynprov.schemas.options import option


class Options(Data):
    times: int = option(1, "Multiply by this.")


def run(options: Options) -> Result:
    return Result(pl.DataFrame({"banks": options.times * load(options.origin).data.rows["bank_id"].n_unique()}))
'''


def test_a_new_command_is_one_file_and_one_entry_in_the_list(tmp_path, cycle):
    (tmp_path / "census.py").write_text(NEW_COMMAND)
    script = f"""
import sys, dynprov.analyses, dynprov.commands
dynprov.analyses.__path__.append({str(tmp_path)!r})
dynprov.commands.COMMANDS.append("census")
print(dynprov.open_warehouse({str(cycle)!r}).census(times=2).item())
from dynprov.cli.main import main
sys.argv = ["dynprov", "census", "--times", "3", "--warehouse", {str(cycle)!r}, "--format", "json"]
main()
"""
    ran = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, cwd=PROJECT)
    assert list(map(json.loads, ran.stdout.splitlines())) == [240, [{"banks": 360}]], ran.stderr
