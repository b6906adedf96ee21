"""Reconcile: put on record how far the sources agree, what is unconfirmed, and which files were set aside."""

from dataclasses import replace

import polars as pl

from dynprov.analyses.status import set_aside
from dynprov.flows.journal import say
from dynprov.flows.steps.build import Draft
from dynprov.schemas.filings import bank_findings, finding
from dynprov.schemas.tables import table
from dynprov.transforms.panel.reconciliation import DISAGREES, IS_MAIN_ITEM, disagreement
from dynprov.warehouse.staged import COMPARED
from dynprov.warehouse.workspace import Workspace


def reconcile(workspace: Workspace, draft: Draft) -> Draft:
    inputs = draft.manifest.inputs
    filed = workspace.staging.read(inputs, inputs.quarters, COMPARED)
    say(f"reconcile: {filed['quarter'].n_unique()} of {len(inputs.quarters)} quarters have a second source.")
    rows = pl.concat([filed, draft.flows_compared]).sort("quarter", maintain_order=True)
    draft.publication.write(table("reconciliation"), rows)
    doubtful = rows.lazy().filter(~IS_MAIN_ITEM, verdict=DISAGREES).with_columns(bank_id=pl.lit(None, pl.String))
    unconfirmed = bank_findings(doubtful, "item_unconfirmed", "warning", disagreement(), pl.col("discrepancy"))
    passed_over = (finding(quarter, check, "warning", said) for quarter, check, said in set_aside(inputs))
    return replace(draft, findings=[*draft.findings, unconfirmed.collect(), *passed_over])
