"""Reading a quarter's filings back from the raw archive, for staging and for `explain`."""

from pathlib import Path
from typing import Any

import polars as pl

from dynprov.schemas.filings import Filings
from dynprov.sources import chicago
from dynprov.sources.archives import is_zip, same_members
from dynprov.sources.cdr import read as cdr
from dynprov.sources.fdic import financials as fdic
from dynprov.sources.fdic.replies import same_records
from dynprov.transforms.panel.normalise import usable_cells
from dynprov.warehouse import files
from dynprov.warehouse import raw as archive
from dynprov.warehouse.manifest import RawFile, Served
from dynprov.warehouse.store import Store
from dynprov.warehouse.workspace import Workspace

_EXPORT_ROWS_A_GROUP = 20_000


def fdic_fields(workspace: Workspace) -> set[str]:
    # The BankFind fields are the same in every quarter.
    return workspace.catalogue.codes("fdic", "2001Q1")


def is_same_data(store: Store, archived: RawFile, path: Path) -> bool:
    """Whether a file differs from an archived one in nothing, or only in how it is zipped or its fields are ordered."""
    kept = archive.location(store, archived)
    if not archive.is_whole(store, archived):
        return False
    if files.checksum(path) == archived.sha256:
        return True
    return same_members(kept, path) if is_zip(kept) and is_zip(path) else same_records(kept, path)


def stage_export(workspace: Workspace, raw: RawFile, name: str | None = None) -> dict[str, Any]:
    """Parse an FDIC export once, so that each quarter can take its rows. Returns what the export holds."""
    staged = workspace.staging.export(raw)
    if (facts := staged.facts()) is None:
        export = fdic.read_export(archive.verified(workspace.store, raw), name or raw.name, fdic_fields(workspace))
        rows = export.rows.sort("quarter", maintain_order=True)
        facts = {
            "quarters": rows["quarter"].unique(maintain_order=True).to_list(),
            "has_figures": export.has_figures,
            "page": export.page,
            "notes": export.notes,
        }
        staged.write(rows, facts, _EXPORT_ROWS_A_GROUP)
    return facts


def read_filings(workspace: Workspace, quarter: str, served: Served) -> Filings:
    if served.source == "fdic":
        for raw in served.inputs:
            stage_export(workspace, raw)
        parts = [workspace.staging.export(raw).scan().filter(quarter=quarter).collect() for raw in served.inputs]
        return fdic.quarter_filings(parts, [raw.name for raw in served.inputs], quarter)
    [raw] = served.inputs
    read = cdr.read_quarter if served.source == "cdr" else chicago.read_quarter
    return read(
        archive.verified(workspace.store, raw), raw.name, quarter, workspace.catalogue.codes(served.source, quarter)
    )


def read_bank(
    workspace: Workspace, quarter: str, served: Served, is_bank: pl.Expr
) -> tuple[pl.DataFrame, dict[str, RawFile]]:
    """One bank's cells, and the file that each came from. It writes nothing, so it needs no lock."""
    if served.source != "fdic":
        cells = usable_cells(read_filings(workspace, quarter, served)).filter(is_bank)
        return cells, dict.fromkeys(cells.columns, served.inputs[0])
    exports = (
        fdic.read_export(archive.verified(workspace.store, raw), raw.name, fdic_fields(workspace))
        for raw in served.inputs
    )
    parts = [export.rows.filter(is_bank, quarter=quarter) for export in exports]
    file_of = {
        cell.name: raw
        for raw, part in zip(served.inputs, parts, strict=True)
        for cell in part
        if cell.count() and cell.name.isupper()
    }
    return usable_cells(fdic.quarter_filings(parts, [raw.name for raw in served.inputs], quarter)), file_of
