"""Timing a function, and timing a command together with the memory of all its processes."""

import os
import statistics
import subprocess
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from support.warehouses import COMMAND, DATA

_INPUTS = "fdic holders/fdic-ids-and-holders.parquet cdr cdr-2020-2024 macro/GDPC1.csv macro/USREC.csv"
# The flags of a backfill of the whole real history.
HISTORY = [part for name in _INPUTS.split() for part in ("--input", DATA / name)]
MERGERS = ["--mergers", DATA / "mergers" / "CSV_TRANSFORMATIONS.ZIP"]


def median_seconds(*works, repeats=5):
    """The median time of each function. They take turns, so that a busy spell slows them alike."""
    times = [[] for _ in works]
    for _ in range(repeats):
        for work, taken in zip(works, times, strict=True):
            started = time.perf_counter()
            work()
            taken.append(time.perf_counter() - started)
    return [statistics.median(taken) for taken in times]


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float
    printed: str = ""

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.gigabytes:.1f} GB"


def cost_of(command, **environment):
    started, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log:
        process = psutil.Popen(list(map(str, command)), stdout=log, stderr=log, env=os.environ | environment)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(member.memory_info().rss for member in (process, *process.children(recursive=True)))
                )
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        log.seek(0)
        printed = log.read()
    assert process.returncode == 0, printed
    return Cost(time.perf_counter() - started, peak / 1e9, printed)


def dynprov(*arguments, **environment):
    return cost_of([*COMMAND, *arguments], **environment)


def quick(*arguments, **environment):
    """The median seconds of a short command."""
    command = [*COMMAND, *map(str, arguments)]
    return median_seconds(
        lambda: subprocess.run(command, capture_output=True, check=True, env=os.environ | environment)
    )[0]


@dataclass
class Bench:
    folder: Path
    against: str | None = None
    backfills: dict = field(default_factory=dict)

    def warehouse(self, source):
        """A warehouse of the real `cdr` or `fdic` files, built once."""
        root = self.folder / source
        if source not in self.backfills:
            series = [part for name in ("GDPC1", "USREC") for part in ("--input", DATA / "macro" / f"{name}.csv")]
            self.backfills[source] = dynprov(
                "backfill", "--input", DATA / source, *series, "--no-prefect", "--warehouse", root
            )
        return root
