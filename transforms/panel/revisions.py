"""What an amended quarter changed in the published figures."""

from collections.abc import Mapping, Sequence

import polars as pl

from dynprov.schemas.periods import shift_quarter

_KEY = ["quarter", "bank_id"]


def revisions(
    before: pl.DataFrame, after: pl.DataFrame, items: Sequence[str], amended: Mapping[str, tuple[str, str]]
) -> pl.DataFrame:
    """Changed figures in the amended quarters, and in the quarters after them.

    `amended` gives each quarter's old and new input. Both frames hold only quarters that both versions have.
    """

    def long(rows: pl.DataFrame, value: str) -> pl.DataFrame:
        cells = rows.select(*_KEY, pl.col(items).cast(pl.Float64))
        return cells.unpivot(index=_KEY, variable_name="item", value_name=value).with_columns(
            pl.lit(True).alias(f"has_{value}")
        )

    causes = {shift_quarter(quarter, 1): inputs for quarter, inputs in amended.items()} | dict(amended)
    change = (
        pl.when(pl.col("has_old_value").is_null())
        .then(pl.lit("bank_added"))
        .when(pl.col("has_new_value").is_null())
        .then(pl.lit("bank_removed"))
        .when(pl.col("quarter").is_in(list(amended)))
        .then(pl.lit("amended"))
        .otherwise(pl.lit("knock_on"))
    )
    return (
        long(before, "old_value")
        .join(long(after, "new_value"), on=[*_KEY, "item"], how="full", coalesce=True)
        .filter(pl.col("old_value").ne_missing(pl.col("new_value")))
        .with_columns(
            change=change,
            old_input=pl.col("quarter").replace({quarter: old for quarter, (old, _) in causes.items()}),
            new_input=pl.col("quarter").replace({quarter: new for quarter, (_, new) in causes.items()}),
        )
        .sort(*_KEY, "item")
    )
