"""Small synthetic FDIC exports."""

import polars as pl

from support.filings import day_of

QUIET = {"ASSET": 2000, "LNLSGR": 1000, "LNATRES": 15, "ELNATR": 2}


def row(cert, quarter, *, bare=False, **fields):
    """One bank's record. Unless it is `bare`, it has a quiet bank's figures but for those given."""
    day = day_of(quarter)
    return {"CERT": cert, "REPDTE": day[4:] + day[:4], **({} if bare else QUIET), **fields}


def write_export(path, *rows):
    pl.DataFrame(rows, infer_schema_length=None).write_csv(path)
    return path


def write_mergers(path, *events):
    """Each event is the predecessor, the successor, the day, the NIC's code and its accounting method."""
    lines = [f"{old},{new},,{code},{method},{day}\n" for old, new, day, code, method in events]
    path.write_text(
        "#ID_RSSD_PREDECESSOR,ID_RSSD_SUCCESSOR,D_DT_TRANS,TRNSFM_CD,ACCT_METHOD,DT_TRANS\n" + "".join(lines)
    )
    return path


def as_export(banks):
    """Rows of bank_quarters, as the FDIC would give them."""
    return banks.select(
        CERT="fdic_cert",
        REPDTE=pl.col("report_date").dt.strftime("%Y%m%d"),
        ASSET="assets",
        LNLSGR="loans",
        LNATRES="allowance",
        EQ="equity",
        ELNLOS="provisions_ytd",
        NETINC="net_income_ytd",
    )
