"""Set rules side by side, and name what the data lacks for the rest."""

from typing import Self

import polars as pl
from pydantic import model_validator

from dynprov.analyses.bench import Bench, not_run
from dynprov.analyses.data import Needs, load
from dynprov.analyses.options import Banks
from dynprov.analyses.results import Result, View
from dynprov.analyses.scenario_options import ManyScenarios
from dynprov.analyses.table_options import Data
from dynprov.schemas.notes import Note, important
from dynprov.schemas.options import option
from dynprov.transforms.provisioning.fates import LASTED_COLUMNS

_SHARES = "good_year_share_of_loans downturn_share_absorbed share_of_banks_exhausted"
RULES = View(
    f"scenario {_SHARES} peak_share_of_loans cost_volatility peak_general_allowance peak_quarter peak_period"
    " gdp_correlation income_volatility banks_lasted lasted_but_failed lasted_but_merged",
    fraction=f"{_SHARES} cost_volatility income_volatility",
)
CYCLES = View(
    "scenario cycle downturn_from downturn_share_absorbed share_of_banks_exhausted peak_share_of_loans"
    " industry_depleted_quarter industry_depleted_period peak_general_allowance peak_quarter peak_period"
    " banks_lasted lasted_but_failed lasted_but_merged",
    when="--cycles",
    fraction=_SHARES,
)
PATHS = View(
    "scenario quarter period general_allowance share_of_loans cost_with_rule cost_without_rule share_of_banks_exhausted"
    " general_provision",
    when="--paths",
    fraction=f"{_SHARES} share_of_loans cost_with_rule cost_without_rule",
)


class Options(Data, ManyScenarios):
    example = "--rule boston-fed --rule spain --level holder"
    banks: Banks
    cycles: bool = option(False, "One row for each rule and credit cycle.")
    paths: bool = option(False, "One row for each rule and period: fund, cost, banks exhausted.")

    @model_validator(mode="after")
    def _one_view(self) -> Self:
        if self.cycles and self.paths:
            raise ValueError("ask for cycles or for paths, not both")
        return self


def run(options: Options) -> Result:
    scenarios, origin = options.build(), options.origin
    loaded = load(origin, Needs.of(*scenarios), options.banks)
    chosen = None if loaded.banks is None or loaded.data.system_id in loaded.banks else loaded.banks
    compared = Bench(loaded.data, origin, options.downturns, chosen).compare(scenarios)
    notes, left_out = [*loaded.notes, *compared.notes], not_run(compared.whole)
    rows, view = (compared.by_cycle, CYCLES) if options.cycles else (compared.whole, RULES)
    if options.paths:
        rows, view = compared.by_period.drop("positive_provision", strict=False), PATHS
        rows = rows.with_columns(loaded.data.frequency.labels(rows["period"]))
    elif not options.cycles and (count := compared.by_cycle["cycle"].drop_nulls().n_unique()) > 1:
        said = "These rows run {cycles} credit cycles together; --cycles gives each its own."
        notes.append(important("cycles_together", said, cycles=count))
    notes += _not_survivors(compared.whole)
    if loaded.data.is_warehouse:
        rows = rows.rename(lambda name: name.replace("period", "quarter"))
    if options.paths:
        return Result(rows, [*notes, *left_out], view)
    return Result(rows, notes, view, Result(rows.filter(pl.col("lacks").is_null()), [*notes, *left_out], view))


def _not_survivors(rows: pl.DataFrame) -> list[Note]:
    """For the first rule under which a bank that was not exhausted is gone."""
    gone = rows.filter(pl.col("lasted_but_failed") + pl.col("lasted_but_merged") > 0).head(1)
    said = (
        "A bank that is not exhausted need not have survived: of {banks_lasted:,} under {scenario},"
        " {lasted_but_failed:,} failed and {lasted_but_merged:,} merged. --wide has each rule's."
    )
    return [important("lasted_but_gone", said, **row) for row in gone.select("scenario", *LASTED_COLUMNS).to_dicts()]
