"""Commands that write the warehouse."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from typer import Option

from dynprov.cli.options import DEFAULT_WAREHOUSE, Warehouse, command
from dynprov.reports.screen import for_screen
from dynprov.schemas.errors import DynprovError, InputError

NoPrefect = Annotated[bool, Option("--no-prefect", help="Run the same steps without Prefect's tracking server.")]
NoReconcile = Annotated[bool, Option("--no-reconcile", help="Do not fetch the FDIC's rows as a second source.")]
Dask = Annotated[str | None, Option(metavar="ADDRESS", help="Read quarters on this Dask cluster; `local` starts one.")]
Source = Annotated[
    Literal["auto", "cdr", "chicago", "fdic"] | None, Option(help="Default: auto, the best for each quarter.")
]
PublishTo = Annotated[
    str | None, Option(metavar="ADDRESS", help="Copy each release to this folder or s3://BUCKET/PREFIX.")
]
Notify = Annotated[
    str | None, Option(metavar="TARGET", help="Tell this webhook, or Prefect block (TYPE/NAME), of a failure.")
]
# Filings come out 45 days after a quarter ends, and are rebuilt monthly with amendments.
_FILING_SCHEDULE = "0 6 16,23 * *"


@dataclass
class Publishing:
    title: ClassVar = "What is published, and where"
    warehouse: Warehouse = DEFAULT_WAREHOUSE
    mergers: Annotated[Path | None, Option(metavar="FILE", help="The NIC transformations file. Remembered.")] = None
    all_items: Annotated[bool, Option("--all-items", help="Keep every filed item, as call_items. Remembered.")] = False
    skip: Annotated[list[str] | None, Option(metavar="QUARTER", help="Take no new version of this quarter.")] = None
    drop: Annotated[list[str] | None, Option(metavar="QUARTER", help="Take this quarter out of the marts.")] = None
    accept: Annotated[
        list[str] | None, Option(metavar="QUARTER", help="Publish this quarter's file although it is unsound or older.")
    ] = None
    publish_to: PublishTo = None


def _launch(flow: str, no_prefect: bool, **parameters: Any) -> None:
    from dynprov.flows.launch import launch

    given = {name: value for name, value in parameters.items() if value is not None}
    try:
        outcome = launch(flow, use_prefect=not no_prefect, **given)
    except DynprovError as error:
        # A run may fall short after it has published.
        if partial := getattr(error, "outcome", None):
            print(for_screen(partial.summary(parameters["warehouse"]), sys.stdout))
        raise
    print(for_screen(outcome.summary(parameters["warehouse"]), sys.stdout))


@command("build", "--no-prefect")
def demo(warehouse: Warehouse = DEFAULT_WAREHOUSE, no_prefect: NoPrefect = False) -> None:
    """Run the whole pipeline offline, on generated filings marked synthetic."""
    _launch("backfill", no_prefect, warehouse=warehouse, demo=True)
    from dynprov.analyses.demo import finish_demo

    print(f"\nOpen {finish_demo(warehouse)} in a browser.")


@command("build", "--from 2001Q1")
def backfill(
    publishing: Publishing,
    first: Annotated[
        str | None, Option("--from", metavar="QUARTER", help="Default: 1987Q1, or all of --input.")
    ] = None,
    last: Annotated[str | None, Option("--to", metavar="QUARTER", help="Default: the newest that is out.")] = None,
    inputs: Annotated[
        list[Path] | None, Option("--input", metavar="PATH", help="Read these files or folders, and download nothing.")
    ] = None,
    source: Source = None,
    no_reconcile: NoReconcile = False,
    notify: Notify = None,
    no_prefect: NoPrefect = False,
    dask: Dask = None,
) -> None:
    """Download or read Call Reports, check them, and publish the marts."""
    own = {"inputs": inputs, "first": first, "last": last, "source": source, "notify": notify, "dask": dask}
    _launch("backfill", no_prefect, **vars(publishing), **own, reconcile=not no_reconcile)


@dataclass
class Updating:
    recent: Annotated[
        int, Option(min=0, metavar="N", help="How many of the latest quarters to fetch again for amendments.")
    ] = 8
    no_reconcile: NoReconcile = False
    notify: Notify = None
    stale_after: Annotated[
        int | None,
        Option(min=0, metavar="DAYS", help="Also notify if the newest quarter ended longer ago. Default: 160."),
    ] = None
    dask: Dask = None

    def parameters(self) -> dict[str, Any]:
        own = {"recent": self.recent, "notify": self.notify, "stale_after_days": self.stale_after, "dask": self.dask}
        return {name: value for name, value in own.items() if value is not None} | {"reconcile": not self.no_reconcile}


@command("build", "--recent 20")
def update(publishing: Publishing, updating: Updating, source: Source = None, no_prefect: NoPrefect = False) -> None:
    """Fetch new quarters, and recent ones again in case they were amended."""
    _launch("update", no_prefect, **vars(publishing), **updating.parameters(), source=source)


@command("build", "--port 4200")
def serve(
    updating: Updating,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    cron: Annotated[str, Option(metavar="SCHEDULE", help="When to update, in New York time.")] = _FILING_SCHEDULE,
    port: Annotated[int, Option(min=1, max=65535, help="Port of the local Prefect server.")] = 4200,
    publish_to: PublishTo = None,
) -> None:
    """Run update on a schedule, and backfill on request from Prefect's pages, until stopped."""
    from dynprov.flows.commands import serve_flows

    serve_flows(cron, port, warehouse=warehouse, publish_to=publish_to, **updating.parameters())


@command("build", "--publish-to public")
def rebuild(
    publishing: Publishing,
    release: Annotated[
        str | None, Option(metavar="ID", help="Build this release again, in --into. Exit 1 if it differs.")
    ] = None,
    into: Annotated[Path | None, Option(metavar="DIR", help="A new folder for --release.")] = None,
) -> None:
    """Publish again from the archived inputs, after damage or a change of settings, scenarios or version."""
    if not (release or into):
        _launch("backfill", True, **vars(publishing), rebuild=True)
        return
    if not (release and into) or publishing != Publishing(publishing.warehouse, publish_to=publishing.publish_to):
        raise InputError("--release and --into go together, and take no option that would change the release")
    from dynprov.flows.commands import rebuild_release
    from dynprov.warehouse.store import Store

    is_same, said = rebuild_release(Store(publishing.warehouse, release), into, publishing.publish_to)
    print(for_screen("\n".join(said), sys.stdout))
    if not is_same:
        raise DynprovError(f"{into} does not have the figures of release {release}")
