"""What the demo does once its synthetic filings are published."""

from pathlib import Path

from dynprov.analyses import results, soundness
from dynprov.analyses.data import Origin
from dynprov.analyses.report import write_report
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.soundness.fund_limits import LimitSettings
from dynprov.transforms.soundness.monte_carlo import StressSettings


def finish_demo(warehouse: Path) -> Path:
    """Save the analyses that need no file of the user's, and write the report."""
    origin = Origin(warehouse)
    results.save(origin.store, soundness.stress(origin, Scenario(), (), StressSettings(), None))
    results.save(origin.store, soundness.limits(origin, Scenario(), (), ["2008Q1:2010Q4"], LimitSettings()))
    results.save(origin.store, soundness.replay(origin, Scenario(), (), "2008Q1:2010Q4", "provisions"))
    return write_report(origin.store, None, None, Scenario().name, None)
