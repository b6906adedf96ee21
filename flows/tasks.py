"""The stages as tasks: one for each download and each quarter, and one for each later stage."""

from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context
from dataclasses import replace
from typing import Any

from dynprov.analyses.workers import WORKERS, dask_client
from dynprov.flows.journal import CURRENT, bars
from dynprov.flows.runtime.engine import task
from dynprov.flows.steps import archive as archiving
from dynprov.flows.steps import build as building
from dynprov.flows.steps import download as downloading
from dynprov.flows.steps import publish as publishing
from dynprov.flows.steps import reconcile as reconciling
from dynprov.flows.steps import stage as staging
from dynprov.flows.steps import validate as validating
from dynprov.flows.steps.fallback import Faults, Trial
from dynprov.flows.steps.start import Start
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.warehouse.manifest import Fault, Inputs
from dynprov.warehouse.outbox import Outbox
from dynprov.warehouse.store import Store
from dynprov.warehouse.workspace import Workspace


def _retries(workspace: Workspace, *_: object) -> int:
    return workspace.settings.downloads.tries - 1


_FETCHERS = downloading.Fetchers(
    task(downloading.fetch_quarter, "download {quarter} from {source}", retries=_retries),
    task(downloading.fetch_events, "download {kind} from fdic", retries=_retries),
    task(downloading.fetch_series, "download {name} from FRED", retries=_retries),
)
archive = task(archiving.archive, "archive")
_stage_quarter = task(staging.stage_quarter, "stage {quarter}")
_validate = task(validating.validate, "validate")
build = task(building.build, "build")
reconcile = task(reconciling.reconcile, "reconcile")
_publish = task(publishing.publish, "publish", assets=publishing.mart_addresses)
_copy_releases = task(publishing.copy_releases, "copy releases")


def download(start: Start, wanted: downloading.Wanted | None) -> downloading.Downloaded:
    held = start.held.as_offered()
    return downloading.download(start, held, wanted, _FETCHERS) if wanted else downloading.Downloaded(held, {})


def stage(start: Start, inputs: Inputs) -> Faults:
    """Read each quarter that is not in the cache, several at once. Returns those that cannot be read."""
    workspace, dask, staged = start.workspace, start.request.dask, CURRENT.get().outcome.staged
    quarters, unreadable = staging.unstaged_quarters(workspace, start.checker, inputs), {}
    advance = bars().counter("stage", len(quarters))
    with ExitStack() as stack:
        cluster = stack.enter_context(dask_client(dask)) if dask and quarters else None
        threads = ThreadPoolExecutor(max(WORKERS, sum(cluster.nthreads().values()) if cluster else 0))
        stack.callback(threads.shutdown, cancel_futures=True)
        jobs = {q: threads.submit(copy_context().run, _stage_quarter, workspace, q, inputs, cluster) for q in quarters}
        for quarter, job in jobs.items():
            try:
                job.result()
                staged += [quarter] * (quarter not in staged)
            except InputError as error:
                unreadable[quarter] = [Fault(check="unreadable", cause=str(error))]
            advance()
    return unreadable


def validate(
    start: Start, inputs: Inputs, faults: Faults, undelivered: Mapping[str, DynprovError]
) -> validating.Checked | None:
    """Judge the quarters, and stage another version of each that fails, until all pass. None if nothing is new."""
    if not (faults or undelivered) and start.is_up_to_date(inputs):
        return None
    trial, record, assembling = Trial(start, inputs), validating.Record(), list[Future[Any]]()
    while trial.inputs.quarters:
        if not faults:
            with building.head_start(start.workspace, trial.inputs) as assembling:
                faults = _validate(start, trial, record)
            if not faults:
                break
            assembling.clear()
        if not start.request.reconcile and (lacking := trial.without_fdic(faults)):
            wanted = downloading.Wanted(inputs.download_source, [], unconfirmed=lacking, series=(), lists=())
            trial.offer(downloading.download(start, trial.offered, wanted, _FETCHERS).inputs)
        trial.move_on(faults)
        faults = stage(start, trial.inputs)
    return replace(validating.conclude(start, trial, record, undelivered), assembling=assembling)


def publish(start: Start, draft: building.Draft) -> None:
    outcome = CURRENT.get().outcome
    outcome.release, outcome.is_new = _publish(start, draft), True


def copy_releases(store: Store, publish_to: str | None) -> None:
    if publish_to or Outbox(store).addresses():
        _copy_releases(store, publish_to)
