"""When a download is unsound: the other versions of its quarter, tried in turn until one passes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from dynprov.flows.journal import remark
from dynprov.flows.steps.start import Start
from dynprov.schemas.periods import quarter_ranges
from dynprov.sources.fdic.financials import download_name
from dynprov.warehouse.manifest import Fallback, Fault, Inputs, RawFile, Sources
from dynprov.warehouse.raw import DownloadLog
from dynprov.warehouse.source_ranking import files_of, held_from, preferred_sources

Faults = Mapping[str, Sequence[Fault]]


def as_settled(start: Start, offered: Inputs) -> Inputs:
    """The inputs, without the files that have already failed as they are, and under this code."""
    request, recipe = start.request, start.workspace.staging.recipe
    standing = {
        quarter: fallback
        for quarter, fallback in start.held.fallbacks.items()
        if fallback.offered == offered.sources(quarter)
        and (fallback.recipe == recipe or quarter in request.skip)
        and quarter not in request.accept
    }
    if standing:
        remark(f"What was set aside for {quarter_ranges(standing)} has not changed; `dynprov status` says why.")
    undelivered = {
        q: why for q, why in offered.undelivered.items() if offered.quarters[q].source != preferred_sources(q)[0]
    }
    settled = offered.holding(offered.by_quarter() | {quarter: start.held.sources(quarter) for quarter in standing})
    return settled.model_copy(update={"fallbacks": standing, "undelivered": undelivered})


class Trial:
    """`inputs` has the version of each quarter that is now on trial."""

    def __init__(self, start: Start, offered: Inputs) -> None:
        self._start, self._downloads = start, DownloadLog(start.store)
        self.offered = self.inputs = offered
        self.faults: dict[str, list[Fault]] = {}
        # Quarters with no sound version. They are tried as --skip would leave them, to find what else would fail.
        self.unsound: set[str] = set()
        self._untried: dict[str, Iterator[Sources]] = {}

    def is_users(self, quarter: str) -> bool:
        """Whether the quarter is led by a file of the user's, and this run brings one."""
        offered = self.offered.sources(quarter)
        return bool(self._brought(quarter)) and not files_of(offered[:1]) <= self._downloaded(quarter)

    def without_fdic(self, quarters: Iterable[str]) -> tuple[str, ...]:
        """Those that the FDIC's rows could serve, had they been fetched."""
        fresh = (quarter for quarter in quarters if quarter not in self.faults and self._may_change_source(quarter))
        return tuple(quarter for quarter in fresh if not _has_fdics(quarter, self.offered.sources(quarter)))

    def offer(self, offered: Inputs) -> None:
        """Take in what has been downloaded since."""
        self.offered, self._downloads = offered, DownloadLog(self._start.store)

    def move_on(self, faults: Faults) -> None:
        """Put the next version in the place of each that has failed."""
        held = self.inputs.by_quarter()
        for quarter, found in faults.items():
            known = self.faults.setdefault(quarter, [])
            known += [fault for fault in found if fault not in known]
            if following := next(self._untried.setdefault(quarter, self._versions(quarter)), None):
                held[quarter] = following
                continue
            published = self._start.held.sources(quarter)
            if quarter in self.unsound or published in ((), held[quarter]):
                del held[quarter]
            else:
                held[quarter] = published
            self.unsound.add(quarter)
        self.inputs = self.inputs.holding(held)

    def outcome(self) -> Inputs:
        """The inputs that passed, with a record of what was set aside."""
        recipe = self._start.workspace.staging.recipe
        fallbacks = {
            quarter: Fallback(offered=self._whole_offer(quarter), recipe=recipe, faults=tuple(faults))
            for quarter, faults in self.faults.items()
        }
        return self.inputs.model_copy(update={"fallbacks": dict(sorted((self.inputs.fallbacks | fallbacks).items()))})

    def _whole_offer(self, quarter: str) -> Sources:
        standing = self.offered.fallbacks.get(quarter)
        return standing.offered if standing else self.offered.sources(quarter)

    def _versions(self, quarter: str) -> Iterator[Sources]:
        """The last good one comes before a change of source. None loses a file that is not a download."""
        offered, published = self.offered.sources(quarter), self._start.held.sources(quarter)
        if self._brought(quarter) and quarter not in self._start.held.fallbacks:
            return
        versions = []
        if published and published[0].source == offered[0].source != "fdic":
            versions.append((published[0], *offered[1:]))
            if published[0] != offered[0] or any(second.has_figures for second in published[1:]):
                versions.append(published)
        if self._may_change_source(quarter):
            rests = (offered[first:] for first in range(1, len(offered)))
            versions += [rest for rest in rests if rest[0].source != "fdic" or _has_fdics(quarter, rest)]
            versions.append(tuple(served for served in offered if served.source != "fdic"))
        for version in dict.fromkeys((*versions, published)):
            if version and version != offered and files_of(offered) - files_of(version) <= self._downloaded(quarter):
                yield version

    def _may_change_source(self, quarter: str) -> bool:
        """A file that the warehouse has lost is no fault of its source's."""
        lead = self.offered.quarters[quarter]
        is_free = (self._start.request.source or self.offered.download_source) == "auto" and lead.source != "fdic"
        return is_free and set(lead.inputs) <= self._downloaded(quarter) - self._start.lost_files

    def _downloaded(self, quarter: str) -> set[RawFile]:
        held = self._start.held
        set_aside = files_of(held.as_offered().sources(quarter)) - files_of(held.sources(quarter))
        return self._downloads.files(quarter) | set_aside

    def _brought(self, quarter: str) -> set[RawFile]:
        new = files_of(self.offered.sources(quarter)) - files_of(self._start.held.sources(quarter))
        return new - self._downloaded(quarter)


def _has_fdics(quarter: str, sources: Sources) -> bool:
    """Only the download is sure to be the whole quarter."""
    served = held_from(sources, "fdic")
    return served is not None and any(file.name == download_name(quarter) for file in served.inputs)
