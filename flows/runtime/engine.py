"""Prefect's `flow` and `task`, with a way round them. Importing Prefect takes seconds, which `--no-prefect` saves."""

import importlib.util
import logging
import sys
from collections.abc import Callable
from contextvars import ContextVar
from functools import partial, wraps
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, cast

from dynprov.flows.journal import CURRENT, Outcome, wait_if_stopping
from dynprov.flows.parameters import Request
from dynprov.flows.runtime.notify import on_crashed
from dynprov.schemas.errors import DynprovError

if TYPE_CHECKING:
    from prefect import Flow

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
_IS_PLAIN = ContextVar("is_plain", default=False)


def flow(name: str, *, parameters: str) -> Callable[[Callable[[Request], Outcome]], "Flow[..., Outcome]"]:
    """A Prefect flow that takes these fields of Request as its parameters, and hands them to the body as one."""
    fields = {field: Request.model_fields[field] for field in parameters.split()}
    taken = Signature(
        [
            # A deployment runs in a passing folder, so the usual warehouse would be a trap there.
            Parameter(key, Parameter.POSITIONAL_OR_KEYWORD, annotation=field.annotation).replace(
                default=Parameter.empty if key == "warehouse" else field.default
            )
            for key, field in fields.items()
        ],
        return_annotation=Outcome,
    )

    def decorate(body: Callable[[Request], Outcome]) -> "Flow[..., Outcome]":
        @wraps(body)
        def spread(*arguments: Any, **keywords: Any) -> Outcome:
            return body(Request.of(body.__name__, taken.bind(*arguments, **keywords).arguments))

        described = (f"    {key}: {field.description}" for key, field in fields.items())
        spread.__doc__ = "\n".join([f"{body.__doc__}\n\nArgs:", *described])
        spread.__annotations__ = {key: field.annotation for key, field in fields.items()}
        spread.__signature__ = taken  # type: ignore[attr-defined]
        return cast("Flow[..., Outcome]", spread) if _IS_PLAIN.get() else prefect_flow(name, spread)

    return decorate


def prefect_flow(name: str, body: Callable[Arguments, Value]) -> "Flow[Arguments, Value]":
    import prefect

    summary = (body.__doc__ or "").partition("\n")[0]
    return prefect.flow(name=name, description=summary, persist_result=False, on_crashed=[on_crashed])(body)


def without_prefect(name: str) -> Callable[..., Outcome]:
    """A flow as a plain function. It comes from a private copy of its module, unless Prefect is loaded anyway."""
    spec = importlib.util.find_spec(full_name := f"dynprov.flows.{name}")
    if "prefect" in sys.modules or not (spec and spec.loader):
        return cast(Callable[..., Outcome], getattr(importlib.import_module(full_name), name).fn)
    module, token = importlib.util.module_from_spec(spec), _IS_PLAIN.set(True)
    try:
        spec.loader.exec_module(module)
    finally:
        _IS_PLAIN.reset(token)
    return cast(Callable[..., Outcome], getattr(module, name))


def task(
    step: Callable[Arguments, Value],
    name: str,
    *,
    retries: Callable[..., int] | None = None,
    assets: Callable[..., list[str]] | None = None,
) -> Callable[Arguments, Value]:
    """A step as a task. Its `name` may use the step's arguments, as in "stage {quarter}".

    `retries` and `assets` take those arguments too. They give how often it is tried again while its error says
    `may_retry`, and what it writes.
    """

    @wraps(step)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        wait_if_stopping()
        work = partial(step, *arguments, **keywords)
        if CURRENT.get().flow_run_id:
            own_name = name.format_map(signature(step).bind(*arguments, **keywords).arguments)
            more_tries = retries(*arguments, **keywords) if retries else 0
            written = assets(*arguments, **keywords) if assets else []
            return _as_task(work, name.partition(" {")[0], own_name, more_tries, written)
        while True:
            try:
                return work()
            except Exception as error:
                if not (retries and _may_retry(error)):
                    raise

    return call


def _may_retry(error: object) -> bool:
    return bool(getattr(error, "may_retry", False))


def _as_task(work: Callable[[], Value], stage: str, name: str, retries: int, assets: list[str]) -> Value:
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
    earlier = [states for other, states in [*CURRENT.get().task_states.items()] if other != stage]
    results: list[Value] = []
    state = decorate(lambda: results.append(work()))(wait_for=earlier[-1] if earlier else None, return_state=True)
    state.result(raise_on_failure=True)
    CURRENT.get().task_states.setdefault(stage, []).append(state)
    return results[-1]


def _without_traceback(record: logging.LogRecord) -> bool:
    """dynprov's own errors say all there is to say."""
    if record.exc_info and isinstance(record.exc_info[1], DynprovError):
        record.exc_info = None
    return True


for _logger in ("prefect.flow_runs", "prefect.task_runs"):
    logging.getLogger(_logger).addFilter(_without_traceback)
