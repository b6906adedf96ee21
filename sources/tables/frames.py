"""A user's Polars or pandas frame, in a form that the readers of files take, so that it meets the same checks."""

import io
from typing import Any

import polars as pl

from dynprov.schemas.errors import InputError


def as_parquet(frame: Any) -> bytes:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        rows = frame.lazy().collect()
    elif type(frame).__module__.startswith("pandas") and hasattr(frame, "columns"):
        rows = _from_pandas(frame)
    else:
        raise InputError(f"a panel is a Polars or pandas DataFrame or a path, and not a {type(frame).__name__}")
    if unusable := [name for name, kind in rows.schema.items() if kind == pl.Object]:
        raise InputError(f"the frame, column {unusable[0]}: holds Python objects, not numbers, dates or text")
    rows.with_columns(pl.selectors.float().fill_nan(None)).write_parquet(buffer := io.BytesIO(), compression="lz4")
    return buffer.getvalue()


def _from_pandas(frame: Any) -> pl.DataFrame:
    """A named index counts as columns. Periods, and columns of mixed kinds, are read from their text."""
    if not frame.columns.is_unique:
        raise InputError(f"the frame: two columns are called {frame.columns[frame.columns.duplicated()][0]}")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    as_text = {name: "string" for name, kind in frame.dtypes.items() if str(kind).startswith(("period", "object"))}
    return pl.DataFrame(frame.astype(as_text).rename(columns=str))
