"""Validate: each new or changed quarter's banks, every quarter as a whole, and its sources against each other."""

from collections.abc import Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import accumulate, groupby, pairwise
from typing import Any, Literal

import polars as pl

from dynprov.flows.journal import say
from dynprov.flows.steps.check_results import Failure, keep_results
from dynprov.flows.steps.fallback import Faults, Trial
from dynprov.flows.steps.refusal import refuse
from dynprov.flows.steps.start import Start
from dynprov.schemas.errors import DynprovError
from dynprov.schemas.filings import finding, gather_findings
from dynprov.transforms.panel import quality
from dynprov.transforms.panel.reconciliation import DISAGREES, IS_MAIN_ITEM, disagreement
from dynprov.warehouse.manifest import Fault, Inputs, Sources, checksums, file_names
from dynprov.warehouse.source_ranking import files_of
from dynprov.warehouse.staged import CHECKED, COMPARED, FINDINGS, ITEMS, Staging

# This bounds the library's memory.
_BANKS_A_BATCH = 500_000


@dataclass(frozen=True)
class Checked:
    """The inputs that are fit to publish, and a finding for each failure that was accepted."""

    inputs: Inputs
    findings: pl.DataFrame
    # The build's head start, if it has one. It takes that out, and so frees its memory.
    assembling: list[Future[Any]] = field(default_factory=list)


@dataclass
class Record:
    """What a run's rounds of checks have found. A quarter is shown in the first version that was judged."""

    shown: dict[str, Sources] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)
    results: list[dict[str, Any]] = field(default_factory=list)
    accepted: list[Failure] = field(default_factory=list)
    # Quarters that passed, and fail only once the unsound ones are left out.
    knocked_on: set[str] = field(default_factory=set)


def banks_to_judge(staging: Staging, inputs: Inputs) -> dict[str, int]:
    """The number of banks in each quarter that has not been judged."""
    unjudged = (quarter for quarter in inputs.quarters if not staging.facts(inputs, quarter, CHECKED))
    return {quarter: staging.facts(inputs, quarter)["totals"]["banks"] for quarter in unjudged}


