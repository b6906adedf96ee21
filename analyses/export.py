"""export: a mart or a query, as a file."""

import re
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from dynprov.analyses.query import query_notes
from dynprov.schemas.errors import InputError
from dynprov.schemas.tables import fields, tables
from dynprov.warehouse import export as writers
from dynprov.warehouse.marts import Marts, catalogue_of
from dynprov.warehouse.sql import stream_query
from dynprov.warehouse.store import Store


def export(store: Store, what: str, path: Path, kind: str | None) -> list[str]:
    kind = kind or writers.format_of(path)
    if kind is None:
        raise InputError(f"{path}: end the name in .csv, .xlsx, .parquet, .dta or .json, or give --format")
    is_mart = re.fullmatch(r"\w+", what)

    def write(marts: Marts) -> list[str]:
        heights, manifest, catalogue = [], marts.manifest, catalogue_of(marts.manifest)

        def parts() -> Iterator[pl.DataFrame]:
            for part in [marts.read(what)] if is_mart else stream_query(marts, what):
                heights.append(part.height)
                yield part

        own = {field.name: field for field in tables(catalogue)[what].fields} if what in marts.names else {}
        writers.write_table(path, parts(), kind, fields(catalogue) | own, manifest)
        rows = f"{sum(heights):,} {'SYNTHETIC ' * manifest.synthetic}rows"
        return [*query_notes(marts, what), f"Wrote {rows} of release {manifest.release_id} to {path}."]

    return store.read(write)
