"""The demo: generate a credit cycle as files in the real formats, and run the real flow on them."""

import tempfile
from dataclasses import replace
from pathlib import Path

from dynprov.analyses import results, soundness
from dynprov.analyses.data import Origin
from dynprov.analyses.report import write_report
from dynprov.flows import pipeline
from dynprov.flows.selection import Request
from dynprov.reports.progress import say
from dynprov.schemas.periods import quarters_between
from dynprov.sources.synthetic.economy import Economy, made_up_banks
from dynprov.sources.synthetic.forms import write_bulk_zip
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.soundness.fund_limits import LimitSettings
from dynprov.transforms.soundness.monte_carlo import StressSettings


def write_inputs(economy: Economy, folder: Path) -> None:
    for quarter, banks in economy.filings():
        write_bulk_zip(banks, quarter, folder)
    economy.transformations().write_csv(folder / "synthetic-transformations.csv")
    for name, series in economy.series().items():
        series.write_csv(folder / f"synthetic-{name}.csv")


def run_demo(request: Request) -> pipeline.Outcome:
    economy = Economy(quarters_between("2001Q1", "2012Q4"), made_up_banks(300), survivors=240, beta=0.0028)
    say(f"Generating SYNTHETIC filings: {economy.banks.height} banks over {len(economy.quarters)} quarters...")
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(economy, Path(folder))
        return pipeline.run(replace(request, inputs=(Path(folder),)))


def finish_demo(warehouse: Path) -> Path:
    """Save the analyses that need no file of the user's, and write the report."""
    origin = Origin(warehouse)
    results.save(origin.store, soundness.stress(origin, Scenario(), (), StressSettings(), None))
    results.save(origin.store, soundness.limits(origin, Scenario(), (), ["2008Q1:2010Q4"], LimitSettings()))
    return write_report(warehouse, None, None, Scenario().name, None)
