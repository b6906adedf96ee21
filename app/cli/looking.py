"""Commands that read the marts."""

from typing import Annotated

from typer import Argument

from dynprov.cli.options import DEFAULT_WAREHOUSE, Output, Warehouse, command
from dynprov.cli.output import show


@command
def status(out: Output, warehouse: Warehouse = DEFAULT_WAREHOUSE) -> None:
    """Show coverage, gaps, sources and the last run."""
    from dynprov.flows.status import status as warehouse_status

    show(warehouse_status(warehouse), out)


@command
def query(
    sql: Annotated[str, Argument(help="DuckDB SQL. Each mart is a view.")],
    out: Output,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
) -> None:
    """Run SQL on the marts."""
    from dynprov.warehouse.sql import run_query
    from dynprov.warehouse.store import Store

    show(Store(warehouse).read(lambda marts: run_query(marts, sql)), out, hide_empty=False)
