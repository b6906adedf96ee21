"""Deciding which file serves each quarter, fetching what is lacking, and staging each as it arrives."""

from collections.abc import Callable, Mapping
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

from dynprov.analyses.filings import stage_export
from dynprov.flows.intake import Intake, is_same_data
from dynprov.flows.runners import Job, Runner
from dynprov.flows.selection import FIRST_QUARTER, Request, last_ended_quarter
from dynprov.flows.staging import is_prepared, prepare_quarter
from dynprov.flows.steps.choice import held_from, preferred_sources, with_offer
from dynprov.reports.progress import Bars
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.periods import quarter_ranges, quarters_between, shift_quarter
from dynprov.sources import fred, services
from dynprov.warehouse import raw as archive
from dynprov.warehouse.manifest import Inputs, Served, file_names
from dynprov.warehouse.workspace import Workspace, code_version

if TYPE_CHECKING:
    from dynprov.flows.downloads import Downloader

_MOST_CAUSES_SHOWN = 8


class QuartersError(DynprovError):
    """Some quarters are unusable, so nothing was published. It is bad input if every cause is."""

    def __init__(self, causes: Mapping[str, DynprovError], quarters: int, *, may_accept: bool = False) -> None:
        by_cause: dict[str, list[str]] = {}
        for quarter in sorted(causes):
            by_cause.setdefault(str(causes[quarter]), []).append(quarter)
        lines = [f"  {quarter_ranges(failed)}: {cause}" for cause, failed in by_cause.items()][:_MOST_CAUSES_SHOWN]
        first, others = min(causes), quarters - len(causes)
        advice = f"The {others} other quarters are staged and will not be fetched or read again. " if others > 0 else ""
        advice += f"Mend the cause and run again, or pass over a quarter with --skip {first}"
        advice += f", or publish it as it is with --accept {first}." if may_accept else "."
        super().__init__("\n".join([f"nothing was published, because of {quarter_ranges(causes)}", *lines, advice]))
        self.exit_code = min(cause.exit_code for cause in causes.values())


