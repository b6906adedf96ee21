"""Which of the changes that two manifests show can account for each row of a diff."""

from collections.abc import Mapping, Sequence

import polars as pl

from dynprov.schemas.periods import shift_quarter
from dynprov.schemas.tables import Table
from dynprov.transforms import differences as cells
from dynprov.warehouse.changes import Change

_MART, _KIND, _QUARTER = pl.col("mart"), pl.col("kind"), pl.col("quarter")


def with_causes(rows: pl.DataFrame, found: list[Change], known: Mapping[str, Table]) -> pl.DataFrame:
    """The changes that can reach each row's cell. Where some bear on it directly, those further off are left out."""
    reaches = [_reach(change, known) for change in found]
    has_near = pl.any_horizontal(False, *(near for near, _ in reaches))
    applies = [near | (far & ~has_near) for near, far in reaches]

    def listed(texts: Sequence[pl.Expr], separator: str) -> pl.Expr:
        joined = pl.concat_list(pl.lit(None, pl.String), *texts).list.drop_nulls().list.unique(maintain_order=True)
        return joined.list.join(separator).replace("", None)

    causes = [pl.when(does).then(pl.lit(change.cause)) for change, does in zip(found, applies, strict=True)]
    details = [pl.when(does).then(pl.lit(change.words)) for change, does in zip(found, applies, strict=True)]
    return rows.with_columns(cause=listed(causes, ", "), cause_detail=listed(details, "; "))


def _reach(change: Change, known: Mapping[str, Table]) -> tuple[pl.Expr, pl.Expr]:
    """Whether a change bears on a row directly, and whether it can at all."""
    is_built = ~_MART.is_in([name for name, table in known.items() if table.is_result])
    is_fund = is_built & _MART.is_in([name for name, table in known.items() if "scenario" in table.identity])
    is_whole_row = _KIND.is_in([cells.ROW_ADDED, cells.ROW_REMOVED])
    is_layout = _KIND.is_in([cells.COLUMN_ADDED, cells.COLUMN_REMOVED, cells.MART_ADDED, cells.MART_REMOVED])
    names, far = list(change.names), is_built
    if change.subject == "mart":
        near, far = _MART.is_in(names), pl.lit(False)
    elif change.subject == "item":
        near = pl.col("column").str.strip_suffix("_ytd").is_in(names)
    elif change.subject == "scenario":
        near, far = is_fund & ~is_layout & pl.col("scenario").is_in(names).fill_null(True), is_built & ~is_fund
    elif change.subject == "series":
        near = (is_fund | (_MART == "macro_quarters")) & ~is_layout
    elif change.subject == "quarters":
        # A quarter's flows start from the one before, and a fund's rates may be calibrated on any quarter.
        follows = is_fund | _QUARTER.is_in([shift_quarter(quarter, 1) for quarter in names])
        near = is_built & ~is_layout & (_QUARTER.is_in(names).fill_null(True) | (follows & ~is_whole_row))
    else:
        # A saved analysis is carried as it is, but for the columns that its table has gained.
        near = pl.when(is_layout).then(change.cause == "code").otherwise(is_built)
        near &= is_built | (_KIND == cells.COLUMN_ADDED)
    return near.fill_null(False), far.fill_null(False)
