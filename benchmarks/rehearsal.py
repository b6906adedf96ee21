"""`make rehearsal`: the whole history by download from local stand-ins, timed. Exits 1 unless every claim holds."""

import io
import shutil
import sys
import time
import zipfile

import requests
from rehearsal.outcome import claims, flows_missed
from rehearsal.stand_ins import FULL, StandIns

from benchmarks.measuring import dynprov
from support.services import running_services
from support.warehouses import DATA, PROJECT

FOLDER = PROJECT / "build" / "rehearsal"


def floor_seconds(services, folder):
    """Only asking for the same replies, one after another, writing them, and unzipping the zips in memory."""
    addresses = [services.address + path for path in dict.fromkeys(path for path, _ in services.gets)]
    addresses = [address for address in addresses if not address.endswith("/cdr")]
    # The CDR's form is skipped: its zips are fetched by name.
    services.chicago |= {path.name.replace(" ", ""): path for path in services.cdr.values()}
    addresses += [f"{services.address}/chicago/{path.name.replace(' ', '')}" for path in services.cdr.values()]
    started = time.perf_counter()
    with requests.Session() as session:
        session.trust_env = False
        for address in addresses:
            (folder / "floor.part").write_bytes(reply := session.get(address).content)
            if reply.startswith(b"PK"):
                zipfile.ZipFile(io.BytesIO(reply)).testzip()
    (folder / "floor.part").unlink()
    return time.perf_counter() - started


def main():
    if not (DATA / "cdr").is_dir():
        sys.exit(f"no real data in {DATA}; set DYNPROV_TEST_DATA")
    root, served = FOLDER / "warehouse", FOLDER / "served"
    shutil.rmtree(root, ignore_errors=True)
    served.mkdir(parents=True, exist_ok=True)
    print(f"Writing the stand-ins to {served}...", flush=True)
    stand_ins, quarters = StandIns(DATA, served, FULL), FULL.quarters
    with running_services() as services:
        local = services.environment | {"DYNPROV_PAUSE_SECONDS": "0", "DYNPROV_BACKOFF_SECONDS": "0", "no_proxy": "*"}

        def run(*command):
            cost = dynprov(*command, "--warehouse", root, **local)
            print(f"\n$ dynprov {' '.join(map(str, command))}  ({cost})\n{cost.printed}", flush=True)
            return cost

        stand_ins.offer(services, quarters[-2], with_hiccups=True)
        costs = {"backfill": run("backfill")}
        held = list(claims(root, costs["backfill"].printed, quarters[:-1]))
        floor = floor_seconds(services, FOLDER)
        stand_ins.offer(services, quarters[-1])
        costs |= {"update": run("update"), "replicate": run("replicate")}
        costs["report"] = run("report", "--output", FOLDER / "report.html")
    missed, compared = flows_missed(root, stand_ins)
    held.append((f"the update adds {quarters[-1]}", quarters[-1] in costs["update"].printed))
    held.append((f"{missed.height:,} of {compared:,} synthetic provisions are not as generated", missed.is_empty()))
    held.append(("the backfill peaks under 3 GB", costs["backfill"].gigabytes < 3))
    print(*(f"{'ok    ' if holds else 'FAILED'} {claim}" for claim, holds in held), sep="\n")
    print(*(f"{command}: {cost}" for command, cost in costs.items()), sep="\n")
    times = costs["backfill"].seconds / floor
    print(f"downloading and unzipping alone: {floor:.1f} s; the backfill takes {times:.1f} times that")
    sys.exit(not all(holds for _, holds in held))


if __name__ == "__main__":
    main()
