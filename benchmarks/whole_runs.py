"""The longer commands; with --against, in turn with another commit on the same files."""

import compileall
import shutil
import statistics
import subprocess
import sys
import tarfile
from functools import partial
from io import BytesIO

import polars as pl

from benchmarks.measuring import Cost, cost_of, dynprov, median_seconds
from support.warehouses import DATA, PROJECT, real_zip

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


def whole_runs(bench):
    (folder := bench.folder / "whole-runs").mkdir()
    versions = {"now": {}, **({"then": {"PYTHONPATH": code_of(bench.against, folder)}} if bench.against else {})}
    versions = {name: own | {"XDG_CACHE_HOME": str(folder / f"cache-{name}")} for name, own in versions.items()}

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

    def line(measure, costs):
        now, *others = costs
        for then in others:
            ratio = now.seconds / then.seconds
            return measure, f"{now}, against {then}: {ratio:.2f}", "1.15", ratio <= 1.15
        return measure, now, "", None

    zips = [
        "backfill",
        "--all-items",
        *(p for day in ("03312001", "12312016", "09302020") for p in ("--input", real_zip(DATA, day))),
    ]
    yield line("`backfill --all-items` of 3 full zips, a machine's very first run", in_turn(*zips, rounds=1))
    default, plain = in_turn(*zips), in_turn(*zips, "--no-prefect")
    yield line("... in a new warehouse after that", default)
    yield line("... with `--no-prefect`", plain)
    added = default[0].seconds - plain[0].seconds
    yield "... so Prefect adds", f"{added:.1f} s", "6 s", added <= 6

    history = ["backfill", "--no-prefect", "--input", DATA / "fdic", *SERIES, "--to", "2025Q3"]
    yield line("`backfill --no-prefect` of the FDIC's 121 quarters", in_turn(*history, keep="history", rounds=1))
    rows = pl.read_parquet(DATA / "fdic" / "financials-2010-2025.parquet")
    rows.filter(pl.col("REPDTE") == pl.col("REPDTE").max()).write_parquet(last := folder / "2025Q4.parquet")
    yield line(
        "... adding one quarter",
        in_turn("backfill", "--no-prefect", "--input", last, start="history", keep="whole"),
    )

    for words in ("report", "stress --bank cert:628 --infer-write-offs", "compare", "design --budget 0.01", "limits"):
        # The first run after an install compiles the kernels and bundles the charts' library.
        for version, environment in versions.items():
            dynprov(*words.split(), "--warehouse", folder / f"whole-{version}", **environment)
        yield line(f"`{words}` on that warehouse", in_turn(*words.split(), start="whole"))


def short_cuts(bench):
    """The two places where dynprov goes round Prefect's usual way, with and without."""
    flags = ["backfill", "--input", real_zip(DATA, "12312016"), "--warehouse", root := bench.folder / "short-cuts"]

    def anew(**environment):
        shutil.rmtree(root, ignore_errors=True)
        dynprov(*flags, **environment)

    loaded = [sys.executable, "-P", "-c", "import prefect; from dynprov.cli.main import main; main()"]
    pairs = {
        "`backfill` of one quarter, with Prefect's internals and without": (
            anew,
            partial(anew, DYNPROV_PLAIN_PREFECT="1"),
        ),
        "... again with `--no-prefect`, without loading Prefect and with": (
            partial(dynprov, *flags, "--no-prefect"),
            partial(cost_of, [*loaded, *flags, "--no-prefect"]),
        ),
    }
    for measure, works in pairs.items():
        ours, usual = median_seconds(*works, repeats=3)
        yield measure, f"{ours:.1f} s, against {usual:.1f} s", "15% less", ours <= 0.85 * usual
