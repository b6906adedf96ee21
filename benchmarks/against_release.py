"""Whole commands, in turn with the last release, on the same files."""

import compileall
import shutil
import statistics
import subprocess
import tarfile
from io import BytesIO

import polars as pl

from benchmarks.measuring import Cost, dynprov
from support.warehouses import DATA, PROJECT, real_zip

RELEASE = "3e4e3e3"
ROUNDS = 3
SERIES = [part for name in ("GDPC1", "USREC") for part in ("--input", DATA / "macro" / f"{name}.csv")]


def code_of(commit, folder):
    """A commit's layers under their one name, for PYTHONPATH."""
    archive = subprocess.run(["git", "archive", commit], cwd=PROJECT, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=BytesIO(archive)) as tar:
        tar.extractall(folder / "release", filter="data")
    (folder / "code").mkdir()
    package = (folder / "release" / "app").rename(folder / "code" / "dynprov")
    for layer in [marker.parent for marker in (folder / "release").glob("*/__init__.py")]:
        layer.rename(package / layer.name)
    compileall.compile_dir(package, quiet=1)
    return str(folder / "code")


def against_release(bench):
    (folder := bench.folder / "against").mkdir()
    versions = {"then": {"PYTHONPATH": code_of(RELEASE, folder)}, "now": {"XDG_CACHE_HOME": str(folder / "cache")}}

    def in_turn(*arguments, start=None, keep=None, rounds=ROUNDS):
        """The median cost under each version, in a new warehouse or a copy of `start`. `keep` names the last one."""
        costs = {version: [] for version in versions}
        for _ in range(rounds):
            for version, environment in versions.items():
                shutil.rmtree(root := folder / f"{keep or 'passing'}-{version}", ignore_errors=True)
                if start:
                    shutil.copytree(folder / f"{start}-{version}", root)
                costs[version].append(dynprov(*arguments, "--warehouse", root, **environment))
        return [
            Cost(statistics.median(c.seconds for c in own), max(c.gigabytes for c in own)) for own in costs.values()
        ]

    def line(measure, costs, target=None):
        then, now = costs
        ratio = now.seconds / then.seconds
        return (
            measure,
            f"{now}, against {then}: {ratio:.2f}",
            f"{target:.2f}" if target else "",
            target and ratio <= target,
        )

    zips = [
        "backfill",
        "--all-items",
        *(p for day in ("03312001", "12312016", "09302020") for p in ("--input", real_zip(DATA, day))),
    ]
    yield line("`backfill --all-items` of 3 full zips, a machine's very first run", in_turn(*zips, rounds=1))
    default, plain = in_turn(*zips), in_turn(*zips, "--no-prefect")
    yield line("... in a new warehouse after that", default, 1 / 2)
    yield line("... with `--no-prefect`", plain)
    then, now = (whole.seconds - bare.seconds for whole, bare in zip(default, plain, strict=True))
    yield "... so Prefect adds", f"{now:.1f} s, against {then:.1f} s", "6 s", now <= 6

    history = ["backfill", "--no-prefect", "--input", DATA / "fdic", *SERIES, "--to", "2025Q3"]
    yield line("`backfill --no-prefect` of the FDIC's 121 quarters", in_turn(*history, keep="history", rounds=1))
    rows = pl.read_parquet(DATA / "fdic" / "financials-2010-2025.parquet")
    rows.filter(pl.col("REPDTE") == pl.col("REPDTE").max()).write_parquet(last := folder / "2025Q4.parquet")
    yield line(
        "... adding one quarter",
        in_turn("backfill", "--no-prefect", "--input", last, start="history", keep="whole"),
        1 / 2,
    )

    for measure, arguments, target in (
        ("`report`", ["report"], 1 / 2),
        ("`stress` for one bank", ["stress", "--bank", "cert:628", "--infer-write-offs"], 1 / 3),
    ):
        # The first run after an install compiles the kernels and bundles the charts' library.
        dynprov(*arguments, "--warehouse", folder / "whole-now", **versions["now"])
        yield line(f"{measure} on that warehouse", in_turn(*arguments, start="whole"), target)
