"""The work for one quarter: read its raw file, normalise, check and stage it."""

from typing import Any

import polars as pl

from dynprov.flows.call_items import stage_call_items, staged_call_items
from dynprov.flows.workspace import Workspace, code_version
from dynprov.schemas.errors import DynprovError
from dynprov.schemas.filings import Filings, gather_findings
from dynprov.schemas.tables import staged_table
from dynprov.sources import chicago, fdic
from dynprov.sources.cdr import read as cdr
from dynprov.transforms.panel.normalise import normalise
from dynprov.transforms.panel.quality import check_quarter
from dynprov.warehouse import raw as archive
from dynprov.warehouse.manifest import RawFile, Served
from dynprov.warehouse.staged import Staged

FINDINGS_PART = "findings"
_EXPORT_ROWS_A_GROUP = 20_000


def fdic_fields(workspace: Workspace) -> set[str]:
    # The BankFind fields are the same in every quarter.
    return workspace.catalogue.codes("fdic", "2001Q1")


def stage_export(workspace: Workspace, raw: RawFile, name: str | None = None) -> dict[str, Any]:
    """Parse an FDIC export once, so that each quarter can take its rows. Returns what the export holds."""
    staged = workspace.staging.export(raw)
    if (facts := staged.facts()) is None:
        export = fdic.read_export(archive.verified(workspace.store, raw), name or raw.name, fdic_fields(workspace))
        rows = export.rows.sort("quarter", maintain_order=True)
        facts = {
            "quarters": rows["quarter"].unique(maintain_order=True).to_list(),
            "rows": rows.height,
            "promised": export.promised,
            "query": export.query,
        }
        staged.write(rows, facts, _EXPORT_ROWS_A_GROUP)
    return facts


def read_filings(workspace: Workspace, quarter: str, served: Served, *, use_cache: bool = True) -> Filings:
    """Without the cache nothing is written, so no lock is needed."""

    def export_rows(raw: RawFile) -> pl.LazyFrame:
        if not use_cache:
            return fdic.read_export(
                archive.verified(workspace.store, raw), raw.name, fdic_fields(workspace)
            ).rows.lazy()
        stage_export(workspace, raw)
        return workspace.staging.export(raw).scan()

    if served.source == "fdic":
        parts = [export_rows(raw).filter(pl.col("quarter") == quarter).collect() for raw in served.inputs]
        return fdic.quarter_filings(parts, [raw.name for raw in served.inputs], quarter)
    [raw] = served.inputs
    read = cdr.read_quarter if served.source == "cdr" else chicago.read_quarter
    return read(
        archive.verified(workspace.store, raw), raw.name, quarter, workspace.catalogue.codes(served.source, quarter)
    )


def is_staged(workspace: Workspace, quarter: str, served: Served) -> bool:
    parts = (workspace.staging.quarter(quarter, served, part) for part in ("items", FINDINGS_PART))
    return all(part.facts() is not None for part in parts)


def stage_quarter(workspace: Workspace, quarter: str, served: Served) -> None:
    from dynprov.schemas.frames import validate

    items, findings = normalise(read_filings(workspace, quarter, served), workspace.catalogue)
    validate(items, staged_table(workspace.catalogue))
    odd_banks, measured = check_quarter(items)
    workspace.staging.quarter(quarter, served, FINDINGS_PART).write(gather_findings([findings, odd_banks]))
    workspace.staging.quarter(quarter, served).write(items, {"measured": measured, "synthetic": items["synthetic"][0]})


def prepare_quarter(workspace: Workspace, quarter: str, served: Served, all_items: bool, driver_code: str) -> None:
    """The task that a thread or a Dask worker runs. It does only what the cache lacks."""
    if code_version() != driver_code:
        raise DynprovError("a worker runs another version of dynprov; install the same one everywhere")
    if not workspace.store.raw.exists():
        raise DynprovError(f"a worker cannot see {workspace.store.root}; the warehouse must be on a shared folder")
    if not is_staged(workspace, quarter, served):
        stage_quarter(workspace, quarter, served)
    if all_items and (target := _unstaged_call_items(workspace, quarter, served)):
        stage_call_items(workspace, quarter, served, target)


def is_prepared(workspace: Workspace, quarter: str, served: Served, all_items: bool) -> bool:
    return is_staged(workspace, quarter, served) and not (
        all_items and _unstaged_call_items(workspace, quarter, served)
    )


def _unstaged_call_items(workspace: Workspace, quarter: str, served: Served) -> Staged | None:
    target = staged_call_items(workspace, quarter, served)
    return target if target and target.facts() is None else None
