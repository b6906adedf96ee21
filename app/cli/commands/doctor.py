"""Try each service with one small request, and check the disk, Prefect and the warehouse."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial

import polars as pl

from dynprov.analyses.results import Result
from dynprov.analyses.scenarios import saved_scenarios
from dynprov.flows.runtime.connection import try_out
from dynprov.schemas.errors import DynprovError
from dynprov.schemas.options import InWarehouse
from dynprov.schemas.settings import Settings, load_settings
from dynprov.sources.http import SlowError
from dynprov.sources.services import TRIALS, Services, Trial
from dynprov.warehouse import health
from dynprov.warehouse.store import Store

_FAILED = "FAILED"
# About twice what a backfill from 1987 should keep.
_BYTES_NEEDED = 5 * 10**9


class Options(InWarehouse):
    pass


def run(options: Options) -> Result:
    """A row for each check. A check says what it found, or raises DynprovError."""
    store = Store(options.warehouse)
    checks: dict[str, Callable[[], str]] = {
        "settings": partial(_settings, store),
        **{name: partial(_service, store, trial) for name, trial in TRIALS.items()},
        "disk": partial(_disk, store),
        "warehouse": partial(_warehouse, store),
        "prefect": try_out,
    }
    with ThreadPoolExecutor(len(checks)) as threads:
        rows = [(name, *found) for name, found in zip(checks, threads.map(_outcome, checks.values()), strict=True)]
    failed = ", ".join(name for name, result, _ in rows if result == _FAILED)
    failure = DynprovError(f"these checks failed: {failed}") if failed else None
    return Result(pl.DataFrame(rows, schema=["check", "result", "detail"], orient="row"), failure=failure)


def _outcome(check: Callable[[], str]) -> tuple[str, str]:
    try:
        return "ok", check()
    except (DynprovError, OSError) as error:
        return _FAILED, str(error)


def _settings(store: Store) -> str:
    load_settings(store.settings)
    return f"valid, with the scenarios {', '.join(scenario.name for scenario in saved_scenarios(store))}"


@contextmanager
def _no_meter(name: str) -> Iterator[Callable[[int, int | None], None]]:
    yield lambda size, total: None


def _service(store: Store, trial: Trial) -> str:
    try:
        settings: Settings = load_settings(store.settings)
    except DynprovError as error:
        raise DynprovError("not tried, since the settings cannot be read") from error
    name, started = trial.service, time.monotonic()
    try:
        with closing(Services(settings.downloads, _no_meter)) as services:
            services.try_out(trial)
    except DynprovError as error:
        advice = f"; try the settings {name}_user_agent and {name}_patience_seconds" * isinstance(error, SlowError)
        raise DynprovError(f"{error}{advice}. Without it, {trial.without}") from error
    url = settings.downloads.service(name).url + trial.path * (name == "fdic")
    return f"{url} answered in {time.monotonic() - started:.1f} s"


def _disk(store: Store) -> str:
    root = store.root.absolute()
    folder = next(path for path in (root, *root.parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise DynprovError(f"cannot write to {folder} ({error.strerror}); give another --warehouse") from error
    free = shutil.disk_usage(folder).free
    found = f"{free / 1e9:,.1f} GB free in {folder}"
    if free < _BYTES_NEEDED:
        raise DynprovError(f"{found}, and a full backfill may need {_BYTES_NEEDED / 1e9:g}; give another --warehouse")
    return found


def _warehouse(store: Store) -> str:
    if faults := [fault for fault in health.faults(store) if not fault.is_given_up]:
        raise DynprovError(
            f"{faults[0].path} is {faults[0].cause}; `dynprov status` lists all, and `rebuild` mends them"
        )
    manifest = store.manifest()
    if manifest is None:
        return "none yet; `dynprov backfill` makes it"
    return f"whole, as release {manifest.release_id}" + ", of the demo" * manifest.inputs.demo
