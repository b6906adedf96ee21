"""Judge an allowance with Fischer and Pederson's loss model."""

from pathlib import Path

import polars as pl

from dynprov.analyses.results import Result, Saving, View
from dynprov.analyses.table_options import Describing
from dynprov.schemas.errors import InputError
from dynprov.schemas.options import InputFile, option
from dynprov.schemas.tables import table
from dynprov.sources.tables import farm_credit
from dynprov.transforms.soundness import adequacy as model
from dynprov.transforms.soundness.adequacy import AdequacySettings

ADEQUACY = View(
    "territory expected_loss standard_deviation one_sided_bound allowance_needed_one_sided exposure allowance_held"
    " specific_allowance allowance_needed chebyshev_bound",
    mart="adequacy",
)


class Options(Describing, Saving, AdequacySettings):
    example = (
        "--allowance 2000 \\\n"
        "    --loans examples/adequacy/synthetic-loans.csv \\\n"
        "    --land-values examples/adequacy/synthetic-land-values.csv \\\n"
        "    --loss-probabilities examples/adequacy/synthetic-loss-probabilities.csv"
    )
    loss_probabilities: InputFile = option(..., "Chance of loss by category and land value.", metavar="FILE")
    land_values: InputFile = option(..., "Chance of each land value, by territory.", metavar="FILE")
    loans: InputFile | None = option(None, "A row a loan: territory, category, amount, collateral.", metavar="FILE")
    exposures: InputFile | None = option(None, "Or exposures summed by category and land value.", metavar="FILE")
    exposure_table: bool = option(False, "Give exposure by category and land value.")


def run(options: Options) -> Result:
    loans, exposures, file = options.loans, options.exposures, options.layouts.file
    settings = options.part(AdequacySettings)
    if loans and not exposures:
        book = farm_credit.read_loans(file(loans), with_interest=settings.market_rate is not None)
    elif exposures and not loans and settings.market_rate is None:
        book = farm_credit.read_exposures(file(exposures))
    else:
        raise InputError("give either --loans FILE or --exposures FILE; --market-rate needs --loans")
    failing = farm_credit.read_loss_probabilities(file(options.loss_probabilities))
    land = farm_credit.read_land_values(file(options.land_values))
    if "territory" not in book.grid.columns and land.rows["territory"].n_unique() == 1:
        book = farm_credit.Rows(book.grid, book.rows.with_columns(territory=pl.lit(land.rows["territory"][0])))
    farm_credit.check_against(book, failing, land)

    cells = model.exposures_of(book.rows, settings) if loans else model.from_summed(book.rows)
    results = {
        "adequacy": model.assess(cells, failing.rows, land.rows, settings),
        "adequacy_exposures": cells.rename({"category": "quality_category"}),
    }
    names = [Path(part.grid.name).name for part in (book, failing, land)]
    notes = [note for part in (book, failing, land) for note in part.grid.notes]
    marts = {name: table(name).conform(rows) for name, rows in results.items()}
    rows, view = (
        (_exposure_table(marts["adequacy_exposures"]), None)
        if options.exposure_table
        else (marts["adequacy"], ADEQUACY)
    )
    return Result(rows, notes, view, marts=marts, settings={"data": ", ".join(names), **settings.model_dump()})


def _exposure_table(cells: pl.DataFrame) -> pl.DataFrame:
    """Exposure by category and land value, as in the paper's Table 1."""
    sums = (
        cells.group_by("quality_category", "land_value")
        .agg(pl.col("exposure").sum())
        .sort("quality_category", "land_value")
    )
    wide = sums.with_columns(pl.format("z{}", "land_value").alias("land_value")).pivot(
        "land_value", index="quality_category", values="exposure"
    )
    return wide.rename({"quality_category": "category"})
