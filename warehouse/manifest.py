"""manifest.json: what a set of marts was made from. It is published with them, in the same step."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from dynprov.schemas.errors import DamagedError, DynprovError
from dynprov.warehouse import files

# Each format only adds fields. From 3 on, a release's folder has all its marts.
FORMAT_VERSION = 3
MANIFEST = "manifest.json"


def _inside(name: str) -> str:
    """A manifest may come from anyone, and its files are copied and pruned."""
    path = PureWindowsPath(name)
    if path.anchor or ".." in path.parts:
        raise ValueError("it leads out of its folder")
    return name


_Inside = Annotated[str, AfterValidator(_inside)]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True)


class RawFile(_Record):
    name: str
    sha256: str
    bytes: int


class Served(_Record):
    """One source's files for a quarter, oldest first. FDIC exports may hold only ids, and so no figures."""

    source: Literal["cdr", "chicago", "fdic"]
    inputs: tuple[RawFile, ...]
    has_figures: bool = True
    is_subset: bool = False  # the CDR's yearly download of three schedules

    @property
    def names(self) -> str:
        return ", ".join(raw.name for raw in self.inputs)

    @property
    def checksums(self) -> str:
        return " ".join(raw.sha256 for raw in self.inputs)


# A quarter's sources, the best first.
Sources = tuple[Served, ...]


def checksums(sources: Sources) -> str:
    return " ".join(served.checksums for served in sources)


def file_names(sources: Sources) -> str:
    return ", ".join(served.names for served in sources)


class Fault(_Record):
    """Why a version of a quarter is not published. `check` names the finding that it becomes."""

    check: Literal["unreadable", "fails_checks", "sources_disagree"]
    cause: str


class Fallback(_Record):
    """The files that would serve a quarter if they were sound. They are tried again once they or `recipe` change."""

    offered: Sources
    recipe: str
    faults: tuple[Fault, ...]


class Inputs(_Record):
    """Everything that the marts follow from, but for the code, the settings and the saved scenarios."""

    quarters: dict[str, Served] = {}  # each published quarter's best source
    others: dict[str, Sources] = {}
    mergers: RawFile | None = None  # the NIC's file
    events: dict[Literal["history", "failures"], tuple[RawFile, ...]] = {}  # BankFind's lists, oldest first
    series: dict[str, RawFile] = {}
    all_items: bool = False
    accepted: dict[str, str] = {}  # a quarter that failed its checks, and the checksums that were accepted
    fallbacks: dict[str, Fallback] = {}
    undelivered: dict[str, str] = {}  # a quarter, and why no better source gave a file for it
    download_source: str = "auto"
    demo: bool = False

    @property
    def merger_files(self) -> list[RawFile]:
        return [*([self.mergers] if self.mergers else []), *self.events.get("history", ())]

    def sources(self, quarter: str) -> Sources:
        return (*([self.quarters[quarter]] if quarter in self.quarters else []), *self.others.get(quarter, ()))

    def by_quarter(self) -> dict[str, Sources]:
        return {quarter: self.sources(quarter) for quarter in sorted({*self.quarters, *self.others})}

    def raw_files(self) -> set[RawFile]:
        versions = (*self.by_quarter().values(), *(fallback.offered for fallback in self.fallbacks.values()))
        filings = (file for sources in versions for served in sources for file in served.inputs)
        return {*filings, *self.series.values(), *self.merger_files, *self.events.get("failures", ())}

    def stand_ins(self) -> list[str]:
        """The quarters that a worse source serves, because the best one's file is unsound or was not delivered."""
        replaced = (q for q, one in self.fallbacks.items() if one.offered[0].source != self.quarters[q].source)
        return sorted({*replaced, *self.undelivered})

    def as_offered(self) -> Self:
        """With the files that were set aside back in their places, which is where a run starts from."""
        offered = self.by_quarter() | {quarter: fallback.offered for quarter, fallback in self.fallbacks.items()}
        return self.holding(offered).model_copy(update={"fallbacks": {}})

    def holding(self, by_quarter: Mapping[str, Sources]) -> Self:
        """With these sources. A quarter that has only ids waits, unpublished, for its figures."""
        quarters = {q: sources[0] for q, sources in sorted(by_quarter.items()) if sources[0].has_figures}
        others = {q: rest for q, sources in sorted(by_quarter.items()) if (rest := sources[q in quarters :])}
        remarked = {name: getattr(self, name).items() for name in ("fallbacks", "undelivered")}
        kept = {name: {q: one for q, one in entries if q in quarters} for name, entries in remarked.items()}
        return self.model_copy(update={"quarters": quarters, "others": others, **kept})


