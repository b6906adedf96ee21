"""Running steps with or without Prefect watching."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Protocol, TypeVar

Value = TypeVar("Value")


class Job(Protocol):
    def result(self) -> object: ...


class Runner(Protocol):
    def submit(self, name: str, step: Callable[[], object]) -> Job:
        """Start a step on a worker."""

    def call(self, name: str, step: Callable[[], Value]) -> Value:
        """Run a step here and now."""


class PlainRunner:
    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, name: str, step: Callable[[], object]) -> Job:
        return self._executor.submit(step)

    def call(self, name: str, step: Callable[[], Value]) -> Value:
        return step()
