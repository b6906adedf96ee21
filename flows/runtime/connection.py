"""Which Prefect server a command talks to: the user's own, or else one started for it."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from urllib.parse import urlsplit

from dynprov.flows.runtime.local_server import HOST, LocalServer, may_use_internals
from dynprov.schemas.errors import DynprovError

_SENDING_SECONDS = 5
# The servers that this process has started, so that a signal can stop them.
STARTED: list[LocalServer] = []


@contextmanager
def prefect_server(warehouse: Path, port: int | None = None, meanwhile: Sequence[str] = ()) -> Iterator[str]:
    """The address of a server that answers. Prefect must not be imported yet, since it reads its settings once.

    The modules `meanwhile` are imported while a new server starts.
    """
    may_have_own = _may_have_own_settings()
    _configure(warehouse)
    with ExitStack() as stack:

        def start() -> LocalServer:
            STARTED.append(server := LocalServer(warehouse / "prefect-server.log", port))
            stack.callback(lambda: STARTED.pop().stop())
            return server

        warehouse.mkdir(parents=True, exist_ok=True)
        # Where it is sure to be needed, the server starts while Prefect is imported.
        server = None if may_have_own else start()
        from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

        if address := get_current_settings().api.url:
            _keep_from_proxy(address)
            _check_answers(address)
        else:
            server = server or start()
            address = os.environ["PREFECT_API_URL"] = server.address
            stack.callback(os.environ.pop, "PREFECT_API_URL")
            _keep_from_proxy(address)
            stack.enter_context(temporary_settings({PREFECT_API_URL: address}))
            for module in (*("prefect.flow_engine", "prefect.task_engine") * may_use_internals(), *meanwhile):
                import_module(module)
            server.wait_until_ready()
        stack.callback(send_records)
        yield address


def try_out() -> str:
    """For `doctor`. It starts nothing."""
    from prefect.settings import get_current_settings

    if address := get_current_settings().api.url:
        _keep_from_proxy(address)
        _check_answers(address)
        return f"the server at {address} answers"
    return f"version {version('prefect')}; no server is set, so each run starts its own on {HOST}"


def send_records() -> None:
    """Prefect sends logs and task states in the background. They must arrive before the server goes."""
    if not may_use_internals():
        time.sleep(_SENDING_SECONDS)
        return
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=_SENDING_SECONDS)


def _users_profiles() -> Path:
    home = os.environ.get("PREFECT_HOME") or Path.home() / ".prefect"
    return Path(os.environ.get("PREFECT_PROFILES_PATH") or Path(home) / "profiles.toml")


def _may_have_own_settings() -> bool:
    in_files = any(path.exists() for path in (_users_profiles(), Path("prefect.toml"), Path(".env")))
    in_project = Path("pyproject.toml").is_file() and b"[tool.prefect" in Path("pyproject.toml").read_bytes()
    return in_files or in_project or bool(os.environ.get("PREFECT_API_URL"))


def _configure(warehouse: Path) -> None:
    """Run history goes beside the marts: first starts that share one new Prefect folder race and fail."""
    defaults = {
        "PREFECT_HOME": str(warehouse.absolute() / "prefect"),
        # Failures are reported in plain words. Prefect's own account of them goes to its server only.
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    }
    if _users_profiles().exists():
        defaults["PREFECT_PROFILES_PATH"] = str(_users_profiles())
    for name, value in defaults.items():
        os.environ.setdefault(name, value)


def _keep_from_proxy(address: str) -> None:
    """Prefect would send requests for this machine through HTTP_PROXY, which cannot reach it."""
    parts = urlsplit(address)
    if parts.hostname in (HOST, "localhost"):
        listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
        if listed != "*":
            os.environ.update(dict.fromkeys(("no_proxy", "NO_PROXY"), ",".join(filter(None, (listed, parts.netloc)))))


def _check_answers(address: str) -> None:
    import httpx

    try:
        httpx.get(f"{address.rstrip('/')}/health", timeout=20)
    except httpx.HTTPError as error:
        advice = "start it, unset PREFECT_API_URL, or give --no-prefect"
        raise DynprovError(f"the Prefect server at {address} does not answer; {advice}") from error
