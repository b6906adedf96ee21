"""Set the warehouse against its second sources, or against published totals."""

import math
from pathlib import Path
from typing import Literal

import polars as pl

from dynprov.analyses.options import Quarters
from dynprov.analyses.results import Result, View, synthetic_notes
from dynprov.analyses.status import describe, part_notes
from dynprov.analyses.table_options import WarehouseData
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.facts import Fact
from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.options import InputFile, Texts, option
from dynprov.schemas.periods import QUARTERS, named_quarters, quarter_index, quarter_ranges
from dynprov.schemas.tables import table, year_to_date
from dynprov.sources.tables.totals import read_totals
from dynprov.transforms.panel.reconciliation import POOLINGS, RESTARTS, compare_totals
from dynprov.warehouse.marts import Marts

VERDICTS = View(
    "quarter item difference verdict ours theirs against banks_agreeing banks_compared",
    mart="reconciliation",
    fraction="difference",
    plain="ours theirs",
)
_THOUSANDS_IN = {"dollars": 1e-3, "thousands": 1.0, "millions": 1e3, "billions": 1e6}
_CLOSE = 0.02
_THRIFTS_FILE_FROM = "2012Q1"


class Options(WarehouseData):
    example = "--quarter 2009 --item loans"
    totals: InputFile | None = option(
        None, "Compare with this table of published industry totals.", "--totals --against", "FILE"
    )
    unit: Literal["dollars", "thousands", "millions", "billions"] | None = option(
        None, "Of --totals; else as its loans show."
    )
    quarters: Quarters
    items: Texts = option((), "Only this item.", "--item", "NAME")

    def asked_of(self, rows: pl.DataFrame) -> pl.DataFrame:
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


def run(options: Options) -> Result:
    if options.totals:
        return _against_totals(options, options.totals)
    return options.store.read(lambda marts: _against_sources(options, marts))


def _against_sources(options: Options, marts: Marts) -> Result:
    is_published = "reconciliation" in marts.names
    rows = options.asked_of(marts.read("reconciliation") if is_published else table("reconciliation").rows())
    notes, facts = synthetic_notes(marts), describe(marts)
    if counts := dict(rows["verdict"].value_counts().sort("verdict").rows()):
        notes.append(
            important("verdicts", f"Verdicts: {', '.join(f'{{{name}:,}} {name}' for name in counts)}.", **counts)
        )
    if witness := facts.get(Fact.WITNESS):
        notes.append(important("witness", f"The {Fact.WITNESS}: {{agreement}}.", agreement=witness))
    if unconfirmed := facts.get(Fact.UNCONFIRMED):
        said = "No second source confirms {quarters}. `dynprov update` fetches the FDIC's rows."
        notes.append(important("unconfirmed", said, quarters=unconfirmed))
    # What disagrees comes first, so that it is among the rows shown.
    return Result(rows.sort(pl.col("verdict") != "disagrees", maintain_order=True), notes, VERDICTS)


def _against_totals(options: Options, path: Path) -> Result:
    (published, notes), unit = read_totals(options.layouts.file(path)), str(options.unit or "")

    def read(marts: Marts) -> tuple[pl.DataFrame, list[Note]]:
        rows = marts.scan("bank_quarters")
        items = [name for name in dict.fromkeys(["loans", *published.columns]) if name in rows.collect_schema()]
        banks = rows.select("filer_type", *items, period=quarter_index()).collect()
        return banks, [*synthetic_notes(marts), *part_notes(marts)]

    banks, caveats = options.store.read(read)
    rows = compare_totals(
        banks, published.select(name for name in published.columns if name in banks or name == "banks")
    )
    if rows.is_empty():
        raise MissingDataError(
            f"{path}: it has {QUARTERS.ranges(published['period'])}, and the warehouse has no such totals"
        )
    if not unit:
        unit = _unit(rows, path)
        said = "{file} is read as being in {unit}, as the size of its figures shows."
        notes.append(important("guessed_unit", said, file=path.name, unit=unit))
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
    rows = options.asked_of(rows)
    with_thrifts = set(QUARTERS.labels(banks.filter(filer_type="thrift")["period"].unique()))
    if lacking := [q for q in rows["quarter"].unique() if q < _THRIFTS_FILE_FROM and q not in with_thrifts]:
        said = "The warehouse has no thrifts in {quarters}; the FDIC's totals include them."
        notes.append(important("no_thrifts", said, quarters=quarter_ranges(lacking)))
    notes.append(background("sums", "Ours are the sums of all banks and thrifts, in thousands."))
    return Result(rows, [*caveats, *notes, *_tallies(rows)], VERDICTS)


def _unit(rows: pl.DataFrame, path: Path) -> str:
    """Units are a thousand times apart, so balances that are near the warehouse's in one of them prove it."""
    amounts = rows.filter(pl.col("item") != "banks", pl.col("ours") > 0, pl.col("theirs") > 0)
    scale = amounts.select((pl.col("ours") / pl.col("theirs")).median()).item() or 1.0
    for unit, thousands in _THOUSANDS_IN.items():
        if abs(math.log(scale / thousands)) < math.log(2):
            return unit
    raise InputError(f"{path}: its figures are not near the warehouse's in any unit; say which it is in with --unit")


def _tallies(rows: pl.DataFrame) -> list[Note]:
    size = pl.col("difference").abs()
    by_item = (
        rows.drop_nulls("difference")
        .group_by("item", maintain_order=True)
        .agg(
            close=(size <= _CLOSE).sum(),
            quarters=pl.len(),
            worst=pl.col("difference").get(size.arg_max()),
            at=pl.col("quarter").get(size.arg_max()),
        )
    )
    said = (
        f"{{item}}: within {_CLOSE:.0%} in {{close}} of {{quarters}} quarters; the worst is {{worst:+.1%}}, in {{at}}."
    )
    return [important("agreement", said, **item) for item in by_item.to_dicts()]
