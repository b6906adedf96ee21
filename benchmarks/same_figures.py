"""python -m benchmarks.same_figures COMMIT: does any figure differ between that commit and the working tree?

Each builds the whole real history and runs every analysis on it. It exits 1 if anything moved, and leaves both
warehouses and all results in build/same-figures/. The commit's are used again by a later run.
"""

import os
import shlex
import shutil
import sys
from pathlib import Path
from subprocess import check_output
from tempfile import TemporaryDirectory

import polars as pl
from polars.testing import assert_frame_equal

import dynprov
from benchmarks.measuring import HISTORY, MERGERS
from benchmarks.whole_runs import code_of
from support.warehouses import DATA, PROJECT, run_command

_ANALYSES = f"""
calibrate --from 2001Q1 --to 2012Q4 --npl npl_noncurrent
calibrate --from 2016Q2 --to 2022Q4 --by category
calibrate --from 2016Q2 --to 2022Q4 --by group --unweighted
calibrate --from 2016Q2 --to 2022Q4 --stress-percentile 85
simulate --cycles
simulate --summary --level holder --cap-latent 1.25
simulate --rule spain --start 2016Q2 --end 2022Q4 --accounting --tax-rate 0.21 --bank US --bank 852218
compare --end 2012Q4 --cycles
compare --start 2016Q2 --end 2022Q4
compare --start 2016Q2 --end 2022Q4 --paths --level holder
replicate
design --as-of 2007Q4 --end 2011Q4 --budget 0.01
design --rule uruguay-2001 --target 0.2 --level holder --points 400 --all
cecl
trigger --all
trigger --kind floating-average --of credit --all
rules
stress --start 2016Q2 --end 2020Q4 --draws 500
stress --bank 852218 --infer-write-offs --residuals bootstrap --densities
stress --replay 2008Q1:2011Q4 --tax-rate 0.21
limits --end 2012Q4 --curves
limits --cycles
capital
capital --bank US --quarter 2019Q4
capital --credit {shlex.quote(str(DATA / "credit" / "WS_CREDIT_GAP_csv_col.csv"))} --country US
adequacy --loans examples/adequacy/synthetic-loans.csv --allowance 2000 --market-rate 0.11 \
    --loss-probabilities examples/adequacy/synthetic-loss-probabilities.csv \
    --land-values examples/adequacy/synthetic-land-values.csv
reconcile
explain general_allowance --bank US --quarter 2007Q3
""".strip().splitlines()


def outputs(folder, **environment):
    """Each analysis's rows, or else its error. What the folder already has is not run again."""

    def run(*arguments):
        own = os.environ | environment | {"DYNPROV_WAREHOUSE": str(folder / "warehouse")}
        return run_command(*arguments, cwd=PROJECT, env=own)

    if not (folder / "warehouse" / "marts").exists():
        built = run("backfill", "--no-prefect", *HISTORY, *MERGERS, "--input", DATA / "failures" / "failures.csv")
        assert built.returncode == 0, built.stderr
    found = {}
    for number, line in enumerate(_ANALYSES):
        path = folder / f"{number}-{line.split()[0]}.parquet"
        if not path.exists():
            path.with_suffix(".txt").write_text(run(*shlex.split(line), "--output", path).stderr)
        found[line] = pl.read_parquet(path) if path.exists() else path.with_suffix(".txt").read_text()
    return found


def difference(then, now):
    """None if every column that there was is the same, but for rounding."""
    if isinstance(then, str) or isinstance(now, str):
        return f"it failed: {then if isinstance(then, str) else now}"
    try:
        assert_frame_equal(now.select(name for name in then.columns if name in now), then, rel_tol=1e-9, abs_tol=1e-9)
    except AssertionError as error:
        return str(error)
    return None


def main(commit):
    folder = PROJECT / "build" / "same-figures"
    then, now = folder / check_output(["git", "rev-parse", "--short", commit], text=True).strip(), folder / "now"
    shutil.rmtree(now, ignore_errors=True)
    with TemporaryDirectory() as code:
        before, after = outputs(then, PYTHONPATH=code_of(commit, Path(code))), outputs(now)
    marts = dynprov.open_warehouse(now / "warehouse").run("diff", then / "warehouse").table
    marts = marts.filter(~pl.col("kind").is_in(["column added", "mart added"]))
    print(marts.select("mart", "column", "kind", "count", "difference") if marts.height else "The marts are the same.")
    moved = {line: said for line in _ANALYSES if (said := difference(before[line], after[line]))}
    for line, said in moved.items():
        print(f"{line}: {said}\n")
    print(f"{len(_ANALYSES) - len(moved)} of {len(_ANALYSES)} analyses give the same figures.")
    return bool(moved or marts.height)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) == 2 else __doc__)
