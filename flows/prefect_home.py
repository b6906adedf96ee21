"""Prefect's settings, made before it is imported, so that a user has nothing to set up."""

import os
from pathlib import Path


def configure_prefect(warehouse: Path) -> None:
    """Run history goes beside the marts: first starts that share one new Prefect folder race and fail."""
    users_profiles = Path.home() / ".prefect" / "profiles.toml"
    if "PREFECT_HOME" not in os.environ and users_profiles.exists():
        os.environ.setdefault("PREFECT_PROFILES_PATH", str(users_profiles))
    defaults = {
        "PREFECT_HOME": str(warehouse.absolute() / "prefect"),
        "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "true",
        "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180",
        # Failures are reported in plain words. Prefect's own account of them goes to its server only.
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
        "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    }
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
