"""Saving an analysis to the warehouse as marts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from dynprov.analyses.data import Origin
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.warehouse.manifest import Manifest, SavedResult
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.software import this_software
from dynprov.warehouse.store import Store


@dataclass(frozen=True)
class Analysis:
    """The marts that an analysis can be saved as, and what it was run with and on."""

    marts: Mapping[str, pl.DataFrame]
    settings: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    data_fingerprint: str | None = None


def record_of(origin: Origin, scenario: Scenario, **settings: Any) -> dict[str, Any]:
    data = origin.table.path.name if origin.table else "warehouse"
    return {"data": data, "scenario": scenario.model_dump(mode="json", exclude_defaults=True), **settings}


def save(store: Store, analysis: Analysis) -> str:
    """Publish the marts beside the others, in place of any earlier result of their names."""
    from dynprov.warehouse.publish import Publication

    with store.writing():
        manifest = store.manifest() or Manifest()
        publication = Publication(store, synthetic=manifest.synthetic)
        for name in manifest.row_counts.keys() - analysis.marts.keys():
            publication.carry(Marts(store.marts, manifest), name)
        for name, rows in analysis.marts.items():
            publication.write(table(name), rows)
        settings = analysis.settings | {"notes": analysis.notes}
        record = SavedResult(settings=settings, data_fingerprint=analysis.data_fingerprint, software=this_software())
        results = manifest.results | dict.fromkeys(analysis.marts, record)
        manifest = publication.commit(manifest.model_copy(update={"results": results, "moved": []}), "--save")
    return f"Saved in {store.marts} as {' and '.join(analysis.marts)}, in release {manifest.release_id}."
