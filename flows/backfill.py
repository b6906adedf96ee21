"""The backfill flow. `--no-prefect`, `--dask`, `rebuild` and `demo` all run this same body."""

from collections.abc import Sequence
from pathlib import Path

from dynprov.flows import tasks
from dynprov.flows.engine import flow
from dynprov.flows.running import running
from dynprov.flows.steps.download import missing_quarters
from dynprov.flows.steps.run import Outcome, Policy, Request


@flow("dynprov-backfill")
def backfill(
    warehouse: Path,
    inputs: Sequence[Path] = (),
    first: str | None = None,
    last: str | None = None,
    source: Policy | None = None,
    mergers: Path | None = None,
    all_items: bool = False,
    skip: Sequence[str] = (),
    drop: Sequence[str] = (),
    accept: Sequence[str] = (),
    reconcile: bool = True,
    publish_to: str | None = None,
    notify: str | None = None,
    dask: str | None = None,
    rebuild: bool = False,
    demo: bool = False,
) -> Outcome:
    """Download or read Call Reports, check them, and publish the marts as a release.

    Args:
        warehouse: The warehouse's folder. A deployment needs its full path.
        inputs: Files or folders to read. With any, nothing is downloaded.
        first: The first quarter, such as 2001Q1. Default: 1987Q1, or all that the inputs hold.
        last: The last quarter. Default: the newest that is out.
        source: The source to believe first, or auto for the best that has each quarter.
        mergers: The NIC transformations file. Remembered.
        all_items: Keep every filed item, as the mart call_items. Remembered.
        skip: Quarters, years or ranges like 2001Q1:2002Q4 of which to take no new version.
        drop: Quarters to take out of the marts.
        accept: Quarters to publish although they fail their checks or their reconciliation, or are superseded.
        reconcile: Whether to download the FDIC's rows as a second source.
        publish_to: A folder or s3:// address to copy each release to.
        notify: A webhook's address, or a notification block such as slack-webhook/alerts, to tell of a failure.
        dask: The address of a Dask cluster to read quarters on, or local.
        rebuild: Publish again from the archive even if nothing has changed, and download only what is damaged.
        demo: Run on generated filings, marked synthetic.
    """
    with running(Request.of("backfill", locals())) as run:
        held = tasks.download(run, missing_quarters(run))
        held = tasks.archive(run, held)
        unreadable = tasks.stage(run, held)
        if checked := tasks.validate(run, held, unreadable):
            draft = tasks.build(run, checked)
            draft = tasks.reconcile(run, draft)
            tasks.publish(run, draft)
        tasks.copy_releases(run)
    return run.outcome
