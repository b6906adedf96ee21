"""Breaks in the series: the declared ones and each change of source, measured where the filings show them."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import pairwise
from typing import Any

import polars as pl

from dynprov.schemas.declared import declared
from dynprov.schemas.notes import Note, background
from dynprov.schemas.periods import QUARTERS, quarter_end, runs
from dynprov.schemas.tables import table
from dynprov.transforms.panel.industry import IS_FILER, LACKS_A_MATERIAL_PART
from dynprov.transforms.rows import PERIOD, earlier

CATEGORIES_ITEM = "loan_categories"
SOURCE_CHANGE, STAND_IN, PARTIAL = "source_change", "stand_in_source", "partial_quarter"
_LABELS = {SOURCE_CHANGE: "a change of source", STAND_IN: "a stand-in source", PARTIAL: "missing banks"}
_SIZES = {
    "rise_in_credit_cards": "The rise in the industry's credit card loans in the quarter",
    "loans_entering": "Loans of the banks that start to file",
    "allowance_adjustments": "The industry's allowance_adjustments in the quarter",
    "loans_without_risk_weights": "Loans of the banks that stop filing a risk-based capital ratio",
    "ppp_loans": "The largest balance in the quarters that show it",
}


def declared_breaks(findings: Collection[str] = ()) -> list[dict[str, Any]]:
    """The breaks of every warehouse, and those that come with one of these findings."""
    return [entry for entry in declared("breaks")["breaks"] if entry.get("finding") in (None, *findings)]


def allowance_jumps(measured_by: str | None = None) -> list[int]:
    """The quarters in which allowances rose with no provision behind the rise."""
    jumps = (entry for entry in declared_breaks() if entry.get("lifts_allowance"))
    return [QUARTERS.first(entry["quarter"]) for entry in jumps if measured_by in (None, entry["size"])]


def unmeasured_breaks() -> pl.DataFrame:
    """For a warehouse that was published before it had series_breaks."""
    return _as_table([{**entry, "size": None} for entry in declared_breaks()])


def _as_table(entries: Collection[Mapping[str, Any]]) -> pl.DataFrame:
    dated = [{**entry, "report_date": quarter_end(entry["quarter"])} for entry in entries]
    rows = pl.DataFrame(dated, schema=table("series_breaks").schema)
    return rows.sort("quarter", "name")


def series_breaks(
    industry: pl.DataFrame,
    banks: pl.DataFrame,
    items: Mapping[str, str],
    findings: Collection[str],
    stand_ins: Collection[str],
) -> pl.DataFrame:
    """`industry` has each quarter's `source`. `items` gives the column that holds each item as it was filed.

    `banks` is sorted by bank and period, and has `filer_type`, `loans`, `total_capital_ratio` and `credit_cards`.
    """
    has_ratio = pl.col("total_capital_ratio").is_not_null()
    stops = banks.lazy().with_columns(stops=earlier(has_ratio) & ~has_ratio).filter(IS_FILER)
    sums = stops.group_by("period").agg(
        cards=pl.when(pl.col("credit_cards").count() > 0).then(pl.col("credit_cards").sum()),
        loans_without_risk_weights=pl.when(pl.col("stops").any()).then((pl.col("loans") * pl.col("stops")).sum()),
    )
    measured = industry.join(
        sums.collect(engine="in-memory"), on="period", how="left", maintain_order="left"
    ).with_columns(rise_in_credit_cards=pl.when(PERIOD.diff() == 1).then(pl.col("cards").diff()))

    def sized(entry: Mapping[str, Any]) -> dict[str, Any]:
        if entry.get("size", "") not in measured:
            return {**entry, "size": None}
        during = PERIOD.is_between(
            QUARTERS.first(entry["quarter"]), QUARTERS.first(entry.get("until", entry["quarter"]))
        )
        return {**entry, "size": measured.filter(during)[entry["size"]].max(), "size_is": _SIZES[entry["size"]]}

    return _as_table(
        [
            *map(sized, declared_breaks(findings)),
            *_source_changes(industry, items),
            *_spells(industry, items, stand_ins),
        ]
    )


def _spells(industry: pl.DataFrame, items: Mapping[str, str], stand_ins: Collection[str]) -> Iterator[dict[str, Any]]:
    """A break for each run of quarters that a worse source serves, or that lacks banks."""

    def each_run(periods: Iterable[int]) -> Iterator[tuple[dict[str, Any], pl.DataFrame]]:
        for first, last in runs(periods):
            span = {"quarter": QUARTERS.label(first), "until": QUARTERS.label(last) if last > first else None}
            yield span, industry.filter(PERIOD.is_between(first, last))

    for span, rows in each_run(map(QUARTERS.first, stand_ins)):
        serving = " and ".join(rows["source"].unique().sort())
        yield span | {
            "name": STAND_IN,
            "items": f"loans allowance provisions {CATEGORIES_ITEM}",
            "description": f"The best source has no sound file, so {serving} serves",
            "treatment": "As for source_change. quality_findings has the cause, and a sound file takes its place",
        }
    for span, rows in each_run(industry.filter(LACKS_A_MATERIAL_PART)["period"]):
        yield span | {
            "name": PARTIAL,
            "items": " ".join([*items, CATEGORIES_ITEM]),
            "description": "Large banks are missing, with no merger or failure on record",
            "size": rows["loans_missing"].max(),
            "size_is": "Their last reported loans",
            "treatment": "The sums leave them out. Their loans are a change of population, and credit_growth is null",
        }


def _source_changes(industry: pl.DataFrame, items: Mapping[str, str]) -> Iterator[dict[str, Any]]:
    for before, now in pairwise(industry.to_dicts()):
        if before["source"] != now["source"]:
            uneven = [item for item, column in items.items() if (before[column] is None) != (now[column] is None)]
            yield {
                "quarter": now["quarter"],
                "name": SOURCE_CHANGE,
                "items": " ".join(dict.fromkeys(["loans", CATEGORIES_ITEM, *uneven])),
                "description": f"The best source changes from {before['source']} to {now['source']}",
                "size": now["loans_population_change"],
                "size_is": "The change in loans that comes from who is in the data",
                "treatment": "Banks are linked by id, and flows are differenced across. An item that one source lacks"
                " is null there, and a category's loans are estimated and marked",
            }


def crossed(breaks: pl.DataFrame, first: int, last: int, items: Collection[str]) -> pl.DataFrame:
    """The breaks that fall inside a window, and affect one of the items."""
    start, end = (pl.lit(QUARTERS.label(period)) for period in (first, last))
    affects = pl.col("items").str.split(" ").list.eval(pl.element().is_in(list(items))).list.any()
    return breaks.filter(pl.coalesce("until", "quarter") >= start, pl.col("quarter") <= end, affects)


def break_notes(breaks: pl.DataFrame | None, first: int, last: int, items: Collection[str]) -> list[Note]:
    if breaks is None or (found := crossed(breaks, first, last, items)).is_empty():
        return []
    labels = {entry["name"]: entry["label"] for entry in declared("breaks")["breaks"]} | _LABELS
    quarters = found.group_by("name", maintain_order=True).agg(pl.col("quarter").str.join(", "))
    named = [f"{labels.get(name, name)} ({when})" for name, when in quarters.iter_rows()]
    said = "The window crosses breaks in the series: {breaks}. The mart series_breaks has their size and treatment."
    return [background("series_breaks", said, breaks=named)]
