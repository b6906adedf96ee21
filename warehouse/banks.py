"""Finding a bank by id, certificate or name."""

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import INDUSTRY
from dynprov.warehouse.marts import Marts

_MOST_LISTED = 10


def search_banks(marts: Marts, text: str) -> pl.DataFrame:
    """Banks that match, largest first, each as it last filed. An exact name hides the partial matches."""
    text = " ".join(text.split())
    rows = marts.scan("bank_quarters").select("bank_id", "quarter", "rssd_id", "fdic_cert", "name", "state", "assets")
    name = pl.col("name").str.to_uppercase()
    if text.isdecimal():
        tests = [pl.col(column).cast(pl.String) == text.lstrip("0") for column in ("bank_id", "rssd_id")]
    elif text.lower().startswith("cert:"):
        tests = [pl.col("fdic_cert").cast(pl.String) == text[5:].strip().lstrip("0")]
    else:
        tests = [name == text.upper(), name.str.contains(text.upper(), literal=True)]
    found = pl.Series("bank_id", [], pl.String)
    for test in tests:
        if found.is_empty():
            found = rows.filter(test).select("bank_id").unique().collect()["bank_id"]
    return (
        rows.filter(pl.col("bank_id").is_in(found.implode()))
        .group_by("bank_id")
        .agg(
            pl.col("name", "state", "fdic_cert", "assets").sort_by("quarter").last(),
            first_quarter=pl.col("quarter").min(),
            last_quarter=pl.col("quarter").max(),
        )
        .sort("assets", "bank_id", descending=[True, False], nulls_last=True)
        .collect()
    )


def find_bank(marts: Marts, text: str) -> str:
    """The bank_id of the one bank that the text names."""
    if text.strip().upper() == INDUSTRY:
        return INDUSTRY
    found = search_banks(marts, text)
    if text.strip().lower().startswith("cert:"):
        # A certificate can pass to another bank in a merger. It names the one that had it last.
        found = found.sort("last_quarter").tail(1)
    if found.height == 1:
        return str(found["bank_id"][0])
    if found.is_empty():
        advice = f"; a bare number is an RSSD id, and a certificate is written cert:{text}" if text.isdecimal() else ""
        raise InputError(f"no bank {text!r} in the warehouse{advice}")
    line = pl.format(
        "  {}  {}, {} (to {})", "bank_id", pl.col("name").fill_null(""), pl.col("state").fill_null(""), "last_quarter"
    )
    listed = "\n".join(found.head(_MOST_LISTED).select(line).to_series())
    raise InputError(f"{text!r} fits {found.height} banks; give one of their ids:\n{listed}")
