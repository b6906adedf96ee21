"""Around every run: the lock, the record of how it ended, and the account that it gives."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from dynprov.analyses.scenarios import saved_scenarios
from dynprov.flows import artifacts, notify
from dynprov.flows.steps import heal
from dynprov.flows.steps.archive import find_files
from dynprov.flows.steps.run import Request, Run, ShortfallError
from dynprov.reports.progress import progress_bars
from dynprov.schemas.checker import Checker
from dynprov.schemas.errors import InputError
from dynprov.warehouse import files, health
from dynprov.warehouse.destinations import Destination
from dynprov.warehouse.manifest import Inputs
from dynprov.warehouse.store import Store
from dynprov.warehouse.workspace import Workspace

if TYPE_CHECKING:
    from prefect.client.schemas import FlowRun

# The runs under way in this process, so that a signal can stop them.
UNDER_WAY: list[Run] = []


def check_request(request: Request) -> None:
    """Refuse at once what is sure to fail later."""
    find_files(request)
    # Nobody may be watching an update, so there a broken scenario must not hold up new filings.
    if request.command != "update":
        saved_scenarios(Store(request.warehouse))
    notify.check_target(request.notify)
    if request.publish_to:
        Destination.at(request.publish_to).check_apart_from(request.warehouse)


@contextmanager
def running(request: Request) -> Iterator[Run]:
    try:
        with _locked(request) as run, _recorded(run):
            check_request(request)
            run.held = _starting_inputs(run)
            if request.inputs or not run.held.quarters:
                run.checker.warm_up()
            heal.find_damage(run)
            yield run
            heal.report_losses(run)
            if run.shortfalls:
                raise ShortfallError("\n".join(run.shortfalls), run.outcome)
    except Exception as error:
        notify.send(request.notify, "failed", request.warehouse, f"The {request.command} failed: {error}")
        raise


@contextmanager
def _locked(request: Request) -> Iterator[Run]:
    prefect_run = _prefect_run()
    if prefect_run and prefect_run.deployment_id and not request.warehouse.is_absolute():
        raise InputError(
            f"{request.warehouse}: a deployment runs in a passing folder, so give the warehouse's full path"
        )
    store = Store(files.local_path(request.warehouse).absolute())
    with store.writing(), Checker() as checker, progress_bars() as bars:
        restored = health.restore(store, past_too=request.command == "rebuild")
        run = Run(request, Workspace.at(store.root), checker, bars)
        if prefect_run:
            from prefect import get_run_logger

            run.flow_run_id, run.log = str(prefect_run.id), get_run_logger
        run.remark(*restored)
        UNDER_WAY.append(run)
        try:
            yield run
        finally:
            UNDER_WAY.remove(run)


def _prefect_run() -> "FlowRun | None":
    if "prefect" not in sys.modules:
        return None
    from prefect.context import FlowRunContext

    context = FlowRunContext.get()
    return context.flow_run if context else None


@contextmanager
def _recorded(run: Run) -> Iterator[None]:
    started, ending = time.monotonic(), "stopped"
    try:
        yield
        ending = "published" if run.outcome.is_new else "nothing new"
    except ShortfallError as error:
        ending = f"{'published' if run.outcome.is_new else 'nothing new'}; {error}"
        raise
    except Exception as error:
        ending = f"failed: {run.store.in_plain_words(error)}"
        raise
    finally:
        run.wait_if_stopping()
        run.outcome.seconds = time.monotonic() - started
        with suppress(OSError):
            run.store.record_run(run.request.command, ending)
        if run.flow_run_id and ending != "stopped":
            artifacts.leave(run, ending)


def _starting_inputs(run: Run) -> Inputs:
    """What the warehouse holds. The demo's filings give way to real ones, and never the other way."""
    held, command, root = run.held, run.request.command, run.store.root
    if command == "demo":
        if held.quarters and not held.demo:
            raise InputError(f"{root} holds other filings; give the demo a folder of its own with --warehouse")
        return Inputs(demo=True)
    if command == "backfill" and held.demo:
        run.say("This backfill replaces the demo's synthetic filings.")
        return Inputs()
    if command != "backfill" and (not held.quarters or (held.demo and command == "update")):
        raise InputError(f"{root} holds no real filings to {command}; run `dynprov backfill` first")
    return held.holding({q: sources for q, sources in held.by_quarter().items() if q not in run.request.drop})
