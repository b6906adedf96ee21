import os
import socket
import subprocess
import time

import pytest
import requests

from dynprov.warehouse.store import Store
from support.warehouses import COMMAND, assert_same_marts, backfill, mart, run_command

NAME = "FFIEC CDR Call Bulk All Schedules {}.zip"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_a_scheduled_update_fires_on_a_real_prefect_server(tmp_path, services, cycle_inputs):
    root, port = tmp_path / "w", free_port()
    backfill(root, cycle_inputs / NAME.format("03312005"))
    services.offer(cycle_inputs / NAME.format(day) for day in ("03312005", "06302005"))
    quick = {"PREFECT_RUNNER_POLL_FREQUENCY": "2", "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "3"}
    with (tmp_path / "log").open("w") as log:
        # Six fields: every twenty seconds.
        command = [*COMMAND, "serve", "--warehouse", root, "--port", str(port), "--cron", "* * * * * */20"]
        serving = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | quick, cwd=tmp_path)
    try:
        deadline, finished = time.monotonic() + 300, []
        while not finished:
            assert serving.poll() is None and time.monotonic() < deadline, (tmp_path / "log").read_text()
            time.sleep(1)
            if Store(root).last_run()["command"] == "update":
                runs = requests.post(f"http://127.0.0.1:{port}/api/flow_runs/filter", timeout=60).json()
                finished = [run for run in runs if run["auto_scheduled"] and run["state_type"] == "COMPLETED"]
    finally:
        serving.terminate()
        serving.wait(120)
    assert mart(root, "industry_quarters")["quarter"].to_list() == ["2005Q1", "2005Q2"]
    with pytest.raises(requests.ConnectionError):
        requests.get(f"http://127.0.0.1:{port}/api/health", timeout=5)


def test_a_two_worker_dask_cluster_gives_the_same_marts_as_threads(tmp_path, cycle_inputs):
    distributed = pytest.importorskip("distributed")
    backfill(tmp_path / "threads", cycle_inputs, last="2006Q2")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2, "threads_per_worker": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        flags = ["--input", cycle_inputs, "--to", "2006Q2", "--dask", cluster.scheduler_address]
        ran = run_command("backfill", *flags, "--warehouse", tmp_path / "dask")
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert (ran.returncode, "Traceback" in ran.stderr) == (0, False), ran.stderr
    assert (sum(executed.values()), min(executed.values()) > 0) == (6, True)
    assert_same_marts(tmp_path / "dask", tmp_path / "threads")


def test_a_local_cluster_reports_a_bad_quarter_like_threads(tmp_path, cycle_inputs, cli):
    pytest.importorskip("distributed")
    whole = (cycle_inputs / NAME.format("06302005")).read_bytes()
    (tmp_path / "bad.zip").write_bytes(whole[:3000] + bytes(200) + whole[3200:])
    inputs = ["--input", cycle_inputs / NAME.format("03312005"), "--input", tmp_path / "bad.zip"]
    ran = run_command("backfill", *inputs, "--dask", "local", "--no-prefect", "--warehouse", tmp_path / "w")
    assert (ran.returncode, "2005Q2: bad.zip: the zip is damaged" in ran.stderr, "Traceback" in ran.stderr) == (
        2,
        True,
        False,
    ), ran.stderr


def test_a_configured_server_that_is_down_is_named(tmp_path, cycle_inputs):
    environment = os.environ | {"PREFECT_API_URL": "http://127.0.0.1:9/api"}
    ran = run_command("backfill", "--input", cycle_inputs, "--warehouse", tmp_path / "w", env=environment)
    assert (ran.returncode, "does not answer" in ran.stderr, "Traceback" in ran.stderr) == (1, True, False)
