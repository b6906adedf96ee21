"""The faults that a rehearsal plants, and what the run must make of each."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl


def _same(anything):
    return anything


@dataclass(frozen=True)
class Fault:
    """The run must serve the quarter from `source`, with the finding `check`, whose message has `words`.

    A fault changes the rows of `every_source`, those `filed` in the quarter's file, the Chicago `table`, or the
    bytes of its `member`. Or the CDR's reply `is_empty`.
    """

    what: str
    source: str
    check: str
    words: str
    every_source: Callable = _same
    filed: Callable = _same
    table: Callable = _same
    member: Callable = _same
    is_empty: bool = False


def _scaled(field, factor):
    return lambda banks: banks.with_columns((pl.col(field) * factor).cast(pl.Int64))


def _without_the_largest(banks):
    is_filer = ~pl.col("BKCLASS").is_in(["SB", "SL"])
    return banks.filter(pl.col("LNLSGR").ne_missing(pl.col("LNLSGR").filter(is_filer).max()))


def _with_a_stray(table):
    is_last = pl.int_range(pl.len()) == pl.len() - 1
    return table.with_columns(RSSD9999=pl.when(is_last).then(19891231).otherwise("RSSD9999"))


FAULTS = {
    "1993Q2": Fault(
        "a row that is no bank has another date",
        "chicago",
        "population",
        "1 of them had another report date",
        table=_with_a_stray,
    ),
    "1993Q4": Fault(
        "dividends are 15% off", "chicago", "item_unconfirmed", "dividends_ytd", filed=_scaled("EQCDIV", 1.15)
    ),
    "1994Q2": Fault("the XPORT file is cut short", "fdic", "unreadable", "cut short", member=lambda data: data[:-1001]),
    "1994Q4": Fault(
        "no source has the largest bank",
        "chicago",
        "partial_quarter",
        "growth is withheld",
        every_source=_without_the_largest,
    ),
    "2000Q2": Fault(
        "loans are in dollars", "fdic", "fails_checks", "loans_within_assets", filed=_scaled("LNLSGR", 1000)
    ),
    "2001Q3": Fault(
        "provisions are 20% off", "fdic", "sources_disagree", "provisions_ytd", filed=_scaled("ELNATR", 1.2)
    ),
    "2002Q1": Fault("the CDR sends 0 bytes", "chicago", "not_delivered", "cdr", is_empty=True),
    "2002Q3": Fault(
        "the CDR lacks the largest bank", "cdr", "bank_filled", "filled in from fdic", filed=_without_the_largest
    ),
}
NO_FAULT = Fault("", "", "", "")
# The first replies of each service, which only call for patience.
HICCUPS = {"chicago": ["504", "cut"], "cdr": ["html"], "fdic": ["429"], "history": ["504"], "fred": ["504"]}
