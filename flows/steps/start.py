"""What a run finds as it starts. Nothing changes it afterwards."""

from dataclasses import dataclass

from dynprov.flows.journal import say
from dynprov.flows.parameters import Request
from dynprov.flows.steps.heal import find_damage
from dynprov.schemas.checker import Checker
from dynprov.schemas.errors import InputError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import Inputs, RawFile
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.staged import digest
from dynprov.warehouse.store import Store
from dynprov.warehouse.workspace import Workspace


@dataclass(frozen=True)
class Start:
    """`held` is what the run builds on, and `lost_files` are those of its raw files that are missing or damaged."""

    request: Request
    workspace: Workspace
    checker: Checker
    published: Marts | None
    held: Inputs
    lost_files: set[RawFile]

    @classmethod
    def of(cls, request: Request, workspace: Workspace, checker: Checker) -> "Start":
        manifest = workspace.store.manifest()
        published = Marts(workspace.store.marts, manifest) if manifest else None
        held = _built_on(request, manifest.inputs if manifest else Inputs(), workspace.store)
        if request.inputs or not held.quarters:
            checker.warm_up()
        return cls(request, workspace, checker, published, held, find_damage(workspace.store, held, published))

    @property
    def store(self) -> Store:
        return self.workspace.store

    def is_up_to_date(self, inputs: Inputs) -> bool:
        marts = self.published
        if marts is None or self.request.command == "rebuild":
            return False
        return marts.manifest.fingerprint == fingerprints(self.workspace, inputs)[0] and marts.is_all_there()


def fingerprints(workspace: Workspace, inputs: Inputs) -> tuple[str, str]:
    """Of everything that the marts follow from, and of the data alone."""
    data = digest(
        workspace.staging.recipe, inputs.model_dump(include={"quarters", "others", "mergers", "series", "events"})
    )
    saved = sorted(
        (path.name, files.checksum(path)) for path in workspace.store.scenarios.glob("[!.]*") if path.is_file()
    )
    return digest(data, inputs.model_dump(exclude={"accepted"}), saved), data


def _built_on(request: Request, held: Inputs, store: Store) -> Inputs:
    """The demo's filings give way to real ones, and never the other way."""
    command = request.command
    if command == "demo":
        if held.quarters and not held.demo:
            raise InputError(f"{store.root} holds other filings; give the demo a folder of its own with --warehouse")
        return Inputs(demo=True)
    if command == "backfill" and held.demo:
        say("This backfill replaces the demo's synthetic filings.")
        return Inputs()
    if command != "backfill" and (not held.quarters or (held.demo and command == "update")):
        raise InputError(f"{store.root} holds no real filings to {command}; run `dynprov backfill` first")
    return held.holding({q: sources for q, sources in held.by_quarter().items() if q not in request.drop})
