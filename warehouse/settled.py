"""The early years of a mart that is written year by year, cached so that a new quarter need not redo them."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import accumulate
from pathlib import Path

import polars as pl

from dynprov.schemas.tables import Table
from dynprov.warehouse import files, parquet
from dynprov.warehouse.parquet import Written
from dynprov.warehouse.signatures import Tally
from dynprov.warehouse.staged import Staging, digest


def settled_years(
    staging: Staging,
    table: Table,
    causes: Mapping[int, object],
    build: Callable[[Iterable[int]], Iterable[pl.DataFrame]],
    *,
    synthetic: bool,
) -> Written | None:
    """A file of these years, which goes on from the longest one that is kept and still holds.

    `causes` has, for each year in order, all that its rows follow from.
    """
    folder, years = staging.store.staged / staging.recipe, list(causes)
    keys = list(accumulate(causes.values(), digest, initial=digest(synthetic, pl.__version__)))[1:]
    paths = [folder / f"settled-{table.name}-{key}.parquet" for key in keys]
    count, written = max(((at + 1, kept) for at, path in enumerate(paths) if (kept := _kept(path))), default=(0, None))
    if count < len(years):
        with files.replacing(paths[-1]) as partial:
            tally = parquet.write(partial, table, build(years[count:]), synthetic=synthetic, after=written).tally
        written = Written(paths[-1], tally)
        record = tally.model_dump_json()
        files.write_bytes(
            paths[-1].with_suffix(".json"), json.dumps([record, digest(record, files.seal(paths[-1]))]).encode()
        )
    for path in folder.glob(f"settled-{table.name}-*"):
        if not (written and path.stem == written.path.stem):
            path.unlink()
    return written


def _kept(path: Path) -> Written | None:
    with suppress(OSError, ValueError, TypeError):
        record, check = json.loads(path.with_suffix(".json").read_bytes())
        if check == digest(record, files.seal(path)):
            return Written(path, Tally.model_validate_json(record))
    return None
