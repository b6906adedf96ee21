"""Getting each quarter from the best source that has it."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from dynprov.analyses.filings import fdic_fields
from dynprov.flows.intake import is_same_data
from dynprov.flows.steps.choice import held_from, preferred_sources
from dynprov.reports.progress import Bars
from dynprov.schemas.catalogue import Source
from dynprov.sources import services
from dynprov.sources.cdr.download import BulkDownloads
from dynprov.sources.http import Client, DownloadError, NotListedError, PassingError
from dynprov.warehouse import raw as archive
from dynprov.warehouse.manifest import RawFile, Served, Sources
from dynprov.warehouse.workspace import Workspace

# After this many quarters on end without an answer, a source is left alone for the rest of the run.
_OUTAGES_BEFORE_GIVING_UP = 2


@dataclass
class Fetched:
    """A quarter's best version, if there is any, and why each better source did not serve it."""

    served: Served | None = None
    refusals: dict[Source, DownloadError] = field(default_factory=dict)

    @property
    def causes(self) -> str:
        return "; ".join(f"{source}: {error}" for source, error in self.refusals.items())

    @property
    def is_not_out_yet(self) -> bool:
        """The preferred source has the last word on that."""
        first = next(iter(self.refusals.values()), None)
        return self.served is None and isinstance(first, NotListedError) and first.may_come


class Downloader:
    def __init__(self, workspace: Workspace, policy: str, bars: Bars) -> None:
        self._workspace, self._policy = workspace, policy
        settings = workspace.settings.downloads
        self._clients = {name: Client(settings, bars.transfer) for name in ("cdr", "chicago", "fdic", "fred")}
        self._bulk = BulkDownloads(self._clients["cdr"])
        self._outages: Counter[str] = Counter()
        self.log = archive.DownloadLog(workspace.store)

    def close(self) -> None:
        for client in self._clients.values():
            client.session.close()

    def fetch(self, quarter: str, held: Sources, *, look_again: bool) -> Fetched:
        """The best version there is. No worse source is asked than one that is held."""
        refusals: dict[Source, DownloadError] = {}
        for source in preferred_sources(quarter, self._policy):
            try:
                return Fetched(self.fetch_from(source, quarter, held, look_again=look_again), refusals)
            except DownloadError as error:
                refusals[source] = error
            if (own := held_from(held, source)) and own.has_figures:
                break
        return Fetched(None, refusals)

    def fetch_from(self, source: Source, quarter: str, held: Sources, *, look_again: bool) -> Served:
        """A version at hand stays, unless `look_again` finds it amended. A user's exports are no whole quarter."""
        known = held_from(held, source)
        if known and source == "fdic":
            downloaded = tuple(raw for raw in known.inputs if raw.name == services.fdic_name(quarter))
            known = Served(source=source, inputs=downloaded[-1:]) if downloaded else None
        known = known or self.log.get(source, quarter)
        # The Chicago archive is frozen.
        if known and not (look_again and source != "chicago"):
            return known
        return self._download(source, quarter, known)

    def series(self, name: str) -> RawFile:
        path = self._guarded(
            "fred", lambda: services.download_series(self._clients["fred"], name, self._workspace.store.scratch)
        )
        return archive.keep(self._workspace.store, path, path.name)

    def _download(self, source: Source, quarter: str, known: Served | None) -> Served:
        workspace, client, folder = self._workspace, self._clients[source], self._workspace.store.scratch
        downloads = {
            "cdr": lambda: self._bulk.download(quarter, folder),
            "chicago": lambda: services.download_chicago(client, quarter, folder),
            "fdic": lambda: services.download_fdic(client, quarter, folder, fdic_fields(workspace)),
        }
        path = self._guarded(source, downloads[source])
        try:
            if known and len(known.inputs) == 1 and is_same_data(workspace, known.inputs[0], path):
                return known
            served = Served(source=source, inputs=(archive.keep(workspace.store, path, path.name),))
        finally:
            path.unlink()
        self.log.add(quarter, served)
        return served

    def _guarded(self, service: str, download: Callable[[], Path]) -> Path:
        if self._outages[service] >= _OUTAGES_BEFORE_GIVING_UP:
            raise DownloadError("not asked, as it has stopped answering")
        try:
            path = download()
        except DownloadError as error:
            is_outage = isinstance(error, PassingError) and error.is_outage
            self._outages[service] = self._outages[service] + 1 if is_outage else 0
            raise
        self._outages[service] = 0
        return path
