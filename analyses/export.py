"""export: a mart or a query, as a file."""

import re
from pathlib import Path

from dynprov.analyses.query import query_notes
from dynprov.schemas.errors import InputError
from dynprov.schemas.settings import load_settings
from dynprov.schemas.tables import fields, tables
from dynprov.warehouse import export as writers
from dynprov.warehouse.sql import run_query
from dynprov.warehouse.store import Store


def export(warehouse: Path, what: str, path: Path, kind: str | None) -> list[str]:
    kind = kind or writers.format_of(path)
    if kind is None:
        raise InputError(f"{path}: end the name in .csv, .xlsx, .parquet, .dta or .json, or give --format")
    store, is_mart = Store(warehouse), re.fullmatch(r"\w+", what)
    rows, manifest, notes = store.read(
        lambda marts: (
            marts.read(what) if is_mart else run_query(marts, what),
            marts.manifest,
            query_notes(marts, what),
        )
    )
    catalogue = load_settings(store.settings).catalogue
    own = {field.name: field for field in tables(catalogue)[what].fields} if is_mart else {}
    writers.write_table(path, rows, kind, fields(catalogue) | own, manifest.release_id)
    return [
        *notes,
        f"Wrote {rows.height:,} {'SYNTHETIC ' * manifest.synthetic}rows of release {manifest.release_id} to {path}.",
    ]
