"""pandera guards the shape of every staged quarter and every mart."""

from functools import cache

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaError

from dynprov.schemas.errors import DynprovError
from dynprov.schemas.tables import Field, Table

_PATTERNS = {
    "bank_id": r"^(US|(cert:)?\d+)$",
    "quarter": r"^\d{4}Q[1-4]$",
    "severity": r"^(info|warning|error)$",
    "source": r"^(cdr|chicago|fdic)$",
}


def _column(field: Field, table: Table) -> pa.Column:
    checks = []
    if pattern := _PATTERNS.get(field.name):
        checks.append(pa.Check.str_matches(pattern))
    if field.type == "float":
        # Infinity passes a range check, so it needs a check of its own.
        checks.append(pa.Check(lambda data: data.lazyframe.select(pl.col(data.key).is_finite()), name="finite"))
    if field.name in table.non_negative:
        checks.append(pa.Check.ge(0))
    return pa.Column(field.dtype, checks, nullable=field.name not in (*table.key, *table.required))


def _has_unique_key(data: pa.PolarsData, key: tuple[str, ...]) -> bool:
    return bool(data.lazyframe.select(pl.struct(key).n_unique() == pl.len()).collect().item())


@cache
def _schema(table: Table) -> pa.DataFrameSchema:
    unique = pa.Check(lambda data: _has_unique_key(data, table.key), name=f"one row for each {', '.join(table.key)}")
    return pa.DataFrameSchema(
        {field.name: _column(field, table) for field in table.fields},
        checks=[unique] if table.key else [],
        strict=True,
        ordered=True,
        name=table.name,
    )


def validate(frame: pl.DataFrame, table: Table) -> None:
    """The frame must be eager: pandera skips the data checks of a lazy one."""
    try:
        _schema(table).validate(frame)
    except SchemaError as error:
        raise DynprovError(f"{table.name} does not fit its schema: {str(error)[:500]}") from error