class Gathering:
    def __init__(
        self,
        workspace: Workspace,
        request: Request,
        held: Inputs,
        runner: Runner,
        bars: Bars,
        on_work: Callable[[], object],
    ) -> None:
        self._workspace, self._request, self._held = workspace, request, held
        self._runner, self._bars, self._on_work = runner, bars, on_work
        self._all_items = request.all_items or held.all_items
        self._quarters = {q: sources for q, sources in held.by_quarter().items() if q not in request.drop}
        self._series = dict(held.series)
        self._jobs: dict[str, Job | None] = {}
        self._failures: dict[str, DynprovError] = {}
        self._unconfirmed: dict[str, list[str]] = {}
        self.staged: list[str] = []
        self.notes: list[str] = []
        self.unchecked: list[str] = []

    def gather(self, intake: Intake) -> Inputs:
        """The inputs to publish, every quarter of them staged."""
        request, policy = self._request, self._held.download_source
        self.notes += intake.notes
        self._take_offers(intake)
        if request.downloads:
            from dynprov.flows.downloads import Downloader

            policy = request.source or (policy if request.command == "update" else "auto")
            with closing(Downloader(self._workspace, policy, self._bars)) as downloader:
                self._download_quarters(downloader, policy)
                self._download_series(downloader)
        inputs = self._held.holding(self._quarters)
        for quarter in inputs.quarters:
            self._start(quarter)
        self._wait()
        if self._failures:
            archive.DownloadLog(self._workspace.store).forget(self._failures)
            raise QuartersError(self._failures, len({*inputs.quarters, *self._failures}))
        if not inputs.quarters:
            only_ids = ["The FDIC files hold only ids, classes or holders; pass figures beside them."] * bool(
                inputs.others
            )
            raise InputError(" ".join(["there are no filings to publish.", *only_ids, *self.notes]))
        if request.all_items and all(served.source == "fdic" for served in inputs.quarters.values()):
            self.notes.append("The FDIC's exports hold no Call Report items, so --all-items has none to keep.")
        changes = {
            "mergers": intake.mergers or self._held.mergers,
            "series": self._series | intake.series,
            "all_items": self._all_items,
            "download_source": policy,
        }
        return inputs.model_copy(update=changes)

    def _take_offers(self, intake: Intake) -> None:
        policy = self._request.source or "auto"
        taken = 0
        for quarter, offers in intake.offers.items():
            for offered in offers.values() if self._request.wants(quarter) else ():
                if policy not in ("auto", offered.source):
                    continue
                taken += 1
                held = self._quarters.get(quarter, ())
                own = held_from(held, offered.source)
                offered = own if own and self._is_same(own, offered) else offered
                self._quarters[quarter] = with_offer(held, offered, leads=None if policy == "auto" else True)
        if intake.offers and not taken and not self._request.skip:
            raise InputError(
                f"the input holds {quarter_ranges(intake.offers)}, none of which fits --from, --to and --source"
            )

    def _is_same(self, held: Served, offered: Served) -> bool:
        paths = [archive.location(self._workspace.store, raw) for raw in offered.inputs]
        return len(held.inputs) == len(paths) and all(map(partial(is_same_data, self._workspace), held.inputs, paths))

    def _wanted_downloads(self, policy: str) -> tuple[list[str], set[str]]:
        """The quarters to have, and those of them to look at again."""
        request, newest = self._request, last_ended_quarter()
        recent: list[str] = []
        if request.command == "update":
            held = sorted(self._held.quarters)
            recent = held[max(0, len(held) - request.recent) :]
            wanted = [*recent, *quarters_between(shift_quarter(held[-1], 1), newest)]
        else:
            wanted = quarters_between(request.first or FIRST_QUARTER, min(request.last or newest, newest))
        wanted = [quarter for quarter in wanted if request.wants(quarter)]
        uncovered = [quarter for quarter in wanted if not preferred_sources(quarter, policy)]
        if request.command == "backfill" and (
            request.first in uncovered or request.last in uncovered or wanted == uncovered
        ):
            raise InputError(
                f"--source {policy} has no data for {quarter_ranges(uncovered) or 'quarters that have not ended'}"
            )
        return [quarter for quarter in wanted if quarter not in uncovered], set(recent)

    def _download_quarters(self, downloader: "Downloader", policy: str) -> None:
        wanted, recent = self._wanted_downloads(policy)
        advance = self._bars.counter("Downloading", len(wanted))
        pending: dict[str, DynprovError] = {}
        fallbacks: dict[tuple[str, str], list[str]] = {}
        for quarter in wanted:
            held, look_again = self._quarters.get(quarter, ()), quarter in recent
            fetched = self._runner.call(
                f"download {quarter}", partial(downloader.fetch, quarter, held, look_again=look_again)
            )
            advance()
            if fetched.served:
                self._take_download(quarter, fetched.served, leads=None if policy == "auto" else True)
            elif not (held and held[0].has_figures):
                (pending if fetched.is_not_out_yet else self._failures)[quarter] = DynprovError(fetched.causes)
                if fetched.is_not_out_yet and "cdr" in fetched.refusals:
                    break
                continue
            if not fetched.served and (look_again or policy not in ("auto", held[0].source)):
                self.unchecked.append(f"{quarter} was kept as it is, and could not be fetched again ({fetched.causes})")
            elif fetched.refusals:
                fallbacks.setdefault((self._quarters[quarter][0].source, fetched.causes), []).append(quarter)
            if "fdic" not in fetched.refusals:
                self._download_second_source(downloader, quarter, look_again=look_again)
            self._start(quarter)
        if self._request.command == "update":
            for quarter in self._held.quarters.keys() - {*wanted, *self._held.others}:
                if self._request.wants(quarter):
                    self._download_second_source(downloader, quarter, look_again=False)
        self.notes += [
            f"The FDIC's rows for {quarter_ranges(quarters)} were not fetched ({cause}); a later run tries again."
            for cause, quarters in self._unconfirmed.items()
        ]
        self.notes += [
            f"{quarter_ranges(quarters)} came from {source} ({causes})."
            for (source, causes), quarters in fallbacks.items()
        ]
        # A quarter before the newest one cannot merely be late.
        newest = max(self._held.holding(self._quarters).quarters, default="")
        self._failures |= {quarter: error for quarter, error in pending.items() if quarter < newest}
        if late := [quarter for quarter in pending if quarter > newest]:
            self.notes.append(f"{late[0]} is not out yet ({pending[late[0]]}).")

    def _take_download(self, quarter: str, served: Served, *, leads: bool | None) -> None:
        held = self._quarters.get(quarter, ())
        own = held_from(held, served.source)
        served = own if own and set(served.inputs) <= set(own.inputs) else served
        self._quarters[quarter] = with_offer(held, served, leads=leads, replaces=services.fdic_name(quarter))

    def _download_second_source(self, downloader: "Downloader", quarter: str, *, look_again: bool) -> None:
        held = self._quarters[quarter]
        if held[0].source == "fdic" or not self._request.reconcile:
            return
        try:
            served = self._runner.call(
                f"download FDIC {quarter}", partial(downloader.fetch_from, "fdic", quarter, held, look_again=look_again)
            )
            stage_export(self._workspace, served.inputs[0])
        except DynprovError as error:
            downloader.log.forget([quarter], "fdic")
            self._unconfirmed.setdefault(str(error), []).append(quarter)
        else:
            self._take_download(quarter, served, leads=False)

    def _download_series(self, downloader: "Downloader") -> None:
        for name in (fred.GDP, fred.RECESSIONS):
            try:
                self._series[name] = self._runner.call(f"download {name}", partial(downloader.series, name))
            except DynprovError as error:
                self.notes.append(f"FRED's {name} was not refreshed: {error}.")

    def _start(self, quarter: str) -> None:
        sources, workspace = self._quarters[quarter], self._workspace
        if quarter in self._jobs:
            return
        self._jobs[quarter] = None
        if is_prepared(workspace, quarter, sources, self._all_items):
            return
        self._on_work()
        try:
            # An export of many quarters is parsed here, once, and not by each of their tasks.
            for raw in (raw for served in sources if served.source == "fdic" for raw in served.inputs):
                stage_export(workspace, raw)
        except DynprovError as error:
            self._failures[quarter] = error
            return
        step = partial(prepare_quarter, workspace, quarter, sources, self._all_items, code_version())
        self._jobs[quarter] = self._runner.submit(f"stage {quarter}", step)

    def _wait(self) -> None:
        jobs = {quarter: job for quarter, job in self._jobs.items() if job}
        advance = self._bars.counter("Reading quarters", len(jobs))
        for quarter, job in jobs.items():
            try:
                job.result()
                self.staged.append(quarter)
            except DynprovError as error:
                self._failures[quarter] = error
            except OSError:
                raise
            except Exception as error:
                names = file_names(self._quarters[quarter])
                self._failures[quarter] = DynprovError(f"{names} could not be read ({type(error).__name__}: {error})")
            advance()
