"""The work for one quarter: read its raw file, normalise, check and stage it."""

from functools import partial

import polars as pl

from dynprov.analyses.filings import read_filings
from dynprov.flows.call_items import stage_call_items, staged_call_items
from dynprov.schemas.errors import DynprovError
from dynprov.schemas.filings import gather_findings
from dynprov.schemas.tables import staged_table, table
from dynprov.transforms.panel.normalise import normalise
from dynprov.transforms.panel.quality import check_quarter
from dynprov.transforms.panel.reconciliation import compare_sources
from dynprov.transforms.panel.sources import combine, findings_in_use
from dynprov.warehouse.manifest import Sources
from dynprov.warehouse.staged import Staged
from dynprov.warehouse.workspace import Workspace, code_version

FINDINGS_PART = "findings"
RECONCILIATION = "reconciliation"


def is_staged(workspace: Workspace, quarter: str, sources: Sources) -> bool:
    parts = (workspace.staging.quarter(quarter, sources, part) for part in ("items", FINDINGS_PART, RECONCILIATION))
    return all(part.facts() is not None for part in parts)


def stage_quarter(workspace: Workspace, quarter: str, sources: Sources) -> None:
    from dynprov.schemas.frames import validate

    catalogue = workspace.catalogue
    read = [normalise(read_filings(workspace, quarter, served), catalogue) for served in sources]
    items, overlaps = combine([rows for rows, _ in read])
    validate(items, staged_table(catalogue))
    odd_banks, measured = check_quarter(items)
    found = {check for _, findings in read for check in findings["check"]}
    compared = [table(RECONCILIATION).schema.to_frame(), *(compare_sources(one, catalogue, found) for one in overlaps)]
    findings = findings_in_use(items, {served.source: part for served, (_, part) in zip(sources, read, strict=True)})

    staged = partial(workspace.staging.quarter, quarter, sources)
    staged(FINDINGS_PART).write(gather_findings([findings, odd_banks]))
    staged(RECONCILIATION).write(pl.concat(compared))
    staged().write(items, {"measured": measured, "synthetic": items["synthetic"].any()})


def prepare_quarter(workspace: Workspace, quarter: str, sources: Sources, all_items: bool, driver_code: str) -> None:
    """The task that a thread or a Dask worker runs. It does only what the cache lacks."""
    if code_version() != driver_code:
        raise DynprovError("a worker runs another version of dynprov; install the same one everywhere")
    if not workspace.store.raw.exists():
        raise DynprovError(f"a worker cannot see {workspace.store.root}; the warehouse must be on a shared folder")
    if not is_staged(workspace, quarter, sources):
        stage_quarter(workspace, quarter, sources)
    if all_items and (target := _unstaged_call_items(workspace, quarter, sources)):
        stage_call_items(workspace, quarter, sources, target)


def is_prepared(workspace: Workspace, quarter: str, sources: Sources, all_items: bool) -> bool:
    return is_staged(workspace, quarter, sources) and not (
        all_items and _unstaged_call_items(workspace, quarter, sources)
    )


def _unstaged_call_items(workspace: Workspace, quarter: str, sources: Sources) -> Staged | None:
    target = staged_call_items(workspace, quarter, sources)
    return target if target and target.facts() is None else None
