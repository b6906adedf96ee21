import pytest

from support.warehouses import assert_same_marts, backfill, run_command

NAME = "FFIEC CDR Call Bulk All Schedules {}.zip"


def test_a_two_worker_dask_cluster_gives_the_same_marts_as_threads(tmp_path, cycle_inputs):
    distributed = pytest.importorskip("distributed")
    backfill(tmp_path / "threads", cycle_inputs, last="2006Q2")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 2, "threads_per_worker": 1}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        flags = ["--input", cycle_inputs, "--to", "2006Q2", "--dask", cluster.scheduler_address, "--no-prefect"]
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
