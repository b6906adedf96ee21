"""What a run tells as it goes, and how it ended. Steps write here as they would to a log, and never read it."""

import logging
import threading
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dynprov.analyses.status import closing_summary
from dynprov.reports import progress
from dynprov.schemas.errors import DynprovError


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


@dataclass
class Journal:
    bars: progress.Bars
    outcome: Outcome = field(default_factory=Outcome)
    shortfalls: list[str] = field(default_factory=list)
    is_stopping: bool = False
    # Under Prefect: the run's id and logger, and the states of each stage's finished tasks.
    flow_run_id: str | None = None
    logger: Callable[[], Any] | None = None
    task_states: dict[str, list[Any]] = field(default_factory=dict)


CURRENT: ContextVar[Journal] = ContextVar("journal")


def say(message: str, level: int = logging.INFO) -> None:
    """Tell the user, and Prefect's log of the run."""
    journal = CURRENT.get()
    if not journal.is_stopping:
        progress.say(message)
    if journal.logger:
        journal.logger().log(level, "%s", message)


def remark(*notes: str) -> None:
    """Say something that bears on the result."""
    for note in notes:
        CURRENT.get().outcome.notes.append(note)
        say(note, logging.WARNING)


def fall_short(cause: str) -> None:
    """The run goes on, and fails once it has published."""
    CURRENT.get().shortfalls.append(cause)


def bars() -> progress.Bars:
    return CURRENT.get().bars


def wait_if_stopping() -> None:
    """Once a stop is under way no step starts. The process is about to end."""
    if CURRENT.get().is_stopping:
        threading.Event().wait()
