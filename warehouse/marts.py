"""One set of marts, to read from."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from dynprov.schemas.errors import DamagedError, InputError, MissingDataError
from dynprov.warehouse import files
from dynprov.warehouse.manifest import Manifest

if TYPE_CHECKING:
    from dynprov.schemas.catalogue import Catalogue

CALL_ITEMS, DESCRIPTION = "call_items", "datapackage.json"


def catalogue_of(manifest: Manifest) -> "Catalogue":
    """With the items that a user had added for this release."""
    from dynprov.schemas.catalogue import Item, standard_catalogue

    added = {name: Item.model_validate(item) for name, item in manifest.added_items.items()}
    return standard_catalogue().extended(added)


def shared_start(first: Path, second: Path) -> int:
    """How many rows at the start of two Parquet files are the same bytes, and so need no comparing."""
    import pyarrow.parquet as pq

    with first.open("rb") as ones, second.open("rb") as others:
        one, other, rows = pq.read_metadata(first), pq.read_metadata(second), 0
        for at in range(min(one.num_row_groups, other.num_row_groups) * one.schema.equals(other.schema)):
            group = one.row_group(at)
            last = group.column(group.num_columns - 1)
            size = (last.dictionary_page_offset or last.data_page_offset) + last.total_compressed_size - ones.tell()
            if not group.equals(other.row_group(at)) or ones.read(size) != others.read(size):
                break
            rows += group.num_rows
    return rows


def _has_footer(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            stream.seek(-4, os.SEEK_END)
            return stream.read() == b"PAR1"
    except OSError:
        return False


def _is_readable(path: Path) -> bool:
    try:
        pl.read_parquet(path, glob=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        return False
    return True


@dataclass(frozen=True)
class Marts:
    folder: Path
    manifest: Manifest

    @property
    def names(self) -> list[str]:
        return sorted(self.manifest.row_counts)

    @property
    def held(self) -> list[str]:
        """The marts that are still kept, which for the current ones is all."""
        return self.names

    @property
    def _seals(self) -> dict[str, str]:
        return self.manifest.checksums

    def files(self, name: str) -> list[Path]:
        if name not in self.manifest.row_counts:
            advice = "; run `dynprov backfill --all-items`" if name == CALL_ITEMS else ""
            raise InputError(f"no mart {name!r}{advice}; the marts are {', '.join(self.names)}")
        if name not in self.held:
            raise self.not_kept(f"its mart {name}")
        paths = self.paths(name)
        if not (paths and all(map(self._is_sound, paths))):
            raise self.damaged(name)
        return paths

    def damaged(self, name: str) -> DamagedError:
        return DamagedError(f"the mart {name} in {self.folder} is missing or damaged; run `dynprov rebuild`")

    def not_kept(self, what: str) -> MissingDataError:
        release, pruned_at = self.manifest.release_id, self.manifest.pruned_at
        why = f"was pruned on {pruned_at[:10]}, and lacks" if pruned_at else "was replaced without keeping"
        advice = f"`dynprov rebuild --release {release} --into DIR` builds it again, and checks the figures"
        return MissingDataError(f"release {release} {why} {what}; {advice}")

    def paths(self, name: str) -> list[Path]:
        """Where its files should be. `files` also checks them."""
        if name != CALL_ITEMS:
            return [self.folder / f"{name}.parquet"]
        listed = [self.folder / path for path in self.manifest.checksums if path.startswith(f"{name}/")]
        return listed or sorted((self.folder / name).glob("*.parquet"))

    def _is_sound(self, path: Path) -> bool:
        """Format 1 has no checksums."""
        expected = self._seals.get(path.relative_to(self.folder).as_posix())
        return files.seal(path) == expected if expected else _has_footer(path)

    def is_whole(self, name: str) -> bool:
        return name in self.held and not self.damaged_files(name)

    def is_all_there(self) -> bool:
        sealed = (self._is_sound(self.folder / name) for name in self.manifest.checksums)
        return all(map(self.is_whole, self.names)) and all(sealed)

    def damaged_files(self, name: str) -> list[Path]:
        """Without checksums, only reading all of a file can tell."""
        paths = self.paths(name) or [self.folder / name]
        is_sealed = bool(self._seals)
        return [path for path in paths if not (self._is_sound(path) and (is_sealed or _is_readable(path)))]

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


class KeptMarts(Marts):
    """Those in a release's own folder. It lacks some if it was pruned, or was replaced by a version that kept none."""

    @property
    def held(self) -> list[str]:
        own = {name: [path.relative_to(self.folder).as_posix() for path in self.paths(name)] for name in self.names}
        return [name for name, paths in own.items() if paths and self._seals.keys() >= set(paths)]

    @property
    def _seals(self) -> dict[str, str]:
        return self.manifest.kept

    def damaged(self, name: str) -> DamagedError:
        again = f"`dynprov rebuild --release {self.manifest.release_id} --into DIR` builds it again"
        advice = f"`dynprov rebuild` restores it if there is a copy, and else {again}"
        return DamagedError(f"the mart {name} in {self.folder} is missing or damaged; {advice}")
