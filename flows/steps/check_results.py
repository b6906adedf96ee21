"""The record of a run's checks: a page, every odd bank, and the library's own results."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from dynprov.warehouse import files, health
from dynprov.warehouse.manifest import Inputs, file_names
from dynprov.warehouse.staged import CHECKED, ITEMS
from dynprov.warehouse.store import now
from dynprov.warehouse.workspace import Workspace


@dataclass(frozen=True)
class Failure:
    quarter: str
    check: str
    why: str
    # The quarter that answers for it, and whether that one is accepted.
    charged_to: str
    is_accepted: bool


def keep_results(
    workspace: Workspace,
    command: str,
    shown: Inputs,
    failures: Sequence[Failure],
    results: list[dict[str, Any]],
    *,
    is_refused: bool,
) -> Path:
    """`shown` has the version of each quarter that the page is about."""
    from dynprov.reports.checks import checks_page
    from dynprov.warehouse.export import to_csv

    staging, moment, quarters = workspace.staging, now(), list(shown.quarters)
    odd = staging.read(shown, quarters, CHECKED)
    named = odd["quarter"].unique().to_list() or quarters[:1]
    names = staging.read(shown, named, ITEMS, ["quarter", "bank_id", "name"])
    odd = odd.join(names, on=["quarter", "bank_id"], how="left", maintain_order="left")
    facts = {quarter: staging.facts(shown, quarter) for quarter in quarters}
    judged = pl.DataFrame(
        {"quarter": quarter, "files": file_names(shown.sources(quarter)), "banks": known["totals"]["banks"]}
        for quarter, known in facts.items()
    )
    title, is_synthetic = f"{command} of {moment[:19]} UTC", any(f["synthetic"] for f in facts.values())
    page = checks_page(judged, odd, list(map(vars, failures)), title, is_synthetic=is_synthetic, is_refused=is_refused)
    folder = workspace.store.checks / f"{moment[:23].replace(':', '')}-{'demo' if shown.demo else command}"
    files.write_bytes(
        folder / "banks.csv", to_csv(odd.select("quarter", "bank_id", "name", "check", "value", "message")).encode()
    )
    files.write_bytes(folder / "results.json", json.dumps(results, indent=1, default=float).encode())
    files.write_bytes(folder / "index.html", page.encode())
    health.seal_check_results(folder)
    return folder / "index.html"
