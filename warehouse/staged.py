"""Staged quarters: a cache, keyed by the input's bytes, the catalogue and the code."""

import hashlib
import io
import json
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import polars as pl

from dynprov.warehouse import files
from dynprov.warehouse.manifest import Inputs, RawFile, Sources
from dynprov.warehouse.store import Store

# The parts of a staged quarter: its banks, what reading found, its sources compared, and what the checks found.
ITEMS, FINDINGS, COMPARED, CHECKED = "items", "findings", "compared", "checked"
_FACTS = "dynprov"


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:16]


@lru_cache(maxsize=4096)
def _footer(path: Path, seal: str) -> str:
    with path.open("rb") as stream:
        return pl.read_parquet_metadata(stream)[_FACTS]


@dataclass(frozen=True)
class Staged:
    """A frame in the cache, with a few facts in its footer. Its checksum is in a file beside it."""

    path: Path

    @property
    def _seal(self) -> Path:
        return self.path.with_suffix(".crc")

    def facts(self) -> dict[str, Any] | None:
        """None if the file is absent or damaged, and so has to be made again."""
        try:
            seal = self._seal.read_text()
            return dict(json.loads(_footer(self.path, seal))) if seal == files.seal(self.path) else None
        except (OSError, KeyError, ValueError, pl.exceptions.PolarsError):
            return None

    def scan(self) -> pl.LazyFrame:
        return pl.scan_parquet(self.path, glob=False)

    def write(
        self,
        frame: pl.DataFrame,
        facts: dict[str, Any] | None = None,
        row_group_size: int | None = None,
        footer: dict[str, str] | None = None,
    ) -> None:
        """A file with a `footer` will be published as it is, so it is packed harder."""
        buffer = io.BytesIO()
        metadata = {_FACTS: json.dumps(facts or {}), **(footer or {})}
        packing: dict[str, Any] = {"compression": "zstd", "compression_level": 1} if footer else {"compression": "lz4"}
        frame.write_parquet(buffer, metadata=metadata, row_group_size=row_group_size, **packing)
        files.write_bytes(self.path, buffer.getvalue())
        self._seal.write_text(files.seal(self.path) or "")


@dataclass(frozen=True)
class Staging:
    """The cache for one recipe: one version of the code and the catalogue."""

    store: Store
    recipe: str

    def quarter(self, quarter: str, sources: Sources, part: str = ITEMS) -> Staged:
        key = digest([served.model_dump() for served in sources])
        return Staged(self.store.staged / self.recipe / f"{quarter}-{sources[0].source}-{key}.{part}.parquet")

    def read(
        self, inputs: Inputs, quarters: Iterable[str], part: str = ITEMS, columns: Sequence[str] = ()
    ) -> pl.DataFrame:
        paths = [self.quarter(quarter, inputs.sources(quarter), part).path for quarter in quarters]
        return pl.scan_parquet(paths, glob=False).select(columns or pl.all()).collect()

    def read_sparse(self, inputs: Inputs, quarters: Sequence[str], columns: Sequence[str]) -> pl.DataFrame:
        """The banks. A column that is blank throughout is not read, and takes no memory."""
        filled = {name for quarter in quarters for name in self.facts(inputs, quarter)["filled"]}
        kinds = self.quarter(quarters[0], inputs.sources(quarters[0])).scan().collect_schema()
        rows = self.read(inputs, quarters, ITEMS, [name for name in columns if name in filled])
        return rows.with_columns(pl.lit(None, kinds[name]).alias(name) for name in columns if name not in filled)

    def facts(self, inputs: Inputs, quarter: str, part: str = ITEMS) -> dict[str, Any]:
        """Empty if the part is not staged."""
        return self.quarter(quarter, inputs.sources(quarter), part).facts() or {}

    def export(self, raw: RawFile) -> Staged:
        """A file of many quarters, parsed once."""
        return Staged(self.store.staged / self.recipe / f"export-{raw.sha256[:16]}.parquet")

    def is_whole(self, quarter: str, sources: Sources) -> bool:
        return all(self.quarter(quarter, sources, part).facts() is not None for part in (ITEMS, FINDINGS, COMPARED))

    def keep_only(self, inputs: Inputs) -> None:
        """Empty the cache of the quarters and exports that these inputs do not use."""
        used = {self.quarter(q, inputs.sources(q)[:n]).path.name.split(".")[0] for q in inputs.quarters for n in (1, 9)}
        used |= {self.export(raw).path.stem for raw in inputs.raw_files()}
        for path in (self.store.staged / self.recipe).glob("[0-9e]*"):
            if path.name.split(".")[0] not in used:
                path.unlink()

    def drop_other_recipes(self) -> None:
        for folder in self.store.staged.glob("[0-9a-f]" * len(self.recipe)):
            if folder.name != self.recipe:
                shutil.rmtree(folder, ignore_errors=True)
