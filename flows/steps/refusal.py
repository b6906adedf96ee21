"""Ending a run that cannot publish: every fault of every quarter, and one command that gets past them all."""

import shlex
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import NoReturn

from dynprov.flows.steps.fallback import Trial
from dynprov.flows.steps.run import Run
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.periods import QUARTERS, quarter_ranges, runs
from dynprov.warehouse.manifest import Fault
from dynprov.warehouse.raw import DownloadLog

_INDENT = "\n      "


def refuse(run: Run, trial: Trial, to_accept: Collection[str], details: Path | None) -> NoReturn:
    """`to_accept` are the quarters that fail only beside the gap which the others would leave."""
    is_bad_input = not run.failures
    for quarter in trial.unsound:
        run.failures[quarter] = InputError(_INDENT.join(_causes(trial.faults[quarter])))
    DownloadLog(run.store).forget(run.failures, but=run.held)
    by_cause: dict[str, list[str]] = {}
    for quarter, cause in sorted(run.failures.items()):
        by_cause.setdefault(str(cause), []).append(quarter)
    lines = [f"nothing was published, because of {quarter_ranges(run.failures)}"]
    lines += [f"  {quarter_ranges(quarters)}: {cause}" for cause, quarters in by_cause.items()]
    lines += [f"{details} shows which banks failed what."] if details else []
    lines += _advice(run, trial, to_accept)
    raise (InputError if is_bad_input else DynprovError)("\n".join(lines))


def _causes(faults: Iterable[Fault]) -> Iterator[str]:
    """Another version of the quarter often fails in the same way."""
    said = []
    for fault in faults:
        heading, *details = fault.cause.splitlines()
        yield from [f"{heading}, in the same way"] if details and details in said else [heading, *details]
        said.append(details)


def _advice(run: Run, trial: Trial, to_accept: Collection[str]) -> Iterator[str]:
    readable = {q for q in trial.unsound if all(fault.check != "unreadable" for fault in trial.faults[q])}
    # Skipping a published quarter keeps it, which is no way past it if that version fails too.
    stuck = {quarter for quarter in trial.unsound - trial.inputs.quarters.keys() if quarter in run.held.quarters}
    ways = {"skip": run.failures.keys() - stuck, "drop": stuck - readable, "accept": {*to_accept, *(stuck & readable)}}
    if others := trial.inputs.quarters.keys() - run.failures.keys():
        yield f"The {len(others)} other quarters are staged and will not be fetched or read again."
    elif not trial.inputs.quarters:
        if not readable:
            yield "No quarter is left to publish. Mend the causes and run again."
            return
        ways |= {"skip": ways["skip"] - readable, "accept": readable}
    yield "Mend the causes and run again, or get past them all with:"
    yield f"  {shlex.join(_command(run, ways))}"
    if skipped := readable.intersection(ways["skip"]):
        yield f"To publish a quarter as it is, give --accept {min(skipped)} and so on in place of --skip."


def _command(run: Run, ways: dict[str, set[str]]) -> Iterator[str]:
    """The run's own command with more flags. A target to notify may be a secret, and is left out."""
    request = run.request
    yield from ("dynprov", request.command)
    valued = [
        *(("input", path) for path in request.inputs),
        *(("from", request.first), ("to", request.last), ("source", request.source), ("mergers", request.mergers)),
        ("recent", request.recent if request.command == "update" else None),
        *(("publish-to", request.publish_to), ("dask", request.dask), ("warehouse", request.warehouse)),
        *((flag, span) for flag, more in ways.items() for span in _spans({*getattr(request, flag), *more})),
    ]
    yield from (word for flag, value in valued if value is not None for word in (f"--{flag}", str(value)))
    switches = {
        "--all-items": request.all_items,
        "--no-reconcile": not request.reconcile,
        "--no-prefect": not run.flow_run_id and request.command != "rebuild",
    }
    yield from (flag for flag, is_on in switches.items() if is_on)


def _spans(quarters: Collection[str]) -> Iterator[str]:
    for ends in runs(map(QUARTERS.first, quarters)):
        yield ":".join(map(QUARTERS.label, dict.fromkeys(ends)))
