"""One set of marts, to read from."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dynprov.schemas.errors import DynprovError, InputError
from dynprov.warehouse.manifest import Manifest

CALL_ITEMS = "call_items"


def _has_footer(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            stream.seek(-4, os.SEEK_END)
            return stream.read() == b"PAR1"
    except OSError:
        return False


@dataclass(frozen=True)
class Marts:
    folder: Path
    manifest: Manifest

    @property
    def names(self) -> list[str]:
        return sorted(self.manifest.row_counts)

    def files(self, name: str) -> list[Path]:
        if name not in self.manifest.row_counts:
            advice = "; run `dynprov backfill --all-items`" if name == CALL_ITEMS else ""
            raise InputError(f"no mart {name!r}{advice}; the marts are {', '.join(self.names)}")
        paths = (
            sorted((self.folder / name).glob("*.parquet")) if name == CALL_ITEMS else [self.folder / f"{name}.parquet"]
        )
        if not (paths and all(map(_has_footer, paths))):
            raise DynprovError(f"the mart {name} in {self.folder} is missing or cut short; run `dynprov rebuild`")
        return paths

    def is_whole(self, name: str) -> bool:
        try:
            return bool(self.files(name))
        except DynprovError:
            return False

    def scan(self, name: str) -> pl.LazyFrame:
        """A column that dynprov has gained since the mart was published is null."""
        rows = pl.concat((pl.scan_parquet(path, glob=False) for path in self.files(name)), how="diagonal_relaxed")
        return rows.with_columns(pl.lit(None, kind).alias(column) for column, kind in self.lacking(name).items())

    def lacking(self, name: str) -> dict[str, pl.DataType]:
        from dynprov.schemas.tables import table

        with self.files(name)[0].open("rb") as stream:
            stored = pl.read_parquet_schema(stream)
        return {column: kind for column, kind in table(name).schema.items() if column not in stored}

    def read(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        rows = self.scan(name)
        if unknown := [column for column in columns or () if column not in rows.collect_schema()]:
            raise InputError(f"{name} has no column {unknown[0]!r}")
        return (rows if columns is None else rows.select(pl.selectors.by_name(columns))).collect()

    def captions(self) -> dict[str, str]:
        """What the bulk files call each column of call_items, in the latest quarter that has it."""
        captions: dict[str, str] = {}
        for path in self.files(CALL_ITEMS):
            with path.open("rb") as stream:
                columns = json.loads(pl.read_parquet_metadata(stream)["columns"])
            captions |= {name: column["description"] for name, column in columns.items()}
        return captions
