"""What the data checks mean for a publish: stop it, or go on with a failure that a user has accepted."""

from collections.abc import Collection
from itertools import pairwise

import polars as pl

from dynprov.flows.gate import Gate
from dynprov.flows.gathering import QuartersError
from dynprov.flows.staging import FINDINGS_PART
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import finding, gather_findings
from dynprov.warehouse.manifest import Inputs, checksums, file_names
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.raw import DownloadLog
from dynprov.warehouse.workspace import Workspace


def judge(
    workspace: Workspace, gate: Gate, inputs: Inputs, published: Marts | None, accept: Collection[str]
) -> tuple[Inputs, pl.DataFrame]:
    """The inputs with their accepted quarters, and a finding for each failure. Any other failure stops the run."""
    quarters = {quarter: inputs.sources(quarter) for quarter in inputs.quarters}
    held = published.manifest.inputs.by_quarter() if published and not published.manifest.inputs.demo else {}
    is_new = {quarter: held.get(quarter) != served for quarter, served in quarters.items()}
    measured = {q: (workspace.staging.quarter(q, served).facts() or {})["measured"] for q, served in quarters.items()}
    sizes = (
        published.read("industry_quarters").select("quarter", "banks").rows()
        if published and held and published.is_whole("industry_quarters")
        else []
    )
    failures = gate.failures(measured, {quarter: banks for quarter, banks in sizes if is_new.get(quarter)})

    # A second source that arrives later does not undo the acceptance of the best one's faults.
    may_pass = {q for q, best in inputs.quarters.items() if q in accept or best.checksums in inputs.accepted.get(q, "")}
    before = {later: earlier for earlier, later in pairwise(quarters)}
    accepted: dict[str, str] = {}
    broken: dict[str, list[str]] = {}
    findings = []
    for quarter, check, why in failures:
        # A jump lies between two quarters. Accepting either lets it pass; else it is put down to a new one.
        suspects = [quarter, before[quarter]] if check.endswith("_jump") and quarter in before else [quarter]
        if excused := next((suspect for suspect in suspects if suspect in may_pass), None):
            accepted[excused] = checksums(quarters[excused]) if excused in accept else inputs.accepted[excused]
            findings.append(finding(quarter, check, "error", f"published with --accept: {why}"))
        else:
            blamed = next((s for s in suspects if s in broken), None) or next(
                (s for s in suspects if is_new[s]), quarter
            )
            broken.setdefault(blamed, []).append(f"{check}: {why}")
    if broken:
        DownloadLog(workspace.store).forget(broken)
        causes = {quarter: _cause(workspace, inputs, quarter, whys) for quarter, whys in broken.items()}
        raise QuartersError(causes, len(quarters), may_accept=True)
    return inputs.model_copy(update={"accepted": accepted}), gather_findings(findings)


def _cause(workspace: Workspace, inputs: Inputs, quarter: str, whys: list[str]) -> InputError:
    sources = inputs.sources(quarter)
    findings = workspace.staging.quarter(quarter, sources, FINDINGS_PART).scan()
    missing = findings.filter(pl.col("check") == "missing_schedule").collect()["message"]
    return InputError("\n      ".join([f"{file_names(sources)} fails the data checks", *missing, *whys]))
