"""The gate before publishing: Great Expectations, in a process of its own, judges every quarter."""

import json
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import astuple
from types import TracebackType
from typing import Self

from dynprov.schemas.errors import DynprovError
from dynprov.transforms.panel.quality import quarter_statistics


class Gate:
    """The library takes seconds to load, so `warm_up` starts it while the quarters are still being read."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._process:
            self._process.kill()
            self._process.__exit__(kind, error, trace)

    def warm_up(self) -> subprocess.Popen[str]:
        if self._process is None:
            command = [sys.executable, "-P", "-m", "dynprov.schemas.expectations"]
            pipe = subprocess.PIPE
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True)
        return self._process

    def failures(
        self, measured: Mapping[str, Mapping[str, float | None]], published_banks: Mapping[str, int]
    ) -> list[tuple[str, str, str]]:
        """The quarter, the check and the explanation of each failure."""
        judgement = quarter_statistics(measured, published_banks)
        process = self.warm_up()
        answer, errors = process.communicate(json.dumps([judgement.statistics, [astuple(b) for b in judgement.bounds]]))
        if process.returncode:
            raise DynprovError(f"the data checks could not be run: {errors.strip()[-500:]}")
        failed = json.loads(answer.splitlines()[-1])
        return [
            (quarter, check, judgement.explanations.get((quarter, check), "it could not be evaluated"))
            for quarter, check in failed
        ]
