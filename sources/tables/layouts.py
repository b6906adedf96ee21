"""Tables that are not a row for each period: periods across the top, or the year and the quarter apart."""

import re
from collections.abc import Sequence

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.sources.tables.headers import ROW, IsHeader, plain_name
from dynprov.sources.tables.spellings import MONTHS, readings_of
from dynprov.sources.tables.workbooks import MERGED_MARK

_MOST_ITEMS = 5_000
_PARTS = {"quarter": "Q", "qtr": "Q", "q": "Q", "month": "-", "period": ""}


def _period_places(names: Sequence[str]) -> list[int]:
    """Names may be plain or as written."""
    tidy = (plain_name(name).replace("_", "-") for name in names)
    return [place for place, name in enumerate(tidy) if readings_of(name) or re.fullmatch(r"\d{5}|\d{4}-[1-4]e0", name)]


def is_across(names: list[str]) -> bool:
    """A header test: labels, and then nothing but periods."""
    places = _period_places(names) if len(names) > 2 else []
    return len(places) > 1 and places[0] > 0 and len(places) == sum(map(bool, names[places[0] :]))


def turned(cells: pl.DataFrame, written: Sequence[str], is_header: IsHeader, name: str) -> pl.DataFrame | None:
    """A row for each period, and a column for each item. None if no column names the items that are looked for."""
    columns, places = cells.drop(ROW).columns, _period_places(written)
    labels, periods = columns[: places[0]], {columns[place]: written[place].strip() for place in places}
    cells = cells.cast(dict.fromkeys(columns, pl.String)).filter(pl.any_horizontal(pl.col(*periods).is_not_null()))
    cells = cells.with_columns(pl.col(labels).str.strip_suffix(MERGED_MARK))
    for item in labels:
        items = {text: plain_name(text) for text in cells[item].drop_nulls().unique(maintain_order=True)}
        # A unit or a code goes with the item, and does not tell one bank from another.
        others = (label for label in labels if label != item and cells[label].count())
        keys = [
            label for label in others if not 1 < cells[label].n_unique() <= cells.n_unique([item, label]) == len(items)
        ]
        if len(items) > _MOST_ITEMS or not is_header(["period", *items.values(), *keys]):
            continue
        rows = cells.drop_nulls(item).with_columns(pl.col(item).replace_strict(items))
        if clash := {"period", "", *keys} & set(items.values()) or {"period"} & set(keys):
            raise InputError(f"{name}: the periods run across, so no row or label can be called {min(clash)!r}")
        if (twice := rows.filter(~pl.struct(item, *keys).is_first_distinct())).height:
            raise InputError(f"{name}, row {twice[ROW][0]}: {twice[item][0]} stands twice; name each row's bank")
        long = rows.unpivot(list(periods), index=[ROW, item, *keys], variable_name="#period", value_name="#value")
        long = long.with_columns(pl.col(ROW).min().over("#period", *keys), pl.col("#period").replace_strict(periods))
        wide = long.pivot(item, index=["#period", *keys, ROW], values="#value", aggregate_function="first")
        figures = list(dict.fromkeys(rows[item]))
        wide = wide.filter(pl.any_horizontal(pl.col(figures).is_not_null()))
        if rows.height * len(periods) != long.select(pl.struct("#period", item, *keys).n_unique()).item():
            raise InputError(f"{name}: a period stands twice in the header")
        return wide.select(pl.col("#period").alias("period"), *figures, *keys, ROW)
    return None


def with_whole_periods(cells: pl.DataFrame) -> pl.DataFrame:
    """A column of quarters or months that has no year takes it from the column `year`."""
    if "year" not in cells.columns:
        return cells

    def text(name: str) -> pl.Series:
        plain = cells[name].cast(pl.String, strict=False).str.strip_suffix(MERGED_MARK).str.strip_suffix(".0")
        return plain.str.to_lowercase()

    for name, mark in _PARTS.items():
        if name not in cells.columns or cells[name].dtype.is_nested() or not cells[name].count():
            continue
        part = text(name).replace({"i": "q1", "ii": "q2", "iii": "q3", "iv": "q4"})
        if part.str.contains(r"^([qt]0?[1-4]|[1-4][qt])$").all():
            part = "Q" + part.str.extract("([1-4])")
        elif part.is_in(list(MONTHS)).all():
            part = "-" + part
        elif part.str.contains(r"^\d\d?$").all() and (mark or (part.cast(pl.Int8) > 4).any()):
            part = ("Q" if mark == "Q" else "M") + part
        else:
            continue
        own = name if len(name) > 3 or "quarter" in cells.columns else "quarter"
        cells = cells.rename({name: own}).with_columns((text("year") + part).alias(own))
        # The month says all that its quarter does.
        if own == "quarter" and "month" in cells.columns:
            return with_whole_periods(cells.drop(own))
        break
    return cells
