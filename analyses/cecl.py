"""Set what banks filed as they moved to CECL beside what each rule would have held and released."""

import polars as pl

from dynprov.analyses.bench import Bench, not_run
from dynprov.analyses.data import Needs, load
from dynprov.analyses.results import Result, Saving, View
from dynprov.analyses.scenario_options import ManyScenarios
from dynprov.analyses.table_options import WarehouseData
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning.cecl import COLUMNS, Groups

GROUPS = View(
    "group basis first_day_rise_share provisions_first_year_share provisions_second_year_share banks allowance_share"
    " first_day_rise median_assets loans",
    "group scenario fund_held_share fund_released_share general_provision_first_year_share"
    " general_provision_second_year_share basis fund_held",
    mart="cecl",
)
CAVEATS = (
    background(
        "first_day_rise",
        "The first day's rise is the adopters' allowance adjustments, which also hold allowances taken over in"
        " mergers.",
    ),
    important(
        "groups_differ",
        "The first adopters are the larger banks, and lend differently. So a difference between the groups shows no"
        " cause.",
    ),
    important(
        "funds_are_modelled",
        "The modelled funds never existed. They take the provisions as filed, CECL's among them, for specific"
        " provisions.",
    ),
)


class Options(WarehouseData, ManyScenarios, Saving):
    example = "--rule spain --rule boston-fed"


def run(options: Options) -> Result:
    scenarios = options.build()
    if any(scenario.level == "holder" for scenario in scenarios):
        raise InputError("CECL's adopters are known bank by bank, so cecl takes no scenario of holders")
    loaded = load(options.origin, Needs.of(*scenarios, columns=COLUMNS))
    groups, modelled = Groups.of(loaded.data.rows), dict[str, pl.DataFrame]()
    bench = Bench(loaded.data, options.origin, options.downturns)
    compared = bench.compare(scenarios, lambda one, paths: modelled.update({one.name: groups.modelled(paths)}))
    rows = table("cecl").conform(
        groups.table({one.name: modelled[one.name] for one in scenarios if one.name in modelled})
    )
    since = map(funds_start, compared.by_cycle["first_period"].drop_nulls().sort().head(1))
    notes = [*loaded.notes, *compared.remarks, *not_run(compared.whole), *groups.notes, *since, *CAVEATS]
    return Result(
        rows, notes, GROUPS, marts={"cecl": rows}, settings={"data": "warehouse"}, fingerprint=loaded.fingerprint
    )


def funds_start(period: str) -> Note:
    return important("funds_start", "The modelled funds start from nothing in {period}; see --start.", period=period)
