"""Under a real limit on the size of files, each command that writes ends in one line, and then works without it."""

import errno
import gc
import resource
import shlex
import sqlite3
from contextlib import contextmanager

import pytest

import dynprov
from dynprov.schemas.disk import disk_fault
from support.moments import assert_survives, figures
from support.warehouses import COMMAND, copy_warehouse, mart_bytes, quarter_zip, run_command

# What a half-closed writer says when it is collected would be a traceback too.
pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


@contextmanager
def files_up_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def root(tmp_path, history, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return copy_warehouse(history.root, tmp_path / "data")


@pytest.mark.parametrize(
    ("line", "sizes"),
    [
        ("rebuild", (0, 9_000, 30_000, 60_000)),
        ("rebuild --release {first} --into again", (0, 30_000)),
        ("capital --save", (0, 3_000, 30_000)),
        ("export bank_quarters --output a.xlsx", (0, 9_000)),
        ("export bank_quarters --output a.parquet", (9_000,)),
        ("export bank_quarters --output a.dta", (9_000,)),
        ("query 'FROM bank_quarters' --output a.csv", (0, 9_000)),
        ("diff --output a.json", (100,)),
        ("pin {first} --note cited", (0,)),
        ("prune --keep 1", (9_000,)),
        ("examples", (100,)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_one_line_nothing_lost_and_nothing_in_the_way(tmp_path, root, history, cli, line, sizes):
    arguments, marts = shlex.split(line.format(first=history.first)), mart_bytes(root)
    kept = {release: figures(root, release) for release in (history.first, history.second)}
    for size in sizes:
        with files_up_to(size):
            ran = cli(*arguments)
            gc.collect()
        last = ran.err.splitlines()[-1]
        assert (ran.code, last.startswith("Error: "), "ulimit -f" in last or "TMPDIR" in last) == (1, True, True), size
        assert ([path.name for path in tmp_path.iterdir()], mart_bytes(root)) == (["data"], marts)
        assert_survives(root, kept)
    assert cli(*arguments).code == 0


def test_a_download_that_cannot_be_saved_is_not_blamed_on_its_source(root, cli, services, cycle_inputs):
    services.offer([quarter_zip(cycle_inputs, "09302005")])
    with files_up_to(9_000):
        ran = cli("backfill", "--from", "2005Q3", "--to", "2005Q3", "--no-prefect")
    assert (ran.code, ran.err.splitlines()[-1].startswith(f"Error: cannot write to {root}")) == (1, True), ran.err


def test_python_gets_the_packages_own_error(root):
    with files_up_to(9_000), pytest.raises(dynprov.DynprovError, match="ulimit -f"):
        dynprov.open_warehouse(root).report("a.html")


@pytest.mark.parametrize(
    ("line", "size"), [("export bank_quarters --output a.xlsx", 9_000), ("dictionary --markdown", 100), ("status", 100)]
)
def test_nothing_more_is_said_as_the_process_ends(root, line, size):
    command = f"ulimit -f {size // 512}; {shlex.join(COMMAND)} {line} > out.txt"
    ran = run_command(command, program=["sh", "-c"])
    assert (ran.returncode, len(ran.stderr.splitlines()), "ulimit -f" in ran.stderr) == (1, 1, True), ran.stderr


def test_only_the_disks_faults_are_taken_for_them():
    wrapped = RuntimeError("the writer is not closed")
    wrapped.__context__ = OSError(errno.ENOSPC, "whatever the library says")
    assert disk_fault(wrapped) == disk_fault(OSError("No space left on device (os error 28)")) == "the disk is full"
    assert [disk_fault(error) for error in (FileNotFoundError(2, "gone"), sqlite3.Error(), ValueError("x"))] == [
        None
    ] * 3
