"""The National Information Center's transformations file: who merged into whom, when and how."""

from pathlib import Path

import polars as pl

from dynprov.sources.tables.grid import read_grid
from dynprov.sources.tables.headers import has_columns
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import read_dates
from dynprov.sources.tables.wanted import Wanted

_COLUMNS = ("id_rssd_predecessor", "id_rssd_successor", "trnsfm_cd", "acct_method")
KEY_COLUMNS = has_columns(["id_rssd_predecessor"], ["id_rssd_successor"])
_EXPECTED = "ID_RSSD_PREDECESSOR and ID_RSSD_SUCCESSOR"

_MERGER, _NEW_ID, _FAILURE = 1, 9, 50
# The file has no accounting method before 1995, nor for many events since.
_KINDS = {1: "pooling", 2: "purchase"}


def read_mergers(path: Path, name: str) -> pl.DataFrame:
    """Events that end a charter: absorbed_bank_id, bank_id, merger_date, merger_kind if marked, and is_new_id."""
    grid = read_grid(TableFile.fixed(name, path), Wanted(KEY_COLUMNS, _EXPECTED))
    numbers = read_numbers(grid, [grid.need(column) for column in _COLUMNS]).cast(pl.Int64)
    for column in _COLUMNS[:3]:
        grid.refuse(numbers[column].is_null(), column, "needs a value")
    code = pl.col("trnsfm_cd")
    return (
        numbers.with_columns(merger_date=read_dates(grid, grid.need("dt_trans")))
        .filter(code.is_in([_MERGER, _NEW_ID, _FAILURE]))
        .select(
            absorbed_bank_id=pl.col("id_rssd_predecessor").cast(pl.String),
            bank_id=pl.col("id_rssd_successor").cast(pl.String),
            merger_date="merger_date",
            merger_kind=pl.when(code == _FAILURE)
            .then(pl.lit("failure"))
            .otherwise(pl.col("acct_method").replace_strict(_KINDS, default=None, return_dtype=pl.String)),
            is_new_id=code == _NEW_ID,
        )
        .unique(maintain_order=True)
    )
