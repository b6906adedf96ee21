"""Reading and normalising filings."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks import baselines
from benchmarks.measuring import cost_of, median_seconds
from dynprov.analyses.workers import WORKERS
from dynprov.flows.steps.stage_items import AT_ONCE
from dynprov.schemas.catalogue import standard_catalogue
from dynprov.sources.cdr.all_items import read_all_items
from dynprov.sources.cdr.read import read_quarter
from dynprov.sources.recognise import recognise
from dynprov.sources.synthetic.forms import write_bulk_zip
from dynprov.transforms.panel.normalise import normalise
from dynprov.warehouse.staged import Staged
from support.warehouses import DATA, small_economy

CATALOGUE = standard_catalogue()


def real_quarters():
    return [(path, recognise(path, path.name).quarters[0]) for path in sorted((DATA / "cdr").glob("*.zip"))]


def normalised(path, quarter):
    return normalise(read_quarter(path, path.name, quarter, CATALOGUE.codes("cdr", quarter)), CATALOGUE)[0]


def each(work, quarters, threads=1):
    """A function that does the work for every quarter, and keeps none of it."""

    def run():
        with ThreadPoolExecutor(threads) as pool:
            for _ in pool.map(lambda pair: work(*pair) is None, quarters):
                pass

    return run


def normalising(bench):
    quarters = real_quarters()
    for path, quarter in quarters[::8]:
        ours, theirs = (
            normalised(path, quarter).sort("rssd_id"),
            baselines.normalise_with_pandas(path, quarter, CATALOGUE).sort_index(),
        )
        for name in ("loans", "noncurrent", "loans__miscellaneous", "total_capital"):
            np.testing.assert_array_equal(ours[name].to_numpy(), theirs[name].to_numpy())
    floor, pandas, alone, ours = median_seconds(
        each(lambda path, _: baselines.unzip(path), quarters),
        each(lambda *pair: baselines.normalise_with_pandas(*pair, CATALOGUE), quarters),
        each(normalised, quarters),
        each(normalised, quarters, WORKERS),
    )
    yield f"Read and normalise {len(quarters)} real quarters", f"{ours:.2f} s ({alone:.2f} s one at a time)", "", None
    yield "... against pandas", f"{pandas / ours:.1f} times as fast ({pandas:.2f} s)", "4 times", pandas / ours >= 4
    yield (
        "... against unzipping alone",
        f"{ours / floor:.1f} times the floor ({floor:.2f} s)",
        "within 3 times",
        ours / floor <= 3,
    )


def all_items(bench):
    full = [pair for pair in real_quarters() if pair[1] in ("2001Q1", "2016Q4", "2020Q3")]

    def keep(path, quarter):
        Staged(bench.folder / f"{quarter}.parquet").write(
            read_all_items(path, path.name, quarter)[0], footer={"synthetic": "false"}
        )

    floor, ours = median_seconds(
        each(lambda path, _: baselines.unzip(path, re.compile("")), full), each(keep, full, AT_ONCE)
    )
    result = f"{ours:.2f} s, {ours / floor:.1f} times the floor ({floor:.2f} s)"
    yield "Read, type and write every item of the 3 full zips", result, "within 10 times", ours / floor <= 10


def scaling(bench):
    zips = []
    for banks in (8_000, 80_000):
        (folder := bench.folder / f"{banks}-banks").mkdir()
        quarter, filings = next(small_economy("2012Q1", "2012Q2", banks).filings())
        zips.append([(write_bulk_zip(filings, quarter, folder), quarter)])
    small, large = median_seconds(*(each(normalised, pairs) for pairs in zips))
    yield (
        "Ten times the rows: a synthetic quarter of 80,000 banks",
        f"{large / small:.1f} times the time",
        "at most 12",
        large / small <= 12,
    )

    code = "from benchmarks.reading import *; each(normalised, real_quarters() * {}, WORKERS)()"
    few, many = (cost_of([sys.executable, "-c", code.format(times)]).gigabytes for times in (1, 10))
    yield (
        "Memory for parsing 25 and 250 quarters",
        f"{few:.2f} GB and {many:.2f} GB",
        "no growth (10%)",
        many <= 1.1 * few,
    )
