"""SQL over the marts, each of them a view of its own name."""

import glob
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress

import duckdb
import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.disk import disk_fault
from dynprov.schemas.errors import InputError, WriteError
from dynprov.warehouse.export import gathered
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.read_only import refuse_writing, without_ending

_CELLS_A_PART = 2_000_000
_ABOUT_EVERY_MART = r"\bshow\b|^\s*describe\W*$|information_schema|duckdb_|\bquery(_table)?\b|sqlite_|\bpg_"


def run_query(marts: Marts, sql: str, most_rows: int | None = None) -> pl.DataFrame:
    return gathered(stream_query(marts, sql, most_rows))


def stream_query(marts: Marts, sql: str, most_rows: int | None = None) -> Iterator[pl.DataFrame]:
    """The result in one part or more. No more of it is worked out than is taken."""
    try:
        with ExitStack() as stack:
            spill = ""
            # Few queries outgrow memory, so the others run with a full disk too.
            with suppress(OSError):
                spill = stack.enter_context(tempfile.TemporaryDirectory(prefix="dynprov-"))
            connection = stack.enter_context(closing(_connect(marts, sql, spill)))
            refuse_writing(connection, sql)
            relation = _fit_for_polars(connection.sql(without_ending(sql)))
            rows_a_part = max(1, _CELLS_A_PART // max(20, len(relation.columns)))
            reader = (relation.limit(most_rows) if most_rows else relation).to_arrow_reader(rows_a_part)
            is_empty = True
            for batch in reader:
                is_empty = False
                yield _with_plain_numbers(pl.DataFrame(batch))
            if is_empty:
                yield _with_plain_numbers(pl.DataFrame(reader.schema.empty_table()))
    # What goes wrong in mid-stream arrives as Arrow's OSError.
    except (duckdb.Error, pl.exceptions.ComputeError, OSError) as error:
        cause, advice = str(error), ""
        if fault := disk_fault(error):
            raise WriteError(f"the query failed, since {fault}; TMPDIR says where its temporary files go") from error
        if isinstance(error, duckdb.CatalogException):
            advice = f"\nThe marts are {', '.join(marts.names)}."
        elif "Out of Memory" in cause:
            sizes = (size // limits.MIB for size in (limits.QUERY_MEMORY_BYTES, limits.QUERY_DISK_BYTES))
            cause = "it needs more than {:,} MiB of memory or {:,} MiB of disk".format(*sizes)
            advice = ". Does a join lack its ON?"
        raise InputError(f"the query failed: {cause}{advice}") from error


def _connect(marts: Marts, sql: str, spill: str) -> duckdb.DuckDBPyConnection:
    # A view opens and checks its files, so it is made only when it may be wanted.
    every = marts.held if re.search(_ABOUT_EVERY_MART, sql, re.IGNORECASE) else []
    named = (name for name in marts.names if name in every or re.search(rf"(?i)\b{name}\b", sql))
    views = {name: [glob.escape(str(path)) for path in marts.files(name)] for name in named}
    connection = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "python_enable_replacements": False,
            "memory_limit": f"{limits.QUERY_MEMORY_BYTES}B",
            "temp_directory": spill,
            "max_temp_directory_size": f"{limits.QUERY_DISK_BYTES}B",
        }
    )
    for name, paths in views.items():
        connection.read_parquet(paths, union_by_name=True, hive_partitioning=False).create_view(name)
    return connection.execute("SET enable_progress_bar = false; SET lock_configuration = true")


def _fit_for_polars(relation: duckdb.DuckDBPyRelation) -> duckdb.DuckDBPyRelation:
    """Polars takes no repeated column names, which a subquery numbers, and no intervals, which become text."""
    cells = [
        f"#{place}" + "::VARCHAR" * (str(kind) == "INTERVAL") for place, kind in enumerate(relation.types, start=1)
    ]
    if len(set(relation.columns)) == len(cells) and not any("::" in cell for cell in cells):
        return relation
    numbered = relation.select("*")
    quoted = (name.replace('"', '""') for name in numbered.columns)
    return numbered.select(", ".join(f'{cell} AS "{name}"' for cell, name in zip(cells, quoted, strict=True)))


def _with_plain_numbers(frame: pl.DataFrame) -> pl.DataFrame:
    """DuckDB sums integers into 128-bit decimals, which JSON would show as text."""
    plain = []
    for column in frame:
        if isinstance(column.dtype, pl.Decimal):
            whole = column.cast(pl.Int64, strict=False)
            is_whole = column.dtype.scale == 0 and whole.null_count() == column.null_count()
            plain.append(whole if is_whole else column.cast(pl.Float64))
    return frame.with_columns(plain)
