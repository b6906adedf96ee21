"""The stages as tasks: one for each download and each quarter, and one for each later stage."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from contextvars import copy_context

from dynprov.analyses.workers import WORKERS, dask_client
from dynprov.flows.engine import task
from dynprov.flows.steps import archive as archiving
from dynprov.flows.steps import build as building
from dynprov.flows.steps import download as downloading
from dynprov.flows.steps import publish as publishing
from dynprov.flows.steps import reconcile as reconciling
from dynprov.flows.steps import stage as staging
from dynprov.flows.steps import validate as validating
from dynprov.flows.steps.fallback import Faults, Trial
from dynprov.flows.steps.run import Run
from dynprov.schemas.errors import InputError
from dynprov.warehouse.manifest import Fault, Inputs

_FETCHERS = downloading.Fetchers(
    task(downloading.fetch_quarter, "download {quarter} from {source}", retried=True),
    task(downloading.fetch_events, "download {kind} from fdic", retried=True),
    task(downloading.fetch_series, "download {name} from FRED", retried=True),
)
_stage_quarter = task(staging.stage_quarter, "stage {quarter}")
_validate = task(validating.validate, "validate")


def download(run: Run, wanted: downloading.Wanted | None) -> Inputs:
    """What the warehouse holds, with whatever is downloaded now."""
    held = run.held.as_offered()
    return downloading.download(run, held, wanted, _FETCHERS) if wanted else held


archive = task(archiving.archive, "archive")


def stage(run: Run, inputs: Inputs) -> Faults:
    """Read each quarter that is not in the cache, several at once. Returns those that cannot be read."""
    quarters, unreadable = staging.unstaged_quarters(run, inputs), {}
    advance = run.bars.counter("stage", len(quarters))
    with ExitStack() as stack:
        cluster = stack.enter_context(dask_client(run.request.dask)) if run.request.dask and quarters else None
        threads = ThreadPoolExecutor(max(WORKERS, sum(cluster.nthreads().values()) if cluster else 0))
        stack.callback(threads.shutdown, cancel_futures=True)
        jobs = {q: threads.submit(copy_context().run, _stage_quarter, run, q, inputs, cluster) for q in quarters}
        for quarter, job in jobs.items():
            try:
                job.result()
                run.outcome.staged += [quarter] * (quarter not in run.outcome.staged)
            except InputError as error:
                unreadable[quarter] = [Fault(check="unreadable", cause=str(error))]
            advance()
    return unreadable


def validate(run: Run, held: Inputs, faults: Faults) -> validating.Checked | None:
    """Judge the quarters, and stage another version of each that fails, until all pass. None if nothing is new."""
    if not (faults or run.failures) and run.is_up_to_date(held):
        return None
    trial, record = Trial(run, held), validating.Record()
    while trial.inputs.quarters:
        if not faults:
            with building.head_start(run, trial.inputs):
                faults = _validate(run, trial, record)
            if not faults:
                break
        if not run.request.reconcile and (lacking := trial.without_fdic(faults)):
            wanted = downloading.Wanted(held.download_source, [], unconfirmed=lacking, series=(), lists=())
            trial.offer(downloading.download(run, trial.offered, wanted, _FETCHERS))
        trial.move_on(faults)
        faults = stage(run, trial.inputs)
    return validating.conclude(run, trial, record)


build = task(building.build, "build")
reconcile = task(reconciling.reconcile, "reconcile")
publish = task(publishing.publish, "publish", assets=publishing.mart_addresses)
_copy_releases = task(publishing.copy_releases, "copy releases")


def copy_releases(run: Run) -> None:
    if publishing.has_copies_due(run):
        _copy_releases(run)
