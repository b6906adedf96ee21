"""Asking Great Expectations. It takes seconds to load, so it runs beside the pipeline in a process of its own."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, Self

from dynprov.schemas.errors import DynprovError

ANSWER = "answer: "
_EARLY: list[subprocess.Popen[str]] = []


def _start() -> subprocess.Popen[str]:
    command, pipe = [sys.executable, "-P", "-m", "dynprov.schemas.checker_process"], subprocess.PIPE
    return subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, text=True, start_new_session=True
    )


class Checker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self.close()
        if self._process:
            with suppress(BrokenPipeError):
                self._process.__exit__(*error)

    def close(self) -> None:
        if self._process:
            self._process.kill()

    @classmethod
    def start_early(cls) -> None:
        """Start the process that the next run will use, so that it loads while Python and Prefect do."""
        _EARLY[:] = _EARLY or [_start()]

    def warm_up(self) -> subprocess.Popen[str]:
        """Start loading the library, while the quarters are still being read."""
        if self._process is None:
            self._process = _EARLY.pop() if _EARLY else _start()
        return self._process

    def judge(self, suite: Literal["banks", "quarters"], rows: Path) -> dict[str, dict[str, Any]]:
        """What `expectations.judge` gives."""
        process = self.warm_up()
        assert process.stdin and process.stdout
        with suppress(BrokenPipeError):
            print(json.dumps([suite, str(rows)]), file=process.stdin, flush=True)
        output = []
        for line in process.stdout:
            if line.startswith(ANSWER):
                return dict(json.loads(line.removeprefix(ANSWER)))
            output.append(line)
        last_words = "".join(output).strip().rpartition("\n")[2] or "their process was ended"
        raise DynprovError(f"the data checks could not be run: {last_words[-500:]}")
