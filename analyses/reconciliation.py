"""reconcile: the warehouse against its second sources, or against published totals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dynprov.analyses.data import Result, synthetic_notes
from dynprov.analyses.status import WITNESS, describe, part_notes
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.periods import QUARTERS, named_quarters, quarter_index, quarter_ranges
from dynprov.schemas.tables import table, year_to_date
from dynprov.sources.tables.grid import Dialect
from dynprov.sources.tables.totals import read_totals
from dynprov.transforms.panel.reconciliation import POOLINGS, RESTARTS, compare_totals
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.store import Store

_THOUSANDS_IN = {"dollars": 1e-3, "thousands": 1.0, "millions": 1e3, "billions": 1e6}
_CLOSE = 0.02
_THRIFTS_FILE_FROM = "2012Q1"


@dataclass(frozen=True)
class Asked:
    quarters: Sequence[str] = ()
    items: Sequence[str] = ()

    def of(self, rows: pl.DataFrame) -> pl.DataFrame:
        """`provisions` also finds `provisions_ytd` and `provisions in poolings`."""
        compared = rows["item"].unique().sort().to_list()

        def found(asked: str) -> list[str]:
            return [
                item for item in compared if item in (asked, year_to_date(asked), asked + POOLINGS, asked + RESTARTS)
            ]

        if unknown := [item for item in self.items if compared and not found(item)]:
            raise InputError(f"--item {unknown[0]}: the items compared are {', '.join(compared)}")
        wanted = {
            "item": [item for asked in self.items for item in found(asked)],
            "quarter": named_quarters(self.quarters),
        }
        return rows.filter(pl.lit(True), *(pl.col(name).is_in(list(only)) for name, only in wanted.items() if only))


def against_sources(warehouse: Path, asked: Asked) -> Result:
    def read(marts: Marts) -> Result:
        published = "reconciliation" in marts.names
        rows = asked.of(marts.read("reconciliation") if published else table("reconciliation").schema.to_frame())
        verdicts = ", ".join(
            f"{count:,} {verdict}" for verdict, count in rows["verdict"].value_counts().sort("verdict").rows()
        )
        notes = [*synthetic_notes(marts), *([f"Verdicts: {verdicts}."] if verdicts else [])]
        facts = describe(marts)
        notes += [f"The {WITNESS}: {facts[WITNESS]}."] if WITNESS in facts else []
        if (unconfirmed := facts.get("unconfirmed", "none")) != "none":
            notes.append(f"No second source confirms {unconfirmed}. `dynprov update` fetches the FDIC's rows.")
        # What disagrees comes first, so that it is among the rows shown.
        return Result(rows.sort(pl.col("verdict") != "disagrees", maintain_order=True), notes)

    return Store(warehouse).read(read)


def against_totals(warehouse: Path, path: Path, unit: str | None, dialect: Dialect, asked: Asked) -> Result:
    published, notes = read_totals(path, dialect)

    def read(marts: Marts) -> tuple[pl.DataFrame, list[str]]:
        rows = marts.scan("bank_quarters")
        items = [name for name in dict.fromkeys(["loans", *published.columns]) if name in rows.collect_schema()]
        banks = rows.select("filer_type", *items, period=quarter_index()).collect()
        return banks, [*synthetic_notes(marts), *part_notes(marts)]

    banks, caveats = Store(warehouse).read(read)
    rows = compare_totals(
        banks, published.select(name for name in published.columns if name in banks or name == "banks")
    )
    if rows.is_empty():
        raise MissingDataError(
            f"{path}: it has {QUARTERS.ranges(published['period'])}, and the warehouse has no such totals"
        )
    if unit is None:
        unit = _unit(rows, path)
        notes.append(f"{path.name} is read as being in {unit}, as the size of its figures shows.")
    ours, theirs = pl.col("ours"), pl.col("theirs")
    rows = rows.with_columns(
        (theirs * pl.when(pl.col("item") == "banks").then(1).otherwise(_THOUSANDS_IN[unit])).round(3)
    )
    rows = rows.select(
        QUARTERS.labels(rows["period"]).alias("quarter"),
        "item",
        pl.lit(path.name).alias("against"),
        ours,
        theirs,
        difference=pl.when(theirs != 0).then((ours - theirs) / theirs.abs()),
    )
    rows = asked.of(rows)
    with_thrifts = set(QUARTERS.labels(banks.filter(filer_type="thrift")["period"].unique()))
    if lacking := [q for q in rows["quarter"].unique() if q < _THRIFTS_FILE_FROM and q not in with_thrifts]:
        notes.append(f"The warehouse has no thrifts in {quarter_ranges(lacking)}; the FDIC's totals include them.")
    return Result(
        rows, [*caveats, *notes, "Ours are the sums of all banks and thrifts, in thousands.", *_tallies(rows)]
    )


def _unit(rows: pl.DataFrame, path: Path) -> str:
    """Units are a thousand times apart, so balances that are near the warehouse's in one of them prove it."""
    amounts = rows.filter(pl.col("item") != "banks", pl.col("ours") > 0, pl.col("theirs") > 0)
    scale = amounts.select((pl.col("ours") / pl.col("theirs")).median()).item() or 1.0
    for unit, thousands in _THOUSANDS_IN.items():
        if abs(math.log(scale / thousands)) < math.log(2):
            return unit
    raise InputError(f"{path}: its figures are not near the warehouse's in any unit; say which it is in with --unit")


def _tallies(rows: pl.DataFrame) -> list[str]:
    size = pl.col("difference").abs()
    by_item = (
        rows.drop_nulls("difference")
        .group_by("item", maintain_order=True)
        .agg(
            (size <= _CLOSE).sum(),
            pl.len(),
            worst=pl.col("difference").get(size.arg_max()),
            at=pl.col("quarter").get(size.arg_max()),
        )
    )
    return [
        f"{item}: within {_CLOSE:.0%} in {close} of {count} quarters; the worst is {worst:+.1%}, in {at}."
        for item, close, count, worst, at in by_item.iter_rows()
    ]
