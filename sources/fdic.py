"""FDIC BankFind financials: exports as Parquet, CSV or JSON."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import IDENTITY, Filings, gather_findings
from dynprov.schemas.periods import QUARTERS
from dynprov.sources.tables.grid import ROW, Dialect, Grid, read_grid
from dynprov.sources.tables.headers import has_columns, plain_name
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import read_periods
from dynprov.sources.text import decode_western

IDENTITY_FIELDS = ("CERT", "REPDTE", "RSSDID", "NAMEFULL", "STALP", "BKCLASS", "CALLFORM")
KEY_COLUMNS = has_columns(["cert"], ["repdte"])

_THRIFT_CLASSES = ["SB", "SL"]
_THRIFTS_FILE_FROM = "2012Q1"


@dataclass(frozen=True)
class Export:
    """`rows` has `quarter`, the IDENTITY columns and the fields. `promised` is an API reply's own count."""

    rows: pl.DataFrame
    promised: int | None = None
    query: str = ""


def is_json(head: bytes) -> bool:
    return decode_western(head).lstrip().startswith(("{", "["))


def read_export(path: Path, name: str, fields: Collection[str]) -> Export:
    with path.open("rb") as stream:
        head = stream.read(64)
    if is_json(head):
        grid, promised, query = _from_json(path, name)
        return Export(_typed_rows(grid, fields), promised, query)
    grid = read_grid(path, KEY_COLUMNS, "CERT and REPDTE", name=name, limit=limits.INPUT_FILE_BYTES)
    return Export(_typed_rows(grid, fields))


def _from_json(path: Path, name: str) -> tuple[Grid, int | None, str]:
    """An API reply, a list of records, or one record a line."""
    limits.refuse_over(path.stat().st_size, limits.USER_TABLE_BYTES, name)
    text = decode_western(path.read_bytes())
    try:
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            document = [json.loads(line) for line in text.splitlines() if line.strip()]
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: the JSON is truncated or damaged ({error.msg})") from error
    except RecursionError as error:
        raise InputError(f"{name}: the JSON is nested too deeply to be an FDIC export") from error
    meta = document.get("meta") if isinstance(document, dict) else None
    records = document.get("data", []) if isinstance(document, dict) else document
    try:
        frame = pl.DataFrame([record.get("data", record) for record in records], infer_schema_length=None)
        promised = int(meta["total"]) if meta and "total" in meta else None
        query = str(meta.get("parameters", {}).get("filters", "")) if meta else ""
    except (AttributeError, TypeError, ValueError, pl.exceptions.PolarsError) as error:
        raise InputError(f"{name}: not an FDIC BankFind export; expected records under `data`") from error
    if frame.is_empty():
        raise InputError(f"{name}: the export holds no records")
    cells = frame.rename(plain_name).with_columns(pl.col(pl.Null).cast(pl.String))
    cells = cells.with_columns(pl.col(pl.String).str.strip_chars().replace("", None))
    return Grid(name, cells.with_row_index(ROW, offset=1), Dialect(decimal=".")), promised, query


def _typed_rows(grid: Grid, fields: Collection[str]) -> pl.DataFrame:
    if not KEY_COLUMNS(grid.columns):
        raise InputError(f"{grid.name}: not an FDIC BankFind export; it needs the fields CERT and REPDTE")
    periods, _ = read_periods(grid, grid.need("repdte"), QUARTERS)
    amounts = [column for field in sorted(fields) if (column := grid.find(plain_name(field)))]
    identifiers = [column for name in ("cert", "rssdid", "fed_rssd", "callform") if (column := grid.find(name))]
    numbers = read_numbers(grid, [*identifiers, *amounts])
    cert = numbers["cert"]
    grid.refuse(cert.is_null() | (cert <= 0) | (cert != cert.round()), "cert", "is not a certificate number")

    def first_of(frame: pl.DataFrame, *names: str, kind: type[pl.DataType] = pl.String) -> pl.Expr:
        return pl.coalesce(*(frame[name].cast(kind) for name in names if name in frame), pl.lit(None, kind))

    form = first_of(numbers, "callform", kind=pl.Int64)
    bank_class = first_of(grid.cells, "bkclass").str.to_uppercase()
    no_accounts = first_of(numbers, "eq", "netinc", "elnlos", "elnatr", kind=pl.Float64).is_null()
    is_thrift = (form == 100) | (form.is_null() & bank_class.is_in(_THRIFT_CLASSES))
    return numbers.select(
        *(pl.col(column).alias(column.upper()) for column in amounts),
        quarter=QUARTERS.labels(periods),
        rssd_id=first_of(numbers, "rssdid", "fed_rssd", kind=pl.Int64).replace(0, None),
        fdic_cert=cert.cast(pl.Int64),
        name=first_of(grid.cells, "namefull", "name"),
        state=first_of(grid.cells, "stalp"),
        form=pl.when(form.is_between(31, 51)).then(form.cast(pl.String).str.zfill(3)),
    ).with_columns(
        filer_type=pl.when(is_thrift & (pl.col("quarter") < _THRIFTS_FILE_FROM))
        .then(pl.lit("thrift"))
        .when((form == 2) | (bank_class == "OI") | ((bank_class == "NC") & no_accounts))
        .then(pl.lit("foreign_branch"))
        .otherwise(pl.lit("call_report"))
    )


def quarter_filings(parts: Sequence[pl.DataFrame], names: Sequence[str], quarter: str) -> Filings:
    """One quarter's rows from one or more exports, such as the pages of a reply."""
    where = ", ".join(names)
    if len({frozenset(part.columns) for part in parts}) > 1:
        raise InputError(f"{where}: these hold {quarter} with different fields; join them or pass one")
    rows = pl.concat(parts, how="diagonal").drop("quarter")
    if rows["fdic_cert"].n_unique() < rows.height:
        rows = rows.unique(maintain_order=True)
    for column, word in (("fdic_cert", "certificate"), ("rssd_id", "RSSD id")):
        known = rows[column].drop_nulls()
        if known.n_unique() < known.len():
            twice = known.filter(known.is_duplicated())[0]
            raise InputError(f"{where}: {word} {twice} has two different rows for {quarter}")
    return Filings("fdic", quarter, rows.select(*IDENTITY, pl.exclude(*IDENTITY)), gather_findings([]))
