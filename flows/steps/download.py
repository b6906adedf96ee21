"""Download: each wanted quarter from the best source that has it, the FDIC's rows beside it, and FRED's series."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING

from dynprov.analyses.filings import fdic_fields, stage_export
from dynprov.flows.steps.archive import is_same_data
from dynprov.flows.steps.run import Run
from dynprov.schemas.catalogue import Source
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.periods import quarter_of, quarter_ranges, quarters_between, shift_quarter
from dynprov.sources import fred
from dynprov.sources.fdic import download_name
from dynprov.warehouse import raw
from dynprov.warehouse.holdings import held_from, preferred_sources, with_offer
from dynprov.warehouse.manifest import Inputs, RawFile, Served

if TYPE_CHECKING:
    from dynprov.sources.services import Services

FIRST_QUARTER = "1987Q1"


@dataclass(frozen=True)
class Wanted:
    """The quarters to have, those of them to look at again, and others that only lack a second source."""

    policy: str
    quarters: list[str]
    again: tuple[str, ...] = ()
    unconfirmed: tuple[str, ...] = ()
    series: tuple[str, ...] = (fred.GDP, fred.RECESSIONS)


class NotOutYet(DynprovError):
    """No failure, so a task returns it."""


FetchQuarter = Callable[[Run, "Services", Source, str, Served | None], Served | NotOutYet]
FetchSeries = Callable[[Run, "Services", str], RawFile]


def _last_ended_quarter() -> str:
    return shift_quarter(quarter_of(date.today()), -1)


def missing_quarters(run: Run) -> Wanted | None:
    """What a backfill downloads: nothing if it has files of its own to read. A rebuild fetches only lost files."""
    request, newest, policy = run.request, _last_ended_quarter(), run.request.source or "auto"
    if request.command == "rebuild" and run.lost_files and not run.held.demo:
        lost_series = tuple(name for name, file in run.held.series.items() if file in run.lost_files)
        return Wanted(run.held.download_source, [], series=lost_series)
    if request.inputs or request.command != "backfill":
        return None
    span = quarters_between(request.first or FIRST_QUARTER, min(request.last or newest, newest))
    quarters = list(filter(request.wants, span))
    uncovered = [quarter for quarter in quarters if not preferred_sources(quarter, policy)]
    if request.first in uncovered or request.last in uncovered or quarters == uncovered:
        raise InputError(
            f"--source {policy} has no data for {quarter_ranges(uncovered) or 'quarters that have not ended'}"
        )
    return Wanted(policy, [quarter for quarter in quarters if quarter not in uncovered])


def new_and_recent_quarters(run: Run) -> Wanted:
    request, held = run.request, sorted(run.held.quarters)
    policy, recent = request.source or run.held.download_source, held[max(0, len(held) - request.recent) :]
    new = quarters_between(shift_quarter(held[-1], 1), _last_ended_quarter()) if held else []
    quarters = [quarter for quarter in (*recent, *new) if request.wants(quarter) and preferred_sources(quarter, policy)]
    unconfirmed = (q for q in held if q not in quarters and q not in run.held.others and request.wants(q))
    return Wanted(policy, quarters, tuple(recent), tuple(unconfirmed))


def fetch_quarter(
    run: Run, services: "Services", source: Source, quarter: str, known: Served | None
) -> Served | NotOutYet:
    """One try at one file. It is archived at once, so that a stopped run does not fetch it again."""
    from dynprov.sources.http import NotListedError

    try:
        path = services.download_quarter(source, quarter, run.store.scratch, fdic_fields(run.workspace))
    except NotListedError as error:
        if error.may_come:
            return NotOutYet(str(error))
        raise
    try:
        if known and is_same_data(run.store, known.inputs[0], path):
            return known
        served = Served(source=source, inputs=(raw.keep(run.store, path, path.name),))
    finally:
        path.unlink()
    if source == "fdic":
        stage_export(run.workspace, served.inputs[0])
    raw.DownloadLog(run.store).add(quarter, served)
    return served


def fetch_series(run: Run, services: "Services", name: str) -> RawFile:
    path = services.download_series(name, run.store.scratch)
    return raw.keep(run.store, path, path.name)


def download(run: Run, wanted: Wanted, fetch_quarter: FetchQuarter, fetch_series: FetchSeries) -> Inputs:
    from dynprov.sources.services import Services

    series = dict(run.held.series)
    with closing(Services(run.workspace.settings.downloads, run.bars.transfer)) as services:
        quarters = _Quarters(run, wanted, services, fetch_quarter)
        quarters.fetch_all()
        for name in wanted.series:
            try:
                services.refuse_if_down("fred")
                series[name] = fetch_series(run, services, name)
            except DynprovError as error:
                run.remark(f"FRED's {name} was not refreshed: {error}.")
    return run.held.holding(quarters.held).model_copy(update={"series": series, "download_source": wanted.policy})


class _Quarters:
    """Works through the wanted quarters, and keeps count of what went wrong."""

    def __init__(self, run: Run, wanted: Wanted, services: "Services", fetch: FetchQuarter) -> None:
        self._run, self._wanted, self._services, self._fetch = run, wanted, services, fetch
        self._earlier = raw.DownloadLog(run.store)
        self._remarks: dict[str, list[str]] = {}
        self.held = run.held.by_quarter()

    def fetch_all(self) -> None:
        run, wanted = self._run, self._wanted
        for quarter, sources in list(self.held.items()):
            for served in sources:
                self._fetch_if_lost(quarter, served)
        advance = run.bars.counter("download", len(wanted.quarters))
        late: dict[str, DynprovError] = {}
        for quarter in wanted.quarters:
            refusals = self._best_source(quarter)
            advance()
            if self._is_held(quarter):
                if "fdic" not in refusals:
                    self._second_source(quarter)
                continue
            # The preferred source has the last word on whether a quarter is out, and the FDIC if the CDR never works.
            is_cdr_closed = next(iter(refusals)) == "cdr" and not self._services.has_worked("cdr")
            word = refusals.get("fdic") if is_cdr_closed else next(iter(refusals.values()))
            (late if isinstance(word, NotOutYet) else run.failures)[quarter] = DynprovError(_causes(refusals))
            if isinstance(refusals.get("cdr"), NotOutYet):
                break
        run.bars.close()
        for quarter in wanted.unconfirmed:
            self._second_source(quarter)

        run.remark(*(remark.replace("{}", quarter_ranges(quarters), 1) for remark, quarters in self._remarks.items()))
        # A quarter before the newest one cannot merely be late.
        newest = max(filter(self._is_held, self.held), default="")
        run.failures |= {quarter: error for quarter, error in late.items() if quarter < newest}
        if awaited := min((quarter for quarter in late if quarter > newest), default=None):
            run.remark(f"{awaited} is not out yet ({late[awaited]}).")

    def _fetch_if_lost(self, quarter: str, served: Served) -> None:
        """A user's own exports are not the service's to give back."""
        lost = [file for file in served.inputs if file in self._run.lost_files]
        if served.source == "fdic":
            lost = [file for file in lost if file.name == download_name(quarter)]
        if not lost or served.is_subset:
            return
        try:
            self._services.refuse_if_down(served.source)
            fetched = self._fetch(self._run, self._services, served.source, quarter, None)
            if isinstance(fetched, NotOutYet):
                raise fetched
        except DynprovError as error:
            self._remarks.setdefault(f"The damaged file of {{}} was not fetched again ({error}).", []).append(quarter)
            return
        if fetched.inputs[0].sha256 == lost[0].sha256:
            raw.keep(self._run.store, raw.location(self._run.store, fetched.inputs[0]), lost[0].name)
        else:
            self.held[quarter] = with_offer(self.held[quarter], fetched, replaces=download_name(quarter))
        self._remarks.setdefault("The damaged file of {} was downloaded again.", []).append(quarter)

    def _is_held(self, quarter: str) -> bool:
        return quarter in self.held and self.held[quarter][0].has_figures

    def _best_source(self, quarter: str) -> dict[Source, DynprovError]:
        """Take the best version there is, asking no worse source than one that is held. Returns the refusals."""
        policy, refusals = self._wanted.policy, dict[Source, DynprovError]()
        is_served = False
        for source in preferred_sources(quarter, policy):
            try:
                self._take(source, quarter, leads=None if policy == "auto" else True)
                is_served = True
            except DynprovError as error:
                refusals[source] = error
            if (own := held_from(self.held.get(quarter, ()), source)) and own.has_figures:
                break
        if refusals and self._is_held(quarter):
            best, causes = self.held[quarter][0].source, _causes(refusals)
            if not is_served and (quarter in self._wanted.again or policy not in ("auto", best)):
                self._run.shortfalls.append(f"{quarter} was kept as it is, and could not be fetched again ({causes})")
            else:
                self._remarks.setdefault(f"{{}} came from {best} ({causes}).", []).append(quarter)
        return refusals

    def _second_source(self, quarter: str) -> None:
        if self._run.request.reconcile and self.held[quarter][0].source != "fdic":
            try:
                self._take("fdic", quarter, leads=False)
            except DynprovError as error:
                remark = f"The FDIC's rows for {{}} were not fetched ({error}); a later run tries again."
                self._remarks.setdefault(remark, []).append(quarter)

    def _take(self, source: Source, quarter: str, *, leads: bool | None) -> None:
        """A version at hand stays, unless it is looked at again and found amended."""
        held = self.held.get(quarter, ())
        known = own = held_from(held, source)
        if own and source == "fdic":
            # A user's own exports may be any part of the quarter.
            downloaded = tuple(file for file in own.inputs if file.name == download_name(quarter))
            known = Served(source=source, inputs=downloaded[-1:]) if downloaded else None
        elif own and own.is_subset:
            known = None
        served = known or self._earlier.get(source, quarter)
        # The Chicago archive is frozen.
        if served is None or (quarter in self._wanted.again and source != "chicago"):
            self._services.refuse_if_down(source)
            fetched = self._fetch(self._run, self._services, source, quarter, served)
            if isinstance(fetched, NotOutYet):
                raise fetched
            served = fetched
        offered = own if own and served == known else served
        self.held[quarter] = with_offer(held, offered, leads=leads, replaces=download_name(quarter))


def _causes(refusals: dict[Source, DynprovError]) -> str:
    return "; ".join(f"{source}: {error}" for source, error in refusals.items())
