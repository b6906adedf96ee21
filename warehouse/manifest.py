"""manifest.json: what a set of marts was made from. It is published with them, in the same step."""

import json
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from dynprov.schemas.errors import DynprovError

FORMAT_VERSION = 1
MANIFEST = "manifest.json"


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class RawFile(_Record):
    name: str
    sha256: str
    bytes: int


class Served(_Record):
    """Where a quarter came from."""

    source: Literal["cdr", "chicago", "fdic"]
    inputs: tuple[RawFile, ...]

    @property
    def names(self) -> str:
        return ", ".join(raw.name for raw in self.inputs)

    @property
    def checksums(self) -> str:
        return " ".join(raw.sha256 for raw in self.inputs)


class Inputs(_Record):
    """Everything that the marts follow from, but for the code, the settings and the saved scenarios."""

    quarters: dict[str, Served] = {}
    mergers: RawFile | None = None
    series: dict[str, RawFile] = {}
    all_items: bool = False
    accepted: dict[str, str] = {}  # a quarter that failed its checks, and the checksums that were accepted
    download_source: str = "auto"
    demo: bool = False


class SavedResult(_Record):
    """An analysis saved as a mart. It is stale once the quarters that it was worked out from have changed."""

    settings: dict[str, Any]
    data_fingerprint: str | None


class Manifest(_Record):
    format_version: int = FORMAT_VERSION
    dynprov_version: str = ""
    published_at: str = ""
    fingerprint: str = ""
    data_fingerprint: str = ""
    synthetic: bool = False
    inputs: Inputs = Inputs()
    added_items: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    row_counts: dict[str, int] = {}
    results: dict[str, SavedResult] = {}

    def is_stale(self, result: str) -> bool:
        return self.results[result].data_fingerprint not in (None, self.data_fingerprint)


def read_manifest(path: Path) -> Manifest:
    try:
        document = json.loads(path.read_bytes())
        version = document["format_version"]
        if version > FORMAT_VERSION:
            raise DynprovError(f"{path}: format {version} is newer than this dynprov reads; upgrade dynprov")
        return Manifest.model_validate(document)
    except (ValueError, KeyError, TypeError, ValidationError) as error:
        raise DynprovError(
            f"{path} is damaged; restore it, or move {path.parent} away and run `dynprov backfill --input` on raw/"
        ) from error
