"""The differences between two releases, in words."""

from collections.abc import Mapping
from textwrap import shorten
from typing import Any

import polars as pl

from dynprov.schemas.amounts import money
from dynprov.schemas.tables import AMOUNT_UNIT
from dynprov.transforms import differences as kinds

Row = Mapping[str, Any]
_WIDEST_NUMBER = 15
_OF_CELLS = (kinds.CHANGED, kinds.NOW_UNKNOWN, kinds.NOW_KNOWN, kinds.TOLERATED)


def headline(old: str, new: str, totals: Mapping[str, int], *, is_part: bool) -> str:
    said = [_counted(kind, count) for kind, count in totals.items()]
    if not totals.keys() - {kinds.TOLERATED}:
        said.insert(0, "no figure differs")
    return f"From {old} to {new}{', in the part that was compared' * is_part}: {', '.join(said)}."


def _counted(kind: str, count: int) -> str:
    thing, _, what = (f"cell {kind}" if kind in _OF_CELLS else kind).partition(" ")
    return f"{count:,} {thing}{'s' * (count != 1)} {what}"


def _number(value: float, unit: str | None) -> str:
    """Amounts stay in thousands, and whole, so that a small change to a large one shows."""
    is_whole = abs(value) >= (1000 if unit == AMOUNT_UNIT else 10**6)
    return f"{value:,.0f}" if is_whole else f"{value + 0.0:,.6g}"


def _figure(row: Row, side: str) -> str | None:
    value = row[f"{side}_value"]
    return row[f"{side}_text"] if value is None else _number(value, row["unit"])


def _change(row: Row) -> str:
    difference = row["difference"]
    return str(row["kind"]) if not difference else "+" * (difference > 0) + _number(difference, row["unit"])


def for_people(rows: pl.DataFrame, by: kinds.By) -> pl.DataFrame:
    """Narrow enough for a screen: numbers and text share columns, and a cause of every row is left to the notes."""
    cells = [(_figure(row, "old"), _figure(row, "new"), _change(row)) for row in rows.iter_rows(named=True)]
    figures = pl.DataFrame(cells, dict.fromkeys(("old", "new", "change"), pl.String), orient="row")
    widths = figures.select(pl.all().str.len_chars().max().fill_null(0).clip(upper_bound=_WIDEST_NUMBER))
    within = pl.concat_str("scenario", "row", separator=", ", ignore_nulls=True).replace("", None)
    rows = rows.with_columns(
        *(figures[width.name].str.pad_start(width.item()) for width in widths),
        within=within,
        cause=pl.when(pl.col("cause").n_unique() > 1).then("cause"),
    )
    group = [] if by == "cell" else [*kinds.GROUPS[by], "count"]
    largest = ("mart", "column", "within", "bank_id", "name", "quarter", "old", "new", "change", "cause")
    return rows.select(*dict.fromkeys([*group, *largest]), "unit", "cause_detail")


def sentence(row: Row) -> str:
    """Such as: bank_quarters.loans of A BANK (480228) in 2005Q2, by $77.0k (from 1,200 to 1,277); 3 cells changed."""
    who = f"{row['name']} ({row['bank_id']})" if row["name"] else row["bank_id"]
    parts = {"of": who, "in": row["quarter"], "under": row["scenario"], "for": row["row"] and shorten(row["row"], 80)}
    place = "".join(f" {word} {part}" for word, part in parts.items() if part)
    counted = _counted(row["kind"], row["count"])
    if row["column"] is None:
        return f"{row['mart']}: {counted}" + f", such as that{place}" * bool(place)
    old, new = (_figure(row, side) or "unknown" for side in ("old", "new"))
    difference = row["difference"] if row["unit"] == AMOUNT_UNIT else None
    size = f" ({'+' * (difference > 0)}{money(difference)})" if difference else ""
    return f"{row['mart']}.{row['column']}{place}: from {old} to {new}{size}" + f", of {counted}" * bool(
        row["count"] > 1
    )
