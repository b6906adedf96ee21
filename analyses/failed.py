"""Set what the failed banks' funds held beside the FDIC's cost of each failure."""

import polars as pl

from dynprov.analyses.bench import Bench, not_run
from dynprov.analyses.data import Needs, load
from dynprov.analyses.results import Result, View
from dynprov.analyses.scenario_options import ManyScenarios
from dynprov.analyses.table_options import WarehouseData
from dynprov.schemas.errors import InputError
from dynprov.schemas.options import option
from dynprov.schemas.periods import PeriodText
from dynprov.transforms.provisioning.failed_banks import CAVEATS, Failed

_AMOUNTS = "estimated_cost peak_general_allowance final_general_allowance"
BY_RULE = View(
    f"scenario failures {_AMOUNTS} peak_covers_cost final_covers_cost never_dry free_failures unknown_costs",
    amount=_AMOUNTS,
)
EACH = View(
    f"scenario name failure_date {_AMOUNTS} peak_quarter last_quarter outcome bank_id assets",
    when="--each",
    amount=_AMOUNTS,
)


class Options(WarehouseData, ManyScenarios):
    example = "--from 2008 --to 2013"
    first: PeriodText | None = option(None, "Only the failures from this period on.", "--from", "PERIOD")
    last: PeriodText | None = option(None, "Only the failures up to this period.", "--to", "PERIOD")
    each: bool = option(False, "One row for each rule and failed bank, the costliest first.")


def run(options: Options) -> Result:
    scenarios = options.build()
    if any(scenario.level == "holder" for scenario in scenarios):
        raise InputError("the FDIC's failures are of banks, so failed takes no scenario of holders")
    loaded = load(options.origin, Needs.of(*scenarios))
    failed, held = Failed.of(loaded.data, options.first, options.last), dict[str, pl.DataFrame]()
    bench = Bench(loaded.data, options.origin, options.downturns, failed.bank_ids)
    compared = bench.compare(scenarios, lambda one, paths: held.update({one.name: failed.funds(paths)}))
    each = failed.each({one.name: held[one.name] for one in scenarios if one.name in held})
    notes = [*loaded.notes, *compared.remarks, *not_run(compared.whole), *failed.notes(each), *CAVEATS]
    return Result(each, notes, EACH) if options.each else Result(failed.by_rule(each), notes, BY_RULE)
