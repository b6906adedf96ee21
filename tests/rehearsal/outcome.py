"""What a rehearsal's warehouse must hold."""

import polars as pl

from rehearsal.early import FIRST_REAL
from rehearsal.faults import FAULTS
from support.warehouses import mart

_SETS_ASIDE = ["unreadable", "fails_checks", "sources_disagree", "not_delivered", "partial_quarter"]


def claims(root, summary, quarters):
    """Each claim in words, and whether it holds. `summary` is what the backfill printed."""
    industry, findings = mart(root, "industry_quarters"), mart(root, "quality_findings")
    yield f"all {len(quarters)} quarters are published", industry["quarter"].to_list() == quarters
    sources = dict(industry.select("quarter", "source").rows())
    for quarter, fault in FAULTS.items():
        found = findings.filter(
            pl.col("message").str.contains(fault.words, literal=True), quarter=quarter, check=fault.check
        )
        is_told = fault.check == "population" or quarter in summary
        yield (
            f"{quarter}, {fault.what}: {fault.check}, served by {fault.source}",
            found.height > 0 and is_told and sources[quarter] == fault.source,
        )
    others = findings.filter(pl.col("check").is_in(_SETS_ASIDE), ~pl.col("quarter").is_in(list(FAULTS)))
    yield "no other quarter is set aside", others.filter(pl.col("check") != "partial_quarter").is_empty()


def flows_missed(root, stand_ins):
    """The synthetic bank-quarters whose published provisions are not the generated ones, and the number compared."""
    made = pl.concat(rows for quarter, rows in stand_ins.banks.items() if quarter < FIRST_REAL)
    made = made.select(fdic_cert="CERT", report_date=pl.col("REPDTE").str.to_date("%Y%m%d"), made="ELNATQ")
    both = made.join(mart(root, "bank_quarters"), on=["fdic_cert", "report_date"], how="left")
    return both.filter(~(pl.col("provisions") - pl.col("made")).abs().le(2).fill_null(False)), both.height
