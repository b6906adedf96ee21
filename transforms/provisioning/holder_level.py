"""Holders in the place of banks, for any analysis."""

import polars as pl

from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.notes import Note, important
from dynprov.schemas.periods import Frequency
from dynprov.transforms.panel.holders import Families, holder_name, opening_column
from dynprov.transforms.rows import PERIOD, earlier, ratio

SUMS_OF_BANKS = important(
    "holders_are_sums",
    "A holder here is the sum of its banks, without other subsidiaries or eliminations. A bank that joins or leaves"
    " brings or takes its loans, and its share of the fund.",
)
_OF_LEAD = ("name", "holder_name", "holder_id", "holder_basis", "state", "form", "group", "filer_type")
# Below this share of a holder's loans, a merger or a restart does not distort its allowance.
_SLIGHT = 0.02


def named(rows: pl.DataFrame, is_warehouse: bool) -> pl.DataFrame:
    if "holder_id" not in rows.columns or not rows["holder_id"].count():
        advice = "give `backfill` an FDIC export that has RSSDHCR" if is_warehouse else "add a column `holder`"
        raise MissingDataError(f"the data names no holding company; {advice}")
    return rows


def holder_rows(families: Families, amounts: list[str]) -> pl.DataFrame:
    """The holders, with the columns of banks, and what their present banks opened each period with."""
    banks = families.banks
    balances = [name for name in amounts if name.split("__")[0] == "loans" or name == "noncurrent"]
    rows = families.summed(amounts, (name for name in _OF_LEAD if name in banks.columns))
    rows = rows.hstack(families.openings(balances)).with_columns(
        lead_id=banks["bank_id"].gather(families.holders["lead"])
    )
    if "name" not in banks.columns:
        return rows
    loans = pl.col("loans")
    is_disturbed = pl.col("is_restated") | (pl.col("acquired_loans") > 0)
    moved = ratio((pl.col(opening_column("loans")) - earlier(loans)).abs(), loans).fill_null(0)
    return rows.with_columns(name=holder_name(), is_restated=moved + families.share_of_loans(is_disturbed) > _SLIGHT)


def notes(holders: pl.DataFrame, first: int, last: int, frequency: Frequency) -> list[Note]:
    if "holder_basis" not in holders.columns:
        return [SUMS_OF_BANKS]
    loans, basis = pl.col("loans"), pl.col("holder_basis").fill_null("filed")
    meanings = {"carried": "are taken to have their last known one", "unknown": "stand alone"}
    shares = (
        holders.lazy()
        .filter(PERIOD.is_between(first, last))
        .group_by("period")
        .agg(ratio((loans * (basis == name)).sum(), loans.sum()).alias(name) for name in meanings)
        .collect()
    )
    return [
        SUMS_OF_BANKS,
        *(
            important(
                f"holder_{name}",
                f"In {{periods}}, no source gives the holder of banks with up to {{share:.0%}} of loans. They"
                f" {meaning}.",
                periods=frequency.ranges(some["period"]),
                share=some[name].max(),
            )
            for name, meaning in meanings.items()
            if (some := shares.filter(pl.col(name) > _SLIGHT)).height
        ),
    ]
