"""Ending a run that cannot publish: every fault of every quarter, and one command that gets past them all."""

import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import NoReturn

from dynprov.flows.journal import CURRENT
from dynprov.flows.parameters import Request
from dynprov.flows.steps.fallback import Trial
from dynprov.flows.steps.start import Start
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.options import as_many, options_of
from dynprov.schemas.periods import QUARTERS, quarter_ranges, runs
from dynprov.warehouse.manifest import Fault
from dynprov.warehouse.raw import DownloadLog

_INDENT = "\n      "


class Refusal(DynprovError):
    def __init__(self, message: str, causes: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.causes = causes or {}


class _OfBadInput(Refusal, InputError):
    pass


def refuse(
    start: Start,
    trial: Trial,
    undelivered: Mapping[str, DynprovError],
    to_accept: Collection[str],
    details: Path | None,
) -> NoReturn:
    """`to_accept` are the quarters that fail only beside the gap which the others would leave."""
    failures = {quarter: str(error) for quarter, error in undelivered.items()}
    failures |= {quarter: _INDENT.join(_causes(trial.faults[quarter])) for quarter in trial.unsound}
    DownloadLog(start.store).forget(failures, but=start.held)
    by_cause: dict[str, list[str]] = {}
    for quarter, cause in sorted(failures.items()):
        by_cause.setdefault(cause, []).append(quarter)
    lines = [f"nothing was published, because of {quarter_ranges(failures)}"]
    lines += [f"  {quarter_ranges(quarters)}: {cause}" for cause, quarters in by_cause.items()]
    lines += [f"{details} shows which banks failed what."] if details else []
    lines += _advice(start, trial, set(failures), to_accept)
    raise (Refusal if undelivered else _OfBadInput)("\n".join(lines), failures)


def _causes(faults: Iterable[Fault]) -> Iterator[str]:
    """Another version of the quarter often fails in the same way."""
    said = []
    for fault in faults:
        heading, *details = fault.cause.splitlines()
        yield from [f"{heading}, in the same way"] if details and details in said else [heading, *details]
        said.append(details)


def _advice(start: Start, trial: Trial, failed: set[str], to_accept: Collection[str]) -> Iterator[str]:
    readable = {q for q in trial.unsound if all(fault.check != "unreadable" for fault in trial.faults[q])}
    # Skipping a published quarter keeps it, which is no way past it if that version fails too.
    stuck = {quarter for quarter in trial.unsound - trial.inputs.quarters.keys() if quarter in start.held.quarters}
    ways = {"skip": failed - stuck, "drop": stuck - readable, "accept": {*to_accept, *(stuck & readable)}}
    if others := trial.inputs.quarters.keys() - failed:
        yield f"The {len(others)} other quarters are staged and will not be fetched or read again."
    elif not trial.inputs.quarters:
        if not readable:
            yield "No quarter is left to publish. Mend the causes and run again."
            return
        ways |= {"skip": ways["skip"] - readable, "accept": readable}
    yield "Mend the causes and run again, or get past them all with:"
    yield f"  {shlex.join(_command(start.request, ways))}"
    if skipped := readable.intersection(ways["skip"]):
        yield f"To publish a quarter as it is, give --accept {min(skipped)} and so on in place of --skip."


def _command(request: Request, ways: dict[str, set[str]]) -> Iterator[str]:
    """The run's own command with more flags. A target to notify may be a secret, and is left out."""
    yield from ("dynprov", request.command)
    values = dict(request) | {flag: tuple(_spans({*getattr(request, flag), *more})) for flag, more in ways.items()}
    for option in options_of(Request):
        value = values[option.name]
        if option.flags and option.name != "notify" and (value != option.field.default or option.name == "warehouse"):
            for one in as_many(value):
                yield from [option.flags[0], str(one)][: 1 if isinstance(one, bool) else 2]
    if not (CURRENT.get().flow_run_id or request.rebuild):
        yield "--no-prefect"


def _spans(quarters: Collection[str]) -> Iterator[str]:
    for ends in runs(map(QUARTERS.first, quarters)):
        yield ":".join(map(QUARTERS.label, dict.fromkeys(ends)))
