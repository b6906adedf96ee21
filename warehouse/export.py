"""Tables as files. Text that a spreadsheet would run as a formula stays text."""

import io
import json
import math
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl
import polars.selectors as cs

from dynprov.schemas.errors import InputError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import MANIFEST

if TYPE_CHECKING:
    from dynprov.schemas.tables import Field

Described = Mapping[str, "Field"]
_ENDINGS = {".csv": "csv", ".json": "json", ".xlsx": "xlsx", ".parquet": "parquet", ".dta": "stata"}
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_576, 16_384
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


def to_xlsx(frame: pl.DataFrame, described: Described, release: str) -> bytes:
    import xlsxwriter

    if frame.height >= _SHEET_ROWS or frame.width > _SHEET_COLUMNS:
        raise InputError(
            f"{frame.height:,} rows of {frame.width:,} columns do not fit a sheet; export Parquet, or a query of less"
        )
    known = [(f.name, f.unit, f.description) for name in frame.columns if (f := described.get(name))]
    sheets = {
        "data": flattened(frame),
        "columns": pl.DataFrame(known, schema=["column", "unit", "meaning"], orient="row"),
        "source": pl.DataFrame({"made_by": ["dynprov"], "release": [release]}),
    }
    as_text = {"strings_to_formulas": False, "strings_to_urls": False}
    formats = {"nan_inf_to_errors": True, "remove_timezone": True, "default_date_format": "yyyy-mm-dd"}
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True, **as_text, **formats}) as book:
        bold = book.add_format({"bold": True})
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            # The library would still take {=...} for an array formula.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
            sheet.freeze_panes(1, 0)
            for place, name in enumerate(rows.columns):
                sheet.set_column(place, place, max(12, len(name) + 2))
            sheet.write_row(0, 0, rows.columns, bold)
            # The library writes one row at a time.
            for number, row in enumerate(rows.iter_rows(), start=1):
                sheet.write_row(number, 0, row)
    return buffer.getvalue()


def to_parquet(frame: pl.DataFrame, described: Described, release: str) -> bytes:
    columns = {
        f.name: {"description": f.description, "unit": f.unit} for name in frame.columns if (f := described.get(name))
    }
    buffer = io.BytesIO()
    frame.write_parquet(buffer, metadata={"columns": json.dumps(columns), "release": release})
    return buffer.getvalue()


def to_stata(frame: pl.DataFrame, described: Described, release: str) -> bytes:
    """Stata has no 64-bit integers, so amounts become doubles, which hold them exactly."""
    plain = flattened(frame).with_columns(
        (cs.integer() | cs.boolean() | cs.float()).cast(pl.Float64).replace([math.inf, -math.inf], None),
        cs.temporal().exclude(pl.Time).cast(pl.Datetime("ms")),
        (cs.string() | cs.time()).cast(pl.String).fill_null(""),
    )
    names = [re.sub(r"\W", "_", f"_{name}" if name[:1].isdigit() else name)[:32] for name in plain.columns]
    if len(set(names)) < len(names):
        raise InputError(
            "Stata allows names of 32 characters, and two columns would then be alike; rename them in the query"
        )
    labels = {
        short: described[name].description[:80]
        for name, short in zip(plain.columns, names, strict=True)
        if name in described
    }
    dates: dict[Any, Any] = {short: "td" for short, kind in zip(names, frame.dtypes, strict=True) if kind == pl.Date}
    plain.columns = names
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        plain.to_pandas().to_stata(
            buffer,
            write_index=False,
            version=118,
            data_label=f"dynprov release {release}" if release else None,
            variable_labels=dict(labels.items()),
            convert_dates=dates,
        )
    return buffer.getvalue()


def encode(frame: pl.DataFrame, kind: str, described: Described, release: str = "") -> bytes:
    if kind in ("csv", "json"):
        return (to_csv if kind == "csv" else to_json)(frame).encode()
    return {"xlsx": to_xlsx, "parquet": to_parquet, "stata": to_stata}[kind](frame, described, release)


def write_table(path: Path, frame: pl.DataFrame, kind: str, described: Described, release: str) -> None:
    """With the release's id inside the file. CSV and JSON have no place for it, so it goes in a file beside them."""
    write_file(path, encode(frame, kind, described, release))
    if release and kind in ("csv", "json") and path.is_file():
        about = {"url": path.name, "release": release, "made_by": "dynprov"}
        write_file(path.with_name(f"{path.name}-metadata.json"), json.dumps(about, indent=1).encode())


def format_of(path: Path) -> str | None:
    return _ENDINGS.get(path.suffix.lower())


def write_file(path: Path, data: bytes) -> None:
    """Write a user's output whole, and never over a published mart."""
    folders = files.local_path(path).resolve().parents
    if any(folder.name == "marts" and (folder / MANIFEST).exists() for folder in folders):
        raise InputError(f"{path}: that folder holds published marts; write somewhere else")
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)
        else:
            files.write_bytes(path.resolve(), data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error
