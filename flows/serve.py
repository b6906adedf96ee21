"""Running `update` on a schedule, as a Prefect deployment."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
from prefect import flow
from prefect.client.schemas.schedules import CronSchedule
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.types.entrypoint import EntrypointType

from dynprov.flows import pipeline
from dynprov.flows.pipeline import closing_summary
from dynprov.flows.prefect_flows import check_server
from dynprov.flows.selection import Request
from dynprov.reports.progress import say
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.warehouse.staged import digest

_START_SECONDS = 180


@flow(name="dynprov-scheduled-update", persist_result=False)
def scheduled_update(warehouse: str, recent: int, dask: str | None = None, reconcile: bool = True) -> None:
    try:
        outcome = pipeline.run(Request("update", Path(warehouse), recent=recent, dask=dask, reconcile=reconcile))
        say("\n".join([*outcome.notes, closing_summary(Path(warehouse), outcome)]))
        outcome.raise_if_unchecked()
    except DynprovError as error:
        say(f"The scheduled update failed: {error}")
        raise


def serve(request: Request, cron: str, port: int) -> None:
    """Serve until stopped. Each run is a process of its own, so nothing builds up over the years."""
    try:
        schedule = CronSchedule(cron=cron, timezone="America/New_York")
    except ValueError as error:
        raise InputError(f"--cron {cron!r} is not a cron schedule such as '0 6 16 * *'") from error
    warehouse = request.warehouse.absolute()
    # SIGTERM must unwind like Ctrl-C, or the local server would be left running.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as stack:
        address = check_server() or stack.enter_context(_local_server(port, warehouse / "prefect-server.log"))
        say(f"Updating {warehouse} on the schedule '{cron}' (New York time), through Prefect at {address}.")
        scheduled_update.serve(
            name=f"{warehouse.name.replace('.', '-')}-{digest(warehouse)[:6]}",
            schedules=[schedule],
            parameters={
                "warehouse": str(warehouse),
                "recent": request.recent,
                "dask": request.dask,
                "reconcile": request.reconcile,
            },
            paused=False,  # Stopping pauses the schedule, so a restart must resume it.
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )


@contextmanager
def _local_server(port: int, log: Path) -> Iterator[str]:
    with socket.socket() as probe:
        if probe.connect_ex(("127.0.0.1", port)) == 0:
            raise InputError(
                f"port {port} is taken; give another with --port, or set PREFECT_API_URL to use that server"
            )
    address = f"http://127.0.0.1:{port}/api"
    command = [sys.executable, "-P", "-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", str(port)]
    with log.open("wb") as output:
        server = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
        )
    try:
        deadline = time.monotonic() + _START_SECONDS
        while not _answers(address):
            if server.poll() is not None or time.monotonic() > deadline:
                raise DynprovError(f"the Prefect server did not start; see {log}")
            time.sleep(0.3)
        os.environ["PREFECT_API_URL"] = address
        with temporary_settings({PREFECT_API_URL: address}):
            yield address
    finally:
        server.terminate()
        try:
            server.wait(30)
        except subprocess.TimeoutExpired:
            server.kill()


def _answers(address: str) -> bool:
    try:
        return httpx.get(f"{address}/health", trust_env=False).is_success
    except httpx.HTTPError:
        return False
