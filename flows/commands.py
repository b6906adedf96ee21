"""The commands that put more around a flow than its parameters."""

import os
import shutil
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from shlex import quote
from typing import Any

import polars as pl

from dynprov.analyses.scenarios import save_scenario
from dynprov.flows.connection import prefect_server
from dynprov.flows.launch import launch
from dynprov.flows.running import check_request
from dynprov.flows.steps.run import Request, ShortfallError
from dynprov.reports.differences import sentence
from dynprov.reports.progress import say
from dynprov.schemas.disk import writing_to
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.transforms.differences import COLUMN_ADDED
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.warehouse import releases
from dynprov.warehouse.destinations import Destination
from dynprov.warehouse.files import local_path
from dynprov.warehouse.software import this_software
from dynprov.warehouse.store import Store

_MOST_SHOWN = 5


def publish_scenario(warehouse: Path, scenario: Scenario) -> str:
    store = Store(warehouse)
    with store.writing():
        # Marts of format 1 have no copy of their scenarios yet, and this may replace one.
        releases.keep_current(store)
        path = save_scenario(store, scenario)
    outcome = launch("backfill", use_prefect=False, warehouse=warehouse, rebuild=True)
    moved = store.read(lambda marts: marts.manifest.moved)[:1]
    said = f"Saved {path}, and published it in the marts as release {outcome.release}."
    return said + "".join(f" Moved most: {change}." for change in moved)


def rebuild_release(store: Store, into: Path, publish_to: str | None) -> tuple[bool, list[str]]:
    """Build the store's release again in a new warehouse. Gives whether its figures are the same, and that in words."""
    from dynprov.analyses import diff

    target = Store(local_path(into).absolute())
    with _new_folder(target.root):
        cited = releases.lay_out(store, target)
        inputs, release = cited.manifest.inputs, cited.manifest.release_id
        # It was published once, so a check that has grown stricter since must not keep it from coming back.
        accept = [quarter for quarter in inputs.quarters if quarter not in inputs.fallbacks]
        launch("backfill", use_prefect=False, warehouse=into, rebuild=True, accept=accept, publish_to=publish_to)
    rebuilt = target.read(lambda marts: marts)
    compared = diff.compare(cited, rebuilt, diff.Options(marts=diff.with_figures(cited)))
    for warning in compared.warnings:
        say(warning)
    found = compared.table.filter(pl.col("kind") != COLUMN_ADDED)
    made = f"Release {release} was made by {cited.manifest.made_by}, and this is {this_software()}."
    if found.is_empty():
        return True, [f"{made} {into} has the same figures."]
    home = f"--warehouse {quote(str(store.root))}"
    kept = f"The cited figures are still kept: `dynprov query SQL --release {release} {home}` reads them."
    gone = "Where the release's own mart is gone, only the code that made it can give the cited figures."
    return False, [
        f"{made} THE FIGURES DIFFER in {', '.join(found['mart'].unique(maintain_order=True))}. The largest:",
        *(f"  {sentence(row)}" for row in found.head(_MOST_SHOWN).iter_rows(named=True)),
        f"So {into} is another release. `dynprov diff {release} {quote(str(into))} {home}` lists every change.",
        kept if set(found["mart"]) <= set(cited.held) else gone,
    ]


@contextmanager
def _new_folder(folder: Path) -> Iterator[None]:
    """It is emptied again if no marts come of it, so that the same command can be run again."""
    was_there = folder.exists()
    if was_there and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: give --into a new or empty folder")
    try:
        with writing_to(folder):
            yield
    except DynprovError as error:
        with suppress(OSError):
            for path in () if isinstance(error, ShortfallError) else folder.iterdir():
                (shutil.rmtree if path.is_dir() else os.unlink)(path)
            if not was_there:
                folder.rmdir()
        raise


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