def validate(start: Start, trial: Trial, record: Record) -> Faults:
    """One round, on the versions that are on trial."""
    say("validate: checking the banks and the quarters...")
    inputs, is_doomed = trial.inputs, bool(record.failures and trial.unsound)
    unjudged = banks_to_judge(start.workspace.staging, inputs)
    so_far = dict(zip(unjudged, accumulate(unjudged.values()), strict=True))
    batches = groupby(unjudged, lambda quarter: so_far[quarter] // _BANKS_A_BATCH)
    record.results += [_judge_banks(start, inputs, list(quarters)) for _, quarters in batches]
    new = [quarter for quarter in inputs.quarters if start.held.sources(quarter) != inputs.sources(quarter)]
    disputes = _disputes(start, trial)
    failures, result = _judge_quarters(start, inputs, new, {one.quarter for one in disputes}, record.knocked_on)
    record.results.append(result)

    failures += disputes
    record.accepted = [one for one in failures if one.is_accepted]
    record.failures += [one for one in failures if one not in record.failures]
    failing = {one.charged_to for one in failures if not one.is_accepted}
    record.shown = {quarter: inputs.sources(quarter) for quarter in (*unjudged, *new, *failing)} | record.shown
    if is_doomed:
        record.knocked_on |= failing - trial.faults.keys()
    return {
        quarter: _faults(start.workspace.staging, inputs, quarter, failures)
        for quarter in sorted(failing - record.knocked_on)
    }


def conclude(start: Start, trial: Trial, record: Record, undelivered: Mapping[str, DynprovError]) -> Checked:
    """Keep the record, and end the run unless every quarter has a sound version."""
    start.checker.close()
    is_refused, page = bool(undelivered or trial.unsound), None
    if record.shown:
        page = keep_results(
            start.workspace,
            start.request.command,
            trial.offered.holding(record.shown),
            record.failures,
            record.results,
            is_refused=is_refused,
        )
    if is_refused:
        refuse(start, trial, undelivered, record.knocked_on, page if record.failures else None)
    inputs = trial.outcome()
    asked = {quarter: checksums(inputs.sources(quarter)) for quarter in start.request.accept}
    in_use = {one.charged_to: (inputs.accepted | asked)[one.charged_to] for one in record.accepted}
    findings = (
        finding(one.quarter, one.check, "error", f"published with --accept: {one.why}") for one in record.accepted
    )
    return Checked(inputs.model_copy(update={"accepted": in_use}), gather_findings(findings))


def _faults(staging: Staging, inputs: Inputs, quarter: str, failures: list[Failure]) -> list[Fault]:
    own = [one for one in failures if one.charged_to == quarter and not one.is_accepted]
    names, faults = file_names(inputs.sources(quarter)), []
    if checks := [one for one in own if one.check != "sources_disagree"]:
        lacking = [one.check.removesuffix("_reported").removesuffix("_ytd") for one in checks]
        is_cause = (pl.col("check") == "missing_item") & pl.col("subject").is_in(lacking)
        found = staging.read(inputs, [quarter], FINDINGS)
        causes = found.filter(is_cause | (pl.col("check") == "missing_schedule"))["message"]
        lines = [f"{names} fails the data checks", *causes, *(f"{one.check}: {one.why}" for one in checks)]
        faults.append(Fault(check="fails_checks", cause="\n".join(lines)))
    if whys := [one.why for one in own if one.check == "sources_disagree"]:
        faults.append(Fault(check="sources_disagree", cause="\n".join([f"the sources disagree ({names})", *whys])))
    return faults


def _disputes(start: Start, trial: Trial) -> list[Failure]:
    """A miss on a side item counts only against a file that the user brings, who can still mend it."""
    inputs = trial.inputs
    rows = start.workspace.staging.read(inputs, inputs.quarters, COMPARED).filter(verdict=DISAGREES)
    disputes = []
    for quarter, is_main, why in rows.select("quarter", IS_MAIN_ITEM, why=disagreement()).iter_rows():
        was_accepted = inputs.accepted.get(quarter) == checksums(inputs.sources(quarter))
        is_accepted = was_accepted or quarter in start.request.accept
        if is_main or was_accepted or trial.is_users(quarter):
            disputes.append(Failure(quarter, "sources_disagree", why, quarter, is_accepted))
    return disputes


def _ask(
    start: Start, suite: Literal["banks", "quarters"], rows: pl.DataFrame, quarters: list[str]
) -> tuple[dict[str, list[int]], dict[str, Any]]:
    """The numbers of the rows that fail each check, and the library's results for the record."""
    path = start.store.scratch / f"{suite}.arrow"
    with path.open("wb") as stream:
        rows.write_ipc(stream)
    answers = start.checker.judge(suite, path)
    results = {
        check: {name: value for name, value in answer.items() if name != "rows"} for check, answer in answers.items()
    }
    return {check: answer["rows"] for check, answer in answers.items()}, {
        "suite": suite,
        "quarters": quarters,
        "results": results,
    }


def _judge_banks(start: Start, inputs: Inputs, quarters: list[str]) -> dict[str, Any]:
    """Each quarter's odd banks are cached beside it, so it is judged once."""
    staging = start.workspace.staging
    staged = staging.read_sparse(inputs, quarters, list(dict.fromkeys(quality.STAGED_COLUMNS)))
    failing, result = _ask(start, "banks", quality.rows_to_judge(staged), quarters)
    odd = quality.odd_banks(staged, failing)
    counted = quality.odd_filers(staged, odd)
    for quarter in quarters:
        counts = dict(counted.filter(quarter=quarter)["check"].value_counts().rows())
        staging.quarter(quarter, inputs.sources(quarter), CHECKED).write(odd.filter(quarter=quarter), {"odd": counts})
    return result


def _lost(start: Start, inputs: Inputs, new: list[str]) -> dict[str, quality.Lost]:
    """For each published quarter that has had a file replaced, or its source changed: what it now lacks."""
    published, held = start.published, start.held
    if not published or published.manifest.inputs.demo or not published.is_whole("bank_quarters"):
        return {}
    replaced = [q for q in new if q in held.quarters and not files_of(held.sources(q)) <= files_of(inputs.sources(q))]
    columns = ["quarter", "bank_id", "rssd_id", "fdic_cert", "name", "filer_type", "loans"]
    before = published.scan("bank_quarters").select(columns).filter(pl.col("quarter").is_in(replaced))
    return {
        quarter: quality.lost_banks(rows, start.workspace.staging.read(inputs, [quarter], ITEMS, columns))
        for (quarter,), rows in (before.collect().partition_by("quarter", as_dict=True) if replaced else {}).items()
    }


def _judge_quarters(
    start: Start, inputs: Inputs, new: list[str], disputed: Collection[str], excused: Collection[str]
) -> tuple[list[Failure], dict[str, Any]]:
    staging, quarters = start.workspace.staging, list(inputs.quarters)
    measured = {q: staging.facts(inputs, q)["totals"] | staging.facts(inputs, q, CHECKED)["odd"] for q in quarters}
    statistics, words = quality.quarter_statistics(measured, _lost(start, inputs, new))
    failing, result = _ask(start, "quarters", statistics, quarters)

    # A second source that arrives later does not undo the acceptance of the best one's faults.
    may_pass = {
        q
        for q, best in inputs.quarters.items()
        if q in (*start.request.accept, *excused) or best.checksums in inputs.accepted.get(q, "")
    }
    found = sorted((quarters[row], check) for check, rows in failing.items() for row in rows)
    jumps = {quarter for quarter, check in found if check.endswith("_jump")}
    faulty = {*disputed, *(quarter for quarter, check in found if not check.endswith("_jump"))}
    before = {later: earlier for earlier, later in pairwise(quarters)}
    # The first quarter stands out if the next two are in line.
    if len(quarters) > 2 and quarters[2] not in jumps and quarters[0] in new and quarters[1] not in faulty:
        faulty.add(quarters[0])
    failures = []
    for quarter, check in found:
        # A jump lies between two quarters. Accepting either lets it pass; else it is put down to a new one.
        suspects = [quarter, before[quarter]] if check.endswith("_jump") else [quarter]
        charged = next(one for group in (may_pass, faulty, new, suspects) for one in suspects if one in group)
        faulty.add(charged)
        failures.append(Failure(quarter, check, words[quarter, check], charged, charged in may_pass))
    return failures, result
