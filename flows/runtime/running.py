"""Around every run: the lock, the record of how it ended, and the account that it gives."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, NamedTuple

from dynprov.analyses.scenarios import saved_scenarios
from dynprov.flows.journal import CURRENT, Journal, Outcome, ShortfallError, remark, wait_if_stopping
from dynprov.flows.parameters import Request
from dynprov.flows.runtime import artifacts, notify
from dynprov.flows.steps.archive import find_files
from dynprov.flows.steps.heal import report_losses
from dynprov.flows.steps.start import Start
from dynprov.reports.progress import progress_bars
from dynprov.schemas.checker import Checker
from dynprov.schemas.errors import InputError
from dynprov.warehouse import files, health
from dynprov.warehouse.destinations import Destination
from dynprov.warehouse.store import Store
from dynprov.warehouse.workspace import Workspace

if TYPE_CHECKING:
    from prefect.client.schemas import FlowRun


class UnderWay(NamedTuple):
    store: Store
    journal: Journal
    checker: Checker


# The runs of this process, so that a signal can stop them.
UNDER_WAY: list[UnderWay] = []


def check_request(request: Request) -> None:
    """Refuse at once what is sure to fail later."""
    find_files(request)
    # Nobody may be watching an update, so there a broken scenario must not hold up new filings.
    if request.command != "update":
        saved_scenarios(Store(request.warehouse), may_run="if trusted")
    notify.check_target(request.notify)
    if request.publish_to:
        Destination.at(request.publish_to).check_apart_from(request.warehouse)


@contextmanager
def running(request: Request) -> Iterator[tuple[Start, Outcome]]:
    try:
        with _locked(request) as (store, journal, checker):
            remark(*health.restore(store, past_too=request.rebuild))
            workspace, manifest = Workspace.at(store.root), store.manifest()
            journal.outcome.release = manifest.release_id if manifest else ""
            with _recorded(store, request.command, journal):
                check_request(request)
                start = Start.of(request, workspace, checker)
                yield start, journal.outcome
                report_losses(store, start.lost_files, is_demo=start.held.demo, is_rebuild=request.rebuild)
    except Exception as error:
        notify.send(request.notify, "failed", request.warehouse, f"The {request.command} failed: {error}")
        raise


@contextmanager
def _locked(request: Request) -> Iterator[UnderWay]:
    prefect_run = _prefect_run()
    if prefect_run and prefect_run.deployment_id and not request.warehouse.is_absolute():
        raise InputError(
            f"{request.warehouse}: a deployment runs in a passing folder, so give the warehouse's full path"
        )
    store = Store(files.local_path(request.warehouse).absolute())
    with store.writing(), Checker() as checker, progress_bars() as bars:
        token = CURRENT.set(journal := Journal(bars))
        if prefect_run:
            from prefect import get_run_logger

            journal.flow_run_id, journal.logger = str(prefect_run.id), get_run_logger
        UNDER_WAY.append(run := UnderWay(store, journal, checker))
        try:
            yield run
        finally:
            UNDER_WAY.remove(run)
            CURRENT.reset(token)


def _prefect_run() -> "FlowRun | None":
    if "prefect" not in sys.modules:
        return None
    from prefect.context import FlowRunContext

    context = FlowRunContext.get()
    return context.flow_run if context else None


@contextmanager
def _recorded(store: Store, command: str, journal: Journal) -> Iterator[None]:
    started, outcome, ending, failure = time.monotonic(), journal.outcome, None, None
    try:
        try:
            yield
        except ShortfallError as error:
            journal.shortfalls.append(str(error))
        ending = "published" if outcome.is_new else "nothing new"
        if journal.shortfalls:
            raise ShortfallError("\n".join(journal.shortfalls), outcome)
    except ShortfallError as error:
        ending = f"{ending}; {error}"
        raise
    except Exception as error:
        ending, failure = f"failed: {store.in_plain_words(error)}", error
        raise
    finally:
        wait_if_stopping()
        outcome.seconds = time.monotonic() - started
        with suppress(OSError):
            store.record_run(command, ending or "stopped")
        if journal.flow_run_id and ending:
            artifacts.leave(store, outcome, ending, failure)
