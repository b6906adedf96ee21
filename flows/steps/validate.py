"""Validate: Great Expectations judges the banks of each new or changed quarter, and then every quarter as a whole."""

import json
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise
from pathlib import Path
from typing import Any, Literal

import polars as pl

from dynprov.flows.steps.run import Run
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import finding, gather_findings
from dynprov.transforms.panel import quality
from dynprov.warehouse import files, health
from dynprov.warehouse.manifest import Inputs, checksums, file_names
from dynprov.warehouse.staged import CHECKED, FINDINGS, ITEMS
from dynprov.warehouse.store import now

# This bounds the library's memory.
_BANKS_A_BATCH = 500_000


@dataclass(frozen=True)
class Checked:
    """The inputs with the quarters that are accepted, and a finding for each failure that is."""

    inputs: Inputs
    findings: pl.DataFrame


@dataclass(frozen=True)
class _Failure:
    quarter: str
    check: str
    why: str
    # The quarter that answers for it, and whether that one is accepted.
    charged_to: str
    is_accepted: bool


def banks_to_judge(run: Run, inputs: Inputs) -> dict[str, int]:
    """The number of banks in each quarter that has not been judged."""
    staging = run.workspace.staging
    unjudged = (quarter for quarter in inputs.quarters if not staging.facts(inputs, quarter, CHECKED))
    return {quarter: staging.facts(inputs, quarter)["totals"]["banks"] for quarter in unjudged}


