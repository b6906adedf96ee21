"""One run, in order: gather the inputs, stage each quarter, judge them all, and publish."""

import errno
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from dynprov.analyses import scenarios
from dynprov.analyses.status import describe
from dynprov.analyses.workers import executor
from dynprov.flows.gate import Gate
from dynprov.flows.gathering import Gathering
from dynprov.flows.intake import Intake, take_in
from dynprov.flows.prefect_home import configure_prefect
from dynprov.flows.runners import PlainRunner, Runner
from dynprov.flows.selection import Request
from dynprov.flows.steps.reconcile import reconcile
from dynprov.flows.verdict import judge
from dynprov.reports.progress import progress_bars, say
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.warehouse import files
from dynprov.warehouse.manifest import Inputs, Manifest, checksums
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.staged import digest
from dynprov.warehouse.store import Store
from dynprov.warehouse.workspace import Workspace


@dataclass
class Outcome:
    """`unchecked` names held quarters that could not be looked at again. They do not stop the publish."""

    manifest: Manifest
    is_new: bool
    staged: list[str]
    notes: list[str]
    unchecked: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def raise_if_unchecked(self) -> None:
        if self.unchecked:
            raise DynprovError("\n".join(self.unchecked))


def run(request: Request) -> Outcome:
    started = time.monotonic()
    workspace = Workspace.at(request.warehouse)
    store = workspace.store
    try:
        with store.writing(), Gate() as gate:
            try:
                outcome = _run_locked(workspace, request, gate)
            except Exception as error:
                with suppress(OSError):
                    store.record_run(request.command, f"failed: {error}")
                raise
            ending = "published" if outcome.is_new else "nothing new"
            with suppress(OSError):
                store.record_run(request.command, "; ".join([ending, *outcome.unchecked]))
    except OSError as error:
        if (
            isinstance(error.filename, str)
            and not Path(error.filename).absolute().is_relative_to(store.root)
            and error.errno != errno.ENOSPC
        ):
            raise InputError(f"{error.filename}: {error.strerror}") from error
        cause = "the disk is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else str(error)
        raise DynprovError(
            f"cannot write to {store.root}: {cause}. The published marts are whole; run again when that is mended"
        ) from error
    outcome.seconds = time.monotonic() - started
    return outcome


def publish_scenario(warehouse: Path, scenario: Scenario) -> str:
    store = Workspace.at(warehouse).store
    with store.writing():
        path = scenarios.save_scenario(store, scenario)
    run(Request("rebuild", warehouse, use_prefect=False))
    return f"Saved {path}, and published it in the marts."


def serve_updates(request: Request, cron: str, port: int) -> None:
    workspace = Workspace.at(request.warehouse)
    _starting_inputs(request, workspace.store.manifest() or Manifest(), workspace)
    configure_prefect(request.warehouse)
    from dynprov.flows.serve import serve

    serve(request, cron, port)


def _run_locked(workspace: Workspace, request: Request, gate: Gate) -> Outcome:
    manifest = workspace.store.manifest()
    published = Marts(workspace.store.marts, manifest) if manifest else None
    held = _starting_inputs(request, manifest or Manifest(), workspace)
    scenarios.saved_scenarios(workspace.store)
    if not held.quarters:
        gate.warm_up()
    # Bad files are refused here, before Prefect has cost any time.
    intake = take_in(workspace, request.inputs, request.mergers)
    steps = partial(_steps, workspace, request, held, intake, published, gate)
    if not request.use_prefect:
        with executor(request.dask) as workers:
            return steps(PlainRunner(workers))
    configure_prefect(workspace.store.root)
    say("Starting Prefect...")
    from dynprov.flows.prefect_flows import run_as_flow

    return run_as_flow(request.command, steps, request.dask)


def _starting_inputs(request: Request, manifest: Manifest, workspace: Workspace) -> Inputs:
    """What the warehouse holds. The demo's filings give way to real ones, and never the other way."""
    held, root = manifest.inputs, workspace.store.root
    if request.command == "demo":
        if held.quarters and not held.demo:
            raise InputError(f"{root} holds other filings; give the demo a folder of its own with --warehouse")
        return Inputs(demo=True)
    if request.command == "backfill" and held.demo:
        say("This backfill replaces the demo's synthetic filings.")
        return Inputs()
    if request.command != "backfill" and (not held.quarters or (held.demo and request.downloads)):
        raise InputError(f"{root} holds no real filings to {request.command}; run `dynprov backfill` first")
    return held


def _steps(
    workspace: Workspace,
    request: Request,
    held: Inputs,
    intake: Intake,
    published: Marts | None,
    gate: Gate,
    runner: Runner,
) -> Outcome:
    with progress_bars() as bars:
        gathering = Gathering(workspace, request, held, runner, bars, gate.warm_up)
        inputs = gathering.gather(intake)
    outcome = Outcome(
        published.manifest if published else Manifest(), False, gathering.staged, gathering.notes, gathering.unchecked
    )

    data = digest(workspace.staging.recipe, inputs.model_dump(include={"quarters", "others", "mergers", "series"}))
    saved = sorted(
        (path.name, files.checksum(path)) for path in workspace.store.scenarios.glob("[!.]*") if path.is_file()
    )
    fingerprint = digest(data, inputs.model_dump(exclude={"accepted"}), saved)
    is_current = (
        published and published.manifest.fingerprint == fingerprint and all(map(published.is_whole, published.names))
    )
    if is_current and request.command != "rebuild":
        return outcome

    say("Checking the quarters...")
    excused = {*request.accept, *(q for q, files in inputs.accepted.items() if files == checksums(inputs.sources(q)))}
    inputs, accepted = runner.call("check quarters", partial(judge, workspace, gate, inputs, published, request.accept))
    reconciliation, disputed, passed = runner.call("reconcile quarters", partial(reconcile, workspace, inputs, excused))
    inputs, accepted = inputs.model_copy(update={"accepted": inputs.accepted | passed}), accepted.vstack(disputed)
    say("Building the marts...")
    from dynprov.flows.marts import build_and_publish

    manifest = Manifest(fingerprint=fingerprint, data_fingerprint=data, inputs=inputs)
    outcome.manifest, notes = runner.call(
        "publish marts", partial(build_and_publish, workspace, manifest, published, accepted, reconciliation)
    )
    outcome.is_new, outcome.notes = True, [*outcome.notes, *notes]
    return outcome


def closing_summary(warehouse: Path, outcome: Outcome) -> str:
    quarters = len(outcome.manifest.inputs.quarters)
    if not outcome.is_new:
        return f"Nothing new: the marts are up to date. ({outcome.seconds:.1f} s)"
    read = f"{len(outcome.staged)} read, {quarters - len(outcome.staged)} unchanged"
    facts = Store(warehouse).read(describe)
    del facts["published"]
    width = max(map(len, facts))
    lines = [f"  {item:<{width}}  {value}" for item, value in facts.items()]
    published = f"Published {quarters} quarter{'s' * (quarters != 1)} to {warehouse / 'marts'}"
    return "\n".join([f"{published} ({read}) in {outcome.seconds:.1f} s.", *lines])
