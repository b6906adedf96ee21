"""Commands that calibrate and run provisioning rules."""

from pathlib import Path
from typing import Annotated

from typer import Option

from dynprov.cli.options import DEFAULT_WAREHOUSE, Banks, Data, Output, Warehouse, command
from dynprov.cli.output import show
from dynprov.cli.scenario_options import Estimation, OneScenario


@command
def calibrate(
    estimation: Estimation,
    data: Data,
    out: Output,
    first: Annotated[
        str | None, Option("--from", metavar="PERIOD", help="Default: the paper's window, 1987Q2 to 1999Q4.")
    ] = None,
    last: Annotated[str | None, Option("--to", metavar="PERIOD")] = None,
    scenario: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Take the population and settings from here.")
    ] = None,
) -> None:
    """Estimate alpha and beta."""
    from dynprov.flows.analyses import simulation
    from dynprov.flows.scenarios import make_scenario

    result = simulation.calibrate(
        data.origin(), make_scenario(scenario, {"calibration": estimation.settings(first, last)})
    )
    show(result.table, out, result.notes)


@command
def simulate(
    setting: OneScenario,
    data: Data,
    out: Output,
    banks: Banks = None,
    summary: Annotated[bool, Option("--summary", help="One row a bank: peak and depletion.")] = False,
) -> None:
    """Work out each bank's fund under a rule, period by period."""
    from dynprov.flows.analyses import simulation

    result = simulation.simulate(data.origin(), setting.build(), banks or (), summary=summary)
    show(result.table, out, result.notes)


@command
def replicate(out: Output, warehouse: Warehouse = DEFAULT_WAREHOUSE) -> None:
    """Compute the Boston Fed paper's Table 1 from the warehouse."""
    from dynprov.flows.analyses import simulation
    from dynprov.flows.analyses.data import Origin

    result = simulation.replicate(Origin(warehouse))
    show(result.table, out, result.notes)
