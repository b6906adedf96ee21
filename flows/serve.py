"""Serving both flows as Prefect deployments: `update` on a schedule, and `backfill` on request."""

from functools import partial
from pathlib import Path
from typing import Any

import prefect
from prefect.client.schemas.schedules import CronSchedule
from prefect.types.entrypoint import EntrypointType

from dynprov.flows.backfill import backfill
from dynprov.flows.runtime.engine import prefect_flow
from dynprov.flows.update import update
from dynprov.reports.progress import say
from dynprov.schemas.errors import InputError
from dynprov.warehouse.staged import digest


@partial(prefect_flow, "dynprov-scheduled-update")
def scheduled_update(warehouse: str, recent: int, dask: str | None = None) -> None:
    """The update flow, under the name by which deployments of version 0.1 know it."""
    update.fn(Path(warehouse), recent, dask=dask)


def serve(address: str, cron: str, parameters: dict[str, Any]) -> None:
    """Serve until stopped. Each run is a process of its own, so nothing builds up over the years."""
    warehouse = parameters["warehouse"]
    try:
        schedule = CronSchedule(cron=cron, timezone="America/New_York")
    except ValueError as error:
        raise InputError(f"--cron {cron!r} is not a cron schedule such as '0 6 16 * *'") from error
    common: dict[str, Any] = {
        "name": f"{warehouse.name.replace('.', '-')}-{digest(warehouse)[:6]}",
        "entrypoint_type": EntrypointType.MODULE_PATH,
    }
    shared = {name: value for name, value in parameters.items() if name in backfill.parameters.properties}
    deployments: list[Any] = [
        # Stopping pauses the schedule, so a restart must resume it.
        update.to_deployment(schedules=[schedule], paused=False, parameters=parameters, **common),
        backfill.to_deployment(parameters=shared, **common),
    ]
    pages = address.removesuffix("/api")
    say(f"Updating {warehouse} on the schedule '{cron}' (New York time). Prefect's pages: {pages}")
    prefect.serve(*deployments, limit=1, print_starting_message=False)
