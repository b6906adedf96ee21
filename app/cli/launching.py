"""What the commands that run a flow share."""

from dynprov.flows.parameters import Request
from dynprov.reports.screen import print_result
from dynprov.schemas.errors import DynprovError
from dynprov.schemas.options import InWarehouse, option


class Launching(InWarehouse):
    gives_table = False
    no_prefect: bool = option(False, "Run the same steps without Prefect's tracking server.")


def launch_and_tell(flow: str, options: Launching, **more: bool) -> None:
    from dynprov.flows.runtime.launch import launch

    parameters = options.given(Request) | {"warehouse": options.warehouse} | more
    try:
        outcome = launch(flow, use_prefect=not options.no_prefect, **parameters)
    except DynprovError as error:
        # A run may fall short after it has published.
        if partial := getattr(error, "outcome", None):
            print_result(partial.summary(options.warehouse))
        raise
    print_result(outcome.summary(options.warehouse))
