"""Tables as files. Text that a spreadsheet would run as a formula stays text."""

import io
import json
import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import polars as pl
import polars.selectors as cs

from dynprov.schemas import limits
from dynprov.schemas.disk import temporary_folder, writing_to
from dynprov.schemas.errors import InputError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import MANIFEST, Manifest

if TYPE_CHECKING:
    from dynprov.schemas.tables import Field

Described = Mapping[str, "Field"]
Source = Mapping[str, str]
_ENDINGS = {".csv": "csv", ".json": "json", ".xlsx": "xlsx", ".parquet": "parquet", ".dta": "stata"}
_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767
_CELL_BYTES = 16
_KEPT = ("marts", "releases", "raw", "staged")
_LOOKS_LIKE_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"


def gathered(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    kept, size = [], 0
    for part in parts:
        kept.append(part)
        if (
            size := size + max(int(part.estimated_size()), _CELL_BYTES * part.height * part.width)
        ) > limits.RESULT_BYTES:
            advice = "ask for less, or export it as CSV or Parquet, which are written a part at a time"
            raise InputError(f"the result is over {limits.RESULT_BYTES // limits.MIB:,} MiB; {advice}")
    return pl.concat(kept, how="vertical_relaxed")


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


def to_csv(frame: pl.DataFrame, *, has_header: bool = True) -> str:
    frame = flattened(frame)
    safe = frame.with_columns(
        _defused(pl.nth(place)).alias(name)
        for place, (name, kind) in enumerate(frame.schema.items())
        if kind == pl.String
    )
    safe.columns = pl.DataFrame({"name": frame.columns}).select(_defused(pl.col("name"))).to_series().to_list()
    return safe.write_csv(include_header=has_header)


def to_json(frame: pl.DataFrame) -> str:
    return frame.with_columns(pl.col(pl.Binary).bin.encode("hex")).write_json() + "\n"


def text_parts(parts: Iterable[pl.DataFrame], kind: str) -> Iterator[str]:
    """CSV or JSON, a part of the table at a time."""
    for number, part in enumerate(parts):
        yield ("," if number else "[") + to_json(part)[1:-2] if kind == "json" else to_csv(part, has_header=not number)
    yield "]\n" * (kind == "json")


class _KeptOpen(io.BytesIO):
    """After a failure the library leaves its zip open, which would complain later of a closed buffer."""

    def close(self) -> None:
        pass


def to_xlsx(frame: pl.DataFrame, described: Described, source: Source) -> bytes:
    import xlsxwriter

    if frame.height >= _SHEET_ROWS or frame.width > _SHEET_COLUMNS:
        raise InputError(
            f"{frame.height:,} rows of {frame.width:,} columns do not fit a sheet; export Parquet, or a query of less"
        )
    known = [(f.name, f.unit, f.description) for name in frame.columns if (f := described.get(name))]
    sheets = {
        "data": flattened(frame),
        "columns": pl.DataFrame(known, schema=["column", "unit", "meaning"], orient="row"),
        "source": pl.DataFrame([{"made_by": "dynprov", **source}]),
    }
    for column in sheets["data"].select(pl.col(pl.String)):
        if (rows_over := (column.str.len_chars() > _CELL_CHARACTERS).arg_true()).len():
            cause = f"the text is longer than a cell's {_CELL_CHARACTERS:,} characters; export CSV or Parquet"
            raise InputError(f"row {rows_over[0] + 1}, column {column.name[:80]}: {cause}")
    as_text = {"strings_to_formulas": False, "strings_to_urls": False}
    formats = {"nan_inf_to_errors": True, "remove_timezone": True, "default_date_format": "yyyy-mm-dd"}
    buffer = _KeptOpen()
    with (
        temporary_folder() as passing,
        xlsxwriter.Workbook(buffer, {"constant_memory": True, "tmpdir": passing, **as_text, **formats}) as book,
    ):
        bold = book.add_format({"bold": True})
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            # The library would still take {=...} for an array formula.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
            sheet.freeze_panes(1, 0)
            for place, name in enumerate(rows.columns):
                sheet.set_column(place, place, max(12, len(name) + 2))
            sheet.write_row(0, 0, [name[:_CELL_CHARACTERS] for name in rows.columns], bold)
            # The library writes one row at a time.
            for number, row in enumerate(rows.iter_rows(), start=1):
                if sheet.write_row(number, 0, row):
                    raise InputError(f"row {number} does not fit a sheet; export CSV or Parquet")
    return buffer.getvalue()


def _write_parquet(stream: BinaryIO, parts: Iterable[pl.DataFrame], described: Described, source: Source) -> None:
    import pyarrow.parquet as pq

    from dynprov.schemas.tables import descriptions

    first = next(parts := iter(parts))
    columns = descriptions(described[name] for name in first.columns if name in described)
    schema = first.to_arrow().schema.with_metadata({"columns": json.dumps(columns), **source})
    with pq.ParquetWriter(stream, schema, compression="zstd") as writer:
        for part in chain([first], parts):
            if part.schema != first.schema:
                raise InputError("a sum outgrows 64 bits part of the way down; cast it to DOUBLE")
            writer.write_table(part.to_arrow().cast(schema))


def to_stata(frame: pl.DataFrame, described: Described, source: Source) -> bytes:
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
            data_label=f"dynprov release {source['release']}" if source else None,
            variable_labels=dict(labels.items()),
            convert_dates=dates,
        )
    return buffer.getvalue()


def write_table(
    path: Path, parts: Iterable[pl.DataFrame], kind: str, described: Described, release: Manifest | None
) -> None:
    """With the release named inside the file. CSV and JSON have no place for it, so it goes in a file beside them."""
    source = {"release": release.release_id, "citation": release.citation} if release else {}
    with output_file(path) as stream:
        if kind in ("csv", "json"):
            stream.writelines(text.encode() for text in text_parts(parts, kind))
        elif kind == "parquet":
            _write_parquet(stream, parts, described, source)
        else:
            stream.write({"xlsx": to_xlsx, "stata": to_stata}[kind](gathered(parts), described, source))
    if source and kind in ("csv", "json") and path.is_file():
        about = {"url": path.name, **source, "made_by": "dynprov"}
        write_file(path.with_name(f"{path.name}-metadata.json"), json.dumps(about, indent=1).encode())


def format_of(path: Path) -> str | None:
    return _ENDINGS.get(path.suffix.lower())


def write_file(path: Path, data: bytes) -> None:
    with output_file(path) as stream:
        stream.write(data)


@contextmanager
def output_file(path: Path) -> Iterator[BinaryIO]:
    """A user's output, which is written whole or not at all, and never over what a warehouse keeps."""
    folders = files.local_path(path).resolve().parents
    if any(folder.name in _KEPT and (folder.parent / "marts" / MANIFEST).exists() for folder in folders):
        raise InputError(f"{path}: that folder holds published marts or their inputs; write somewhere else")
    with writing_to(path):
        is_device = path.exists() and not path.is_file()
        with nullcontext(path) if is_device else files.replacing(path.resolve()) as target, target.open("wb") as stream:
            yield stream
