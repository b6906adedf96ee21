"""The flows on one real Prefect server, which `dynprov serve` starts."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pytest
import requests

from dynprov.flows.runtime.engine import without_prefect
from support.services import Services, running_services
from support.warehouses import (
    COMMAND,
    PROJECT,
    assert_same_marts,
    backfill,
    free_port,
    mart,
    quarter_zip,
    run_command,
    wait_for,
)

pytestmark = pytest.mark.xdist_group("prefect")
LATER_STAGES = ["validate", "build", "reconcile", "publish"]


@dataclass
class Served:
    api: str
    root: Path
    services: Services
    scheduled: dict | None = None

    @property
    def environment(self):
        own = {"PREFECT_API_URL": self.api, "PREFECT_HOME": str(self.root.parent / "client")}
        return os.environ | self.services.environment | own

    def post(self, path, **body):
        reply = requests.post(f"{self.api}/{path}", json=body, timeout=60)
        reply.raise_for_status()
        return reply.json() if reply.content else None

    def deployment(self, flow):
        return self.post("deployments/filter", flows={"name": {"any_": [flow]}}, sort="CREATED_DESC")[0]

    def of_run(self, kind, run, **more):
        own = {"logs": {"flow_run_id": {"any_": [run["id"]]}}} if kind == "logs" else {}
        return self.post(f"{kind}/filter", **own or {"flow_runs": {"id": {"any_": [run["id"]]}}}, **more)

    def ended(self, **wanted):
        ended = {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED"]}}}
        return self.post("flow_runs/filter", flow_runs=ended | wanted, sort="START_TIME_ASC")

    def pause(self):
        """Whether no run is left. The scheduler may add some just after a pause, and only another pause drops them."""
        self.post(f"deployments/{self.deployment('dynprov-update')['id']}/pause_deployment")
        to_come = {"state": {"type": {"any_": ["SCHEDULED", "PENDING", "RUNNING"]}}}
        return not self.post("flow_runs/filter", flow_runs=to_come)

    def tasks(self, run, last="publish"):
        def recorded():
            found = self.of_run("task_runs", run, sort="EXPECTED_START_TIME_ASC")
            return any(task["name"] == last and task["end_time"] for task in found) and found

        return {task["name"]: task for task in wait_for(recorded)}


@pytest.fixture(scope="module")
def served(tmp_path_factory, cycle_inputs):
    """A served warehouse of 2005Q1, once its schedule has fired for the first time."""
    folder, port = tmp_path_factory.mktemp("served"), free_port()
    backfill(folder / "w", quarter_zip(cycle_inputs, "03312005"))
    quick = {"PREFECT_RUNNER_POLL_FREQUENCY": "1", "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "3"}
    # Six fields: every ten seconds.
    command = [*COMMAND, "serve", "--warehouse", folder / "w", "--port", str(port), "--cron", "* * * * * */10"]
    with running_services() as services, (folder / "log").open("w") as log:
        services.offer(quarter_zip(cycle_inputs, day) for day in ("03312005", "06302005"))
        served = Served(f"http://127.0.0.1:{port}/api", folder / "w", services)
        command += ["--no-reconcile", "--notify", f"{services.address}/webhook"]
        environment = os.environ | services.environment | quick
        serving = subprocess.Popen(command, stdout=log, stderr=log, env=environment, cwd=folder)
        try:
            wait_for(lambda: services.requests or serving.poll() is not None)
            assert serving.poll() is None, (folder / "log").read_text()
            served.pause()
            served.scheduled = wait_for(served.ended)[0]
            # Any other run would hold the lock, or take the faults that a test orders for its own.
            wait_for(served.pause)
            yield served
        finally:
            serving.terminate()
            serving.wait(120)
    assert "Traceback" not in (folder / "log").read_text()
    with pytest.raises(requests.ConnectionError):
        requests.get(f"{served.api}/health", timeout=5)


def test_a_scheduled_update_publishes_and_tells_of_stale_data(served):
    assert (served.scheduled["auto_scheduled"], served.scheduled["state_type"]) == (True, "COMPLETED")
    assert mart(served.root, "industry_quarters")["quarter"].to_list() == ["2005Q1", "2005Q2"]
    assert list(served.tasks(served.scheduled))[-6:] == ["archive", "stage 2005Q2", *LATER_STAGES]
    assert served.services.told[0]["event"] == "stale"
    assert "webhook" not in json.dumps(served.scheduled["parameters"])


def test_a_backfill_started_from_prefect_shows_its_failed_downloads(tmp_path, served, cycle_inputs):
    services, deployment = served.services, served.deployment("dynprov-backfill")
    services.offer([quarter_zip(cycle_inputs, "09302005")])
    services.faults["cdr"] += ["504", "cut"]
    described = deployment["parameter_openapi_schema"]["properties"]
    assert all(parameter["description"] for parameter in described.values())
    asked = {"warehouse": str(tmp_path / "w"), "first": "2005Q2", "last": "2005Q3"}
    started = served.post(f"deployments/{deployment['id']}/create_flow_run", parameters=asked)
    [run] = wait_for(lambda: served.ended(id={"any_": [started["id"]]}))
    assert run["state_type"] == "COMPLETED"

    tasks = served.tasks(run)
    assert [tasks[f"download {quarter} from cdr"]["run_count"] for quarter in ("2005Q2", "2005Q3")] == [3, 1]
    absent = tasks["download GDPC1 from FRED"]
    assert (absent["state_type"], "404" in absent["state"]["message"]) == ("FAILED", True)
    assert list(tasks)[-4:] == LATER_STAGES
    staged = {tasks[f"stage {quarter}"]["id"] for quarter in ("2005Q2", "2005Q3")}
    assert {one["id"] for one in tasks["validate"]["task_inputs"]["wait_for"]} == staged

    logged = "\n".join(entry["message"] for entry in served.of_run("logs", run))
    assert ("FRED's GDPC1 was not refreshed" in logged, "Traceback" in logged) == (True, False)
    artifacts = {one["key"]: json.loads(one["data"]) for one in served.of_run("artifacts", run) if one["key"]}
    assert artifacts.keys() == {f"dynprov-{name}" for name in ("summary", "findings", "reconciliation", "changes")}
    assert artifacts["dynprov-changes"] == [{"change": "added 2005Q2 to 2005Q3"}]
    asset = {"resource": {"id": [f"file://{tmp_path}/w/marts/bank_quarters"]}}
    events = wait_for(lambda: served.post("events/filter", filter=asset)["events"])
    assert [event["event"] for event in events] == ["prefect.asset.materialization.succeeded"]

    backfill(tmp_path / "plain", *(quarter_zip(cycle_inputs, day) for day in ("06302005", "09302005")))
    assert_same_marts(tmp_path / "w", tmp_path / "plain")


def test_a_deployment_of_the_first_release_still_runs_and_a_block_hears_of_its_failure(tmp_path, served):
    own, empty = tmp_path / "own", tmp_path / "empty"
    shutil.copytree(served.root, own, ignore=shutil.ignore_patterns("prefect*"))
    script = f"""
