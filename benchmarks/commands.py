"""Whole commands, from the start of Python to its exit."""

import shutil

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


def start_up(bench):
    seconds = quick("--help")
    yield "`--help`", f"{seconds:.2f} s", "0.3 s", seconds <= 0.3
    root = shutil.copytree(bench.warehouse("cdr"), bench.folder / "updated")
    with running_services() as services:
        services.offer([*(DATA / "cdr").iterdir(), *(DATA / "macro").iterdir()])
        local = services.environment | {"DYNPROV_PAUSE_SECONDS": "0", "no_proxy": "*"}
        plain = quick("update", "--no-prefect", "--warehouse", root, **local)
        yield "`update --no-prefect`, nothing new in 8 quarters fetched again", f"{plain:.2f} s", "2 s", plain <= 2
        first, later = (dynprov("update", "--warehouse", root, **local).seconds - plain for _ in range(2))
    yield "What Prefect adds to that: first run, later runs", f"{first:.0f} s, {later:.0f} s", "", None
    cost = dynprov("backfill", "--input", DATA / "cdr", "--warehouse", bench.folder / "under-prefect")
    yield "`backfill` of 25 CDR quarters under Prefect, first run", cost, "", None
