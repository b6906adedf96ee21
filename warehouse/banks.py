"""Finding a bank or a holder by id, certificate or name."""

import polars as pl

from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.filings import HOLDER, INDUSTRY
from dynprov.warehouse.marts import Marts

_MOST_LISTED = 10


def search_banks(marts: Marts, text: str, level: str = "bank") -> pl.DataFrame:
    """Banks or holders that match, largest first, each as it last filed. An exact name hides the partial matches."""
    text = " ".join(text.split())
    rows = marts.scan("bank_quarters").select("bank_id", "quarter", "rssd_id", "fdic_cert", "name", "state", "assets")
    described = ["name", "state", "fdic_cert", "assets"]
    if level == "holder":
        if "holder_quarters" not in marts.names:
            raise MissingDataError("this warehouse was published without holders; run `dynprov rebuild`")
        text, described = text.lower().removeprefix(HOLDER).strip(), ["name", "banks", "assets"]
        own = pl.col("holder_id")
        rows = marts.scan("holder_quarters").select(
            "quarter", *described, bank_id=own, rssd_id=own.str.strip_prefix(HOLDER), fdic_cert=None
        )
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
            pl.col(described).sort_by("quarter").last(),
            first_quarter=pl.col("quarter").min(),
            last_quarter=pl.col("quarter").max(),
        )
        .sort("assets", "bank_id", descending=[True, False], nulls_last=True)
        .collect()
    )


def find_bank(marts: Marts, text: str, level: str | None = None) -> str:
    """The id of the one bank or holder that the text names. Among holders, a bank stands for its latest one."""
    if text.strip().upper() == INDUSTRY:
        return INDUSTRY
    if text.strip().lower().startswith(HOLDER):
        if level == "bank":
            raise InputError(f"{text} is a holding company; give --level holder")
        level = "holder"
    found = search_banks(marts, text, level or "bank")
    if level == "holder" and not text.strip().lower().startswith(HOLDER):
        # A bank's own id also names its years without a holder, which are seldom what is meant.
        found = found.filter(pl.col("bank_id").str.starts_with(HOLDER))
        if found.is_empty():
            own = marts.scan("bank_quarters").filter(bank_id=find_bank(marts, text)).sort("quarter")
            return str(own.select(pl.coalesce("holder_id", "bank_id").last()).collect().item())
    if text.strip().lower().startswith("cert:"):
        # A certificate can pass to another bank in a merger. It names the one that had it last.
        found = found.sort("last_quarter").tail(1)
    if found.height == 1:
        return str(found["bank_id"][0])
    kind = level or "bank"
    if found.is_empty():
        advice = f"; a bare number is an RSSD id, and a certificate is written cert:{text}" if text.isdecimal() else ""
        raise InputError(f"no {kind} {text!r} in the warehouse{advice}")
    place = pl.format(", {}", "state").fill_null("") if "state" in found else pl.lit("")
    line = pl.format("  {}  {}{} (to {})", "bank_id", pl.col("name").fill_null(""), place, "last_quarter")
    listed = "\n".join(found.head(_MOST_LISTED).select(line).to_series())
    raise InputError(f"{text!r} fits {found.height} {kind}s; give one of their ids:\n{listed}")