from prefect.blocks.notifications import CustomWebhookNotificationBlock as Block
from prefect.flows import load_flow_from_entrypoint

Block(name="a", url="{served.services.address}/webhook", json_data={{"heard": "{{{{body}}}}"}}).save("alerts")
flow = load_flow_from_entrypoint("dynprov.flows.serve.scheduled_update")
for warehouse in ("{own}", "{empty}"):
    print(flow.name, flow(warehouse=warehouse, recent=0, dask=None, return_state=True).name)
"""
    environment = served.environment | {"DYNPROV_NOTIFY": "custom-webhook/alerts"}
    ran = subprocess.run([sys.executable, "-P", "-c", script], env=environment, capture_output=True, text=True)
    states = ["dynprov-scheduled-update", "Completed", "dynprov-scheduled-update", "Failed"]
    assert ran.stdout.split() == states, ran.stderr
    assert "holds no real filings to update" in served.services.told[-1]["heard"]


def test_prefect_yaml_deploys_both_flows(tmp_path, served):
    served.post("work_pools/", name="own", type="process")
    shutil.copy(PROJECT / "prefect.yaml", tmp_path)
    environment = served.environment | {"DYNPROV_WAREHOUSE": str(tmp_path / "w"), "DYNPROV_WORK_POOL": "own"}
    command = [Path(sys.executable).with_name("prefect"), "--no-prompt", "deploy", "--all"]
    ran = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    deployed = served.post("deployments/filter", work_pools={"name": {"any_": ["own"]}})
    assert {one["entrypoint"]: (one["parameters"], len(one["schedules"])) for one in deployed} == {
        "dynprov.flows.backfill:backfill": ({"warehouse": str(tmp_path / "w")}, 0),
        "dynprov.flows.update:update": ({"warehouse": str(tmp_path / "w")}, 1),
    }


def test_an_untested_version_of_prefect_is_run_through_its_own_command(tmp_path, cycle_inputs):
    flags = ["--input", quarter_zip(cycle_inputs, "03312005"), "--warehouse", tmp_path / "w"]
    ran = run_command("backfill", *flags, env=os.environ | {"DYNPROV_PLAIN_PREFECT": "1"})
    assert (ran.returncode, "Traceback" in ran.stderr) == (0, False), ran.stderr
    assert "prefect config set" in (tmp_path / "w" / "prefect-server.log").read_text()
    with closing(sqlite3.connect(tmp_path / "w" / "prefect" / "prefect.db")) as history:
        assert history.execute("SELECT state_type FROM flow_run").fetchall() == [("COMPLETED",)]
        assert history.execute("SELECT count(*) FROM log WHERE message LIKE 'publish: release%'").fetchone() == (1,)


def test_once_prefect_is_loaded_a_plain_run_is_the_flows_own_body(tmp_path, cycle_inputs):
    from dynprov.flows.backfill import backfill as flow

    assert without_prefect("backfill") is flow.fn
    assert backfill(tmp_path, quarter_zip(cycle_inputs, "03312005")).staged == ["2005Q1"]
    assert not (tmp_path / "prefect").exists()


def test_a_configured_server_that_is_down_is_named(tmp_path, cycle_inputs):
    environment = os.environ | {"PREFECT_API_URL": "http://127.0.0.1:9/api"}
    ran = run_command("backfill", "--input", cycle_inputs, "--warehouse", tmp_path / "w", env=environment)
    assert (ran.returncode, "does not answer" in ran.stderr, "Traceback" in ran.stderr) == (1, True, False)


def test_the_package_and_a_plain_run_load_no_prefect():
    script = (
        "import sys, dynprov.api, dynprov.cli.main, dynprov.flows.runtime.engine as e; e.without_prefect('update');"
    )
    ran = subprocess.run([sys.executable, "-P", "-c", script + "print('prefect' in sys.modules)"], capture_output=True)
    assert ran.stdout.strip() == b"False", ran.stderr
