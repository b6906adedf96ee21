"""The cells in which two versions of a table differ, and the largest of them.

A table is taken some rows and some columns at a time, so memory does not grow with it.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.tables import AMOUNT_UNIT, Table
from dynprov.transforms.rows import first_that_holds

By = Literal["mart", "column", "bank", "quarter", "cell"]
CHANGED, NOW_UNKNOWN, NOW_KNOWN, TOLERATED = "changed", "now unknown", "now known", "within the tolerance"
TOTAL_CHANGED, ROW_ADDED, ROW_REMOVED = "column changed", "row added", "row removed"
COLUMN_ADDED, COLUMN_REMOVED, MART_ADDED, MART_REMOVED = "column added", "column removed", "mart added", "mart removed"
# These changed no figure that both sides have, so they come last, in this order.
_LATER = (MART_REMOVED, COLUMN_REMOVED, ROW_REMOVED, NOW_KNOWN, ROW_ADDED, COLUMN_ADDED, MART_ADDED)

COLUMNS = pl.Schema(
    {
        **dict.fromkeys(("mart", "column", "kind"), pl.String),
        "count": pl.Int64,
        **dict.fromkeys(("scenario", "bank_id", "quarter", "row"), pl.String),
        **dict.fromkeys(("old_value", "new_value", "difference"), pl.Float64),
        **dict.fromkeys(("unit", "old_text", "new_text"), pl.String),
    }
)
GROUPS: dict[By, list[str]] = {
    "mart": ["mart"],
    "column": ["mart", "column"],
    "bank": ["bank_id"],
    "quarter": ["quarter"],
}
_BANK_COLUMNS = ("bank_id", "holder_id", "absorbed_bank_id")
_ROWS_A_PART, _CELLS_A_BATCH = 1_500_000, 8_000_000
_OLD, _NEW, _REPEAT = pl.col("old_value"), pl.col("new_value"), "repeat"
SIZE = (_NEW.fill_null(0) - _OLD.fill_null(0)).abs().fill_nan(float("inf"))
# What another machine's rounding can do to a fractional number: of the number, and in its unit. The amount is a cent.
_NOISE, _NOISE_IN_AMOUNTS, _NOISE_IN_OTHERS = 1e-11, 1e-5, 1e-13


@dataclass(frozen=True)
class Tolerance:
    """A change within either bound does not count. With neither, only rounding in fractional numbers is let pass."""

    relative: float | None = None
    absolute: float | None = None

    def allows(self, unit: str, *, is_fractional: bool) -> pl.Expr:
        relative, absolute = self.relative or 0.0, self.absolute or 0.0
        if is_fractional and self == Tolerance():
            relative, absolute = _NOISE, _NOISE_IN_AMOUNTS if unit == AMOUNT_UNIT else _NOISE_IN_OTHERS
        gap, larger = (_NEW - _OLD).abs(), pl.max_horizontal(_OLD.abs(), _NEW.abs())
        return gap.is_finite() & (gap > 0) & ((gap <= relative * larger) | (gap <= absolute))


def bank_of(table: Table) -> pl.Expr | None:
    """Whom each row is about."""
    if table.is_the_industry:
        return pl.lit(INDUSTRY)
    return next((pl.col(name) for name in _BANK_COLUMNS if name in table.identity), None)


def conformed(rows: pl.DataFrame) -> pl.DataFrame:
    whole = pl.concat([COLUMNS.to_frame(), rows], how="diagonal_relaxed")
    return whole.with_columns(difference=_NEW - _OLD).select(COLUMNS.names())


@dataclass(frozen=True)
class Comparison:
    """Of one mart. It gives frames of COLUMNS, each with a row for a group: its count, and its largest change."""

    table: Table
    by: By
    tolerance: Tolerance
    most_rows: int

    def of(
        self, old: pl.LazyFrame, new: pl.LazyFrame, columns: Sequence[str] = (), *, has_key: bool = True
    ) -> Iterator[pl.DataFrame]:
        """Of these columns, or else all. Without `has_key`, rows of one identity are paired in their order."""
        before, after = old.collect_schema(), new.collect_schema()
        identity = [name for name in self.table.identity if name in before and name in after]
        for kind, own, other in ((COLUMN_REMOVED, before, after), (COLUMN_ADDED, after, before)):
            names = [name for name in own if name not in other and (name in columns or not columns)]
            lone = pl.DataFrame({"column": names}, {"column": pl.String})
            yield conformed(lone.with_columns(mart=pl.lit(self.table.name), kind=pl.lit(kind), count=1))
        shared = [
            name for name in after if name in before and name not in identity and (name in columns or not columns)
        ]
        old = old.with_columns(
            pl.col(name).cast(after[name], strict=False) for name in identity if before[name] != after[name]
        )
        for old_part, new_part in _parts(old, new, identity):
            yield from self._of_part(old_part, new_part, identity, shared, has_key=has_key and bool(self.table.key))

    def _of_part(
        self, old: pl.LazyFrame, new: pl.LazyFrame, identity: list[str], columns: list[str], *, has_key: bool
    ) -> Iterator[pl.DataFrame]:
        repeat = {} if has_key else {_REPEAT: pl.int_range(pl.len()).over(identity or pl.lit(0))}
        was, keys = (_read(rows.select(*identity, **repeat)) for rows in (old, new))
        stays, was_there, order = _matched(was, keys)
        for kind, rows in ((ROW_REMOVED, was.filter(~stays)), (ROW_ADDED, keys.filter(~was_there))):
            if rows.height:
                yield self._largest(rows.with_columns(kind=pl.lit(kind)), identity)
        keys = keys.filter(was_there)
        step = max(1, _CELLS_A_BATCH // max(1, was.height, was_there.len()))
        for start in range(0, len(columns) if keys.height else 0, step):
            before, after = (_read(rows.select(columns[start : start + step])) for rows in (old, new))
            before, after = before.filter(stays) if order is None else before[order], after.filter(was_there)
            for first, second in zip(before, after, strict=True):
                if not first.equals(second, check_dtypes=True):
                    yield self._of_column(keys, first, second, identity)

    def _of_column(self, keys: pl.DataFrame, old: pl.Series, new: pl.Series, identity: list[str]) -> pl.DataFrame:
        field = next((field for field in self.table.fields if field.name == new.name), None)
        unit, is_label = (field.unit, field.type == "int" and not field.unit) if field else ("", False)
        is_number = old.dtype.is_numeric() and new.dtype.is_numeric() and not is_label
        names, held_as = (
            (("old_value", "new_value"), pl.Float64) if is_number else (("old_text", "new_text"), pl.String)
        )
        before, after = map(pl.col, names)
        cells = keys.with_columns(old.cast(held_as).alias(names[0]), new.cast(held_as).alias(names[1]))
        is_fractional = old.dtype.is_float() or new.dtype.is_float()
        is_near = self.tolerance.allows(unit, is_fractional=is_fractional) if is_number else False
        kind = first_that_holds(
            {NOW_KNOWN: before.is_null(), NOW_UNKNOWN: after.is_null(), TOLERATED: is_near, CHANGED: True}
        )
        cells = cells.filter(before.ne_missing(after)).with_columns(kind=kind)
        return self._largest(cells, identity).with_columns(
            column=pl.lit(new.name), unit=pl.lit(unit or None, pl.String)
        )

    def _largest(self, cells: pl.DataFrame, identity: list[str]) -> pl.DataFrame:
        """Cut down before it is described. In a list of cells, those past the limit are left as one count."""
        bank = bank_of(self.table)
        cells = cells.with_columns(
            whose=pl.lit(None, pl.String) if bank is None else bank,
            when=pl.col("quarter") if "quarter" in identity else pl.lit(None, pl.String),
            size=SIZE if "old_value" in cells else pl.lit(0.0),
        ).with_row_index("at")
        group = {"bank": ["whose"], "quarter": ["when"], "cell": ["place"]}.get(self.by, [])
        if self.by == "cell":
            rank = pl.col("size").rank("ordinal", descending=True).over("kind")
            cells = cells.with_columns(place=rank.clip(upper_bound=self.most_rows + 1))
        largest = cells.group_by("kind", *group).agg(pl.col("at").get(pl.col("size").arg_max()), count=pl.len())
        largest = largest.sort("at")
        rows = cells[largest["at"]].with_columns(largest["count"])
        shown = {"scenario", "quarter", *(bank.meta.root_names() if bank is not None else ())}
        others = [pl.format(name + " {}", pl.col(name)) for name in identity if name not in shown]
        place = pl.concat_str(others, separator=", ", ignore_nulls=True) if others else pl.lit(None, pl.String)
        return conformed(rows.with_columns(mart=pl.lit(self.table.name), bank_id="whose", quarter="when", row=place))


def _matched(old: pl.DataFrame, new: pl.DataFrame) -> tuple[pl.Series, pl.Series, pl.Series | None]:
    """Which keys of each side the other has too; and the old rows in the new order, unless that is their own."""
    if old.equals(new):
        everything = pl.repeat(True, old.height, eager=True)
        return everything, everything, None
    # Builds keep their order, and hashes are several times quicker to match than a join on text.
    then, now = old.hash_rows(), new.hash_rows()
    was_there = now.is_in(then.implode())
    stays = pl.repeat(True, old.height, eager=True) if was_there.sum() == old.height else then.is_in(now.implode())
    if old.filter(stays).equals(new.filter(was_there)):
        return stays, was_there, None
    places = new.join(old.with_row_index("at"), on=new.columns, how="left", nulls_equal=True, maintain_order="left")[
        "at"
    ]
    stays = pl.repeat(False, old.height, eager=True).scatter(places.drop_nulls(), True)
    return stays, places.is_not_null(), places.drop_nulls()


def _read(rows: pl.LazyFrame) -> pl.DataFrame:
    return rows.collect(engine="streaming")


def _parts(old: pl.LazyFrame, new: pl.LazyFrame, identity: list[str]) -> Iterator[tuple[pl.LazyFrame, pl.LazyFrame]]:
    """Long marts are stored by scenario or by year, so a range of those is read without the rest."""
    name = next((name for name in ("scenario", "quarter") if name in identity), None)
    if name is None or max(rows.select(pl.len()).collect().item() for rows in (old, new)) <= _ROWS_A_PART:
        yield old, new
        return
    counts = pl.concat(_read(rows.group_by(name).len()) for rows in (old, new))
    counts = counts.group_by(name).agg(pl.col("len").max()).sort(name)
    numbered = counts.with_columns(part=pl.col("len").cum_sum() // _ROWS_A_PART).drop_nulls()
    for first, last in (
        numbered.group_by("part", maintain_order=True).agg(first=pl.min(name), last=pl.max(name)).drop("part").rows()
    ):
        is_within = pl.col(name).is_between(pl.lit(first), pl.lit(last))
        yield old.filter(is_within), new.filter(is_within)
    if counts[name].null_count():
        yield old.filter(pl.col(name).is_null()), new.filter(pl.col(name).is_null())


def largest_first(pieces: Iterable[pl.DataFrame], by: By, most_rows: int) -> tuple[pl.DataFrame, Mapping[str, int]]:
    """The groups, and how many there are of each kind of change. There may be more than `most_rows`."""
    kept, totals = [COLUMNS.to_frame()], dict[str, int]()
    for piece in pieces:
        for kind, count in piece.group_by("kind").agg(pl.col("count").sum()).rows():
            totals[kind] = totals.get(kind, 0) + count
        kept.append(piece.filter(pl.col("kind") != TOLERATED))
        if sum(map(len, kept[1:])) > 200_000:
            kept = [_merged(pl.concat(kept), by, most_rows)]
    order = (CHANGED, NOW_UNKNOWN, TOTAL_CHANGED, *_LATER, TOLERATED)
    return _merged(pl.concat(kept), by, most_rows), {kind: totals[kind] for kind in order if kind in totals}


def _merged(rows: pl.DataFrame, by: By, most_rows: int) -> pl.DataFrame:
    """Amounts lead, since only they can be set against one another; then other numbers, and then text."""
    is_number = _OLD.is_not_null() | _NEW.is_not_null()
    later = pl.col("kind").replace_strict(_LATER, range(len(_LATER)), default=-1, return_dtype=pl.Int32)
    is_amount = pl.col("unit").eq_missing(AMOUNT_UNIT)
    rows = rows.sort(later, is_amount, is_number, SIZE, descending=[False, True, True, True], maintain_order=True)
    if by == "cell":
        return rows.head(most_rows + 1)
    group = [*GROUPS[by], "kind"]
    return rows.with_columns(pl.col("count").sum().over(group)).unique(group, keep="first", maintain_order=True)
