"""What new files for a quarter changed in the published figures."""

from collections.abc import Sequence

import polars as pl

from dynprov.transforms.rows import first_that_holds

_KEY = ["quarter", "bank_id"]
# For each quarter whose figures may have moved: why, and whether a file was replaced rather than added.
CAUSES = pl.Schema(
    {
        "quarter": pl.String,
        "cause": pl.String,
        "is_replaced": pl.Boolean,
        "old_input": pl.String,
        "new_input": pl.String,
    }
)


def under_new_ids(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """Published rows under the ids that their banks have now, since a new file can link or rename a bank."""
    for key in ("rssd_id", "fdic_cert"):
        now = after.select("quarter", key, now="bank_id").drop_nulls().unique(["quarter", key], keep="none")
        linked = before.join(now, on=["quarter", key], how="left", maintain_order="left")
        before = linked.with_columns(bank_id=pl.coalesce("now", "bank_id")).drop("now")
    return before.unique(_KEY, keep="first", maintain_order=True)


def revisions(before: pl.DataFrame, after: pl.DataFrame, items: Sequence[str], causes: pl.DataFrame) -> pl.DataFrame:
    """Changed figures in the quarters of `causes`. What an added file merely fills in is no revision."""
    old, new = (rows.select(*_KEY, pl.col(items).cast(pl.Float64), has=True) for rows in (before, after))
    both = old.join(new, on=_KEY, how="full", coalesce=True, suffix="#new").join(causes, on="quarter")
    lone = {"bank_added": pl.col("has").is_null(), "bank_removed": pl.col("has#new").is_null()}
    change = pl.coalesce(first_that_holds(lone), "cause")
    changed = (
        both.lazy()
        .filter(pl.col(item).ne_missing(pl.col(f"{item}#new")), pl.col("is_replaced") | pl.col(item).is_not_null())
        .select(
            *_KEY, "old_input", "new_input", item=pl.lit(item), old_value=item, new_value=f"{item}#new", change=change
        )
        for item in items
    )
    return pl.concat(changed).sort(*_KEY, "item").collect(engine="in-memory")
