"""Work out each bank's fund under a rule, period by period."""

from collections.abc import Iterator
from typing import Self

import polars as pl
from pydantic import model_validator

from dynprov.analyses.data import Needs, load
from dynprov.analyses.funds import Simulation, of_a_table, run_scenario
from dynprov.analyses.options import Banks
from dynprov.analyses.results import Result, Saving, View
from dynprov.analyses.scenario_options import OneScenario
from dynprov.analyses.table_options import Data
from dynprov.schemas.notes import Note, background, by_share, important
from dynprov.schemas.options import option
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning.fates import lasted_notes

PATHS = View(
    "bank_id quarter period general_allowance general_provision specific_provision unabsorbed_provision tier2_allowance"
    " deferred_tax_asset distributable_profit loans total_allowance net_income_with_rule path_basis",
    mart="provision_paths",
)
SUMMARY = View(
    "bank_id peak_general_allowance peak_quarter peak_period outcome fate first_depleted_quarter"
    " first_depleted_period name"
    " peak_share_of_equity final_general_allowance unabsorbed_provision depleted_quarter depleted_period",
    when="--summary",
    mart="provision_summary",
)
CYCLES = View(
    "bank_id last_quarter last_period peak_general_allowance depleted_quarter depleted_period outcome peak_quarter"
    " peak_period peak_share_of_loans fate first_quarter first_period unabsorbed_provision absorbed_provision name"
    " downturn_share_absorbed peak_share_of_equity",
    when="--cycles",
    mart="provision_cycles",
)


class Options(Data, OneScenario, Saving):
    example = "--rule spain --bank US --cycles"
    banks: Banks
    summary: bool = option(False, "One row a bank: peak and depletion.")
    cycles: bool = option(False, "One row for each bank and credit cycle.")
    added_up: bool = option(False, "Add up the banks' own funds, as one.")
    accounting: bool = option(False, "Add Tier 2, tax and distributable profit.")
    name: str | None = option(None, "The scenario's name; else the file's, or the rule's.")
    save: bool = option(False, "Publish this scenario in the marts, now and on every run.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.summary and self.cycles:
            raise ValueError("ask for a summary or for cycles, not both")
        if self.added_up and (self.accounting or self.save):
            raise ValueError(
                "--added-up takes neither --accounting nor --save; provision_totals has a saved one's sums"
            )
        if self.save and (self.panel or not (self.name or self.scenario)):
            raise ValueError("--save needs --name or --scenario, and works on the warehouse, not on --panel")
        return self

    def idle(self) -> str | None:
        if self.downturns and not self.cycles and "trigger" not in (scenario := self.build()).parameters:
            return f"--downturn: the rule {scenario.rule} has no trigger on the economy for it to replace"
        return None


def run(options: Options) -> Result:
    scenario = options.build(name=options.name, accounting={} if options.accounting else None)
    loaded = load(options.origin, Needs.of(scenario), options.banks)
    is_all = options.added_up and loaded.data.system_id in (loaded.banks or ())
    simulation = run_scenario(loaded.data, scenario, None if is_all else loaded.banks, options.layouts)
    notes = [*loaded.notes, *simulation.notes, *_notes_on(simulation)]
    simulation = simulation.added_up() if options.added_up else simulation
    lasted = (pl.col("outcome") == "positive") & (pl.col("bank_id") != loaded.data.system_id)
    if options.summary:
        rows, view = simulation.summary(), SUMMARY
        notes += lasted_notes(rows.filter(lasted)["fate"])
        if (rows["outcome"] == "refilled").any():
            said = "A fund that is `refilled` ran dry before its peak; --cycles gives each cycle's own answer."
            notes.append(important("refilled", said))
    elif options.cycles:
        found = simulation.find_cycles(options.downturns)
        rows, view = simulation.cycles(found), CYCLES
        has_downturn = any(cycle.downturn for cycle in found.cycles)
        notes.append(found.note if has_downturn else important("no_downturn", "The window has no downturn."))
        for (last,), own in sorted(rows.filter(lasted).partition_by("last_quarter", as_dict=True).items()):
            notes += lasted_notes(own["fate"], " in the cycle to {period}", period=last)
    elif options.added_up:
        rows, view = table("provision_paths").rows(simulation.paths), PATHS
    else:
        marts = ("provision_paths", *(("provision_accounts",) if scenario.accounting else ()))
        rows, view = simulation.paths.select(*dict.fromkeys(name for one in marts for name in table(one).schema)), PATHS
    rows = rows if loaded.data.is_warehouse else of_a_table(rows)
    return Result(rows, notes, view, scenario=scenario)


def _notes_on(simulation: Simulation) -> Iterator[Note]:
    if (estimated := simulation.calibrations.filter(pl.col("basis") == "estimated")).height == 1:
        rates = {rate: estimated[rate][0] for rate in ("alpha", "beta") if estimated[rate].count()}
        yield important("estimated_rates", f"Estimated {' and '.join(f'{r} {{{r}:.6g}}' for r in rates)}.", **rates)
    if simulation.plan.banks is None and (departed := simulation.paths["departed_allowance"].sum()):
        said = "Funds of {amount:,.0f} in all vanish with banks that stop filing; see departed_allowance."
        yield background("departed_funds", said, amount=departed)
    if carried := int((simulation.paths["path_basis"] == "missing_data").sum()):
        said = "The rule lacked a figure in {rows:,} of the rows, and the fund was carried; see path_basis."
        yield by_share(carried / simulation.paths.height)("carried_funds", said, rows=carried)
