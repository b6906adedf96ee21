"""Prefect's `flow` and `task`, with a way round them. Importing Prefect takes seconds, which `--no-prefect` saves."""

import importlib.util
import logging
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, wraps
from inspect import signature
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar, cast

from dynprov.flows.notify import on_crashed
from dynprov.flows.steps.run import Outcome, Run
from dynprov.schemas.errors import DynprovError

if TYPE_CHECKING:
    from prefect import Flow

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
_IS_PLAIN = ContextVar("is_plain", default=False)


def flow(name: str) -> Callable[[Callable[Arguments, Value]], "Flow[Arguments, Value]"]:
    def decorate(body: Callable[Arguments, Value]) -> "Flow[Arguments, Value]":
        if _IS_PLAIN.get():
            return cast("Flow[Arguments, Value]", body)
        import prefect

        summary = (body.__doc__ or "").partition("\n")[0]
        return prefect.flow(name=name, description=summary, persist_result=False, on_crashed=[on_crashed])(body)

    return decorate


def without_prefect(name: str) -> Callable[..., Outcome]:
    """A flow's body as a plain function, from a private copy of its module."""
    spec = importlib.util.find_spec(f"dynprov.flows.{name}")
    assert spec and spec.loader
    module, token = importlib.util.module_from_spec(spec), _IS_PLAIN.set(True)
    try:
        spec.loader.exec_module(module)
    finally:
        _IS_PLAIN.reset(token)
    return cast(Callable[..., Outcome], getattr(module, name))


def task(
    step: Callable[Concatenate[Run, Arguments], Value],
    name: str,
    *,
    retried: bool = False,
    assets: Callable[..., list[str]] | None = None,
) -> Callable[Concatenate[Run, Arguments], Value]:
    """A step as a task. Its `name` may use the step's arguments, as in "stage {quarter}".

    If `retried`, it is tried again while its error says `may_retry`. `assets` takes the same arguments, and
    names what the step writes.
    """

    @wraps(step)
    def call(run: Run, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        run.wait_if_stopping()
        work = partial(step, run, *arguments, **keywords)
        if run.flow_run_id:
            own_name = name.format_map(signature(step).bind(run, *arguments, **keywords).arguments)
            retries = run.workspace.settings.downloads.tries - 1 if retried else 0
            written = assets(run, *arguments, **keywords) if assets else []
            return _as_task(run, work, name.partition(" {")[0], own_name, retries, written)
        while True:
            try:
                return work()
            except Exception as error:
                if not (retried and _may_retry(error)):
                    raise

    return call


def _may_retry(error: object) -> bool:
    return bool(getattr(error, "may_retry", False))


def _as_task(run: Run, work: Callable[[], Value], stage: str, name: str, retries: int, assets: list[str]) -> Value:
    """Prefect is shown no values: it would search them all, and draw a line from every download to every task."""
    import prefect
    from prefect.assets import materialize
    from prefect.cache_policies import NO_CACHE

    options: dict[str, Any] = {
        "name": stage,
        "task_run_name": name,
        # The warehouse is the cache.
        "cache_policy": NO_CACHE,
        "persist_result": False,
        # With no delay here: a download keeps its own pace between tries, which follows Retry-After.
        "retries": retries,
        "retry_condition_fn": lambda task, task_run, state: _may_retry(state.data),
    }
    decorate: Any = materialize(*assets, by="dynprov", **options) if assets else prefect.task(**options)
    earlier = [states for other, states in [*run.task_states.items()] if other != stage]
    results: list[Value] = []
    state = decorate(lambda: results.append(work()))(wait_for=earlier[-1] if earlier else None, return_state=True)
    state.result(raise_on_failure=True)
    run.task_states.setdefault(stage, []).append(state)
    return results[-1]


def _without_traceback(record: logging.LogRecord) -> bool:
    """dynprov's own errors say all there is to say."""
    if record.exc_info and isinstance(record.exc_info[1], DynprovError):
        record.exc_info = None
    return True


for _logger in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_logger).addFilter(_without_traceback)
