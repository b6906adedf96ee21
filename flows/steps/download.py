"""Download: each quarter from the best source that has it, the FDIC's rows and lists beside it, and FRED's series."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from contextvars import copy_context
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from dynprov.analyses.filings import fdic_fields, is_same_data, stage_export
from dynprov.flows.journal import bars, fall_short, remark
from dynprov.flows.parameters import Request
from dynprov.flows.steps.start import Start
from dynprov.flows.steps.superseded import Superseded
from dynprov.schemas.catalogue import EVENT_LISTS, EventList, Source
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.periods import quarter_end, quarter_of, quarter_ranges, quarters_between, shift_quarter
from dynprov.sources import fred
from dynprov.sources.fdic import events
from dynprov.sources.fdic.financials import download_name
from dynprov.warehouse import raw
from dynprov.warehouse.manifest import Inputs, RawFile, Served
from dynprov.warehouse.source_ranking import held_from, preferred_sources, with_list, with_offer
from dynprov.warehouse.workspace import Workspace

if TYPE_CHECKING:
    from dynprov.sources.services import Services

Value = TypeVar("Value")
FIRST_QUARTER = "1987Q1"


@dataclass(frozen=True)
class Wanted:
    """The quarters to have, those of them to look at again, and others that only lack the FDIC's rows."""

    policy: str
    quarters: list[str]
    again: tuple[str, ...] = ()
    unconfirmed: tuple[str, ...] = ()
    series: tuple[str, ...] = (fred.GDP, fred.RECESSIONS)
    lists: tuple[EventList, ...] = EVENT_LISTS


class Downloaded(NamedTuple):
    """What the warehouse holds with the new files; and the quarters that did not come, which stop the publish."""

    inputs: Inputs
    failures: dict[str, DynprovError]


class NotOutYet(DynprovError):
    """No failure, so a task returns it."""


class Fetchers(NamedTuple):
    """The three functions below, as tasks."""

    quarter: Callable[[Workspace, "Services", Source, str, Served | None], Served | NotOutYet]
    events: Callable[[Workspace, "Services", EventList], RawFile]
    series: Callable[[Workspace, "Services", str], RawFile]


def _last_ended_quarter() -> str:
    return shift_quarter(quarter_of(date.today()), -1)


def missing_quarters(start: Start) -> Wanted | None:
    """What a backfill downloads: nothing if it has files of its own to read. A rebuild fetches only lost files."""
    request, newest, policy = start.request, _last_ended_quarter(), start.request.source or "auto"
    if request.command == "rebuild" and start.lost_files and not start.held.demo:
        lost_names = {file.name for file in start.lost_files}
        lost_series = tuple(name for name, file in start.held.series.items() if file in start.lost_files)
        lost_lists = tuple(kind for kind in EVENT_LISTS if events.download_name(kind) in lost_names)
        return Wanted(start.held.download_source, [], series=lost_series, lists=lost_lists)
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


def new_and_recent_quarters(request: Request, held: Inputs) -> Wanted:
    """And those with a file set aside, in case it has been mended."""
    known = sorted(held.quarters)
    policy, recent = request.source or held.download_source, known[max(0, len(known) - request.recent) :]
    new = quarters_between(shift_quarter(known[-1], 1), _last_ended_quarter()) if known else []
    looked_at = sorted({*held.fallbacks, *recent, *new})
    quarters = [quarter for quarter in looked_at if request.wants(quarter) and preferred_sources(quarter, policy)]
    unconfirmed = (q for q in known if q not in quarters and q not in held.others and request.wants(q))
    return Wanted(policy, quarters, tuple(recent), tuple(unconfirmed) if request.reconcile else ())


def fetch_quarter(
    workspace: Workspace, services: "Services", source: Source, quarter: str, known: Served | None
) -> Served | NotOutYet:
    """One try at one file. It is archived at once, so that a stopped run does not fetch it again."""
    from dynprov.sources.http import NotListedError

    try:
        path = services.download_quarter(source, quarter, workspace.store.scratch, fdic_fields(workspace))
    except NotListedError as error:
        if error.may_come:
            return NotOutYet(str(error))
        raise
    try:
        if known and is_same_data(workspace.store, known.inputs[0], path):
            return known
        served = Served(source=source, inputs=(raw.keep(workspace.store, path, path.name),))
    finally:
        path.unlink()
    if source == "fdic":
        stage_export(workspace, served.inputs[0])
    raw.DownloadLog(workspace.store).add(quarter, served)
    return served


