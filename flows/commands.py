"""The commands that put more around a flow than its parameters."""

import os
import signal
from pathlib import Path
from typing import Any

from dynprov.analyses.data import Result
from dynprov.analyses.scenarios import save_scenario
from dynprov.flows.connection import prefect_server
from dynprov.flows.launch import launch
from dynprov.flows.running import check_request
from dynprov.flows.steps.run import Request
from dynprov.reports.progress import say
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.warehouse import releases
from dynprov.warehouse.destinations import Destination
from dynprov.warehouse.files import local_path
from dynprov.warehouse.signatures import differences
from dynprov.warehouse.store import Store


def publish_scenario(warehouse: Path, scenario: Scenario) -> str:
    store = Store(warehouse)
    with store.writing():
        path = save_scenario(store, scenario)
    outcome = launch("backfill", use_prefect=False, warehouse=warehouse, rebuild=True)
    return f"Saved {path}, and published it in the marts as release {outcome.release}."


def rebuild_release(warehouse: Path, release: str, into: Path, publish_to: str | None) -> Result:
    """Build a release again in a new warehouse. The table has the columns that came out otherwise."""
    kept = releases.lay_out(Store(warehouse), release, Store(local_path(into).absolute()))
    # It was published once, so a check that has grown stricter since must not keep it from coming back.
    accept = [quarter for quarter in kept.inputs.quarters if quarter not in kept.inputs.fallbacks]
    launch("backfill", use_prefect=False, warehouse=into, rebuild=True, accept=accept, publish_to=publish_to)
    rebuilt = Store(into).read(lambda marts: marts.manifest)
    rows = differences(kept.contents, rebuilt.contents)
    versions = (
        f"Release {kept.release_id} was made by dynprov {kept.dynprov_version}, and this is {rebuilt.dynprov_version}."
    )
    if rows.is_empty():
        return Result(rows, [f"{versions} {into} has the same figures."])
    verdict = f"THE FIGURES DIFFER in the columns above, so {into} is release {rebuilt.release_id}."
    advice = "For the very figures that were cited, run this command with the first version."
    return Result(rows, [f"{versions} {verdict} {advice}"])


def serve_flows(cron: str, port: int, **parameters: Any) -> None:
    warehouse = parameters["warehouse"] = local_path(parameters["warehouse"]).absolute()
    check_request(Request.of("update", parameters))
    if publish_to := parameters.get("publish_to"):
        parameters["publish_to"] = Destination.at(publish_to).address
    # The runs inherit it, and a secret address stays off Prefect's pages.
    if notify := parameters.pop("notify", None):
        os.environ["DYNPROV_NOTIFY"] = notify
    manifest = Store(warehouse).manifest()
    if manifest is None or manifest.inputs.demo:
        say(f"{warehouse} holds no real filings, so updates will fail until a backfill has run.")
    # SIGTERM must unwind like Ctrl-C, so that the schedule is paused.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with prefect_server(warehouse, port) as address:
        from dynprov.flows.serve import serve

        serve(address, cron, parameters)
