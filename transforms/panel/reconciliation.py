"""Two sources of one quarter against each other, and the industry against published totals."""

from collections.abc import Collection, Iterator
from typing import Any

import polars as pl

from dynprov.schemas.catalogue import CATEGORIES, Catalogue, category_column
from dynprov.schemas.declared import declared
from dynprov.schemas.periods import QUARTERS, quarter_end
from dynprov.schemas.tables import table, year_to_date
from dynprov.transforms.panel.industry import IS_FILER, is_large_enough, totals
from dynprov.transforms.panel.sources import Overlap
from dynprov.transforms.rows import ratio

_ROUNDING = declared("checks")["rounding"]
_RULES = declared("checks")["reconciliation"]
_TOLERANCES = _RULES["tolerances"]
_OURS, _THEIRS = pl.col("ours"), pl.col("theirs")
DISAGREES = "disagrees"
# Added to a flow's name, for the banks whose year was pooled or started again.
POOLINGS, RESTARTS = " in poolings", " in restarts"
DIFFERENCE = pl.when(_OURS == _THEIRS).then(0.0).otherwise(ratio(_OURS - _THEIRS, _THEIRS.abs()))
IS_MAIN_ITEM = pl.col("item").is_in(_RULES["main_items"])


def compare_sources(overlap: Overlap, catalogue: Catalogue, found: Collection[str]) -> pl.DataFrame:
    """Rows of the reconciliation mart. `found` names the checks that either source has a finding for."""
    best, other = overlap.sources
    quarter = best["quarter"][0]
    rows = [*_population(overlap, quarter), *(_judged(sums, overlap, found) for sums in _sums(overlap, catalogue))]
    if not rows:
        return table("reconciliation").rows()
    dated = pl.DataFrame(rows, infer_schema_length=None).with_columns(report_date=quarter_end(quarter))
    sources = {"source": best["source"][0], "against": other["source"][0]}
    return table("reconciliation").conform(dated.with_columns(difference=DIFFERENCE), quarter=quarter, **sources)


def unlike_items(compared: pl.DataFrame, found: Collection[str]) -> set[str]:
    """The items that two sources are seen, or known, to mean differently."""
    return {*compared.filter(verdict=DISAGREES)["item"], *(one["item"] for one in _known_differences(found))}


def _known_differences(found: Collection[str]) -> list[dict[str, Any]]:
    return [one for one in _RULES["known"] if one.get("finding") in (None, *found)]


def disagreement() -> pl.Expr:
    """A row of the mart, in words."""
    return pl.format(
        "{} is {} in {} and {} in {}, and {} of {} banks agree; the tolerance is {}%",
        *("item", "ours", "source", "theirs", "against", "banks_agreeing", "banks_compared"),
        (100 * pl.col("tolerance")).round().cast(pl.Int64),
    )


def tolerance_of(item: str) -> float:
    return float(_TOLERANCES.get("category" if "__" in item else item, _TOLERANCES["other"]))


def _sums(overlap: Overlap, catalogue: Catalogue) -> list[dict[str, Any]]:
    """For each item, sums over the banks that have it on both sides."""
    names = [*catalogue.stocks, *map(year_to_date, catalogue.flows), *(category_column("loans", c) for c in CATEGORIES)]
    shared = [name for name in names if overlap.ours[name].count() and overlap.theirs[name].count()]
    if not shared:
        return []
    ours = overlap.ours.select(shared).unpivot(variable_name="item", value_name="ours")
    both = ours.with_columns(theirs=overlap.theirs.select(shared).unpivot()["value"]).drop_nulls()
    apart = (_OURS - _THEIRS).abs()
    return (
        both.group_by("item", maintain_order=True)
        .agg(
            _OURS.sum(),
            _THEIRS.sum(),
            banks_compared=pl.len(),
            banks_agreeing=(apart <= _ROUNDING).sum(),
            apart=apart.sum(),
            gross=pl.max_horizontal(_THEIRS.abs().sum(), 1),
        )
        .to_dicts()
    )


def _judged(sums: dict[str, Any], overlap: Overlap, found: Collection[str]) -> dict[str, Any]:
    item, banks, is_category = sums["item"], sums["banks_compared"], "__" in sums["item"]
    known = next((one for one in _known_differences(found) if one["item"] == item), dict[str, Any]())
    tolerance = known.get("tolerance") or tolerance_of(item)
    discrepancy = abs(sums["ours"] - sums["theirs"]) / sums["gross"]
    trifle = _RULES["least_category_share"] * overlap.theirs["loans"].sum() if is_category else 0
    is_same = sums["banks_agreeing"] == banks
    is_beyond = discrepancy > tolerance or sums["apart"] / sums["gross"] > _RULES["bank_by_bank"] * tolerance
    if is_same or not is_beyond:
        is_known = bool(known) and not is_same and overlap.sources[1]["source"][0] == "fdic"
        verdict, explanation = ("explained", known["explanation"]) if is_known else ("agrees", None)
    elif sums["apart"] <= trifle:
        verdict, explanation = "explained", "A small category, which the sources bound in their own ways"
    elif banks < _RULES["least_banks"]:
        verdict, explanation = "explained", "One bank is no total; one source may hold an amended filing"
    else:
        verdict = DISAGREES
        explanation = None if discrepancy > tolerance else "The totals are close, but the banks' own figures are not"
    judged = {"discrepancy": discrepancy, "tolerance": tolerance, "verdict": verdict, "explanation": explanation}
    return sums | judged | {"item": item.replace("__", " in ")}


def _population(overlap: Overlap, quarter: str) -> Iterator[dict[str, Any]]:
    """Ids that were misread leave nothing to compare, and would count every bank twice."""
    sizes = pl.concat(totals(rows.filter(IS_FILER), (), ["quarter"]) for rows in overlap.sources)
    if sizes.with_columns(period=QUARTERS.first(quarter)).select(is_large_enough().sum()).item() < 2:
        return
    ours, theirs = sizes["banks"]
    shared, tolerance = overlap.ours.filter(IS_FILER).height, 1 - _RULES["least_overlap"]
    discrepancy = max(0.0, 1 - shared / min(ours, theirs))
    yield {
        "item": "banks",
        "ours": ours,
        "theirs": theirs,
        "banks_compared": min(ours, theirs),
        "banks_agreeing": min(shared, ours, theirs),
        "discrepancy": discrepancy,
        "tolerance": round(tolerance, 9),
        "verdict": DISAGREES if discrepancy > tolerance else "agrees",
        "explanation": "A count of each source's filers; those agree that are found in both",
    }


def compare_totals(banks: pl.DataFrame, published: pl.DataFrame) -> pl.DataFrame:
    """Sums over all banks and thrifts, beside published ones. Both frames have `period` and columns named alike."""
    items = [name for name in published.columns if name != "period"]
    ours = totals(banks.filter(pl.col("filer_type") != "foreign_branch"), (name for name in items if name != "banks"))
    long = (
        rows.select("period", pl.col(items).cast(pl.Float64)).unpivot(
            index="period", variable_name="item", value_name=n
        )
        for rows, n in ((ours, "ours"), (published, "theirs"))
    )
    rows = next(long).join(next(long), on=["period", "item"], maintain_order="left").drop_nulls()
    return rows.sort("period", maintain_order=True)
