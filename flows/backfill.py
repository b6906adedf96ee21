"""The backfill flow. `--no-prefect`, `--dask`, `rebuild` and `demo` all run this same body."""

from dynprov.flows import tasks
from dynprov.flows.journal import Outcome
from dynprov.flows.parameters import BACKFILL, Request
from dynprov.flows.runtime.engine import flow
from dynprov.flows.runtime.running import running
from dynprov.flows.steps.download import missing_quarters


@flow("dynprov-backfill", parameters=BACKFILL)
def backfill(request: Request) -> Outcome:
    """Download or read Call Reports, check them, and publish the marts as a release."""
    with running(request) as (start, outcome):
        downloaded = tasks.download(start, missing_quarters(start))
        inputs = tasks.archive(start, downloaded)
        unreadable = tasks.stage(start, inputs)
        if checked := tasks.validate(start, inputs, unreadable, downloaded.failures):
            draft = tasks.build(start.workspace, start.published, checked)
            draft = tasks.reconcile(start.workspace, draft)
            tasks.publish(start, draft)
        tasks.copy_releases(start.store, request.publish_to)
    return outcome
