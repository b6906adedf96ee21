"""Provision paths and the analyses."""

import numpy as np
import polars as pl

from benchmarks import baselines
from benchmarks.measuring import dynprov, median_seconds, quick
from dynprov.analyses.data import Origin, load
from dynprov.analyses.design import searched
from dynprov.analyses.workers import executor
from dynprov.transforms.provisioning import paths
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.soundness.design import DesignSettings, Search, Spans
from dynprov.transforms.soundness.monte_carlo import StressSettings, simulate_chunk, standard_draws
from dynprov.transforms.soundness.stress import set_up
from support.warehouses import PROJECT

RATES = {"alpha": 0.009756, "beta": 0.002189}


def provision_paths(bench):
    data = load(Origin(bench.warehouse("fdic"))).data
    scenario = Scenario(parameters=RATES, window={"start": "1995Q3"})

    def run(dataset):
        return paths.run_plan(paths.make_plan(paths.scenario_cohort(dataset, scenario), scenario))

    plain = data.rows.select(
        "bank_id", "period", "loans", "provisions", "allowance", "net_income", "equity"
    ).to_pandas()
    ours = run(data).filter(pl.col("bank_id") != "US")["general_allowance"]
    np.testing.assert_allclose(ours, baselines.paths_with_pandas(plain, **RATES)["general_allowance"], atol=1e-5)
    tenth = Dataset(data.rows.head(data.rows.height // 10), is_warehouse=True)
    whole, small, pandas = median_seconds(
        lambda: run(data), lambda: run(tenth), lambda: baselines.paths_with_pandas(plain, **RATES)
    )
    yield (
        f"Provision paths for {data.rows.height:,} rows and the industry",
        f"{whole:.2f} s (pandas, banks only: {pandas:.2f} s)",
        "1 s",
        whole < 1,
    )
    yield "... against a tenth of the rows", f"{whole / small:.1f} times the time", "at most 12", whole / small <= 12


def compare(bench):
    cost = dynprov("compare", "--start", "2000Q1", "--end", "2009Q4", "--warehouse", bench.warehouse("fdic"))
    yield "`compare`, every rule on all FDIC banks, 2000 to 2009", cost, "10 s", cost.seconds <= 10


def design(bench):
    root, scenario = bench.warehouse("fdic"), Scenario()
    data = load(Origin(root)).data
    search = Search.of(
        paths.scenario_cohort(data, scenario), scenario, Spans.of(data, *paths.window(data, scenario), None, ())
    )
    points = searched(search, DesignSettings())
    seconds = quick("design", "--budget", "0.01", "--warehouse", root)
    yield (
        f"`design`, {points.height:,} settings on all FDIC banks, 2000 to 2025",
        f"{seconds:.1f} s",
        "10 s",
        seconds < 10,
    )

    steps, plain = search.plan.rows.filter(pl.col("bank_id") != "US"), []
    [ours] = median_seconds(lambda: searched(search, DesignSettings()), repeats=3)
    [loop] = median_seconds(lambda: plain.extend(baselines.design_with_numpy(steps, search.rows, points)), repeats=1)
    np.testing.assert_allclose(np.divide(plain, search.wholes[:2]), points.select("cost", "absorbed"), rtol=1e-9)
    yield (
        "... its search, against NumPy over banks",
        f"{ours:.1f} s, {loop / ours:.0f} times as fast ({loop:.0f} s)",
        "20 times",
        loop / ours >= 20,
    )


def stress(bench):
    root, settings = bench.warehouse("cdr"), StressSettings(min_periods=19)
    scenario = Scenario(window={"start": "2016Q1"})
    chunks = set_up(paths.scenario_cohort(load(Origin(root)).data, scenario), scenario, None, settings).chunks
    cost = dynprov("stress", "--start", "2016Q1", "--min-periods", "19", "--format", "csv", "--warehouse", root)
    banks = sum(len(chunk.bank_ids) for chunk in chunks)
    yield (
        f"`stress`, 20,000 draws for {banks:,} banks of 2016 to 2020",
        cost,
        "60 s, 2 GB",
        cost.seconds <= 60 and cost.gigabytes < 2,
    )

    def simulate():
        standard_draws.cache_clear()
        with executor(None) as workers:
            return pl.concat(workers.map(simulate_chunk, chunks))

    simulate()
    [ours], [loop] = (
        median_seconds(simulate, repeats=3),
        median_seconds(lambda: baselines.stress_with_numpy(chunks), repeats=1),
    )
    yield (
        "... its simulation, once compiled, against a NumPy loop",
        f"{ours:.1f} s, {loop / ours:.0f} times as fast ({loop:.0f} s)",
        "10 times",
        loop / ours >= 10,
    )


def adequacy(bench):
    random, count = np.random.default_rng(0), 650_000
    amounts = random.lognormal(4.5, 0.8, count).round(3)
    loans = {
        "territory": random.choice(["corn belt", "dairy", "wheat"], count),
        "category": random.integers(1, 13, count),
        "amount": amounts,
        "collateral": (amounts * random.uniform(0.7, 1.8, count)).round(3),
    }
    pl.DataFrame(loans).write_csv(bench.folder / "synthetic-loans.csv")
    example = PROJECT / "examples" / "adequacy"
    files = [
        part
        for name in ("loss-probabilities", "land-values")
        for part in (f"--{name}", example / f"synthetic-{name}.csv")
    ]
    cost = dynprov("adequacy", "--loans", bench.folder / "synthetic-loans.csv", *files)
    yield "`adequacy`, 650,000 synthetic loans", cost, "seconds", cost.seconds <= 10