def fetch_events(workspace: Workspace, services: "Services", kind: EventList) -> RawFile:
    path = services.download_list(kind, workspace.store.scratch, quarter_end(_last_ended_quarter()))
    return raw.keep(workspace.store, path, path.name)


def fetch_series(workspace: Workspace, services: "Services", name: str) -> RawFile:
    path = services.download_series(name, workspace.store.scratch)
    return raw.keep(workspace.store, path, path.name)


def download(start: Start, held: Inputs, wanted: Wanted, fetch: Fetchers) -> Downloaded:
    """The FDIC and FRED are each asked from a thread of their own, so that no service's pace holds up another."""
    from dynprov.sources.services import Services

    series, lists = dict(held.series), dict(held.events)
    with ExitStack() as stack:
        services = stack.enter_context(closing(Services(start.workspace.settings.downloads, bars().transfer)))
        threads = {service: ThreadPoolExecutor(1) for service in ("fdic", "fred")}
        for thread in threads.values():
            stack.callback(thread.shutdown, cancel_futures=True)

        def ask(service: str, work: Callable[..., Value], *what: object) -> Future[Value]:
            def unless_down() -> Value:
                services.refuse_if_down(service)
                return work(start.workspace, services, *what)

            if service in threads:
                return threads[service].submit(copy_context().run, unless_down)
            (done := Future[Value]()).set_result(unless_down())
            return done

        from_fred = {name: ask("fred", fetch.series, name) for name in wanted.series}
        quarters = _Quarters(
            start, held, wanted, services, lambda source, *what: ask(source, fetch.quarter, source, *what)
        )
        quarters.fetch_all()
        for kind in wanted.lists:
            try:
                file = ask("fdic", fetch.events, kind).result()
                lists[kind] = with_list(lists.get(kind, ()), file, replaces=file.name)
            except DynprovError as error:
                remark(f"The FDIC's {kind} was not {'refreshed' if kind in lists else 'fetched'}: {error}.")
        for name, job in from_fred.items():
            try:
                series[name] = job.result()
            except DynprovError as error:
                remark(f"FRED's {name} was not refreshed: {error}.")
    changes = {"series": series, "events": lists, "undelivered": quarters.undelivered, "download_source": wanted.policy}
    return Downloaded(held.model_copy(update=changes).holding(quarters.held), quarters.failures)