def validate(run: Run, inputs: Inputs) -> Checked:
    run.say("validate: checking the banks and the quarters...")
    staging, unjudged = run.workspace.staging, banks_to_judge(run, inputs)
    so_far = dict(zip(unjudged, accumulate(unjudged.values()), strict=True))
    batches = groupby(unjudged, lambda quarter: so_far[quarter] // _BANKS_A_BATCH)
    results = [_judge_banks(run, inputs, list(quarters)) for _, quarters in batches]
    new = [quarter for quarter in inputs.quarters if run.held.sources(quarter) != inputs.sources(quarter)]
    failures, result = _judge_quarters(run, inputs, new)
    run.checker.close()

    shown = sorted({*unjudged, *new, *(failure.charged_to for failure in failures if not failure.is_accepted)})
    page = _keep_results(run, inputs, shown, failures, [*results, result]) if shown else None
    for quarter in {failure.charged_to for failure in failures if not failure.is_accepted}:
        lacking = [
            one.check.removesuffix("_reported").removesuffix("_ytd") for one in failures if one.quarter == quarter
        ]
        is_cause = (pl.col("check") == "missing_item") & pl.col("message").str.extract(r"^(\w+):").is_in(lacking)
        found = staging.read(inputs, [quarter], FINDINGS).filter(is_cause | (pl.col("check") == "missing_schedule"))[
            "message"
        ]
        whys = [f"{one.check}: {one.why}" for one in failures if one.charged_to == quarter]
        lines = [f"{file_names(inputs.sources(quarter))} fails the data checks", *found, *whys]
        run.failures[quarter] = InputError("\n      ".join(lines))
    run.refuse_failures(inputs, may_accept=True, details=page)

    accepted = {
        quarter: checksums(inputs.sources(quarter)) for quarter in run.request.accept if quarter in inputs.quarters
    }
    findings = (finding(one.quarter, one.check, "error", f"published with --accept: {one.why}") for one in failures)
    in_use = {one.charged_to: (inputs.accepted | accepted)[one.charged_to] for one in failures}
    return Checked(inputs.model_copy(update={"accepted": in_use}), gather_findings(findings))


def _ask(
    run: Run, suite: Literal["banks", "quarters"], rows: pl.DataFrame, quarters: list[str]
) -> tuple[dict[str, list[int]], dict[str, Any]]:
    """The numbers of the rows that fail each check, and the library's results for the record."""
    path = run.store.scratch / f"{suite}.arrow"
    with path.open("wb") as stream:
        rows.write_ipc(stream)
    answers = run.checker.judge(suite, path)
    results = {
        check: {name: value for name, value in answer.items() if name != "rows"} for check, answer in answers.items()
    }
    return {check: answer["rows"] for check, answer in answers.items()}, {
        "suite": suite,
        "quarters": quarters,
        "results": results,
    }


def _judge_banks(run: Run, inputs: Inputs, quarters: list[str]) -> dict[str, Any]:
    """Each quarter's odd banks are cached beside it, so it is judged once."""
    staging = run.workspace.staging
    staged = staging.read_sparse(inputs, quarters, list(dict.fromkeys(quality.STAGED_COLUMNS)))
    failing, result = _ask(run, "banks", quality.rows_to_judge(staged), quarters)
    odd = quality.odd_banks(staged, failing)
    for quarter in quarters:
        own = odd.filter(quarter=quarter)
        staging.quarter(quarter, inputs.sources(quarter), CHECKED).write(
            own, {"odd": dict(own["check"].value_counts().rows())}
        )
    return result


def _judge_quarters(run: Run, inputs: Inputs, new: list[str]) -> tuple[list[_Failure], dict[str, Any]]:
    staging, quarters, published = run.workspace.staging, list(inputs.quarters), run.published
    measured = {q: staging.facts(inputs, q)["totals"] | staging.facts(inputs, q, CHECKED)["odd"] for q in quarters}
    sizes = {}
    if published and not published.manifest.inputs.demo and published.is_whole("industry_quarters"):
        sizes = {q: banks for q, banks in published.read("industry_quarters", ["quarter", "banks"]).rows() if q in new}
    statistics, words = quality.quarter_statistics(measured, sizes)
    failing, result = _ask(run, "quarters", statistics, quarters)

    # A second source that arrives later does not undo the acceptance of the best one's faults.
    may_pass = {
        q
        for q, best in inputs.quarters.items()
        if q in run.request.accept or best.checksums in inputs.accepted.get(q, "")
    }
    before = {later: earlier for earlier, later in pairwise(quarters)}
    failures: list[_Failure] = []
    for quarter, check in sorted((quarters[row], check) for check, rows in failing.items() for row in rows):
        # A jump lies between two quarters. Accepting either lets it pass; else it is put down to a new one.
        suspects = [quarter, before[quarter]] if check.endswith("_jump") and quarter in before else [quarter]
        likeliest = (may_pass, {failure.charged_to for failure in failures}, new, suspects)
        charged = next(suspect for group in likeliest for suspect in suspects if suspect in group)
        failures.append(_Failure(quarter, check, words[quarter, check], charged, charged in may_pass))
    return failures, result


def _keep_results(
    run: Run, inputs: Inputs, quarters: list[str], failures: list[_Failure], results: list[dict[str, Any]]
) -> Path:
    from dynprov.reports.checks import checks_page
    from dynprov.warehouse.export import to_csv

    staging, moment = run.workspace.staging, now()
    odd = staging.read(inputs, quarters, CHECKED)
    names = staging.read(
        inputs, odd["quarter"].unique().to_list() or quarters[:1], ITEMS, ["quarter", "bank_id", "name"]
    )
    odd = odd.join(names, on=["quarter", "bank_id"], how="left", maintain_order="left")
    judged = pl.DataFrame(
        {
            "quarter": quarter,
            "files": file_names(inputs.sources(quarter)),
            "banks": staging.facts(inputs, quarter)["totals"]["banks"],
        }
        for quarter in quarters
    )
    title = f"{run.request.command} of {moment[:19]} UTC"
    is_synthetic = any(staging.facts(inputs, quarter)["synthetic"] for quarter in quarters)
    page = checks_page(judged, odd, list(map(vars, failures)), title, is_synthetic=is_synthetic)
    folder = run.store.checks / f"{moment[:23].replace(':', '')}-{'demo' if inputs.demo else run.request.command}"
    files.write_bytes(
        folder / "banks.csv", to_csv(odd.select("quarter", "bank_id", "name", "check", "value", "message")).encode()
    )
    files.write_bytes(folder / "results.json", json.dumps(results, indent=1, default=float).encode())
    files.write_bytes(folder / "index.html", page.encode())
    health.seal_check_results(folder)
    return folder / "index.html"
