"""pandera guards the shape of every staged quarter and every mart."""

import threading
from collections.abc import Callable
from functools import cache

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaError

from dynprov.schemas.errors import DynprovError
from dynprov.schemas.tables import Field, Table

PATTERNS = {
    "bank_id": r"^(US|(cert:|holder:)?\d+)$",
    "quarter": r"^\d{4}Q[1-4]$",
    "severity": r"^(info|warning|error)$",
    "source": r"^(cdr|chicago|fdic|nic)$",
}
# pandera changes a schema while it validates with it.
_ONE_AT_A_TIME = threading.Lock()


def _check(name: str, holds: Callable[[pl.DataFrame], object]) -> pa.Check:
    return pa.Check(lambda data: bool(holds(data.lazyframe.collect(engine="in-memory"))), name=name, error=name)


def _column(field: Field, table: Table) -> pa.Column | None:
    checks = [pa.Check.ge(0)] if field.name in table.non_negative else []
    if (pattern := PATTERNS.get(field.name)) and not table.is_result:
        checks.append(_check(f"matches {pattern}", lambda rows: rows[field.name].unique().str.contains(pattern).all()))
    is_required = field.name in (*table.key, *table.required)
    return pa.Column(field.dtype, checks, nullable=not is_required) if checks or is_required else None


def _is_unique(keys: pl.DataFrame) -> bool:
    """Distinct hashes prove it quickly; only a clash needs the rows compared."""
    return keys.hash_rows().n_unique() == keys.height or not keys.is_duplicated().any()


@cache
def _schema(table: Table) -> pa.DataFrameSchema:
    """A pandera column costs a millisecond a frame, so columns that have only a type are checked together."""
    checks = [
        _check("has the declared columns and types", lambda rows: rows.schema == table.schema),
        # Infinity passes a range check, so it needs a check of its own.
        _check("is finite", lambda rows: all(rows.select(pl.lit(True), pl.col(pl.Float64).is_finite().all()).row(0))),
    ]
    if table.key:
        checks.append(_check(f"has one row a {', '.join(table.key)}", lambda rows: _is_unique(rows.select(table.key))))
    columns = {field.name: column for field in table.fields if (column := _column(field, table))}
    return pa.DataFrameSchema(columns, checks=checks, name=table.name)


def validate(frame: pl.DataFrame, table: Table) -> None:
    """The frame must be eager: pandera skips the data checks of a lazy one."""
    try:
        with _ONE_AT_A_TIME:
            _schema(table).validate(frame)
    except SchemaError as error:
        raise DynprovError(f"{table.name} does not fit its schema: {str(error)[:500]}") from error
