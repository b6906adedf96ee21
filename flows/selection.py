"""What a run is asked to do, and which source is believed for a quarter."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import QUARTERS, quarter_of, shift_quarter

FIRST_QUARTER = "1987Q1"


def last_ended_quarter() -> str:
    return shift_quarter(quarter_of(date.today()), -1)


def as_quarter(text: str, *, last: bool = False) -> str:
    return QUARTERS.label(QUARTERS.last(text) if last else QUARTERS.first(text))


@dataclass(frozen=True)
class Request:
    """`rebuild` and `demo` download nothing, and nor does a `backfill` that has inputs."""

    command: Literal["backfill", "update", "rebuild", "demo"]
    warehouse: Path
    inputs: tuple[Path, ...] = ()
    first: str | None = None
    last: str | None = None
    source: str | None = None
    mergers: Path | None = None
    all_items: bool = False
    skip: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    accept: tuple[str, ...] = ()
    recent: int = 0
    reconcile: bool = True
    use_prefect: bool = True
    dask: str | None = None

    def __post_init__(self) -> None:
        if self.first and self.last and self.first > self.last:
            raise InputError(f"--from {self.first} is after --to {self.last}")

    @property
    def downloads(self) -> bool:
        return self.command == "update" or (self.command == "backfill" and not self.inputs)

    def wants(self, quarter: str) -> bool:
        return (self.first or quarter) <= quarter <= (self.last or quarter) and quarter not in (*self.skip, *self.drop)
