"""One quarter from several sources: the best serves each bank, and the others add what it lacks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from dynprov.schemas.filings import BANK_IN_WORDS, bank_findings, bank_id, finding, gather_findings
from dynprov.transforms.panel.industry import IS_FILER, is_large

_DESCRIBING = ("rssd_id", "fdic_cert", "name", "state", "bank_class", "holder_rssd_id")
# A bank with no id in common between two sources is known by its balance sheet, or it would count twice.
_KEYS = (["fdic_cert"], ["rssd_id"], ["assets", "loans"])
# A row of an export that holds only ids, classes or holders has the layout 0.
_HAS_FIGURES = pl.col("layout").ne_missing(0)


@dataclass(frozen=True)
class Overlap:
    """The banks that two sources both have, row for row, and the whole of each source.

    `places` are their rows in the best source, and so in the combined quarter.
    """

    ours: pl.DataFrame
    theirs: pl.DataFrame
    sources: tuple[pl.DataFrame, pl.DataFrame]
    places: pl.Series


def combine(sources: Sequence[pl.DataFrame]) -> tuple[pl.DataFrame, list[Overlap]]:
    """The quarter's banks from normalised sources, best first; and what each other shares with the best."""
    best, *others = sources
    rows = best = best.filter(_HAS_FIGURES)
    overlaps = []
    for other in others:
        pairs = _same_banks(rows, other)
        with_best = pairs.filter(pl.col("ours") < best.height)
        if (with_figures := other.filter(_HAS_FIGURES)).height:
            places = with_best["ours"]
            overlaps.append(Overlap(best[places], other[with_best["theirs"]], (best, with_figures), places))
        is_new = ~pl.int_range(pl.len(), dtype=pl.UInt32).is_in(pairs["theirs"].implode())
        rows = pl.concat([_described(rows, other, pairs), other.filter(is_new, pl.col("loans").is_not_null())])
    # Two certificates can carry one RSSD id. Which of them keeps it shows only over time.
    rssd_id = pl.col("rssd_id")
    return rows.with_columns(
        bank_id(pl.when((pl.col("source") != "fdic") | rssd_id.is_unique()).then(rssd_id))
    ), overlaps


def findings_in_use(rows: pl.DataFrame, by_source: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    """The best source's findings, and another's as far as it serves banks. `by_source` has the best first."""
    best, *others = by_source
    parts = [by_source[best]]
    for source in others:
        added = rows.filter(source=source)
        if added.height:
            kinds = ", ".join(
                f"{count:,} {kind}" for kind, count in added["filer_type"].value_counts().sort("filer_type").rows()
            )
            message = f"{source} adds filers that {best} lacks: {kinds}"
            parts.append(finding(added["quarter"][0], "banks_added", "info", message, value=added.height))
            large = rows.lazy().filter(IS_FILER).filter(is_large(pl.col("loans").sum(), pl.len()), source=source)
            said = pl.format(f"{{}} is not in the {best} file, and is filled in from {source}", BANK_IN_WORDS)
            parts.append(bank_findings(large, "bank_filled", "warning", said, pl.col("loans")).collect())
        is_about_all = pl.col("bank_id").is_null() & (added["filer_type"] == "call_report").any()
        parts.append(by_source[source].filter(is_about_all | pl.col("bank_id").is_in(added["bank_id"].implode())))
    return gather_findings(parts)


def _same_banks(ours: pl.DataFrame, theirs: pl.DataFrame) -> pl.DataFrame:
    """The row numbers, `ours` and `theirs`, of the banks that both have."""
    keys = ["fdic_cert", "rssd_id", "assets", "loans"]
    left, right = ours.select(keys).with_row_index("ours"), theirs.select(keys).with_row_index("theirs")
    found = []
    for key in _KEYS:
        usable = (side.drop_nulls(key).filter(pl.struct(key).is_unique()) for side in (left, right))
        pairs = next(usable).join(next(usable), on=key)
        if "loans" in key:
            pairs = pairs.filter(pl.all_horizontal((pl.col(n) == pl.col(f"{n}_right")).is_null() for n in keys[:2]))
        found.append(pairs.select("ours", "theirs"))
        left, right = left.join(pairs, on="ours", how="anti"), right.join(pairs, on="theirs", how="anti")
    return pl.concat(found).sort("ours")


def _described(rows: pl.DataFrame, other: pl.DataFrame, pairs: pl.DataFrame) -> pl.DataFrame:
    """The rows, with the ids, class and holder that only the other source gives."""
    places = pl.repeat(None, rows.height, dtype=pl.UInt32, eager=True).scatter(pairs["ours"], pairs["theirs"])
    theirs = other.select(pl.col(*_DESCRIBING, "holder_name").gather(places))
    described = rows.with_columns(pl.col(name).fill_null(theirs[name]) for name in _DESCRIBING)
    is_same_holder = described["holder_rssd_id"].eq_missing(theirs["holder_rssd_id"])
    return described.with_columns(pl.col("holder_name").fill_null(pl.when(is_same_holder).then(theirs["holder_name"])))
