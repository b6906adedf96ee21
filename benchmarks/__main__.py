"""python -m benchmarks [NAME ...] prints a Markdown table."""

import os
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks import against_release, analyses, commands, kept_releases, reading
from benchmarks.measuring import Bench
from support.warehouses import DATA

BENCHMARKS = {
    "release": against_release.against_release,
    "reading": reading.normalising,
    "all-items": reading.all_items,
    "scaling": reading.scaling,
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
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"no benchmark {min(unknown)}; there are {', '.join(BENCHMARKS)}")
    if not (DATA / "cdr").is_dir():
        sys.exit(f"no real data in {DATA}; set DYNPROV_TEST_DATA")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Measure | Result | Target | Met |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder))
        for name in names or BENCHMARKS:
            for measure, result, target, is_met in BENCHMARKS[name](bench):
                print(
                    f"| {measure} | {result} | {target} | {'' if is_met is None else 'yes' if is_met else 'no'} |",
                    flush=True,
                )


if __name__ == "__main__":
    main(sys.argv[1:])
