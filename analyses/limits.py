"""Find the best cap on the fund, for five attitudes to risk."""

from typing import Self

from pydantic import model_validator

from dynprov.analyses.data import load_cohort
from dynprov.analyses.options import Banks
from dynprov.analyses.results import Result, Saving, View
from dynprov.analyses.scenario_options import OneScenario
from dynprov.analyses.table_options import Data
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.notes import important
from dynprov.schemas.options import option
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.cycles import find_cycles
from dynprov.transforms.provisioning.paths import Plan, make_plan
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.soundness import fund_limits
from dynprov.transforms.soundness.fund_limits import LimitSettings

_BEST = "unit attitude best_cap loss best_cap_by_banks best_cap_by_loans near_best_from near_best_to"
BEST = View(_BEST, mart="limits")
CURVES = View("unit attitude cap loss surplus deficit", when="--curves", mart="limit_curves")
CYCLES = View(f"cycle {_BEST} last_period", when="--cycles", mart="limit_cycles")


class Options(Data, OneScenario, Saving, LimitSettings):
    example = "--weights loans --cycles"
    banks: Banks
    curves: bool = option(False, "Give the loss at every cap.")
    cycles: bool = option(False, "Give the best caps for each credit cycle.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cap_latent is not None or self.cap_loans is not None:
            raise ValueError("limits chooses the cap; set the range to try with --max-latent and --max-loans")
        if self.curves and self.cycles:
            raise ValueError("give --curves or --cycles, not both")
        return self


def run(options: Options) -> Result:
    scenario, settings = options.build(), options.part(LimitSettings)
    loaded, cohort = load_cohort(options.origin, scenario, options.banks)
    if loaded.banks and loaded.data.system_id in loaded.banks:
        raise InputError(f"limits averages over banks, so --bank {loaded.data.system_id} is not one of them")
    plan = _plan(cohort, scenario, loaded.banks)
    found = find_cycles(cohort.data, plan.book.first, plan.book.last, options.downturns)
    curves = fund_limits.loss_curves(plan, found.downturn, plan.book.last, settings)
    if curves is None:
        raise InputError("no bank has data in the downturn; give one inside the window with --downturn FROM:TO")
    best = fund_limits.best_caps(curves, settings)
    by_cycle, label = [], cohort.frequency.label
    for cycle in found.cycles:
        if cycle.downturn and (own := fund_limits.loss_curves(plan, cycle.downturn, cycle.last, settings)) is not None:
            dates = {"cycle": cycle.number, "first_period": label(cycle.first), "last_period": label(cycle.last)}
            by_cycle.append(table(CYCLES.mart).rows(fund_limits.best_caps(own, settings), **dates))
    parts = {BEST.mart: [best], CURVES.mart: [curves.filter(weights=settings.weights)], CYCLES.mart: by_cycle}
    marts = {name: table(name).rows(*own, scenario=scenario.name) for name, own in parts.items()}

    counting = "equally, so the many small ones decide" if settings.weights == "banks" else "by their loans"
    weights = important("weights", f"In best_cap and the loss, banks count {counting}; see --weights.")
    notes = [*loaded.notes, *plan.notes, found.note, weights, *fund_limits.edge_notes(curves, best)]
    if not plan.rows["latent_loss"].count():
        notes.append(important("no_latent_loss", "The rule decides no latent loss, so only caps on loans are tried."))
    if len(found.cycles) > 1:
        said = (
            "Over the whole window, {cycles} cycles are run together and unused funds are taken at its end;"
            " --cycles judges each cycle at its own end."
        )
        notes.append(important("cycles_together", said, cycles=len(found.cycles)))
    view = CURVES if options.curves else CYCLES if options.cycles else BEST
    record = options.origin.record(scenario, banks=loaded.banks, **settings.model_dump())
    return Result(marts[view.mart], notes, view, marts=marts, settings=record, fingerprint=loaded.fingerprint)


def _plan(cohort: Cohort, scenario: Scenario, banks: list[str] | None) -> Plan:
    """The rule's own cap is what is being chosen. Naming one in latent loss makes a rule measure that, if it can."""
    free = {name: value for name, value in scenario.parameters.items() if name not in CAP_SETTINGS}
    try:
        return make_plan(cohort, scenario.model_copy(update={"parameters": free | {"cap_latent": 1.0}}), banks)
    except MissingDataError:
        return make_plan(cohort, scenario.model_copy(update={"parameters": free | {"uncapped": True}}), banks)
