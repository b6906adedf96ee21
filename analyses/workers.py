"""Where work is spread: over threads, or over a Dask cluster."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from dynprov.schemas.errors import DynprovError, InputError

CORES = os.cpu_count() or 1
# More threads than cores, since each often waits for Polars. Each holds a quarter, so their number bounds the memory.
WORKERS = min(3 * CORES, 6)
_CONNECT_SECONDS = 15


@contextmanager
def executor(dask_address: str | None, thread_count: int = WORKERS) -> Iterator[Executor]:
    if dask_address:
        with dask_client(dask_address) as client:
            yield client.get_executor(pure=False)
        return
    threads = ThreadPoolExecutor(thread_count)
    try:
        yield threads
    finally:
        threads.shutdown(cancel_futures=True)


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    """A client of the cluster at an address, or of a new one for `local`."""
    try:
        import distributed
    except ImportError as error:
        raise InputError("--dask needs the dask extra: install dynprov with `pip install '.[dask]'`") from error
    library: Any = distributed
    with ExitStack() as stack:
        if address == "local":
            # Python's helper process would complain of the workers' locks after a stop.
            os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker:UserWarning")
            # Without a host, and with threads for workers, Dask listens on every interface.
            cluster = library.LocalCluster(
                host="127.0.0.1",
                n_workers=min(CORES, WORKERS),
                threads_per_worker=1,
                processes=True,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=50,
            )
            address = stack.enter_context(cluster).scheduler_address
        try:
            client = stack.enter_context(library.Client(address, timeout=_CONNECT_SECONDS))
            client.wait_for_workers(1, timeout=4 * _CONNECT_SECONDS)
        except (OSError, ValueError, library.exceptions.WorkerStartTimeoutError) as error:
            raise DynprovError(f"no Dask cluster with workers at {address}: {error}") from error
        yield client
