"""The National Information Center's transformations file: who merged into whom, when and how."""

from pathlib import Path

import polars as pl

from dynprov.sources.tables.grid import read_grid
from dynprov.sources.tables.headers import has_columns
from dynprov.sources.tables.numbers import read_numbers

_COLUMNS = ("id_rssd_predecessor", "id_rssd_successor", "trnsfm_cd", "acct_method", "dt_trans")
KEY_COLUMNS = has_columns(["id_rssd_predecessor"], ["id_rssd_successor"])
_EXPECTED = "ID_RSSD_PREDECESSOR and ID_RSSD_SUCCESSOR"

_MERGER, _NEW_ID, _FAILURE = 1, 9, 50
_POOLING = 1


def read_mergers(path: Path, name: str) -> pl.DataFrame:
    """Events that end a charter: absorbed_bank_id, bank_id, merger_date, merger_kind and is_new_id."""
    grid = read_grid(path, KEY_COLUMNS, _EXPECTED, name=name)
    numbers = read_numbers(grid, [grid.need(column) for column in _COLUMNS]).cast(pl.Int64)
    for column in _COLUMNS[:3]:
        grid.refuse(numbers[column].is_null(), column, "needs a value")
    dates = numbers["dt_trans"].cast(pl.String).str.to_date("%Y%m%d", strict=False)
    grid.refuse(dates.is_null(), "dt_trans", "is not a date like 20110701")
    code = pl.col("trnsfm_cd")
    return (
        numbers.with_columns(merger_date=dates)
        .filter(code.is_in([_MERGER, _NEW_ID, _FAILURE]))
        .select(
            absorbed_bank_id=pl.col("id_rssd_predecessor").cast(pl.String),
            bank_id=pl.col("id_rssd_successor").cast(pl.String),
            merger_date="merger_date",
            merger_kind=pl.when(code == _FAILURE)
            .then(pl.lit("failure"))
            .when(pl.col("acct_method") == _POOLING)
            .then(pl.lit("pooling"))
            .otherwise(pl.lit("purchase")),
            is_new_id=code == _NEW_ID,
        )
        .unique(maintain_order=True)
    )
