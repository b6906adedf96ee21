"""The update flow: what a schedule runs."""

from collections.abc import Sequence
from pathlib import Path

from dynprov.flows import tasks
from dynprov.flows.engine import flow
from dynprov.flows.notify import warn_if_stale
from dynprov.flows.running import running
from dynprov.flows.steps.download import new_and_recent_quarters
from dynprov.flows.steps.run import Outcome, Policy, Request


@flow("dynprov-update")
def update(
    warehouse: Path,
    recent: int = 8,
    source: Policy | None = None,
    mergers: Path | None = None,
    all_items: bool = False,
    skip: Sequence[str] = (),
    drop: Sequence[str] = (),
    accept: Sequence[str] = (),
    reconcile: bool = True,
    publish_to: str | None = None,
    notify: str | None = None,
    stale_after_days: int = 160,
    dask: str | None = None,
) -> Outcome:
    """Fetch new quarters, and recent ones again in case they were amended. Publish a release if anything changed.

    Args:
        warehouse: The warehouse's folder. A deployment needs its full path.
        recent: How many of the latest quarters to fetch again.
        source: The source to believe first, or auto for the best that has each quarter. Default: as last time.
        mergers: The NIC transformations file. Remembered.
        all_items: Keep every filed item, as the mart call_items. Remembered.
        skip: Quarters, years or ranges like 2001Q1:2002Q4 of which to take no new version.
        drop: Quarters to take out of the marts.
        accept: Quarters to publish although they fail their checks or their reconciliation, or are superseded.
        reconcile: Whether to download the FDIC's rows as a second source.
        publish_to: A folder or s3:// address to copy each release to.
        notify: A webhook's address, or a notification block such as slack-webhook/alerts, to tell of a failure.
        stale_after_days: Also tell if the newest quarter ended longer ago than this. The next is due after about 137.
        dask: The address of a Dask cluster to read quarters on, or local.
    """
    with running(Request.of("update", locals())) as run:
        held = tasks.download(run, new_and_recent_quarters(run))
        held = tasks.archive(run, held)
        unreadable = tasks.stage(run, held)
        if checked := tasks.validate(run, held, unreadable):
            draft = tasks.build(run, checked)
            draft = tasks.reconcile(run, draft)
            tasks.publish(run, draft)
        warn_if_stale(run, stale_after_days)
        tasks.copy_releases(run)
    return run.outcome