class _Quarters:
    """Works through the wanted quarters, and keeps count of what went wrong."""

    def __init__(
        self,
        start: Start,
        held: Inputs,
        wanted: Wanted,
        services: "Services",
        ask: Callable[[Source, str, Served | None], Future[Served | NotOutYet]],
    ) -> None:
        self._start, self._wanted, self._services, self._ask = start, wanted, services, ask
        self._earlier, self._superseded = (
            raw.DownloadLog(start.store),
            Superseded(start.store, start.held, start.request.accept),
        )
        self._asked: dict[tuple[Source, str], Future[Served | NotOutYet] | Served] = {}
        self._remarks: dict[str, list[str]] = {}
        self.failures: dict[str, DynprovError] = {}
        self.held, self.undelivered = held.by_quarter(), dict(held.undelivered)

    def fetch_all(self) -> None:
        start, wanted = self._start, self._wanted
        for quarter, sources in list(self.held.items()):
            for served in sources:
                self._fetch_if_lost(quarter, served)
        advance = bars().counter("download", len(wanted.quarters))
        late: dict[str, DynprovError] = {}
        for quarter in wanted.quarters:
            if start.request.reconcile:
                self._request("fdic", quarter)
            refusals = self._best_source(quarter)
            advance()
            if self._is_held(quarter):
                if "fdic" not in refusals and start.request.reconcile:
                    self._second_source(quarter)
                continue
            # The preferred source has the last word on whether a quarter is out, and the FDIC if the CDR never works.
            is_cdr_closed = next(iter(refusals)) == "cdr" and not self._services.has_worked("cdr")
            word = refusals.get("fdic") if is_cdr_closed else next(iter(refusals.values()))
            (late if isinstance(word, NotOutYet) else self.failures)[quarter] = DynprovError(_causes(refusals))
            if isinstance(refusals.get("cdr"), NotOutYet):
                break
        bars().close()
        for quarter in wanted.unconfirmed:
            self._second_source(quarter)

        remark(*(remark.replace("{}", quarter_ranges(quarters), 1) for remark, quarters in self._remarks.items()))
        remark(*self._superseded.remarks())
        # A quarter before the newest one cannot merely be late.
        newest = max(filter(self._is_held, self.held), default="")
        self.failures |= {quarter: error for quarter, error in late.items() if quarter < newest}
        if awaited := min((quarter for quarter in late if quarter > newest), default=None):
            remark(f"{awaited} is not out yet ({late[awaited]}).")

    def _fetch_if_lost(self, quarter: str, served: Served) -> None:
        """A user's own exports are not the service's to give back."""
        lost = [file for file in served.inputs if file in self._start.lost_files]
        if served.source == "fdic":
            lost = [file for file in lost if file.name == download_name(quarter)]
        if not lost or served.is_subset or all(raw.is_whole(self._start.store, file) for file in lost):
            return
        try:
            fetched = _delivered(self._ask(served.source, quarter, None))
        except DynprovError as error:
            self._remarks.setdefault(f"The damaged file of {{}} was not fetched again ({error}).", []).append(quarter)
            return
        if fetched.inputs[0].sha256 == lost[0].sha256:
            raw.keep(self._start.store, raw.location(self._start.store, fetched.inputs[0]), lost[0].name)
        else:
            self.held[quarter] = with_offer(self.held[quarter], fetched, replaces=download_name(quarter))
        self._remarks.setdefault("The damaged file of {} was downloaded again.", []).append(quarter)

    def _is_held(self, quarter: str) -> bool:
        return quarter in self.held and self.held[quarter][0].has_figures

    def _best_source(self, quarter: str) -> dict[Source, DynprovError]:
        """Take the best version there is, asking no worse source than one that is held. Returns the refusals."""
        policy, refusals = self._wanted.policy, dict[Source, DynprovError]()
        is_served, sources = False, preferred_sources(quarter, policy)
        for source in sources:
            try:
                self._take(source, quarter, leads=None if policy == "auto" else True)
                is_served = True
            except DynprovError as error:
                refusals[source] = error
            if (own := held_from(self.held.get(quarter, ()), source)) and own.has_figures:
                break
        if not (refusals and self._is_held(quarter)):
            self.undelivered.pop(quarter, None)
            return refusals
        best, causes = self.held[quarter][0].source, _causes(refusals)
        if not is_served and (quarter in self._wanted.again or policy not in ("auto", best)):
            fall_short(f"{quarter} was kept as it is, and could not be fetched again ({causes})")
        elif best == sources[0]:
            self._remarks.setdefault(f"{{}} could not be fetched again ({causes}).", []).append(quarter)
        else:
            self._remarks.setdefault(f"{{}} came from {best} ({causes}).", []).append(quarter)
            # The first cause stands, since other words for the same lack would be a new release.
            self.undelivered.setdefault(quarter, causes)
        return refusals

    def _second_source(self, quarter: str) -> None:
        if self.held[quarter][0].source != "fdic":
            try:
                self._take("fdic", quarter, leads=False)
            except DynprovError as error:
                remark = f"The FDIC's rows for {{}} were not fetched ({error}); a later run tries again."
                self._remarks.setdefault(remark, []).append(quarter)

    def _known(self, source: Source, quarter: str) -> Served | None:
        """The held version of what the service would give. A user's own exports may be any part of the quarter."""
        own = held_from(self.held.get(quarter, ()), source)
        if own and source == "fdic":
            downloaded = tuple(file for file in own.inputs if file.name == download_name(quarter))
            return Served(source=source, inputs=downloaded[-1:]) if downloaded else None
        return None if own and own.is_subset else own

    def _request(self, source: Source, quarter: str) -> Future[Served | NotOutYet] | Served:
        """A version at hand will do, unless it may have been amended or mended. The Chicago archive is frozen."""
        if (source, quarter) not in self._asked:
            served = self._known(source, quarter) or self._earlier.get(source, quarter)
            may_differ = quarter in self._start.held.fallbacks or (
                quarter in self._wanted.again and source != "chicago"
            )
            self._asked[source, quarter] = served if served and not may_differ else self._ask(source, quarter, served)
        return self._asked[source, quarter]

    def _take(self, source: Source, quarter: str, *, leads: bool | None) -> None:
        held, asked = self.held.get(quarter, ()), self._request(source, quarter)
        served = asked if isinstance(asked, Served) else _delivered(asked)
        is_news = served != self._known(source, quarter) and self._superseded.current(quarter, served)
        offered = served if is_news else held_from(held, source) or served
        self.held[quarter] = with_offer(held, offered, leads=leads, replaces=download_name(quarter))


def _delivered(job: Future[Served | NotOutYet]) -> Served:
    if isinstance(fetched := job.result(), NotOutYet):
        raise fetched
    return fetched


def _causes(refusals: dict[Source, DynprovError]) -> str:
    return "; ".join(f"{source}: {error}" for source, error in refusals.items())
