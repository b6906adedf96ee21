"""Commands that write the warehouse."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from dynprov.cli.options import DEFAULT_WAREHOUSE, Warehouse, command
from dynprov.cli.output import remark

if TYPE_CHECKING:
    from dynprov.flows.pipeline import Outcome
    from dynprov.flows.selection import Request

NoPrefect = Annotated[bool, Option("--no-prefect", help="Run the same steps without Prefect's tracking server.")]
NoReconcile = Annotated[bool, Option("--no-reconcile", help="Do not fetch the FDIC's rows as a second source.")]
Dask = Annotated[str | None, Option(metavar="ADDRESS", help="Read quarters on this Dask cluster; `local` starts one.")]
Source = Annotated[
    Literal["auto", "cdr", "chicago", "fdic"] | None, Option(help="Default: auto, the best for each quarter.")
]
Recent = Annotated[
    int, Option(min=0, metavar="N", help="How many of the latest quarters to fetch again for amendments.")
]
_RECENT_QUARTERS = 8
# Filings come out 45 days after a quarter ends, and are rebuilt monthly with amendments.
_FILING_SCHEDULE = "0 6 16,23 * *"


@dataclass
class Publishing:
    warehouse: Warehouse = DEFAULT_WAREHOUSE
    mergers: Annotated[Path | None, Option(metavar="FILE", help="The NIC transformations file. Remembered.")] = None
    all_items: Annotated[bool, Option("--all-items", help="Keep every filed item, as call_items. Remembered.")] = False
    skip: Annotated[list[str] | None, Option(metavar="QUARTER", help="Take no new version of this quarter.")] = None
    drop: Annotated[list[str] | None, Option(metavar="QUARTER", help="Take this quarter out of the marts.")] = None
    accept: Annotated[
        list[str] | None, Option(metavar="QUARTER", help="Publish this quarter although it fails its checks.")
    ] = None

    def request(self, name: Literal["backfill", "update", "rebuild"], **more: Any) -> "Request":
        from dynprov.flows.selection import Request
        from dynprov.schemas.periods import named_quarters

        skip, drop, accept = (named_quarters(texts or []) for texts in (self.skip, self.drop, self.accept))
        return Request(
            name,
            self.warehouse,
            mergers=self.mergers,
            all_items=self.all_items,
            skip=skip,
            drop=drop,
            accept=accept,
            **more,
        )


def run_and_report(request: "Request") -> None:
    from dynprov.flows.pipeline import run

    _report(request, run(request))


def _report(request: "Request", outcome: "Outcome") -> None:
    from dynprov.flows.pipeline import closing_summary

    remark(outcome.notes)
    print(closing_summary(request.warehouse, outcome))
    outcome.raise_if_unchecked()


@command
def demo(warehouse: Warehouse = DEFAULT_WAREHOUSE, no_prefect: NoPrefect = False) -> None:
    """Run the whole pipeline offline, on generated filings marked synthetic."""
    from dynprov.flows.demo import finish_demo, run_demo
    from dynprov.flows.selection import Request

    request = Request("demo", warehouse, use_prefect=not no_prefect)
    _report(request, run_demo(request))
    print(f"\nOpen {finish_demo(warehouse)} in a browser.")


@command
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
    no_prefect: NoPrefect = False,
    dask: Dask = None,
) -> None:
    """Download or read Call Reports, check them, and publish the marts."""
    from dynprov.flows.selection import as_quarter

    span = {"first": first and as_quarter(first), "last": last and as_quarter(last, last=True)}
    run_and_report(
        publishing.request(
            "backfill",
            inputs=tuple(inputs or ()),
            source=source,
            reconcile=not no_reconcile,
            use_prefect=not no_prefect,
            dask=dask,
            **span,
        )
    )


@command
def update(
    publishing: Publishing,
    recent: Recent = _RECENT_QUARTERS,
    source: Source = None,
    no_reconcile: NoReconcile = False,
    no_prefect: NoPrefect = False,
    dask: Dask = None,
) -> None:
    """Fetch new quarters, and recent ones again in case they were amended."""
    run_and_report(
        publishing.request(
            "update", recent=recent, source=source, reconcile=not no_reconcile, use_prefect=not no_prefect, dask=dask
        )
    )


@command
def serve(
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    cron: Annotated[str, Option(metavar="SCHEDULE", help="When to update, in New York time.")] = _FILING_SCHEDULE,
    port: Annotated[int, Option(min=1, max=65535, help="Port of the local Prefect server.")] = 4200,
    recent: Recent = _RECENT_QUARTERS,
    no_reconcile: NoReconcile = False,
    dask: Dask = None,
) -> None:
    """Run update on a schedule, until stopped."""
    from dynprov.flows.pipeline import serve_updates
    from dynprov.flows.selection import Request

    serve_updates(Request("update", warehouse, recent=recent, reconcile=not no_reconcile, dask=dask), cron, port)


@command
def rebuild(publishing: Publishing) -> None:
    """Publish again from the archived inputs, after a change of settings, scenarios or version."""
    run_and_report(publishing.request("rebuild", use_prefect=False))
