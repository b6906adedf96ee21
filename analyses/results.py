"""What a command gives back, and saving that to the warehouse as marts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl
from pydantic import model_validator

from dynprov.schemas.errors import DynprovError
from dynprov.schemas.notes import Note, as_record, important
from dynprov.schemas.options import InWarehouse, option
from dynprov.schemas.tables import table
from dynprov.warehouse.manifest import Manifest, SavedResult
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.software import this_software
from dynprov.warehouse.store import Store

if TYPE_CHECKING:
    from dynprov.transforms.provisioning.scenario import Scenario

_WRITTEN = "written"
SYNTHETIC = important("synthetic", "This warehouse holds SYNTHETIC filings.")


class View:
    """A result's main columns, in one table or several. On a narrow screen the last are left out first.

    `when` is the flag that asks for it, and `mart` the mart that has all its columns. `units` names, for each of
    amount, fraction, bytes, plain and exact, the columns whose unit no mart gives.
    """

    def __init__(self, *tables: str, when: str = "", mart: str = "", **units: str) -> None:
        self.tables, self.when, self.mart = [names.split() for names in tables], when, mart
        self.units = {name: unit for unit, names in units.items() for name in names.split()}


@dataclass(frozen=True)
class Result:
    table: pl.DataFrame | None = None
    notes: Sequence[Note] = ()
    view: View | None = None
    # What stands for it on a screen, where the whole would be too much.
    brief: "Result | None" = None
    # Its words, which stand before any table; and the file that it wrote.
    text: str = ""
    file: Path | None = None
    # It is raised once the rest has been shown.
    failure: DynprovError | None = None
    # What --save publishes: marts, with what they were run with and on, and a scenario for every later run.
    marts: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    fingerprint: str | None = None
    scenario: "Scenario | None" = None


class Saving(InWarehouse):
    save: bool = option(False, "Also publish the result in the warehouse's marts.")

    @model_validator(mode="after")
    def _saves_beside_the_current_marts(self) -> "Saving":
        if self.save and getattr(self, "release", None):
            raise ValueError("--save adds to the current marts, so it takes no --release")
        return self


def written(path: Path) -> Note:
    return important(_WRITTEN, "Wrote {file}.", file=str(path))


def synthetic_notes(marts: Marts) -> list[Note]:
    return [SYNTHETIC] * marts.manifest.synthetic


def save(store: Store, result: Result) -> Note:
    """Publish the marts beside the others, in place of any earlier result of their names."""
    from dynprov.warehouse.publish import Publication

    with store.writing():
        manifest = store.manifest() or Manifest()
        publication = Publication(store, synthetic=manifest.synthetic)
        for name in manifest.row_counts.keys() - result.marts.keys():
            publication.carry(Marts(store.marts, manifest), name)
        for name, rows in result.marts.items():
            publication.write(table(name), rows)
        settings = {**result.settings, **as_record(note for note in result.notes if note.kind != _WRITTEN)}
        record = SavedResult(settings=settings, data_fingerprint=result.fingerprint, software=this_software())
        results = manifest.results | dict.fromkeys(result.marts, record)
        manifest = publication.commit(manifest.model_copy(update={"results": results, "moved": []}), "--save")
    said = "Saved in {folder} as {marts}, in release {release}."
    return important("saved", said, folder=str(store.marts), marts=[*result.marts], release=manifest.release_id)
