"""Running the backfill flow again on what is archived: with a new scenario, or as an earlier release."""

from functools import partial
from pathlib import Path
from shlex import quote

import polars as pl

from dynprov.analyses.own_rules import trust
from dynprov.analyses.scenarios import save_scenario
from dynprov.flows.journal import ShortfallError
from dynprov.flows.runtime.engine import without_prefect
from dynprov.flows.runtime.launch import launch
from dynprov.reports.differences import sentence
from dynprov.reports.progress import say
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.transforms.differences import COLUMN_ADDED
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.warehouse import releases
from dynprov.warehouse.files import local_path, new_folder
from dynprov.warehouse.software import this_software
from dynprov.warehouse.store import Store

_MOST_SHOWN = 5


def publish_scenario(warehouse: Path, scenario: Scenario, is_command_line: bool) -> Note:
    """Only the command line may take over the signals, and end the process on one."""
    store = Store(warehouse)
    with store.writing():
        # Marts of format 1 have no copy of their scenarios yet, and this may replace one.
        releases.keep_current(store)
        path = save_scenario(store, scenario)
    if scenario.own_rule:
        trust(scenario.own_rule.code)
    backfill = partial(launch, "backfill", use_prefect=False) if is_command_line else without_prefect("backfill")
    release = backfill(warehouse=warehouse, rebuild=True).release
    moved = store.read(lambda marts: marts.manifest.moved)[:1]
    said = "Saved {file}, and published it in the marts as release {release}." + " Moved most: {moved}." * bool(moved)
    return important("published", said, file=str(path), release=release, moved=moved)


def rebuild_release(store: Store, into: Path, publish_to: str | None) -> tuple[bool, list[str]]:
    """Build the store's release again in a new warehouse. Gives whether its figures are the same, and that in words."""
    from dynprov.analyses import diff

    target = Store(local_path(into).absolute())
    if target.root.exists() and (not target.root.is_dir() or any(target.root.iterdir())):
        raise InputError(f"{target.root}: give --into a new or empty folder")
    with new_folder(target.root, unless=ShortfallError):
        cited = releases.lay_out(store, target)
        inputs, release = cited.manifest.inputs, cited.manifest.release_id
        # It was published once, so a check that has grown stricter since must not keep it from coming back.
        accept = [quarter for quarter in inputs.quarters if quarter not in inputs.fallbacks]
        launch("backfill", use_prefect=False, warehouse=into, rebuild=True, accept=accept, publish_to=publish_to)
    rebuilt = target.read(lambda marts: marts)
    compared = diff.compare(cited, rebuilt, diff.Options(marts=diff.with_figures(cited)))
    for warning in compared.warnings:
        say(str(warning))
    found = compared.table.filter(pl.col("kind") != COLUMN_ADDED)
    made = f"Release {release} was made by {cited.manifest.made_by}, and this is {this_software()}."
    if found.is_empty():
        return True, [f"{made} {into} has the same figures."]
    home = f"--warehouse {quote(str(store.root))}"
    kept = f"The cited figures are still kept: `dynprov query SQL --release {release} {home}` reads them."
    gone = "Where the release's own mart is gone, only the code that made it can give the cited figures."
    return False, [
        f"{made} THE FIGURES DIFFER in {', '.join(found['mart'].unique(maintain_order=True))}. The largest:",
        *(f"  {sentence(row)}" for row in found.head(_MOST_SHOWN).iter_rows(named=True)),
        f"So {into} is another release. `dynprov diff {release} {quote(str(into))} {home}` lists every change.",
        kept if set(found["mart"]) <= set(cited.held) else gone,
    ]
