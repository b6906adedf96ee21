"""Reading a quarter's filings back from the raw archive, for staging and for `explain`."""

from typing import Any

import polars as pl

from dynprov.schemas.filings import Filings
from dynprov.sources import chicago, fdic
from dynprov.sources.cdr import read as cdr
from dynprov.warehouse import raw as archive
from dynprov.warehouse.manifest import RawFile, Served
from dynprov.warehouse.workspace import Workspace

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
