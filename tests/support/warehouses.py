"""Building and reading warehouses in tests."""

import hashlib
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

from dynprov.flows.runtime.engine import without_prefect
from dynprov.schemas.periods import quarters_between
from dynprov.sources.synthetic.economy import Economy, made_up_banks
from support.filings import edit_cells, read_zip, write_zip

PROJECT = Path(__file__).parents[2]
DATA = Path(os.environ.get("DYNPROV_TEST_DATA", PROJECT.parent / "shared" / "data")).absolute()
IS_LONG_RUN = bool(os.environ.get("DYNPROV_EVERY_FILE"))
COMMAND = [sys.executable, "-P", "-m", "dynprov"]
AMENDED_BANK = 9000050


def small_economy(first, last, banks=120, **settings):
    return Economy(quarters_between(first, last), made_up_banks(banks), banks - banks // 15, **settings)


def backfill(root, *inputs, **settings):
    return without_prefect("backfill")(root, inputs, **settings)


def mart(root, name):
    return pl.read_parquet(root / "marts" / f"{name}.parquet")


def bank_quarter(root, bank, quarter):
    return mart(root, "bank_quarters").row(
        by_predicate=(pl.col("bank_id") == str(bank)) & (pl.col("quarter") == quarter), named=True
    )


def mart_bytes(root):
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in (root / "marts").glob("*.*")}


def copy_warehouse(source, target):
    """Its files that are hard links to one another stay so."""
    subprocess.run(["cp", "-a", source, target], check=True)
    return target


def bytes_on_disk(folder, pattern="*"):
    return sum({path.stat().st_ino: path.stat().st_size for path in folder.rglob(pattern) if path.is_file()}.values())


def assert_same_marts(first, second):
    names = sorted(path.stem for path in (first / "marts").glob("*.parquet"))
    assert "bank_quarters" in names
    assert names == sorted(path.stem for path in (second / "marts").glob("*.parquet"))
    for name in names:
        assert_frame_equal(mart(first, name), mart(second, name), rel_tol=1e-12)


def run_command(*arguments, program=COMMAND, **options):
    """The command line in a process of its own."""
    return subprocess.run([*program, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options)


def behind_proxy():
    """An environment whose proxy is the discard port, with no address let past it."""
    own = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    return own | {"HTTP_PROXY": "http://127.0.0.1:9", "http_proxy": "http://127.0.0.1:9"}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.2)
    return found


def quarter_zip(folder, day):
    return folder / f"FFIEC CDR Call Bulk All Schedules {day}.zip"


def amended_zip(inputs, folder, by):
    """2005Q2 again, with one bank's net income higher."""
    filed = read_zip(quarter_zip(inputs, "06302005"))
    return write_zip(quarter_zip(folder, "06302005"), edit_cells(filed, "RIAD4340", lambda v: v + by, AMENDED_BANK))


def real_zip(data, day):
    return quarter_zip(data / "cdr", day)
