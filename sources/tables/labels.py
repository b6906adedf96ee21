"""Names of banks, categories and territories in a user's table."""

import polars as pl

from dynprov.sources.tables.grid import Grid
from dynprov.sources.tables.sums import is_a_total

_A_TOTAL = r"(?i)^((grand|sub)[ -]?)?totals?$|^all( banks| loans| categories| territories)?$"


def read_labels(grid: Grid, column: str) -> pl.Series:
    """Names that differ only in case, spacing or width are one name, spelt as it first stands or as the layout says."""
    written = grid.text(column)
    spellings = written.unique(maintain_order=True)
    tidy = spellings.str.normalize("NFKC").str.replace_all(r"\s+", " ")
    for old, new in grid.layout.rename.items():
        is_named = tidy.str.to_lowercase() == old.lower()
        grid.seen.update([old] * is_named.any())
        tidy = pl.select(pl.when(is_named).then(pl.lit(new)).otherwise(tidy)).to_series()
    first = tidy.to_frame("label").select(pl.col("label").first().over(pl.col("label").str.to_lowercase())).to_series()
    labels = written.replace_strict(spellings, first)
    if not grid.layout.keep_totals and first.n_unique() > 1 and first.str.contains(_A_TOTAL).any():
        heading = grid.written.get(column) or column
        grid.refuse(labels.str.contains(_A_TOTAL), column, lambda text: is_a_total(text, heading, grid.file))
    return labels
