import os
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dynprov
from support.warehouses import PROJECT, mart

pytestmark = pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")


def test_the_public_names():
    assert set(dynprov.__all__) == {
        "Answer",
        "BackgroundWarning",
        "DynprovError",
        "DynprovWarning",
        "InputError",
        "Note",
        "Panel",
        "Warehouse",
        "open_panel",
        "open_warehouse",
        "run",
    }
    analyses = {"calibrate", "simulate", "compare", "design", "stress", "limits", "sensitivity", "project", "run"}
    reading = {"marts", "mart", "scan", "sql", "find_bank", "search_banks", "releases", "cecl", "report"}
    reading |= {"citation", "diff", "capital", "adequacy", "replicate", "rules", "trigger", "explain", "reconcile"}
    reading |= {"status", "export", "dictionary", "banks", "pin", "unpin", "prune", "trust", "failed", "inspect"}
    for kind, expected in ((dynprov.Panel, analyses), (dynprov.Warehouse, analyses | reading)):
        assert {name for name in dir(kind) if not name.startswith("_")} == expected


def test_reading(cycle):
    warehouse = dynprov.open_warehouse(cycle)
    assert_frame_equal(warehouse.mart("npl_measures"), mart(cycle, "npl_measures"))
    assert warehouse.mart("mergers", ["bank_id"]).shape == (8, 1)
    assert warehouse.sql("SELECT count(*) FROM mergers").item() == 8
    assert (
        warehouse.find_bank("bank 0007"),
        warehouse.find_bank(9000007),
        warehouse.search_banks("bank 001").height,
    ) == ("9000007", "9000007", 10)


def test_simulate_and_calibrate_give_what_the_marts_hold_and_warn_of_a_fallback(cycle):
    warehouse = dynprov.open_warehouse(cycle)
    with pytest.warns(dynprov.DynprovWarning) as warned:
        paths = warehouse.simulate(banks="US")
    assert any("printed parameters" in str(warning.message) for warning in warned)
    assert paths["general_allowance"].equals(mart(cycle, "provision_paths").filter(bank_id="US")["general_allowance"])
    assert warehouse.calibrate(start="2005Q1", npl="npl_broad")["beta"].item() == pytest.approx(0.002, rel=1e-3)
    assert warehouse.simulate("generic-release", parameters={"rate": 0.02}, banks=[9000007], summary=True).height == 1


def test_bad_input_raises_one_kind_of_error(tmp_path, cycle):
    warehouse = dynprov.open_warehouse(cycle)
    calls = [
        lambda: dynprov.open_warehouse(tmp_path),
        lambda: warehouse.mart("x"),
        lambda: warehouse.mart("mergers", ["x"]),
        lambda: warehouse.simulate(alpha=2),
        lambda: warehouse.simulate(alhpa=0.1),
        lambda: warehouse.stress(draws=1),
        lambda: warehouse.limits(cap_loans=0.1),
        lambda: dynprov.open_panel([1, 2]),
        lambda: dynprov.open_panel(pl.DataFrame({"period": [2000, 2000], "loans": [1, 1], "provisions": [0, 0]})),
    ]
    for call in calls:
        with pytest.raises(dynprov.InputError):
            call()


@pytest.mark.parametrize(
    ("command", "method", "options"),
    [
        ("compare --rule spain --rule hybrid --cycles", "compare", {"rules": ["spain", "hybrid"], "cycles": True}),
        ("design --points 27 --budget 0.01", "design", {"points": 27, "budget": 0.01}),
        ("stress --bank 9000001 --draws 50 --per-loan", "stress", {"banks": 9000001, "draws": 50, "per_loan": True}),
        ("stress --replay 2009 --rule spain", "stress", {"rule": "spain", "replay": "2009"}),
        ("limits --downturn 2009 --weights loans", "limits", {"downturns": "2009", "weights": "loans"}),
        ("releases", "releases", {}),
    ],
    ids=lambda value: value if isinstance(value, str) and " " in value else "",
)
def test_a_method_gives_its_commands_rows(tmp_path, cycle, cli, command, method, options):
    assert cli(*command.split(), "--warehouse", cycle, "--output", tmp_path / "rows.parquet").code == 0
    found = getattr(dynprov.open_warehouse(cycle), method)(**options)
    assert_frame_equal(found, pl.read_parquet(tmp_path / "rows.parquet"))


def test_lazy_frames_and_the_report(tmp_path, cycle):
    warehouse = dynprov.open_warehouse(cycle)
    lazy = warehouse.scan("bank_quarters").filter(quarter="2008Q1").select(pl.col("loans").sum())
    assert lazy.collect().item() == mart(cycle, "industry_quarters").filter(quarter="2008Q1")["loans"].item()
    assert "SYNTHETIC BANK 0002" in warehouse.report(tmp_path / "r.html", bank=9000002).read_text()


def test_a_frame_is_a_panel():
    figures = {"Cartera": [1000, 1100, 1100], "provisions": [0, 1, float("nan")]}
    quarters = pd.period_range("2000Q1", periods=3, freq="Q", name="quarter")
    frames = [
        own := pl.DataFrame({"period": ["2000Q1", "2000Q2", "2000Q3"], **figures}, strict=False),
        own.lazy(),
        pd.DataFrame(figures, index=quarters),
        pd.DataFrame({"date": quarters.to_timestamp(how="end").normalize(), **figures}),
    ]
    for frame in frames:
        rows = dynprov.open_panel(frame, columns={"loans": "Cartera"}).simulate(alpha=0.1, beta=0.01)
        assert rows.select("period", "general_allowance").rows() == [("2000Q1", 0), ("2000Q2", 20), ("2000Q3", 20)]


def test_the_examples_run_without_loading_prefect(tmp_path, cycle):
    programs = [str(PROJECT / "examples" / name) for name in ("largest_funds.py", "fund_chart.py")]
    code = f"import runpy, sys; [*map(runpy.run_path, {programs})]; print('prefect' in sys.modules)"
    environment = os.environ | {"DYNPROV_WAREHOUSE": str(cycle)}
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment, cwd=tmp_path)
    assert ("shape: (10, 3)" in ran.stdout, ran.stdout.split()[-1]) == (True, "False"), ran.stderr
    assert (tmp_path / "funds.png").read_bytes().startswith(b"\x89PNG")
