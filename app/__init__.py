"""What US banks would have held under dynamic loan-loss provisioning."""

import os
from typing import TYPE_CHECKING, Any

from dynprov.schemas.errors import BackgroundWarning, DynprovError, DynprovWarning, InputError

if TYPE_CHECKING:
    from dynprov.api import Answer, Panel, Warehouse, open_panel, open_warehouse, run
    from dynprov.schemas.notes import Note

__all__ = [
    "Answer",
    "BackgroundWarning",
    "DynprovError",
    "DynprovWarning",
    "InputError",
    "Note",
    "Panel",
    "Warehouse",
    "open_panel",
    "open_warehouse",
    "run",
]
__version__ = "0.3.0"

# Prefect and Great Expectations read these once, when they are imported.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")


def __getattr__(name: str) -> Any:
    """The API loads Polars, so it is imported on first use and not for every command."""
    if name not in __all__:
        raise AttributeError(f"module 'dynprov' has no attribute {name!r}")
    from dynprov import api

    return getattr(api, name)
