"""One backfill of 1987 to 2009 at full size, downloaded from local servers.

The Chicago Fed's years are generated, ending on the real banks of 2001Q1. That quarter is the real CDR
file, and the later ones fall back on the FDIC's real figures.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import polars as pl

from benchmarks.measuring import dynprov
from benchmarks.reading import normalised
from dynprov.schemas.periods import quarters_between
from dynprov.sources.synthetic.economy import Economy, made_up_banks
from support.chicago import write_chicago_zip
from support.services import running_services
from support.warehouses import DATA, mart, real_zip

ALPHA, BETA = 0.0175, 0.0024
ROWS, COLUMNS, BANKS = 15_000, 2_500, 14_000


def economy_ending_on(real):
    survivors = real.select("rssd_id", "fdic_cert", pl.col("loans").cast(pl.Float64).clip(1000)).sort(
        "loans", descending=True
    )
    banks = pl.concat([survivors, made_up_banks(BANKS - real.height).with_columns(pl.col("loans") / 4)])

    def economy(scale):
        return Economy(
            quarters_between("1987Q1", "2000Q4"),
            banks.with_columns(pl.col("loans") * scale),
            real.height,
            ALPHA,
            BETA,
            ("1987Q2", "1999Q4"),
        )

    for _, filings in economy(1).filings():
        closing = filings["loans"].sum()
    return economy(real["loans"].sum() / closing)


def whole_history(bench):
    seam, folder, root = real_zip(DATA, "03312001"), bench.folder / "chicago", bench.folder / "history"
    folder.mkdir()
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        filings = economy_ending_on(normalised(seam, "2001Q1")).filings()
        written = [pool.submit(write_chicago_zip, banks, quarter, folder, COLUMNS, ROWS) for quarter, banks in filings]
    with running_services() as services:
        services.offer([seam, *(job.result() for job in written), *(DATA / "macro").iterdir()])
        # The FDIC's earlier banks are not the generated ones, and would be added to them.
        real = pl.read_parquet(DATA / "fdic" / "financials-1995-2009.parquet")
        services.fdic = real.filter(pl.col("REPDTE") >= "20010101")
        local = services.environment | {"DYNPROV_PAUSE_SECONDS": "0", "no_proxy": "*"}
        cost = dynprov("backfill", "--to", "2009Q4", "--warehouse", root, **local)
    rows = mart(root, "bank_quarters").height
    yield f"`backfill --to 2009Q4` under Prefect: 92 quarters, {rows:,} rows", cost, "4 GB", cost.gigabytes < 4
    alpha, beta, window = mart(root, "calibrations").select("alpha", "beta", "window").row(0)
    is_recovered = window == "1987Q2 to 1999Q4" and abs(alpha / ALPHA - 1) < 0.001 and abs(beta / BETA - 1) < 0.001
    yield f"... alpha and beta on {window}", f"{alpha:.6f}, {beta:.6f}", f"{ALPHA}, {BETA}, as planted", is_recovered
