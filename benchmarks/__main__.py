"""python -m benchmarks [--against COMMIT] [NAME ...] prints a Markdown table."""

import os
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks import analyses, commands, kept_releases, reading, tables, whole_runs
from benchmarks.measuring import Bench
from support.warehouses import DATA

BENCHMARKS = {
    "whole": whole_runs.whole_runs,
    "short-cuts": whole_runs.short_cuts,
    "reading": reading.normalising,
    "all-items": reading.all_items,
    "scaling": reading.scaling,
    "tables": tables.tables,
    "backfill": commands.backfills,
    "kept": kept_releases.kept_releases,
    "tenfold": commands.tenfold,
    "start-up": commands.start_up,
    "paths": analyses.provision_paths,
    "compare": analyses.compare,
    "design": analyses.design,
    "stress": analyses.stress,
    "adequacy": analyses.adequacy,
}


def main(names):
    against, names = (names[1], names[2:]) if names[:1] == ["--against"] else (None, names)
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark {min(unknown)}; there are {', '.join(BENCHMARKS)}")
    if not (DATA / "cdr").is_dir():
        sys.exit(f"no real data in {DATA}; set DYNPROV_TEST_DATA")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Measure | Result | Target | Met |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), against)
        for name in names or BENCHMARKS:
            for measure, result, target, is_met in BENCHMARKS[name](bench):
                print(
                    f"| {measure} | {result} | {target} | {'' if is_met is None else 'yes' if is_met else 'no'} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(sys.argv[1:])
