"""Write a mart or a query as CSV, xlsx, Parquet, Stata or JSON."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import polars as pl

from dynprov.analyses.options import FromRelease, mart_names
from dynprov.analyses.results import Result
from dynprov.analyses.status import query_notes
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.schemas.options import option
from dynprov.schemas.tables import fields, tables
from dynprov.warehouse import export as writers
from dynprov.warehouse.marts import Marts, catalogue_of
from dynprov.warehouse.sql import stream_query


class Options(FromRelease):
    example = "industry_quarters --output industry.xlsx"
    gives_table = False
    positional = ("output",)
    what: str = option(..., "A mart's name, or a query.", metavar="MART_OR_SQL", place="argument", complete=mart_names)
    output: Path = option(..., "The file to write.", "--output -o", "FILE")
    format: Literal["csv", "xlsx", "parquet", "stata", "json"] | None = option(None, "Else as the name ends.")


def run(options: Options) -> Result:
    what, path = options.what, options.output
    kind = options.format or writers.format_of(path)
    if kind is None:
        raise InputError(f"{path}: end the name in .csv, .xlsx, .parquet, .dta or .json, or give --format")
    is_mart = re.fullmatch(r"\w+", what)

    def write(marts: Marts) -> list[Note]:
        heights, manifest, catalogue = [], marts.manifest, catalogue_of(marts.manifest)

        def parts() -> Iterator[pl.DataFrame]:
            for part in [marts.read(what)] if is_mart else stream_query(marts, what):
                heights.append(part.height)
                yield part

        own = {field.name: field for field in tables(catalogue)[what].fields} if what in marts.names else {}
        writers.write_table(path, parts(), kind, fields(catalogue) | own, manifest)
        said = f"Wrote {{rows:,}} {'SYNTHETIC ' * manifest.synthetic}rows of release {{release}} to {{file}}."
        wrote = important("exported", said, rows=sum(heights), release=manifest.release_id, file=str(path))
        return [*query_notes(marts, what), wrote]

    return Result(notes=options.store.read(write), file=path)
