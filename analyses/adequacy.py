"""adequacy: Fischer and Pederson's model on a user's files."""

from pathlib import Path

import polars as pl

from dynprov.analyses.results import Analysis
from dynprov.schemas.errors import InputError
from dynprov.schemas.tables import table
from dynprov.sources.tables import farm_credit
from dynprov.sources.tables.grid import Dialect
from dynprov.transforms.soundness import adequacy as model
from dynprov.transforms.soundness.adequacy import AdequacySettings


def adequacy(
    loans: Path | None,
    exposures: Path | None,
    loss_probabilities: Path,
    land_values: Path,
    settings: AdequacySettings,
    dialect: Dialect,
) -> Analysis:
    if loans and not exposures:
        book = farm_credit.read_loans(loans, dialect, with_interest=settings.market_rate is not None)
    elif exposures and not loans and settings.market_rate is None:
        book = farm_credit.read_exposures(exposures, dialect)
    else:
        raise InputError("give either --loans FILE or --exposures FILE; --market-rate needs --loans")
    failing = farm_credit.read_loss_probabilities(loss_probabilities, dialect)
    land = farm_credit.read_land_values(land_values, dialect)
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
    return Analysis(
        {name: table(name).conform(rows) for name, rows in results.items()},
        {"data": ", ".join(names), **settings.model_dump()},
        notes,
    )


def exposure_table(cells: pl.DataFrame) -> pl.DataFrame:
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
