"""The part of the build that runs the saved scenarios into the provision marts."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from dynprov.analyses.data import Needs, warehouse_dataset
from dynprov.analyses.funds import Simulation, record_of, run_scenario
from dynprov.analyses.scenarios import saved_scenarios
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import finding
from dynprov.schemas.tables import table
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.publish import Publication
from dynprov.warehouse.store import Store


@dataclass
class Published:
    parameters: dict[str, Any] = field(default_factory=dict)
    findings: list[pl.DataFrame] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def write_fund_marts(store: Store, publication: Publication, marts: Marts) -> Published:
    """Run every saved scenario. One that the data cannot support is a finding, and does not stop the rest."""
    outcome = Published()
    small: dict[str, list[pl.DataFrame]] = {
        name: []
        for name in ("calibrations", "provision_summary", "provision_cycles", "provision_totals", "provision_accounts")
    }

    def skip(message: str) -> None:
        outcome.findings.append(finding(None, "scenario_skipped", "warning", message))
        outcome.notes.append(message)

    def add_small(simulation: Simulation) -> None:
        small["calibrations"].append(simulation.calibrations)
        small["provision_summary"].append(simulation.summary())
        small["provision_cycles"].append(simulation.cycles(simulation.find_cycles()))
        small["provision_totals"].append(simulation.totals())
        if simulation.plan.scenario.accounting:
            small["provision_accounts"].append(table("provision_accounts").conform(simulation.paths))

    def paths() -> Iterator[pl.DataFrame]:
        for scenario in saved_scenarios(
            store, lambda error: skip(f"A scenario was not published: {error}"), "if trusted"
        ):
            try:
                simulation = run_scenario(warehouse_dataset(marts, Needs.of(scenario)), scenario)
            except InputError as error:
                skip(f"The scenario {scenario.name} was not published: {error}")
                continue
            outcome.parameters[scenario.name] = record_of(simulation.plan, simulation.notes)
            outcome.notes += [f"{scenario.name}: {note}" for note in simulation.notes]
            with ThreadPoolExecutor(1) as beside:
                summing = beside.submit(add_small, simulation)
                yield simulation.paths
                summing.result()

    publication.write(table("provision_paths"), paths())
    for name, parts in small.items():
        publication.write(table(name), parts)
    return outcome
