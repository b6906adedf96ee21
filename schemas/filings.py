"""What passes from a source to the transforms: one quarter's filed codes, and what was odd about them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import polars as pl

from dynprov.schemas.catalogue import Source

Severity = Literal["info", "warning", "error"]
INDUSTRY = "US"
HOLDER = "holder:"
SYNTHETIC_MARK = "SYNTHETIC"
BANK_IN_WORDS = pl.coalesce(pl.format("{} ({})", "name", "bank_id"), pl.format("bank {}", "bank_id"))

IDENTITY = pl.Schema(
    {
        "rssd_id": pl.Int64,
        "fdic_cert": pl.Int64,
        "name": pl.String,
        "state": pl.String,
        "form": pl.String,
        "filer_type": pl.String,
        "bank_class": pl.String,
        "holder_rssd_id": pl.Int64,
        "holder_name": pl.String,
        "layout": pl.Int64,
    }
)
FINDINGS = pl.Schema(
    {
        "quarter": pl.String,
        "bank_id": pl.String,
        "check": pl.String,
        "severity": pl.String,
        "value": pl.Float64,
        "message": pl.String,
        "subject": pl.String,
    }
)


@dataclass(frozen=True)
class Filings:
    """`cells` has the known IDENTITY columns, then a Float64 column for each code found; withheld is NaN."""

    source: Source
    quarter: str
    cells: pl.DataFrame
    findings: pl.DataFrame
    synthetic: bool = False


def bank_id(rssd_id: pl.Expr | None = None) -> pl.Expr:
    number = pl.col("rssd_id") if rssd_id is None else rssd_id
    return pl.coalesce(number.cast(pl.String), pl.format("cert:{}", "fdic_cert")).alias("bank_id")


def finding(
    quarter: str | None,
    check: str,
    severity: Severity,
    message: str,
    *,
    bank: str | None = None,
    value: float | None = None,
    subject: str | None = None,
) -> pl.DataFrame:
    return pl.DataFrame([(quarter, bank, check, severity, value, message, subject)], schema=FINDINGS, orient="row")


def bank_findings(
    rows: pl.LazyFrame, check: str, severity: Severity, message: pl.Expr | str, value: pl.Expr | None = None
) -> pl.LazyFrame:
    """A finding for each row of a frame that has `quarter` and `bank_id`."""
    return rows.select(
        "quarter",
        "bank_id",
        check=pl.lit(check),
        severity=pl.lit(severity),
        value=(pl.lit(None) if value is None else value).cast(pl.Float64),
        message=pl.lit(message) if isinstance(message, str) else message,
        subject=pl.lit(None, pl.String),
    )


def gather_findings(parts: Iterable[pl.DataFrame]) -> pl.DataFrame:
    return pl.concat([FINDINGS.to_frame(), *parts])
