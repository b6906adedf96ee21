"""What a second source adds to a bank that the first one has: the items that it lacks, and the FDIC's own flows."""

from collections.abc import Collection, Mapping

import polars as pl

from dynprov.schemas.catalogue import Catalogue, fdic_quarterly
from dynprov.schemas.declared import declared
from dynprov.schemas.filings import finding, gather_findings
from dynprov.schemas.tables import staged_name, year_to_date
from dynprov.transforms.panel.sources import Overlap

_CHECKS = declared("checks")


def with_no_lineage(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(filled_items=pl.lit(None, pl.String), disputed_flows=pl.lit(None, pl.String))


def filled_from(filled_items: str | None) -> dict[str, str]:
    """A bank's `filled_items`, as the source of each."""
    return {item: source for item, _, source in (entry.partition(":") for entry in (filled_items or "").split())}


def fill(
    rows: pl.DataFrame, overlap: Overlap, catalogue: Catalogue, unlike: Collection[str]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The quarter with its blanks filled, and a finding for each item. The sources differ on the `unlike` columns."""
    source, quarter = overlap.sources[1]["source"][0], rows["quarter"][0]
    places = pl.repeat(None, rows.height, dtype=pl.UInt32, eager=True)
    places.scatter(overlap.places, pl.int_range(overlap.places.len(), dtype=pl.UInt32, eager=True))
    given = overlap.theirs.select(column.name for column in overlap.theirs if column.count())
    theirs = given.select(pl.all().gather(places))

    fills: dict[str, pl.Series] = {}
    for name, item in catalogue.items.items():
        if item.kind in ("stock", "flow", "ratio") and (column := staged_name(name, item)) in theirs:
            is_absent = overlap.ours[column].count() == 0
            # A file without its loans or provisions is broken, and must be seen to be.
            if column not in unlike and not (is_absent and column in _CHECKS["nulls"]["essential"]):
                # Beside banks that filed the item, the second source's 0 may only stand for the same blank.
                fills[name] = (
                    rows[column].is_null() & theirs[column].is_not_null() & ((theirs[column] != 0) | is_absent)
                )
                rows = rows.with_columns(pl.when(fills[name]).then(theirs[column]).otherwise(column).alias(column))
    fills = {name: where for name, where in fills.items() if where.any()}
    rows = rows.with_columns(_listing("filled_items", {f"{name}:{source}": where for name, where in fills.items()}))
    findings = (
        finding(
            quarter, "item_filled", "info", f"{name}: {source} gives it for {count:,} banks that lack it", value=count
        )
        for name, where in fills.items()
        if (count := int(where.sum()))
    )
    return _with_fdic_flows(rows, theirs, catalogue), gather_findings(findings)


def _with_fdic_flows(rows: pl.DataFrame, theirs: pl.DataFrame, catalogue: Catalogue) -> pl.DataFrame:
    """The FDIC's figure for the quarter is a witness only where both sources have the same year to date."""
    disputed, witnessed = {}, []
    for flow in catalogue.flows:
        filed, own = year_to_date(flow), fdic_quarterly(flow)
        if filed in theirs and own in rows:
            disputed[flow] = (rows[filed] - theirs[filed]).abs() > _CHECKS["rounding"]
            if own in theirs:
                witnessed.append(pl.when(~disputed[flow]).then(theirs[own]).otherwise(own).alias(own))
    return rows.with_columns(*witnessed, _listing("disputed_flows", disputed))


def _listing(column: str, words: Mapping[str, pl.Series]) -> pl.Expr:
    """The column with each word added in the rows where it holds."""
    added = (pl.when(where).then(pl.lit(word)) for word, where in words.items())
    return pl.concat_str(column, *added, separator=" ", ignore_nulls=True).replace("", None)
