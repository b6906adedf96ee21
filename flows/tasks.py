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
from dynprov.flows.steps.run import Run
from dynprov.schemas.errors import DynprovError
from dynprov.warehouse.manifest import Inputs

_fetch_quarter = task(downloading.fetch_quarter, "download {quarter} from {source}", retried=True)
_fetch_series = task(downloading.fetch_series, "download {name} from FRED", retried=True)
_stage_quarter = task(staging.stage_quarter, "stage {quarter}")
_validate = task(validating.validate, "validate")


def download(run: Run, wanted: downloading.Wanted | None) -> Inputs:
    """What the warehouse holds, with whatever is downloaded now."""
    return downloading.download(run, wanted, _fetch_quarter, _fetch_series) if wanted else run.held


archive = task(archiving.archive, "archive")


def stage(run: Run, inputs: Inputs) -> bool:
    """Read each quarter that is not in the cache, several at once. False if the marts are already up to date."""
    quarters = staging.unstaged_quarters(run, inputs)
    advance = run.bars.counter("stage", len(quarters))
    with ExitStack() as stack:
        cluster = stack.enter_context(dask_client(run.request.dask)) if run.request.dask and quarters else None
        threads = ThreadPoolExecutor(max(WORKERS, sum(cluster.nthreads().values()) if cluster else 0))
        stack.callback(threads.shutdown, cancel_futures=True)
        jobs = {q: threads.submit(copy_context().run, _stage_quarter, run, q, inputs, cluster) for q in quarters}
        for quarter, job in jobs.items():
            try:
                job.result()
                run.outcome.staged.append(quarter)
            except DynprovError as error:
                run.failures[quarter] = error
            advance()
    run.refuse_failures(inputs)
    return not run.is_up_to_date(inputs)


def validate(run: Run, inputs: Inputs) -> validating.Checked:
    with building.head_start(run, inputs):
        return _validate(run, inputs)


build = task(building.build, "build")
reconcile = task(reconciling.reconcile, "reconcile")
publish = task(publishing.publish, "publish", assets=publishing.mart_addresses)
_copy_releases = task(publishing.copy_releases, "copy releases")


def copy_releases(run: Run) -> None:
    if publishing.has_copies_due(run):
        _copy_releases(run)
