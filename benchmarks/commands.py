"""Whole commands, from the start of Python to its exit."""

import shutil

import polars as pl

from benchmarks.measuring import dynprov, quick
from support.services import running_services
from support.warehouses import DATA


def backfills(bench):
    for source, what in (("cdr", "25 CDR quarters"), ("fdic", "943,615 FDIC rows")):
        bench.warehouse(source)
        cost = bench.backfills[source]
        yield f"`backfill --no-prefect`, {what}", cost, "30 s, 4 GB", cost.seconds <= 30 and cost.gigabytes < 4
    sql = "SELECT quarter, sum(loans) FROM bank_quarters GROUP BY 1"
    seconds = quick("query", sql, "--warehouse", bench.warehouse("fdic"))
    yield "`query`, a sum by quarter over the FDIC rows", f"{seconds:.2f} s", "1 s", seconds <= 1


def tenfold(bench):
    (folder := bench.folder / "tenfold").mkdir()
    for path in (DATA / "fdic").iterdir():
        rows = pl.read_parquet(path)
        copies = (rows.with_columns(pl.col("CERT").cast(pl.Int64) + 100_000 * copy) for copy in range(10))
        pl.concat(copies).write_parquet(folder / f"synthetic-{path.name}")
    bench.warehouse("fdic")
    cost = dynprov("backfill", "--input", folder, "--no-prefect", "--warehouse", root := bench.folder / "tenfold-marts")
    times = cost.seconds / bench.backfills["fdic"].seconds
    shutil.rmtree(root)
    yield (
        "Ten times the FDIC's rows",
        f"{cost}: {times:.1f} times the time",
        "12 times, 8 GB",
        times <= 12 and cost.gigabytes < 8,
    )


def start_up(bench):
    seconds = quick("--help")
    yield "`--help`", f"{seconds:.2f} s", "0.3 s", seconds <= 0.3
    root = shutil.copytree(bench.warehouse("cdr"), bench.folder / "updated")
    with running_services() as services:
        services.offer([*(DATA / "cdr").iterdir(), *(DATA / "macro").iterdir()])
        local = services.environment | {"DYNPROV_PAUSE_SECONDS": "0", "no_proxy": "*"}
        plain = quick("update", "--no-prefect", "--warehouse", root, **local)
        yield "`update --no-prefect`, nothing new in 8 quarters fetched again", f"{plain:.2f} s", "2 s", plain <= 2
