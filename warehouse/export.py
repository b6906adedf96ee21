"""Tables as files. Text that a spreadsheet would run as a formula stays text."""

from pathlib import Path

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import MANIFEST

_LOOKS_LIKE_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def flattened(frame: pl.DataFrame) -> pl.DataFrame:
    """Lists, structs, durations and bytes as text, for the formats that have no such cells."""
    awkward = (column for column in frame if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Binary))
    as_text = (
        pl.Series(c.name, [None if cell is None else str(cell) for cell in c.to_list()], pl.String) for c in awkward
    )
    return frame.with_columns(as_text).with_columns(pl.col(pl.Categorical, pl.Enum, pl.Null).cast(pl.String))


def _defused(text: pl.Expr) -> pl.Expr:
    is_formula = text.str.contains(_LOOKS_LIKE_FORMULA) & ~text.str.contains(_NUMBER)
    return pl.when(is_formula).then("'" + text).otherwise(text)


def to_csv(frame: pl.DataFrame) -> str:
    frame = flattened(frame)
    safe = frame.with_columns(
        _defused(pl.nth(place)).alias(name)
        for place, (name, kind) in enumerate(frame.schema.items())
        if kind == pl.String
    )
    safe.columns = pl.DataFrame({"name": frame.columns}).select(_defused(pl.col("name"))).to_series().to_list()
    return safe.write_csv()


def to_json(frame: pl.DataFrame) -> str:
    return frame.with_columns(pl.col(pl.Binary).bin.encode("hex")).write_json() + "\n"


def refuse_table_as(ending: str) -> None:
    if ending in ("xlsx", "parquet", "dta"):
        raise InputError(
            f"--output writes a table, CSV or JSON; for .{ending}, save the result and use `dynprov export`"
        )


def write_file(path: Path, data: bytes) -> None:
    """Write a user's output whole, and never over a published mart."""
    if any(folder.name == "marts" and (folder / MANIFEST).exists() for folder in path.resolve().parents):
        raise InputError(f"{path}: that folder holds published marts; write somewhere else")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            files.write_bytes(path.resolve(), data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error