class Software(_Record):
    """What did the work. Formats 1 and 2 recorded only the version."""

    version: str
    commit: str | None = None  # it ends in -dirty if tracked files had been changed
    code: str = ""  # a SHA-256 of the source, which tells versions apart where the commit cannot
    python: str = ""
    system: str = ""
    libraries: dict[str, str] = {}

    @property
    def mark(self) -> str:
        """The shortest that names the code exactly; empty where it was not recorded."""
        if self.commit and not self._is_changed:
            return f"commit {self.commit[:12]}"
        return f"code {self.code[:12]}" if self.code else ""

    @property
    def _is_changed(self) -> bool:
        return bool(self.commit and self.commit.endswith("-dirty"))

    def __str__(self) -> str:
        origin = f", changed from commit {self.commit[:12]}" if self.commit and self._is_changed else ""
        return f"dynprov {self.version} ({self.mark}{origin})" if self.mark else f"dynprov {self.version}"


class SavedResult(_Record):
    """An analysis saved as a mart. It is stale once the quarters that it was worked out from have changed."""

    settings: dict[str, Any]
    data_fingerprint: str | None
    software: Software | None = None


class Signature(_Record):
    """Enough of a column to tell whether it has come out the same: see signatures.py."""

    checksum: int
    blend: float = 0.0
    total: float | None = None


def release_id(published_at: str, fingerprint: str) -> str:
    """Such as 20260516-100203-4f9c1a: the time in UTC, and a hash that keeps apart those of one second."""
    digits = re.sub(r"\D", "", published_at)
    return f"{digits[:8]}-{digits[8:14]}-{hashlib.sha256((published_at + fingerprint).encode()).hexdigest()[:6]}"


class Manifest(_Record):
    format_version: int = FORMAT_VERSION
    dynprov_version: str = ""
    software: Software | None = None  # of the built marts: each saved result has its own
    published_at: str = ""
    fingerprint: str = ""
    data_fingerprint: str = ""
    synthetic: bool = False
    inputs: Inputs = Inputs()
    added_items: dict[str, Any] = {}
    parameters: dict[str, Any] = {}
    row_counts: dict[str, int] = {}
    results: dict[str, SavedResult] = {}
    release: _Inside = ""
    number: int = 0  # counts the releases from format 3 on, since a clock may be set back
    command: str = ""
    changes: list[str] = []
    moved: list[str] = []  # the largest changes to figures that the release before had
    contents: dict[str, dict[str, Signature]] = {}  # by mart and column
    # Size and CRC-32, by path: of the files beside the manifest, and of those in the release's own folder.
    checksums: dict[_Inside, str] = {}
    kept: dict[_Inside, str] = {}
    pruned_at: str = ""

    @property
    def release_id(self) -> str:
        """Format 1 recorded no id, but its marts get one by the same rule."""
        return self.release or release_id(self.published_at, self.fingerprint)

    @property
    def order(self) -> tuple[int, str]:
        return self.number, self.published_at

    @property
    def made_by(self) -> Software:
        return self.software or Software(version=self.dynprov_version)

    @property
    def has_marts(self) -> bool:
        """Whether the release's folder has them all."""
        return bool(self.checksums) and self.checksums.keys() <= self.kept.keys()

    @property
    def title(self) -> str:
        return "US bank loan losses and dynamic provisions" + " (SYNTHETIC data)" * self.synthetic

    @property
    def citation(self) -> str:
        quarters = sorted(self.inputs.quarters)
        span = f", {' to '.join(dict.fromkeys((quarters[0], quarters[-1])))}" if quarters else ""
        return f"{self.title}{span}. Release {self.release_id}, {self.published_at[:10]}. Made by {self.made_by}."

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
        raise DamagedError(f"{path} is damaged; run `dynprov rebuild`") from error


def write_manifest(folder: Path, manifest: Manifest) -> None:
    files.write_bytes(folder / MANIFEST, manifest.model_dump_json(indent=1).encode())
