"""Running a flow from the command line, so that Ctrl-C or SIGTERM ends it at once."""

import contextvars
import logging
import os
import signal
import threading
from concurrent.futures import Future, wait
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, cast

from dynprov.flows.parameters import Request
from dynprov.flows.runtime import connection
from dynprov.reports.progress import say
from dynprov.schemas.checker import Checker
from dynprov.schemas.disk import check_room
from dynprov.schemas.errors import DynprovError

if TYPE_CHECKING:
    from dynprov.flows.journal import Outcome
    from dynprov.flows.runtime.running import UnderWay

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_LONGEST_STOP_SECONDS = 6
_SLOW_TO_IMPORT = ("dynprov.warehouse.publish", "dynprov.flows.steps.build_panel", "dynprov.flows.tasks")
_PREFECT_CONTEXT: list[contextvars.Context] = []


def launch(name: str, *, use_prefect: bool, **parameters: Any) -> "Outcome":
    """The flow runs on a thread of its own, since one that is inside Polars or a socket cannot take a signal."""
    ending: Future[Outcome] = Future()
    received: list[int] = []

    def work() -> None:
        try:
            ending.set_result(_run(name, use_prefect, parameters))
        except BaseException as error:
            ending.set_exception(error)

    handlers = [signal.signal(number, lambda number, _: received.append(number)) for number in _SIGNALS]
    try:
        threading.Thread(target=work, daemon=True).start()
        while not ending.done():
            wait([ending], 0.05)
            if received:
                _stop(
                    received[0], Request.model_construct(flow=name, **parameters).command, Path(parameters["warehouse"])
                )
    finally:
        for number, handler in zip(_SIGNALS, handlers, strict=True):
            signal.signal(number, handler)
    return ending.result()


def _run(name: str, use_prefect: bool, parameters: dict[str, Any]) -> "Outcome":
    is_sure_to_build = bool(parameters.get("inputs") or parameters.get("demo"))
    if is_sure_to_build:
        Checker.start_early()
    from dynprov.flows.runtime.engine import without_prefect
    from dynprov.flows.runtime.running import check_request
    from dynprov.warehouse.files import local_path
    from dynprov.warehouse.store import Store

    if not use_prefect:
        return without_prefect(name)(**parameters)
    # Bad files, and a second writer, are refused before Prefect has cost any time.
    request = Request.of(name, parameters)
    with Store(local_path(request.warehouse)).writing():
        check_request(request)
    say("Starting Prefect...")
    try:
        with connection.prefect_server(request.warehouse, meanwhile=_SLOW_TO_IMPORT if is_sure_to_build else ()):
            _PREFECT_CONTEXT[:] = [contextvars.copy_context()]
            flow = getattr(import_module(f"dynprov.flows.{name}"), name)
            return cast("Outcome", flow(**parameters))
    except Exception as error:
        if not isinstance(error, DynprovError):
            # A server that cannot write its database answers only that it has failed.
            check_room(request.warehouse)
        raise


def _stop(number: int, command: str, warehouse: Path) -> NoReturn:
    """Record the stop, and end the process where it stands. The warehouse is built to survive that."""
    logging.disable()
    # However the recording goes, the process ends; its children end with it.
    stopped: list[UnderWay] = []
    cause = signal.Signals(number).name
    recording = threading.Thread(target=_record_stop, args=(cause, command, warehouse, stopped), daemon=True)
    recording.start()
    recording.join(_LONGEST_STOP_SECONDS)
    for run in stopped:
        run.checker.close()
    for server in connection.STARTED:
        server.stop(seconds=0)
    say("Stopped. The published marts are whole, and the same command will resume.")
    os._exit(128 + number)


def _record_stop(cause: str, command: str, warehouse: Path, runs: "list[UnderWay]") -> None:
    from dynprov.flows.runtime.running import UNDER_WAY
    from dynprov.warehouse.store import Store

    runs += UNDER_WAY
    with suppress(Exception):
        for run in runs:
            run.journal.is_stopping = True
            run.journal.bars.close()
            run.store.record_run(command, f"stopped by {cause}")
            if run.journal.flow_run_id:
                _PREFECT_CONTEXT[0].run(_cancel, run.journal.flow_run_id, f"Stopped by {cause}")
        if not runs and warehouse.is_dir():
            with Store(warehouse).writing():
                Store(warehouse).record_run(command, f"stopped by {cause}")


def _cancel(flow_run_id: str, message: str) -> None:
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter
    from prefect.states import Cancelled

    with get_client(sync_client=True) as client:
        client.set_flow_run_state(flow_run_id, Cancelled(message=message), force=True)
        connection.send_records()
        for task_run in client.read_task_runs(
            flow_run_filter=FlowRunFilter.model_validate({"id": {"any_": [flow_run_id]}})
        ):
            if not (task_run.state and task_run.state.is_final()):
                client.set_task_run_state(task_run.id, Cancelled(message=message), force=True)
