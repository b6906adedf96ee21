"""Names of banks, categories and territories in a user's table."""

import polars as pl

from dynprov.sources.tables.grid import Grid

_A_TOTAL = r"(?i)^((grand|sub)[ -]?)?totals?$|^all( banks| loans| categories| territories)?$"


def read_labels(grid: Grid, column: str, *, may_be_total: bool = False) -> pl.Series:
    """Names that differ only in case or spacing are one name, spelt as it first stands."""
    written = grid.text(column)
    spellings = written.unique(maintain_order=True)
    tidy = spellings.str.normalize("NFC").str.replace_all(r"\s+", " ").to_frame("label")
    first = tidy.select(pl.col("label").first().over(pl.col("label").str.to_lowercase())).to_series()
    labels = written.replace_strict(spellings, first)
    if not may_be_total and first.n_unique() > 1 and first.str.contains(_A_TOTAL).any():
        grid.refuse(
            labels.str.contains(_A_TOTAL),
            column,
            "looks like a total, which would count twice; remove such rows, or give --without NAME",
        )
    return labels
