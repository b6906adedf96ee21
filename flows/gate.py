"""The gate before publishing: Great Expectations, in a process of its own, judges every quarter."""

import json
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import astuple
from types import TracebackType
from typing import Self

from dynprov.schemas.errors import DynprovError
from dynprov.schemas.expectations import ANSWER, Bound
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
            self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, text=True)
        return self._process

    def failures(
        self, measured: Mapping[str, Mapping[str, float | None]], published_banks: Mapping[str, int]
    ) -> list[tuple[str, str, str]]:
        """The quarter, the check and the explanation of each failure."""
        judgement = quarter_statistics(measured, published_banks)
        failed = self._ask(judgement.statistics, judgement.bounds)
        return [
            (quarter, check, judgement.explanations.get((quarter, check), "it could not be evaluated"))
            for quarter, check in failed
        ]

    def _ask(self, statistics: list[dict[str, object]], bounds: list[Bound]) -> list[tuple[str, str]]:
        process = self.warm_up()
        assert process.stdin and process.stdout
        with suppress(BrokenPipeError), process.stdin:
            process.stdin.write(json.dumps([statistics, [astuple(bound) for bound in bounds]]))
        # The answer is taken as soon as it is printed: the library is slow to unload, too.
        output = []
        for line in process.stdout:
            if line.startswith(ANSWER):
                return [(quarter, check) for quarter, check in json.loads(line.removeprefix(ANSWER))]
            output.append(line)
        raise DynprovError(f"the data checks could not be run: {''.join(output).strip()[-500:]}")
