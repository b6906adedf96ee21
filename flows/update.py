"""The update flow: what a schedule runs."""

from dynprov.flows import tasks
from dynprov.flows.journal import Outcome
from dynprov.flows.parameters import UPDATE, Request
from dynprov.flows.runtime.engine import flow
from dynprov.flows.runtime.notify import warn_if_stale
from dynprov.flows.runtime.running import running
from dynprov.flows.steps.download import new_and_recent_quarters


@flow("dynprov-update", parameters=UPDATE)
def update(request: Request) -> Outcome:
    """Fetch new quarters, and recent ones again in case they were amended. Publish a release if anything changed."""
    with running(request) as (start, outcome):
        downloaded = tasks.download(start, new_and_recent_quarters(request, start.held))
        inputs = tasks.archive(start, downloaded)
        unreadable = tasks.stage(start, inputs)
        if checked := tasks.validate(start, inputs, unreadable, downloaded.failures):
            draft = tasks.build(start.workspace, start.published, checked)
            draft = tasks.reconcile(start.workspace, draft)
            tasks.publish(start, draft)
        warn_if_stale(request, start.store)
        tasks.copy_releases(start.store, request.publish_to)
    return outcome
