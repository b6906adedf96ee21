import errno
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest

from dynprov.warehouse import files
from dynprov.warehouse.store import Store
from support.moments import figures
from support.warehouses import IS_LONG_RUN, PROJECT, assert_same_marts, backfill, mart_bytes

NAME = "FFIEC CDR Call Bulk All Schedules {}.zip"


@pytest.fixture(scope="module")
def states(tmp_path_factory, cycle_inputs):
    """A warehouse of one quarter, the two files to add to it, and the warehouse after an undisturbed run."""
    folder = tmp_path_factory.mktemp("states")
    more = [cycle_inputs / NAME.format(day) for day in ("06302005", "09302005")]
    backfill(folder / "old", cycle_inputs / NAME.format("03312005"))
    backfill(shutil.copytree(folder / "old", folder / "new"), *more)
    return folder / "old", more, folder / "new"


def read_everything(root):
    return Store(root).read(lambda marts: {name: marts.read(name) for name in marts.names})


def assert_old_or_new(root, old, new):
    found = read_everything(root)
    is_new = found["industry_quarters"].height > 1
    expected = read_everything(new if is_new else old)
    assert found.keys() == expected.keys()
    assert all(found[name].equals(expected[name]) for name in found)
    return is_new


@pytest.mark.parametrize(("swap", "moments"), [("swap", 20), ("rename", 0)] if IS_LONG_RUN else [("swap", 7)])
def test_kill_9_leaves_the_old_marts_or_the_new_and_a_rerun_finishes(tmp_path, states, swap, moments):
    old, more, new = states
    cited = Store(old).manifest().release_id

    def run(moment):
        root = shutil.copytree(old, tmp_path / str(moment))
        inputs = [part for path in more for part in ("--input", path)]
        command = [sys.executable, "-m", "support.dying", str(moment), swap, "backfill", *inputs]
        command += ["--no-prefect", "--warehouse", root]
        return root, subprocess.run(command, cwd=PROJECT / "tests", capture_output=True, text=True)

    changes = run(0)[1].stdout.splitlines()[-1].split()
    at_swap = len(changes) - changes[::-1].index("swap")
    around = range(at_swap - 1, at_swap + 4)
    spread = [1 + step * (around[0] - 1) // (moments - len(around)) for step in range(max(0, moments - len(around)))]
    outcomes = set()
    with ThreadPoolExecutor(2) as pool:
        for root, killed in pool.map(run, [*spread, *around]):
            assert killed.returncode == -signal.SIGKILL, killed.stderr
            outcomes.add(assert_old_or_new(root, old, new))
            assert figures(root, cited) == figures(old, cited)
            backfill(root, *more)
            assert_same_marts(root, new)
            assert not list(root.rglob("*.partial"))
            kept = {path.name for path in (root / "releases").iterdir()}
            assert kept == {cited, Store(root).manifest().release_id}
    assert outcomes == {False, True}


@pytest.mark.parametrize(
    ("owner", "name", "calls"),
    [(shutil, "copyfile", 1), (Path, "write_bytes", 1), (pq.ParquetWriter, "write_table", 3), (os, "fsync", 12)],
)
def test_a_full_disk_leaves_the_old_marts(tmp_path, states, cli, monkeypatch, owner, name, calls):
    old, more, new = states
    root, real, made = shutil.copytree(old, tmp_path / "w"), getattr(owner, name), []

    def filling(*arguments, **options):
        made.append(name)
        if len(made) > calls:
            raise OSError(errno.ENOSPC, "No space left on device")
        return real(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(owner, name, filling)
        ran = cli("backfill", "--input", more[0], "--input", more[1], "--warehouse", root, "--no-prefect")
    assert (ran.code, "the disk is full" in ran.err, mart_bytes(root)) == (1, True, mart_bytes(old))
    backfill(root, *more)
    assert_same_marts(root, new)


def test_a_second_writer_is_told_who_is_writing(states, cli):
    old, more, _ = states
    with Store(old).writing():
        ran = cli("backfill", "--input", more[0], "--warehouse", old, "--no-prefect")
    assert (ran.code, f"another dynprov is writing to {old} (process {os.getpid()}" in ran.err) == (1, True)


def test_readers_never_see_a_broken_file_or_a_mixed_set(tmp_path, states):
    old, more, _ = states
    root, done = shutil.copytree(old, tmp_path / "w"), threading.Event()
    if not files.exchange(root / "raw", root / "raw"):
        pytest.skip("this file system cannot swap two folders")

    def keep_reading():
        seen = set()
        while not done.is_set():
            assert pl.read_parquet((root / "marts" / "bank_quarters.parquet").read_bytes()).height > 100
            counts = Store(root).read(
                lambda marts: {marts.read(name)["quarter"].n_unique() for name in ("bank_quarters", "provision_paths")}
            )
            assert len(counts) == 1
            seen |= counts
        return seen

    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(keep_reading)
        try:
            for _ in range(3 if IS_LONG_RUN else 2):
                backfill(root, *more)
                backfill(root, more[0], drop=("2005Q3",))
        finally:
            done.set()
        assert {2, 3} <= reading.result()


def test_a_publish_during_a_read_makes_the_reader_start_again(tmp_path, states):
    old, more, _ = states
    root = shutil.copytree(old, tmp_path / "w")

    def reader(marts):
        first = marts.read("industry_quarters").height
        backfill(root, *more)
        return first, marts.read("industry_quarters").height

    assert Store(root).read(reader) == (3, 3)
