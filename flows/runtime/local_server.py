"""A Prefect server on this machine, in a process that ends when its parent does."""

import gc
import os
import runpy
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from importlib.metadata import version
from pathlib import Path

from dynprov.schemas.disk import check_room
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.warehouse.files import user_cache

HOST = "127.0.0.1"
_START_SECONDS = 180
_STOP_SECONDS = 5
# The quick start and stop go behind Prefect's public interface. Any other version gets its own command, and a wait.
_TESTED_VERSION = "3.9."


def may_use_internals() -> bool:
    return version("prefect").startswith(_TESTED_VERSION) and not os.environ.get("DYNPROV_PLAIN_PREFECT")


class LocalServer:
    """With a port it serves Prefect's pages and schedules. Without, it only keeps the record of one run."""

    def __init__(self, log: Path, port: int | None = None) -> None:
        self._log, self.port = log, _free_port(port)
        self.address = f"http://{HOST}:{self.port}/api"
        self._database = Path(os.environ["PREFECT_HOME"]) / "prefect.db"
        self._is_new = not self._database.exists()
        self._database.parent.mkdir(parents=True, exist_ok=True)
        if self._is_new:
            with suppress(OSError):
                _copy_database(_blank_database(), self._database)
        passing = {
            "PREFECT__SERVER_EPHEMERAL": "1",
            "PREFECT_UI_ENABLED": "0",
            "PREFECT_API_BLOCKS_REGISTER_ON_START": "0",
        }
        quick = {"PREFECT__SERVER_FINAL": "1", **({} if port else passing)} if may_use_internals() else {}
        with log.open("wb") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(self.port), "quick" if quick else "public"],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | quick | {"PREFECT_API_URL": self.address},
                # Ctrl-C must not reach it before the run's end is recorded.
                start_new_session=True,
            )

    def wait_until_ready(self) -> None:
        advice = f"If {self._database} is damaged, delete its folder: it holds only the history of runs"
        deadline = time.monotonic() + _START_SECONDS
        while not self._answers():
            if self._process.poll() is not None or time.monotonic() > deadline:
                check_room(self._database.parent)
                raise DynprovError(f"the Prefect server did not start; see {self._log}. {advice}")
            time.sleep(0.1)
        if self._is_new and not _blank_database().exists():
            with suppress(OSError):
                _copy_database(self._database, _blank_database())

    def _answers(self) -> bool:
        with suppress(OSError, HTTPException), closing(HTTPConnection(HOST, self.port, timeout=5)) as connection:
            connection.request("GET", "/api/health")
            return connection.getresponse().status == 200
        return False

    def stop(self, seconds: float = _STOP_SECONDS) -> None:
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        self._process.kill()
        self._process.communicate()


def _free_port(wanted: int | None) -> int:
    with socket.socket() as probe:
        if wanted is None:
            probe.bind((HOST, 0))
            return int(probe.getsockname()[1])
        if probe.connect_ex((HOST, wanted)) == 0:
            raise InputError(
                f"port {wanted} is taken; give another with --port, or set PREFECT_API_URL to use that server"
            )
        return wanted


def _blank_database() -> Path:
    """Migrating a new database takes most of a first start, so one is kept for each version of Prefect."""
    return user_cache(f"prefect-{version('prefect')}.db")


def _copy_database(source: Path, target: Path) -> None:
    if not source.exists():
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{os.getpid()}.partial")
    try:
        with closing(sqlite3.connect(source)) as original, closing(sqlite3.connect(partial)) as copy:
            original.backup(copy)
        partial.replace(target)
    except sqlite3.Error:
        partial.unlink(missing_ok=True)


def _end_with_parent() -> None:
    """The parent holds the other end of stdin, and the system closes it however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _serve_quickly(port: str) -> None:
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    application = create_app()
    gc.freeze()
    gc.enable()
    uvicorn.run(application, host=HOST, port=int(port), log_level="error", lifespan="on", timeout_graceful_shutdown=2)


def _serve_by_command(port: str) -> None:
    sys.argv = ["prefect", "--no-prompt", "server", "start", "--host", HOST, "--port", port]
    runpy.run_module("prefect", run_name="__main__")


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    (_serve_quickly if sys.argv[2] == "quick" else _serve_by_command)(sys.argv[1])
