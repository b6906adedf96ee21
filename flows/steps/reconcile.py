"""Reconcile: a quarter on which two sources disagree is not published as it is."""

from collections.abc import Collection

import polars as pl

from dynprov.flows.gathering import QuartersError
from dynprov.flows.staging import RECONCILIATION
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import finding, gather_findings
from dynprov.transforms.panel.reconciliation import DISAGREES, disagreement
from dynprov.warehouse.manifest import Inputs, checksums, file_names
from dynprov.warehouse.raw import DownloadLog
from dynprov.warehouse.workspace import Workspace


def reconcile(
    workspace: Workspace, inputs: Inputs, accepted: Collection[str]
) -> tuple[pl.DataFrame, pl.DataFrame, dict[str, str]]:
    """The reconciliation mart, a finding for each disagreement that was accepted, and those quarters' checksums."""
    paths = [workspace.staging.quarter(q, inputs.sources(q), RECONCILIATION).path for q in inputs.quarters]
    rows = pl.scan_parquet(paths, glob=False).collect()
    failed = rows.filter(verdict=DISAGREES).group_by("quarter", maintain_order=True).agg(disagreement())
    findings, broken = [], {}
    for quarter, whys in failed.iter_rows():
        findings += [finding(quarter, "sources_disagree", "error", f"published with --accept: {why}") for why in whys]
        if quarter not in accepted:
            lines = [f"the sources disagree ({file_names(inputs.sources(quarter))})", *whys]
            broken[quarter] = InputError("\n      ".join(lines))
    if broken:
        DownloadLog(workspace.store).forget(broken)
        raise QuartersError(broken, len(inputs.quarters), may_accept=True)
    return rows, gather_findings(findings), {q: checksums(inputs.sources(q)) for q in failed["quarter"]}
