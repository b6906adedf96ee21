import os
import subprocess
import sys

import pytest
from polars.testing import assert_frame_equal

import dynprov
from support.warehouses import PROJECT, mart

pytestmark = pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")


def test_the_public_names():
    assert sorted(dynprov.__all__) == ["DynprovError", "DynprovWarning", "InputError", "Warehouse", "open_warehouse"]
    methods = [name for name in vars(dynprov.Warehouse) if not name.startswith("_")]
    assert methods == ["marts", "mart", "sql", "find_bank", "search_banks", "calibrate", "simulate"]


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
    ]
    for call in calls:
        with pytest.raises(dynprov.InputError):
            call()


def test_the_example_runs_without_loading_prefect(cycle):
    code = (
        f"import runpy, sys; runpy.run_path({str(PROJECT / 'examples/largest_funds.py')!r}); "
        "print('prefect' in sys.modules)"
    )
    ran = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | {"DYNPROV_WAREHOUSE": str(cycle)}
    )
    assert ("shape: (10, 3)" in ran.stdout, ran.stdout.split()[-1]) == (True, "False"), ran.stderr
