"""Reconcile: a quarter on which two sources disagree is not published as it is."""

from dataclasses import replace

from dynprov.flows.steps.build import Draft
from dynprov.flows.steps.run import Run
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import finding
from dynprov.schemas.tables import table
from dynprov.transforms.panel.reconciliation import DISAGREES, disagreement
from dynprov.warehouse.manifest import checksums, file_names
from dynprov.warehouse.staged import COMPARED


def reconcile(run: Run, draft: Draft) -> Draft:
    inputs = draft.manifest.inputs
    rows = run.workspace.staging.read(inputs, inputs.quarters, COMPARED)
    run.say(f"reconcile: {rows['quarter'].n_unique()} of {len(inputs.quarters)} quarters have a second source.")
    findings, accepted = list(draft.findings), dict(inputs.accepted)
    for quarter, whys in rows.filter(verdict=DISAGREES).group_by("quarter").agg(disagreement()).iter_rows():
        sources = inputs.sources(quarter)
        if quarter in run.request.accept or run.held.accepted.get(quarter) == checksums(sources):
            accepted[quarter] = checksums(sources)
            findings += [
                finding(quarter, "sources_disagree", "error", f"published with --accept: {why}") for why in whys
            ]
        else:
            run.failures[quarter] = InputError(
                "\n      ".join([f"the sources disagree ({file_names(sources)})", *whys])
            )
    run.refuse_failures(inputs, may_accept=True)
    draft.publication.write(table("reconciliation"), rows)
    manifest = draft.manifest.model_copy(update={"inputs": inputs.model_copy(update={"accepted": accepted})})
    return replace(draft, manifest=manifest, findings=findings)
