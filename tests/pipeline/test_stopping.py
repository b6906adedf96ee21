import os
import signal
import sqlite3
import subprocess
from contextlib import closing

import psutil
import pytest

from support.warehouses import COMMAND, backfill, mart_bytes, quarter_zip, wait_for


@pytest.mark.parametrize(("number", "flags"), [(signal.SIGINT, []), (signal.SIGTERM, ["--no-prefect"])])
def test_a_signal_ends_a_run_that_hangs_on_a_download(tmp_path, services, cycle_inputs, cli, number, flags):
    root = tmp_path / "w"
    backfill(root, quarter_zip(cycle_inputs, "03312005"))
    before = mart_bytes(root)
    services.offer([quarter_zip(cycle_inputs, "06302005")])
    services.faults["cdr"].append("hang")
    command = [*COMMAND, "update", "--recent", "0", "--warehouse", root, *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as running:
        try:
            wait_for(lambda: services.requests or running.poll() is not None)
            children = psutil.Process(running.pid).children(recursive=True)
            # As a terminal does, to the whole group.
            os.killpg(running.pid, number)
            said = running.communicate(timeout=60)[1].splitlines()
        finally:
            running.kill()
    assert running.returncode == 128 + number
    assert [line.split()[0] for line in said] == ["Starting", "download", "Stopped."][len(flags) :]
    assert not [child for child in children if child.is_running()]
    assert mart_bytes(root) == before
    assert f"stopped by {number.name}" in cli("status", "--warehouse", root, "--format", "csv").out
    if not flags:
        assert children
        with closing(sqlite3.connect(root / "prefect" / "prefect.db")) as history:
            assert history.execute("SELECT state_name FROM flow_run").fetchall() == [("Cancelled",)]
    assert cli("update", "--recent", "0", "--warehouse", root, "--no-prefect").code == 0
