"""Run update on a schedule, and backfill on request from Prefect's pages, until stopped."""

import os
import signal
from typing import Any

from dynprov.flows.parameters import Copying, Request, Updating
from dynprov.schemas.options import option


class Options(Updating, Copying):
    example = "--port 4200"
    gives_table = False
    # Filings come out 45 days after a quarter ends, and are rebuilt monthly with amendments.
    cron: str = option("0 6 16,23 * *", "When to update, in New York time.", metavar="SCHEDULE")
    port: int = option(4200, "Of the local Prefect server.", ge=1, le=65535)


def run(options: Options) -> None:
    from dynprov.flows.runtime.connection import prefect_server
    from dynprov.flows.runtime.running import check_request
    from dynprov.reports.progress import say
    from dynprov.warehouse.destinations import Destination
    from dynprov.warehouse.files import local_path
    from dynprov.warehouse.store import Store

    warehouse = local_path(options.warehouse).absolute()
    parameters: dict[str, Any] = options.given(Updating) | {"warehouse": warehouse}
    if options.publish_to:
        parameters["publish_to"] = Destination.at(options.publish_to).address
    check_request(Request.of("update", parameters))
    # The runs inherit it, and a secret address stays off Prefect's pages.
    if notify := parameters.pop("notify", None):
        os.environ["DYNPROV_NOTIFY"] = notify
    manifest = Store(warehouse).manifest()
    if manifest is None or manifest.inputs.demo:
        say(f"{warehouse} holds no real filings, so updates will fail until a backfill has run.")
    # SIGTERM must unwind like Ctrl-C, so that the schedule is paused.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with prefect_server(warehouse, options.port) as address:
        from dynprov.flows.serve import serve

        serve(address, options.cron, parameters)
