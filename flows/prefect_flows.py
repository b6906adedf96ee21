"""The pipeline's steps as a Prefect flow, with one task for each quarter."""

from collections.abc import Callable
from contextlib import ExitStack
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import httpx
from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.settings import get_current_settings
from prefect.task_runners import ThreadPoolTaskRunner

from dynprov.analyses.workers import WORKERS, dask_client
from dynprov.flows.runners import Job, Runner
from dynprov.schemas.errors import DynprovError

Value = TypeVar("Value")
# Prefect sends a flow and its arguments to every Dask worker, so the steps, which hold the lock, stay here.
_STEPS: ContextVar[Callable[[], None]] = ContextVar("steps")


@task(cache_policy=NO_CACHE, persist_result=False)
def _step(step: Callable[[], Any]) -> Any:
    """Steps come wrapped in a function, which Prefect does not search or hash."""
    return step()


@flow(persist_result=False)
def _pipeline() -> None:
    _run_steps()


def _run_steps() -> None:
    _STEPS.get()()


class PrefectRunner:
    def submit(self, name: str, step: Callable[[], object]) -> Job:
        return _step.with_options(name=name.split()[0], task_run_name=name).submit(step)

    def call(self, name: str, step: Callable[[], Value]) -> Value:
        return cast(Value, _step.with_options(name=name.split()[0], task_run_name=name)(step))


def check_server() -> str | None:
    """The address of the configured Prefect server, if there is one. It must answer."""
    address = get_current_settings().api.url
    if address:
        try:
            httpx.get(f"{address.rstrip('/')}/health", timeout=20)
        except httpx.HTTPError as error:
            advice = "start it, unset PREFECT_API_URL, or give --no-prefect"
            raise DynprovError(f"the Prefect server at {address} does not answer; {advice}") from error
    return address


def run_as_flow(name: str, steps: Callable[[Runner], Value], dask_address: str | None) -> Value:
    check_server()
    with ExitStack() as stack:
        task_runner: Any = ThreadPoolTaskRunner(max_workers=WORKERS)
        if dask_address:
            client = stack.enter_context(dask_client(dask_address))
            from prefect_dask.task_runners import DaskTaskRunner

            task_runner = DaskTaskRunner(address=client.scheduler.address)
        # The outcome goes round Prefect, which would search every value in it.
        outcome: list[Value] = []
        stack.callback(_STEPS.reset, _STEPS.set(lambda: outcome.append(steps(PrefectRunner()))))
        _pipeline.with_options(name=f"dynprov-{name}", task_runner=task_runner)()
        return outcome[0]
