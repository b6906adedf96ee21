"""The part of the build that records what new files changed in the published figures."""

from itertools import groupby, pairwise

import polars as pl

from dynprov.flows.journal import remark
from dynprov.schemas.periods import quarter_ranges, shift_quarter
from dynprov.schemas.tables import table, year_to_date
from dynprov.transforms.panel.revisions import CAUSES, revisions, under_new_ids
from dynprov.warehouse import releases
from dynprov.warehouse.manifest import Inputs, Sources, checksums
from dynprov.warehouse.marts import KeptMarts, Marts
from dynprov.warehouse.store import Store
from dynprov.warehouse.workspace import Workspace

_MOST_BANKS_NAMED = 5


def revise(
    workspace: Workspace, published: Marts | None, new: Marts, release: str
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The revisions so far, and those that this publish makes."""
    definition, catalogue = table("revisions"), workspace.catalogue
    nothing = definition.rows()
    if published is None or published.manifest.inputs.demo:
        return nothing, nothing
    history, causes = _history(workspace.store, published), _causes(published.manifest.inputs, new.manifest.inputs)
    if causes.is_empty():
        return history, nothing
    if not published.is_whole("bank_quarters"):
        remark(
            f"The damaged marts cannot show what changed in {quarter_ranges(causes['quarter'])}, so revisions lacks"
            f" that. `rebuild --release {published.manifest.release_id} --into DIR` gives the earlier figures."
        )
        return history, nothing
    stored = published.scan("bank_quarters").collect_schema().keys() - published.lacking("bank_quarters")
    figures = (name for name, item in catalogue.items.items() if item.kind not in ("date", "flag"))
    items = [column for name in figures for column in (name, year_to_date(name)) if column in stored]
    number = history.select(pl.col("revision").max().fill_null(0) + 1).item()
    parts = []
    # A decade at a time bounds the memory.
    for _, quarters in groupby(causes["quarter"], key=lambda quarter: quarter[:3]):
        wanted = pl.col("quarter").is_in(list(quarters))
        columns = ["quarter", "bank_id", "rssd_id", "fdic_cert", *items]
        old, fresh = (
            marts.scan("bank_quarters").filter(wanted).select(columns).collect() for marts in (published, new)
        )
        parts.append(revisions(under_new_ids(old, fresh), fresh, items, causes))
    return history, definition.conform(pl.concat(parts).with_columns(revision=number, release=pl.lit(release)))


def _history(store: Store, published: Marts) -> pl.DataFrame:
    kept = [KeptMarts(store.releases / one.release_id, one) for one in releases.history(store)]
    for marts in (published, *reversed(kept)):
        if marts.is_whole("revisions"):
            rows = marts.read("revisions")
            return _with_releases(rows, kept) if "release" in marts.lacking("revisions") else rows
    return table("revisions").rows()


def _with_releases(rows: pl.DataFrame, kept: list[KeptMarts]) -> pl.DataFrame:
    """Format 2 did not name a revision's release. It is the one in which that number follows the one before."""
    last = pl.col("revision").max().fill_null(0)
    latest = [marts.read("revisions").select(last).item() if marts.is_whole("revisions") else -1 for marts in kept]
    named = {
        number: marts.manifest.release_id
        for marts, (before, number) in zip(kept[1:], pairwise(latest), strict=True)
        if number == before + 1
    }
    return rows.with_columns(release=pl.col("revision").replace_strict(named, default=None, return_dtype=pl.String))


def _causes(before: Inputs, after: Inputs) -> pl.DataFrame:
    """The published quarters whose files have changed, and the later ones of the year whose flows start from them."""
    kept = sorted(before.quarters.keys() & after.quarters.keys())
    causes: dict[str, tuple[str, bool, str, str]] = {}
    for quarter in kept:
        old, new = before.sources(quarter), after.sources(quarter)
        if checksums(old) != checksums(new):
            cause = "amended" if old[0].source == new[0].source else "source_changed"
            causes[quarter] = (cause, bool(_checksums(old) - _checksums(new)), checksums(old), checksums(new))
    following = {shift_quarter(q, 1): ("knock_on", *cause[1:]) for q, cause in causes.items() if not q.endswith("Q4")}
    rows = [(quarter, *cause) for quarter, cause in sorted((following | causes).items()) if quarter in kept]
    return pl.DataFrame(rows, schema=CAUSES, orient="row")


def _checksums(sources: Sources) -> set[str]:
    return {raw.sha256 for served in sources for raw in served.inputs}


def removal_notes(revised: pl.DataFrame) -> list[str]:
    removed = revised.filter(change="bank_removed")
    if removed.is_empty():
        return []
    banks = removed["bank_id"].unique().sort()
    named = ", ".join(banks.head(_MOST_BANKS_NAMED)) + " and others" * (banks.len() > _MOST_BANKS_NAMED)
    return [
        f"The new files for {quarter_ranges(removed['quarter'].unique())} lack {banks.len():,} of the published banks"
        f" ({named}). Their figures are kept in the mart revisions."
    ]
