"""Compute the Boston Fed paper's Table 1 from the warehouse."""

import polars as pl

from dynprov.analyses.data import Needs, Origin, load
from dynprov.analyses.options import FromRelease
from dynprov.analyses.results import Result, View
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.notes import important
from dynprov.transforms.provisioning import replication
from dynprov.transforms.provisioning.holder_level import SUMS_OF_BANKS

TABLE_1 = View(
    "institution parameters peak_general_allowance paper_peak_general_allowance depleted_quarter"
    " paper_depleted_quarter peak_difference peak_quarter",
    "institution parameters tarp share_of_tarp covers_tarp holder_share_of_tarp holder_covers_tarp"
    " holder_depleted_quarter holder_peak_general_allowance",
    amount="tarp paper_peak_general_allowance holder_peak_general_allowance",
    fraction="share_of_tarp holder_share_of_tarp peak_difference",
)


class Options(FromRelease):
    example = "--format csv"


def run(options: Options) -> Result:
    needs = Needs.of(replication.paper_scenario("printed"), replication.holder_scenario("printed"))
    loaded = load(Origin(options.warehouse, release=options.release), needs)
    rows, _ = replication.replicate(loaded.data)
    absent = rows.filter(pl.col("bank_id").is_null())["institution"].unique(maintain_order=True)
    notes = [important("no_history", "{bank} has no whole history in this warehouse.", bank=name) for name in absent]
    if rows.filter(bank_id=INDUSTRY)["peak_general_allowance"].has_nulls():
        said = "The industry's row is withheld, since this warehouse has only a part of the industry."
        notes.append(important("industry_withheld", said))
    notes += [
        replication.EXPLANATION,
        *replication.tarp_verdicts(rows),
        *[SUMS_OF_BANKS] * bool(rows["holder_id"].count()),
    ]
    return Result(rows, [*loaded.notes, *notes], TABLE_1)
