"""What every step is given: the request, the warehouse, and a voice."""

import logging
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from dynprov.analyses.status import closing_summary
from dynprov.reports.progress import Bars, say
from dynprov.schemas.checker import Checker
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.periods import QUARTERS, named_quarters
from dynprov.warehouse import files
from dynprov.warehouse.manifest import Inputs, RawFile
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.staged import digest
from dynprov.warehouse.workspace import Workspace

if TYPE_CHECKING:
    from dynprov.flows.steps.build_banks import Banks

Policy = Literal["auto", "cdr", "chicago", "fdic"]


@dataclass(frozen=True)
class Request:
    """A flow's parameters, with quarters spelt out."""

    command: str
    warehouse: Path
    inputs: tuple[Path, ...] = ()
    first: str | None = None
    last: str | None = None
    recent: int = 0
    source: Policy | None = None
    mergers: Path | None = None
    all_items: bool = False
    skip: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    accept: tuple[str, ...] = ()
    reconcile: bool = True
    publish_to: str | None = None
    notify: str | None = None
    dask: str | None = None

    @classmethod
    def of(cls, flow: str, parameters: Mapping[str, Any]) -> "Request":
        given = {one.name: parameters[one.name] for one in fields(cls) if parameters.get(one.name) not in (None, "")}
        given |= {name: Path(given[name]) for name in ("warehouse", "mergers") if name in given}
        given |= {name: named_quarters(given.get(name, ())) for name in ("skip", "drop", "accept")}
        given |= {end: QUARTERS.label(getattr(QUARTERS, end)(given[end])) for end in ("first", "last") if end in given}
        given["inputs"] = tuple(map(Path, given.get("inputs", ())))
        command = next((mode for mode in ("demo", "rebuild") if parameters.get(mode)), flow)
        request = cls(command, **given)
        if request.first and request.last and request.first > request.last:
            raise InputError(f"--from {request.first} is after --to {request.last}")
        if request.recent < 0:
            raise InputError(f"recent is {request.recent}, and cannot be below 0")
        return request

    def wants(self, quarter: str) -> bool:
        return (self.first or quarter) <= quarter <= (self.last or quarter) and quarter not in (*self.skip, *self.drop)


@dataclass
class Outcome:
    """What a flow returns. `release` is the id of the published marts, which `is_new` if this run made them."""

    release: str = ""
    is_new: bool = False
    staged: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def summary(self, warehouse: Path) -> str:
        if self.is_new:
            return closing_summary(warehouse, len(self.staged), self.seconds)
        return f"Nothing new: the marts are up to date, as release {self.release}. ({self.seconds:.1f} s)"


class ShortfallError(DynprovError):
    """The run published what it could, but did not do all that it was asked."""

    def __init__(self, message: str, outcome: Outcome | None = None) -> None:
        super().__init__(message)
        self.outcome = outcome


class Run:
    """One run, under the warehouse's lock."""

    def __init__(self, request: Request, workspace: Workspace, checker: Checker, bars: Bars) -> None:
        self.request, self.workspace, self.store = request, workspace, workspace.store
        self.checker, self.bars = checker, bars
        manifest = self.store.manifest()
        self.published = Marts(self.store.marts, manifest) if manifest else None
        self.held = manifest.inputs if manifest else Inputs()
        self.outcome = Outcome(release=manifest.release_id if manifest else "")
        # Quarters that stop the publish; and faults that do not, but fail the run once it has published.
        self.failures: dict[str, DynprovError] = {}
        self.shortfalls: list[str] = []
        # Raw files of the published quarters that were found missing or damaged.
        self.lost_files: set[RawFile] = set()
        # The build's head start, until the build takes it and so frees its memory.
        self.assembling: list[Future[Banks]] = []
        # Under Prefect: the run's id and logger, and the states of each stage's finished tasks.
        self.flow_run_id: str | None = None
        self.log: Any = None
        self.task_states: dict[str, list[Any]] = {}
        self.is_stopping = False

    def say(self, message: str, level: int = logging.INFO) -> None:
        """Tell the user, and Prefect's log of the run."""
        if not self.is_stopping:
            say(message)
        if self.log:
            self.log().log(level, "%s", message)

    def remark(self, *notes: str) -> None:
        """Say something that bears on the result."""
        for note in notes:
            self.outcome.notes.append(note)
            self.say(note, logging.WARNING)

    def wait_if_stopping(self) -> None:
        """Once a stop is under way no step starts. The process is about to end."""
        if self.is_stopping:
            threading.Event().wait()

    def fingerprints(self, inputs: Inputs) -> tuple[str, str]:
        """Of everything that the marts follow from, and of the data alone."""
        data = digest(
            self.workspace.staging.recipe,
            inputs.model_dump(include={"quarters", "others", "mergers", "series", "events"}),
        )
        saved = sorted(
            (path.name, files.checksum(path)) for path in self.store.scenarios.glob("[!.]*") if path.is_file()
        )
        return digest(data, inputs.model_dump(exclude={"accepted"}), saved), data

    def is_up_to_date(self, inputs: Inputs) -> bool:
        marts = self.published
        if marts is None or self.request.command == "rebuild":
            return False
        return marts.manifest.fingerprint == self.fingerprints(inputs)[0] and marts.is_all_there()
