"""A warehouse, with what decides its numbers besides the inputs: the code and the catalogue."""

from dataclasses import dataclass
from pathlib import Path

from dynprov.schemas.catalogue import Catalogue
from dynprov.schemas.settings import Settings, load_settings
from dynprov.warehouse.software import code_version
from dynprov.warehouse.staged import Staging, digest
from dynprov.warehouse.store import Store


@dataclass(frozen=True)
class Workspace:
    """A warehouse with its settings. It is small, and can be sent to a worker."""

    store: Store
    settings: Settings
    catalogue: Catalogue
    staging: Staging

    @classmethod
    def at(cls, root: Path) -> "Workspace":
        store = Store(root.absolute())
        settings = load_settings(store.settings)
        recipe = digest(code_version(), settings.model_dump()["items"])
        return cls(store, settings, settings.catalogue, Staging(store, recipe))
