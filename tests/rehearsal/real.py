"""The real figures from 1995Q3, as BankFind's `financials`, `history` and `failures` would give them."""

import zipfile

import polars as pl

from dynprov.schemas.periods import quarter_end

_IDS = ["RSSDID", "RSSDHCR", "NAMEHCR"]
_FAILED, _MERGED, _BUYERS_MIRROR, _BRANCH_PURCHASE = 211, 223, 810, 712


def day_of(quarter):
    return f"{quarter_end(quarter):%Y%m%d}"


def financials(data):
    """The file of ids ends before the figures do, so a bank's last known ids stand from then on."""
    ids = pl.read_parquet(data / "holders" / "fdic-ids-and-holders.parquet")
    rows = pl.read_parquet(data / "fdic" / "*.parquet")
    ids_day = pl.min_horizontal("REPDTE", pl.lit(ids["REPDTE"].max()))
    return rows.join(ids, left_on=["CERT", ids_day], right_on=["CERT", "REPDTE"], how="left").select(
        *rows.columns, *_IDS
    )


def failures(data):
    rows = pl.read_csv(data / "failures" / "failures.csv", infer_schema=False).rename(
        lambda name: name.strip('\ufeff"')
    )
    return rows.with_columns(pl.col("QBFASSET", "COST").cast(pl.Float64, strict=False))


def history(data, banks):
    """The FDIC's real events for failures, and the NIC's mergers under certificates."""
    events = pl.read_csv(data / "failures" / "fdic-events-failures.csv", infer_schema=False)
    failed = events.select(
        pl.col("CHANGECODE", "OUT_CERT", "ACQ_CERT").cast(pl.Int64, strict=False),
        day=pl.col("EFFDATE").str.head(10).str.to_date(),
        is_pooling=False,
    )
    merged = _nic_under_certificates(data, banks).join(failed, on="OUT_CERT", how="anti")
    return pl.concat([failed, merged.select(failed.columns)])


def _nic_under_certificates(data, banks):
    with zipfile.ZipFile(data / "mergers" / "CSV_TRANSFORMATIONS.ZIP") as archive:
        nic = pl.read_csv(archive.read(archive.namelist()[0]))
    nic = nic.filter(pl.col("TRNSFM_CD").is_in([1, 50])).select(
        old="#ID_RSSD_PREDECESSOR",
        new="ID_RSSD_SUCCESSOR",
        is_pooling=pl.col("ACCT_METHOD") == 1,
        day=pl.col("DT_TRANS").cast(pl.String).str.to_date("%Y%m%d"),
        CHANGECODE=pl.when(pl.col("TRNSFM_CD") == 50).then(_FAILED).otherwise(_MERGED).cast(pl.Int64),
    )
    reports = (
        banks.select("RSSDID", "CERT", day=pl.col("REPDTE").str.to_date("%Y%m%d")).drop_nulls().sort("day", "CERT")
    )

    def with_certificate(rows, rssd, name, strategy):
        known = reports.rename({"RSSDID": rssd, "CERT": name})
        return rows.sort("day").join_asof(
            known, on="day", by=rssd, strategy=strategy, tolerance="200d", check_sortedness=False
        )

    rows = with_certificate(nic, "old", "OUT_CERT", "backward").drop_nulls("OUT_CERT")
    # An interim charter has no certificate, and BankFind names the bank that it went on to.
    onward = nic.select(new="old", day="day", onward="new").unique(["new", "day"], keep="first", maintain_order=True)
    rows = rows.join(onward, on=["new", "day"], how="left").with_columns(
        new=pl.when(pl.col("new").is_in(reports["RSSDID"].implode())).then("new").otherwise("onward")
    )
    rows = with_certificate(rows, "new", "ACQ_CERT", "nearest")
    return rows.filter(pl.col("OUT_CERT").ne_missing(pl.col("ACQ_CERT")))


def as_served(events):
    """In the layout of `history`, with the buyers' mirrors and sales of branches. No pooling is marked."""
    mirrors = events.with_columns(CHANGECODE=pl.lit(_BUYERS_MIRROR, pl.Int64))
    branches = events.with_columns(CHANGECODE=pl.lit(_BRANCH_PURCHASE, pl.Int64), OUT_CERT=pl.col("ACQ_CERT").reverse())
    return pl.concat([events, mirrors, branches]).select(
        "CHANGECODE",
        "OUT_CERT",
        ID=pl.format(
            "{}_{}_{}_{}", "day", "CHANGECODE", pl.col("OUT_CERT").fill_null(0), pl.col("ACQ_CERT").fill_null(0)
        ),
        EFFDATE=pl.col("day").dt.strftime("%Y-%m-%dT00:00:00"),
        ACQ_CERT=pl.col("ACQ_CERT").cast(pl.String).fill_null(""),
    )


def sample(banks, events, one_in):
    """Some banks, each with all that it took in, so that no merger leaves the sample. None is a giant."""
    buyers = events.drop_nulls().sort("day").unique("OUT_CERT", keep="last").select(heir="OUT_CERT", next="ACQ_CERT")
    heirs = banks.group_by("CERT").agg(pl.max("ASSET")).with_columns(heir="CERT")
    for _ in range(12):
        heirs = heirs.join(buyers, on="heir", how="left").select("CERT", "ASSET", heir=pl.coalesce("next", "heir"))
    chosen = heirs.filter(pl.col("heir") % one_in == 1, pl.max("ASSET").over("heir") < 10_000_000)["CERT"].implode()
    return banks.filter(pl.col("CERT").is_in(chosen)), events.filter(pl.col("OUT_CERT").is_in(chosen))
