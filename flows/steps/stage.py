"""Stage: read a quarter's raw files, normalise their codes, combine the sources, and cache the result."""

from contextlib import suppress
from functools import partial
from typing import Any

import polars as pl

from dynprov.analyses.filings import read_filings, stage_export
from dynprov.flows.steps.stage_items import stage_call_items, unstaged_call_items
from dynprov.schemas.checker import Checker
from dynprov.schemas.disk import disk_fault
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.tables import staged_table, table
from dynprov.transforms.panel.filling import fill, with_no_lineage
from dynprov.transforms.panel.normalise import normalise
from dynprov.transforms.panel.quality import IS_EXPORT, quarter_totals
from dynprov.transforms.panel.reconciliation import compare_sources, unlike_items
from dynprov.transforms.panel.sources import combine, findings_in_use
from dynprov.warehouse.manifest import Inputs, Sources, file_names
from dynprov.warehouse.software import code_version
from dynprov.warehouse.staged import COMPARED, FINDINGS, ITEMS
from dynprov.warehouse.workspace import Workspace


def unstaged_quarters(workspace: Workspace, checker: Checker, inputs: Inputs) -> list[str]:
    """The quarters to read. An export of many quarters is parsed here, once, and not for each of them."""
    quarters = [
        quarter
        for quarter in inputs.quarters
        if not workspace.staging.is_whole(quarter, sources := inputs.sources(quarter))
        or (inputs.all_items and unstaged_call_items(workspace, quarter, sources))
    ]
    if quarters:
        checker.warm_up()
    exports = (served for q in quarters for served in inputs.sources(q) if served.source == "fdic")
    for file in {file for served in exports for file in served.inputs}:
        # Each quarter that needs a damaged file fails with the cause.
        with suppress(InputError):
            stage_export(workspace, file)
    return quarters


def stage_quarter(workspace: Workspace, quarter: str, inputs: Inputs, cluster: Any) -> None:
    """Here, or on a Dask cluster's worker."""
    sources = inputs.sources(quarter)
    work = partial(_stage, workspace, quarter, sources, inputs.all_items, code_version())
    try:
        cluster.submit(work, pure=False).result() if cluster else work()
    except (DynprovError, OSError):
        raise
    except Exception as error:
        if disk_fault(error):
            raise
        raise DynprovError(f"{quarter} could not be staged ({type(error).__name__}: {error})") from error


def _stage(workspace: Workspace, quarter: str, sources: Sources, all_items: bool, asking_code: str) -> None:
    if code_version() != asking_code:
        raise DynprovError("a worker runs another version of dynprov; install the same one everywhere")
    if not workspace.store.raw.exists():
        raise DynprovError(f"a worker cannot see {workspace.store.root}; the warehouse must be on a shared folder")
    try:
        if not workspace.staging.is_whole(quarter, sources):
            _stage_filings(workspace, quarter, sources)
        if all_items and unstaged_call_items(workspace, quarter, sources):
            stage_call_items(workspace, quarter, sources)
    except (InputError, OSError, MemoryError):
        raise
    except (Exception, pl.exceptions.PanicException) as error:
        if disk_fault(error):
            raise
        # The files hold something that no reader foresaw.
        raise InputError(f"{file_names(sources)} could not be read ({type(error).__name__}: {error})") from error


def _stage_filings(workspace: Workspace, quarter: str, sources: Sources) -> None:
    from dynprov.schemas.frames import validate

    catalogue = workspace.catalogue
    read = {served.source: normalise(read_filings(workspace, quarter, served), catalogue) for served in sources}
    items, overlaps = combine([rows for rows, _ in read.values()])
    found = {check for _, findings in read.values() for check in findings["check"]}
    compared = [compare_sources(overlap, catalogue, found) for overlap in overlaps]
    items, findings = with_no_lineage(items), [findings_in_use(items, {s: own for s, (_, own) in read.items()})]
    for overlap, comparison in zip(overlaps, compared, strict=True):
        items, said = fill(items, overlap, catalogue, unlike_items(comparison, found))
        findings.append(said)
    validate(items, staged_table(catalogue))

    staged = partial(workspace.staging.quarter, quarter, sources)
    staged(FINDINGS).write(pl.concat(findings))
    staged(COMPARED).write(table("reconciliation").rows(*compared))
    filled = [name for name, count in items.count().row(0, named=True).items() if count]
    totals = quarter_totals(items) | {IS_EXPORT: sources[0].source == "fdic"}
    staged(ITEMS).write(items, {"totals": totals, "synthetic": items["synthetic"].any(), "filled": filled})
