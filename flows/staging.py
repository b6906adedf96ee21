"""The work for one quarter: read its raw file, normalise, check and stage it."""

from dynprov.analyses.filings import read_filings
from dynprov.flows.call_items import stage_call_items, staged_call_items
from dynprov.schemas.errors import DynprovError
from dynprov.schemas.filings import gather_findings
from dynprov.schemas.tables import staged_table
from dynprov.transforms.panel.normalise import normalise
from dynprov.transforms.panel.quality import check_quarter
from dynprov.warehouse.manifest import Served
from dynprov.warehouse.staged import Staged
from dynprov.warehouse.workspace import Workspace, code_version

FINDINGS_PART = "findings"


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
