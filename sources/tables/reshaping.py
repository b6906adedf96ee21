"""Tables that are not a row for each period and a column for each item, made so."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import important
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.cells import Cells, as_labels, listed, plain_labels
from dynprov.sources.tables.headers import PERIOD_NAMES, ROW
from dynprov.sources.tables.layout import Layout, TableFile
from dynprov.sources.tables.spellings import MONTHS, ROMAN, are_day_numbers, is_period, readings_of
from dynprov.sources.tables.wanted import ITEM, VALUE, Wanted, renaming
from dynprov.sources.tables.workbooks import EXACT_SUFFIX

_PARTS = {"month": "M", "quarter": "Q", "period": ""}
_LONGEST_HEADING, _LONGEST_MARK = 200, 4


def holds_numbers(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype.is_numeric() and bool(cells.count())
    # Marks for unknown are short, and count for neither side.
    some = cells.drop_nulls().head(1_000)
    is_number = some.str.contains(r"^[-+($€£\x{2212} ]*[.,]?\d[\d.,'\s]*(e[-+]?\d+)?[-)% ]*$")
    return bool(is_number.sum() > (~is_number & (some.str.len_chars() > _LONGEST_MARK)).sum())


def period_headings(written: Sequence[str], layout: Layout) -> dict[int, tuple[str, str]]:
    """By their place, the item and the period of the headings that name a period. The item may be blank."""
    texts = [text.strip()[:_LONGEST_HEADING] for text in written]
    days = are_day_numbers([text for text in texts if text.isdigit() and len(text) == 5])
    plain = {
        at: ("", text) for at, text in enumerate(texts) if text in layout.periods or is_period(text) or text in days
    }
    joint = {at: parts for at, text in enumerate(texts) if at not in plain and (parts := _item_and_period(text))}
    return joint if len(joint) > len(plain) else plain


def _item_and_period(text: str) -> tuple[str, str] | None:
    """`Loans 2014`, `loans_2014q1` or `2014 Q1: loans`, with the longest period that it holds."""
    if not re.search(r"\d\d", text):
        return None
    cuts = [match.start() for match in re.finditer(r"[\s_:|(.]|(?<=[a-z]{3})(?=(19|20)\d\d)", text)]
    pairs = [(text[:cut], text[cut:]) for cut in cuts] + [(text[cut:], text[:cut]) for cut in cuts]
    found = [(item.strip(" _:|.,-"), period.strip(" _:|.,()")) for item, period in pairs]
    found = [(item, period) for item, period in found if re.search(r"[^\W\d_]{2}", item) and is_period(period)]
    return max(found, key=lambda pair: len(pair[1]), default=None)


def with_periods_down(cells: Cells, layout: Layout, name: str, file: TableFile) -> Cells:
    """From periods across: a `period` and a `value` for each cell, and an `item` if the headings name one."""
    columns, names = list(cells.written), renaming(layout, cells.written)
    found = {columns[place]: parts for place, parts in period_headings(list(cells.written.values()), layout).items()}
    if not found:
        raise InputError(f"{name}: no heading is a period; they are {listed([*cells.written.values()])}")
    for place, column in enumerate(columns):
        is_among = place > columns.index(next(iter(found))) or re.search(r"\d", cells.written[column])
        if column not in found and is_among and holds_numbers(cells.frame[column]) and names[column] == column:
            heading = cells.written[column] or column
            ways = f"{file.how(skip_columns=[heading])}, or {file.how(periods={heading: 'PERIOD'})}"
            raise InputError(
                f"{name}, column {place + 1}: has figures, and its heading {heading!r} is no period; give {ways}"
            )
    _refuse_disorder(list(found.values()), layout, name, file)
    labels = [column for column in columns if column not in found]
    frame = cells.frame.select(
        ROW,
        *(pl.col(column).alias(names[column]) for column in labels),
        *(_as_text(cells.frame[column]) for column in found),
    )
    if clash := {"period", VALUE} & {names[column] for column in labels}:
        frame = frame.rename({column: f"{column}_as_written" for column in clash})
    long = frame.filter(pl.any_horizontal(pl.col(*found).is_not_null())).unpivot(
        list(found), index=frame.columns[: len(labels) + 1], variable_name="#", value_name=VALUE
    )
    items, periods = ({column: parts[at] for column, parts in found.items()} for at in (0, 1))
    long = long.with_columns(period=pl.col("#").replace_strict(periods))
    long = long.with_columns(pl.col("#").replace_strict(items).alias(ITEM)) if any(items.values()) else long
    return replace(cells, frame=long.drop("#"), written={names[column]: cells.written[column] for column in labels})


def _as_text(cells: pl.Series) -> pl.Series:
    """A number that was stored as one must not be taken for text with a thousands separator."""
    if not cells.dtype.is_float():
        return cells.cast(pl.String, strict=False)
    return cells.fill_nan(None).cast(pl.String).str.replace(r"^([^e]*)$", f"${{1}}{EXACT_SUFFIX}")


def _refuse_disorder(headings: list[tuple[str, str]], layout: Layout, name: str, file: TableFile) -> None:
    if twice := [" ".join(parts).strip() for parts, count in Counter(headings).items() if count > 1]:
        more = [[row, row + 1] for row in layout.header_rows if len(layout.header_rows) == 1]
        way = "".join(f", or if the next row says more give {file.how(header_rows=rows)}" for rows in more)
        raise InputError(f"{name}: the heading {twice[0]!r} stands twice; make them differ{way}")
    readings = (readings_of(period).get("dmy") for item, period in headings if item == headings[0][0])
    months = [one.month for one in readings if one and one.frequency is not Frequency.YEAR]
    if len(layout.header_rows) > 1 and len({earlier < later for earlier, later in pairwise(months)}) > 1:
        raise InputError(f"{name}: its periods are out of order; put each year over the first of its columns")


def with_items_across(cells: Cells, layout: Layout, wanted: Wanted, name: str, file: TableFile) -> Cells:
    """From a column `item` and a column `value`: a column for each item that is wanted."""
    frame = cells.frame
    for column in (column for column in (ITEM, VALUE) if column not in frame.columns):
        raise InputError(f"{name}: which column has each row's {column}? Give {file.how(columns={column: 'NAME'})}")
    written = as_labels(frame[ITEM], name)
    plain = plain_labels(written)
    names = renaming(layout, plain.drop_nulls().unique(maintain_order=True))
    frame = frame.with_columns(plain.replace_strict(names, return_dtype=pl.String), _as_text(frame[VALUE]))
    keys = [column for column in frame.columns if column in (*PERIOD_NAMES, *wanted.labels)]
    rows = frame.filter(pl.col(ITEM).is_in(list(wanted.items))).with_columns(
        as_labels(frame[key], name).filter(frame[ITEM].is_in(list(wanted.items)).fill_null(False)) for key in keys
    )
    if (twice := rows.filter(~pl.struct(ITEM, *keys).is_first_distinct())).height:
        same = rows.join(twice.head(1), on=[ITEM, *keys], how="semi", nulls_equal=True)
        raise InputError(
            f"{name}, row {twice[ROW][0]}: {twice[ITEM][0]} stands twice;"
            f" {telling_apart(same.drop(ITEM, VALUE, *keys), file, wanted)}"
        )
    wide = rows.with_columns(pl.col(ROW).min().over(keys)).pivot(ITEM, index=[*keys, ROW], values=VALUE)
    items = wide.columns[len(keys) + 1 :]
    notes = [*cells.notes]
    if unused := [item for item in names.values() if item not in items]:
        notes.append(important("unused_items", "Items not used: {names}.", names=listed(unused)))
    as_written = dict(zip(frame[ITEM].gather(first := written.arg_unique()), written.gather(first), strict=True))
    return Cells(wide.filter(pl.any_horizontal(False, pl.col(items).is_not_null())), cells.written | as_written, notes)


def telling_apart(rows: pl.DataFrame, file: TableFile, wanted: Wanted) -> str:
    """How to choose among rows that are about the same thing, by a column in which they differ."""
    texts = [cells for cells in rows.drop(ROW) if cells.dtype == pl.String and cells.n_unique() > 1 and cells[0]]
    if not (cells := sorted(texts, key=holds_numbers)[:1]):
        return "remove one of them" + f", or if they are different banks give {file.how(columns={'bank': 'NAME'})}" * (
            "bank" in wanted.labels
        )
    column, values = cells[0].name, cells[0].drop_nulls().unique(maintain_order=True).to_list()
    choose = f"they differ in {column} ({listed(values)}), so choose one with {file.how(keep={column: values[0]})}"
    return choose + f", or give {file.how(columns={'bank': column})}" * ("bank" in wanted.labels)


def with_whole_periods(frame: pl.DataFrame, layout: Layout, name: str) -> pl.DataFrame:
    """A column of quarters or months that has no year takes it from the column `year`."""
    if "year" not in frame.columns:
        return frame
    for column, mark in _PARTS.items():
        if column not in frame.columns or frame[column].dtype.is_nested() or not frame[column].count():
            continue
        part = as_labels(frame[column], name).str.to_lowercase().str.strip_suffix(".").replace(ROMAN)
        mark = mark or {"quarter": "Q", "month": "M", "half-year": "H"}.get(layout.frequency or "", "")
        if part.str.contains(r"^([qt]0?[1-4]|[1-4][qt]|qtr ?[1-4]|quarter [1-4])$").all():
            part = "Q" + part.str.extract("([1-4])")
        elif part.is_in([*MONTHS, "h1", "h2", "s1", "s2"]).all():
            part = "-" + part
        elif part.str.contains(r"^m?\d\d?$").all() and (mark or part.str.contains(r"^(m.*|0?[5-9]|1\d)$").any()):
            part = (mark or "M") + part.str.strip_prefix("m")
        else:
            continue
        # The month says all that its quarter does.
        return frame.with_columns((as_labels(frame["year"], name) + part).alias(column)).drop(
            {"quarter"} - {column}, strict=False
        )
    return frame
