"""Which code and libraries are running, as a release records them."""

import hashlib
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.resources import files
from pathlib import Path

from dynprov.warehouse.manifest import Software

_LAYERS = ("schemas", "sources", "transforms", "warehouse", "analyses", "flows")
_DESCRIBE = ("git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*")


@cache
def code_version() -> str:
    """A hash of the code itself, so that a mended fault is never hidden by a cached result."""
    hashed = hashlib.sha256()
    for layer in _LAYERS:
        for path in sorted(Path(str(files(f"dynprov.{layer}"))).rglob("*")):
            if path.suffix in (".py", ".toml"):
                hashed.update(path.read_bytes())
    return hashed.hexdigest()


def commit_of(layer: Path) -> str | None:
    """A checkout asks git. An installed copy has the answer that setup.py was given."""
    with suppress(OSError, subprocess.SubprocessError):
        if (layer.parent / ".git").exists():
            asked = subprocess.run(_DESCRIBE, cwd=layer, capture_output=True, text=True, check=True, timeout=10)
            return asked.stdout.strip()
        return (layer / "commit.txt").read_text().strip()
    return None


@cache
def this_software() -> Software:
    libraries = {}
    for name in re.findall(r"(?m)^[\w.-]+", "\n".join(metadata.requires("dynprov") or ())):
        with suppress(metadata.PackageNotFoundError):
            libraries[name] = metadata.version(name)
    return Software(
        version=metadata.version("dynprov"),
        commit=commit_of(Path(__file__).resolve().parent),
        code=code_version(),
        python=platform.python_version(),
        system=f"{platform.system()} {platform.machine()}",
        libraries=libraries,
    )
