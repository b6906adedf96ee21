"""A warehouse, with what decides its numbers besides the inputs: the code and the catalogue."""

import hashlib
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

from dynprov.schemas.catalogue import Catalogue
from dynprov.schemas.settings import Settings, load_settings
from dynprov.warehouse.staged import Staging, digest
from dynprov.warehouse.store import Store

_LAYERS = ("schemas", "sources", "transforms", "warehouse", "analyses", "flows")


@cache
def code_version() -> str:
    """A hash of the code itself, so that a mended fault is never hidden by a cached result."""
    hashed = hashlib.sha256()
    for layer in _LAYERS:
        for path in sorted(Path(str(files(f"dynprov.{layer}"))).rglob("*")):
            if path.suffix in (".py", ".toml"):
                hashed.update(path.read_bytes())
    return hashed.hexdigest()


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
