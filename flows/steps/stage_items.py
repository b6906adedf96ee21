"""The part of staging that keeps every item of a quarter, for the call_items mart."""

import json
from concurrent.futures import ThreadPoolExecutor

import polars as pl

from dynprov.schemas.filings import bank_id
from dynprov.schemas.periods import quarter_end
from dynprov.schemas.tables import Field, descriptions, table
from dynprov.sources import chicago
from dynprov.sources.cdr.all_items import read_all_items
from dynprov.warehouse import raw as archive
from dynprov.warehouse.manifest import Sources
from dynprov.warehouse.marts import CALL_ITEMS
from dynprov.warehouse.staged import Staged
from dynprov.warehouse.workspace import Workspace

# A quarter with all its items takes about 1 GB, which stays with the thread that read it. So only two threads do.
AT_ONCE = 2
_READERS = ThreadPoolExecutor(AT_ONCE)


def staged_call_items(workspace: Workspace, quarter: str, sources: Sources) -> Staged | None:
    """Where the quarter's items are kept. The FDIC's fields are not Call Report items, so it has none."""
    return None if sources[0].source == "fdic" else workspace.staging.quarter(quarter, sources[:1], CALL_ITEMS)


def unstaged_call_items(workspace: Workspace, quarter: str, sources: Sources) -> bool:
    target = staged_call_items(workspace, quarter, sources)
    return target is not None and target.facts() is None


def stage_call_items(workspace: Workspace, quarter: str, sources: Sources) -> None:
    target = workspace.staging.quarter(quarter, sources[:1], CALL_ITEMS)
    _READERS.submit(_stage, workspace, quarter, sources, target).result()


def _stage(workspace: Workspace, quarter: str, sources: Sources, target: Staged) -> None:
    from dynprov.schemas.frames import validate

    [raw] = sources[0].inputs
    read = read_all_items if sources[0].source == "cdr" else chicago.read_all_items
    cells, captions = read(archive.verified(workspace.store, raw), raw.name, quarter)
    keys = cells.select("rssd_id", fdic_cert=None).select(
        bank_id(), quarter=pl.lit(quarter), report_date=quarter_end(quarter)
    )
    definition = table(CALL_ITEMS)
    validate(keys, definition)
    columns = descriptions([*definition.fields, *(Field(code, "", "", caption) for code, caption in captions.items())])
    is_synthetic = (workspace.staging.quarter(quarter, sources).facts() or {}).get("synthetic", False)
    footer = {
        "description": definition.description,
        "columns": json.dumps(columns),
        "synthetic": json.dumps(is_synthetic),
    }
    target.write(keys.hstack(cells.drop("rssd_id")), {"rows": cells.height}, footer=footer)
