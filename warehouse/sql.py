"""SQL over the marts, each of them a view of its own name."""

import glob
import re

import duckdb
import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.warehouse.marts import CALL_ITEMS, Marts

_READING = (duckdb.StatementType.SELECT, duckdb.StatementType.EXPLAIN)


def run_query(marts: Marts, sql: str) -> pl.DataFrame:
    offline = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
    try:
        with duckdb.connect(config=dict(offline)) as connection:
            statements = connection.extract_statements(sql)
            if (
                len(statements) != 1
                or statements[0].type not in _READING
                or re.match(r"(?is)\s*explain\b.*\banaly[sz]e\b", sql)
            ):
                raise InputError("give one statement that only reads, such as SELECT or DESCRIBE")
            for name in marts.names:
                # This view opens every quarter's footer, so it is made only when it may be wanted.
                if name != CALL_ITEMS or re.search(rf"(?i){CALL_ITEMS}|\bshow\b|information_schema|duckdb_", sql):
                    paths = [glob.escape(str(path)) for path in marts.files(name)]
                    connection.read_parquet(paths, union_by_name=True, hive_partitioning=False).create_view(name)
            connection.execute("SET enable_progress_bar = false")
            return _with_plain_numbers(pl.DataFrame(_fit_for_polars(connection.sql(sql))))
    except (duckdb.Error, pl.exceptions.ComputeError) as error:
        advice = f"\nThe marts are {', '.join(marts.names)}." if isinstance(error, duckdb.CatalogException) else ""
        raise InputError(f"the query failed: {error}{advice}") from error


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
