"""Commands on releases: listing, comparing, pinning and pruning them."""

import sys
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

import typer
from typer import Argument, Option

from dynprov.cli.helping import mart_names
from dynprov.cli.options import DEFAULT_WAREHOUSE, Banks, Output, Warehouse, command
from dynprov.cli.output import format_of, remark, show
from dynprov.cli.saving import given
from dynprov.reports.screen import for_screen

Id = Annotated[str, Argument(metavar="ID", help="A release, as `dynprov releases` lists it.")]
_ROWS_SHOWN = 30


@command("cite", "--format json")
def releases(
    out: Output,
    release: Annotated[
        str | None, Argument(metavar="[ID]", help="Show this one whole: its line to cite, code and libraries.")
    ] = None,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
) -> None:
    """List what has been published, what changed each time, and the room that it takes."""
    from dynprov.analyses.releases import describe_release, list_releases
    from dynprov.warehouse.pruning import room_taken
    from dynprov.warehouse.store import Store

    store = Store(warehouse, release)
    if release is not None:
        show(describe_release(store), out)
        return
    rows = list_releases(store)
    room = [f"Releases kept: {room_taken(store)}. `prune` frees room, and spares those that you `pin`."]
    show(rows, out, [*room * store.releases.exists(), f"Cite the latest as: {rows['citation'][0]}"], "releases")


@dataclass
class Comparing:
    title: ClassVar = "What is compared"
    marts: Annotated[
        list[str] | None,
        Option("--mart", metavar="NAME", help="Only this mart. Repeatable.", autocompletion=mart_names),
    ] = None
    columns: Annotated[list[str] | None, Option("--column", metavar="NAME", help="Only this column. Repeatable.")] = (
        None
    )
    banks: Banks = None
    quarters: Annotated[
        list[str] | None, Option("--quarter", metavar="QUARTER", help="Only this quarter, year or range. Repeatable.")
    ] = None
    tolerance: Annotated[
        float | None, Option(metavar="SHARE", help="Pass over changes up to this share of a figure. Default: rounding.")
    ] = None
    absolute_tolerance: Annotated[
        float | None, Option(metavar="SIZE", help="Pass over changes up to this size, in each column's own unit.")
    ] = None


@command("cite", "--by bank --mart provision_paths --tolerance 0.001")
def diff(
    comparing: Comparing,
    out: Output,
    old: Annotated[
        str | None, Argument(help="A release's id, or the folder of a warehouse or a copy. Default: the last but one.")
    ] = None,
    new: Annotated[str | None, Argument(help="Another. Default: the current marts.")] = None,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    by: Annotated[
        Literal["mart", "column", "bank", "quarter", "cell"] | None,
        Option(help="What a row stands for. It has a count, and the largest change. Default: column."),
    ] = None,
    limit: Annotated[int | None, Option(metavar="N", help="The most rows to give.")] = None,
    exit_code: Annotated[bool, Option("--exit-code", help="Exit 1 if anything differs.")] = False,
) -> None:
    """Compare two releases or warehouses, with the largest changes first and their cause."""
    from dynprov.analyses import diff as comparison
    from dynprov.reports.differences import for_people
    from dynprov.schemas.declared import validated
    from dynprov.warehouse.store import Store

    is_brief = format_of(out) == "table" and not (out.wide or out.output)
    own = {"by": by, "limit": _ROWS_SHOWN if limit is None and is_brief else limit}
    options = given(comparing) | {name: value for name, value in own.items() if value is not None}
    chosen = validated(comparison.Options, options, "diff")
    found = comparison.diff(Store(warehouse), old, new, chosen)
    if not is_brief:
        show(found.table, out, found.notes)
    elif found.differs:
        legend = f"A row counts one kind of change in one {chosen.by}, and shows the largest. " * (chosen.by != "cell")
        show(
            for_people(found.table, chosen.by),
            out,
            [*found.notes, f"{legend}Amounts are thousands of dollars."],
            "diff",
        )
    else:
        print(for_screen(found.headline, sys.stdout))
        remark(found.notes[1:])
    if exit_code and found.differs:
        raise typer.Exit(1)


@command("cite", '20260216-110412-3f9a1c --note "Table 2 of the paper"')
def pin(
    release: Id,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    note: Annotated[str, Option(metavar="TEXT", help="Why it must stay.")] = "",
) -> None:
    """Keep a release from being pruned, and print its line to cite."""
    from dynprov.warehouse import pruning
    from dynprov.warehouse.store import Store

    marts = pruning.pin(Store(warehouse, release), note)
    print(for_screen(marts.manifest.citation, sys.stdout))
    lacking = ", ".join(name for name in marts.names if name not in marts.held)
    remark([f"Pinned {release}.", *[f"But {marts.not_kept(lacking)}."] * bool(lacking)])


@command("cite", "20260216-110412-3f9a1c")
def unpin(release: Id, warehouse: Warehouse = DEFAULT_WAREHOUSE) -> None:
    """Let a release be pruned again."""
    from dynprov.warehouse import pruning
    from dynprov.warehouse.store import Store

    remark([f"Unpinned {release}." if pruning.unpin(Store(warehouse, release)) else f"{release} was not pinned."])


@command("cite", "--keep 4 --dry-run")
def prune(
    out: Output,
    named: Annotated[list[str] | None, Argument(metavar="[ID]...", help="The releases to prune.")] = None,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    keep: Annotated[int | None, Option(min=1, metavar="N", help="Instead, prune all but the newest N.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete the marts of old releases that are not pinned. What it takes to build them again stays."""
    from dynprov.analyses import releases as kept
    from dynprov.warehouse.store import Store

    result = kept.prune(Store(warehouse), keep, named or (), is_trial=dry_run)
    show(result.table, out, result.notes, "releases")
