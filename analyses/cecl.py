"""cecl: the move to lifetime losses as it was filed, beside what each rule would have done."""

from collections.abc import Sequence

import polars as pl

from dynprov.analyses.comparison import Bench
from dynprov.analyses.data import Needs, Origin, load
from dynprov.analyses.results import Analysis
from dynprov.schemas.errors import InputError
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning.cecl import COLUMNS, Groups
from dynprov.transforms.provisioning.scenario import Scenario

CAVEATS = (
    "The first day's rise is the adopters' allowance adjustments, which also hold allowances taken over in mergers.",
    "The first adopters are the larger banks, and lend differently. So a difference between the groups shows no cause.",
    "The modelled funds never existed. They take the provisions as filed, CECL's among them, for specific provisions.",
)


def cecl(origin: Origin, scenarios: Sequence[Scenario], downturns: Sequence[str] = ()) -> Analysis:
    if any(scenario.level == "holder" for scenario in scenarios):
        raise InputError("CECL's adopters are known bank by bank, so cecl takes no scenario of holders")
    loaded = load(origin, Needs.of(*scenarios, columns=COLUMNS))
    groups, modelled = Groups.of(loaded.data.rows), dict[str, pl.DataFrame]()
    bench = Bench(loaded.data, origin, downturns)
    compared = bench.compare(scenarios, lambda one, paths: modelled.update({one.name: groups.modelled(paths)}))
    modelled = {one.name: modelled[one.name] for one in scenarios if one.name in modelled}
    unsupported = [
        f"Not run: {name}, since {cause}."
        for name, cause in compared.whole.select("scenario", "lacks").drop_nulls().rows()
    ]
    starts = compared.by_cycle["first_period"].drop_nulls().sort().head(1)
    since = [f"The modelled funds start from nothing in {start}; see --start." for start in starts]
    notes = [*loaded.notes, *compared.remarks, *unsupported, *groups.notes, *since, *CAVEATS]
    return Analysis(
        {"cecl": table("cecl").conform(groups.table(modelled))}, {"data": "warehouse"}, notes, loaded.fingerprint
    )
