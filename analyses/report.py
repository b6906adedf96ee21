"""Write one HTML file that answers the question, and works offline."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from dynprov.analyses import report_rules, scenarios
from dynprov.analyses.bench import Bench
from dynprov.analyses.data import Needs, Origin, warehouse_dataset
from dynprov.analyses.funds import record_of, with_labels
from dynprov.analyses.options import FromRelease, Published
from dynprov.analyses.results import Result
from dynprov.analyses.scenario_options import AnyRule, rule_option
from dynprov.analyses.sensitivity import Trials
from dynprov.analyses.status import describe, part_notes
from dynprov.reports import answer, boston_fed, decisions, peers, picker, provenance, ranges, render
from dynprov.reports.blocks import Report, Section, ToRun
from dynprov.schemas.amounts import money
from dynprov.schemas.catalogue import category_column
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.filings import HOLDER, INDUSTRY
from dynprov.schemas.notes import Note, background, from_record, important
from dynprov.schemas.options import Text, option
from dynprov.schemas.periods import QUARTERS, quarter_index
from dynprov.transforms.panel.industry import IS_FILER
from dynprov.transforms.provisioning import cecl, conclusions, paths, replication
from dynprov.transforms.provisioning.cycles import Cycles, find_cycles
from dynprov.transforms.provisioning.fates import fate_notes
from dynprov.transforms.provisioning.holder_level import SUMS_OF_BANKS
from dynprov.transforms.provisioning.outcomes import summarise_cycles
from dynprov.transforms.provisioning.plausibility import IMPLAUSIBLE
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Level
from dynprov.transforms.rows import PERIOD, ratio
from dynprov.warehouse.banks import find_bank
from dynprov.warehouse.export import write_file
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.store import Store

_PEERS = 30
_LARGEST = 100
_GROWING = {"Commercial and industrial": ("commercial",), "Consumer": ("consumer", "credit_cards")}
_UNPUBLISHED = important("unpublished", "This rule's funds were worked out for the report, and are in no mart.")


class Options(FromRelease):
    example = "--charts charts"
    gives_table = False
    positional = ("output",)
    output: Path | None = option(None, "Where to write; else report.html in the warehouse.", "--output -o", "FILE")
    bank: Text | None = option(None, "Report on one bank, against its size peers.", metavar="ID")
    scenario: Published
    rule: AnyRule | None = rule_option(
        None, "Report on this rule, worked out now, with the settings of any --scenario."
    )
    level: Level | None = option(None, "Banks, or their top holding companies; else as in the scenario.")
    charts: Path | None = option(None, "Also save each chart here, as PNG and SVG.", metavar="DIR")


def run(options: Options) -> Result:
    def gather(marts: Marts) -> tuple[Report, _Subject]:
        subject = _Subject.of(options, marts)
        return subject.report(), subject

    with ThreadPoolExecutor(1) as beside:
        beside.submit(render.library)
        report, subject = options.store.read(gather)
    whose = subject.bank_id != INDUSTRY and subject.bank_id.replace(":", "-")
    stem = ["report", options.release, not subject.is_published and subject.scenario.name, whose]
    path = options.output or options.warehouse / f"{'-'.join(part for part in stem if part)}.html"
    write_file(path, render.to_html(report).encode())
    for name, picture in render.pictures(report) if options.charts else ():
        write_file(Path(options.charts or "") / name, picture)
    return Result(text=f"Wrote {path}", file=path)


@dataclass(frozen=True)
class _Subject:
    """A bank, a holder or the industry, under one scenario. `published` has that one too."""

    marts: Marts
    bank_id: str
    scenario: Scenario
    published: list[Scenario]
    bench: Bench
    is_published: bool

    @classmethod
    def of(cls, options: Options, marts: Marts) -> "_Subject":
        store, bank, name = options.store, options.bank or INDUSTRY, options.scenario
        # The release's own copies, since the user's files may have changed since.
        kept = Store(store.releases / marts.manifest.release_id)
        published = scenarios.saved_scenarios(kept if kept.root.is_dir() else store, lambda error: None)
        own = next((one for one in published if one.name == name and name in marts.manifest.parameters), None)
        if options.rule is not None and "scenario" not in options.model_fields_set:
            own = Scenario()
        if own is None:
            raise InputError(f"no published scenario {name!r}; there is {', '.join(marts.manifest.parameters)}")
        if options.rule is not None:
            own = scenarios.amended(own, {"rule": options.rule})
            published = [*(one for one in published if one.name != own.name), own]
        level = options.level or ("holder" if bank.strip().lower().startswith(HOLDER) else own.level)
        bank_id = find_bank(marts, bank, level)
        both = (replication.holder_scenario("printed"), replication.paper_scenario("printed"))
        needs = Needs.of(*published, *both, measures=("loans",), columns=("total_capital", *cecl.COLUMNS))
        origin, banks = Origin(store.root, release=store.release), None if bank_id == INDUSTRY else [bank_id]
        bench = Bench(warehouse_dataset(marts, needs), origin, (), banks)
        return cls(marts, bank_id, own.model_copy(update={"level": level}), published, bench, options.rule is None)

    def report(self) -> Report:
        manifest, path, is_industry = self.marts.manifest, self.path, self.bank_id == INDUSTRY
        used, rates = self._record()
        remarks = [*[_UNPUBLISHED] * (not self.is_published), *from_record(used)]
        remarks += [SUMS_OF_BANKS] * (self.scenario.level == "holder")
        saved = decisions.saved_analyses(self.marts, self.bank_id, self.scenario.level)
        cohort = self.bench.cohort(self.scenario)
        with ThreadPoolExecutor(2) as beside:
            ranging = beside.submit(self._ranges)
            if is_industry:
                is_whole = not part_notes(self.marts) and not any(self.scenario.population.model_dump().values())
                name = "US banks" if is_whole else "these banks"
                who, filed = f"{name}, taken as one,", cohort.system
                remarks = [*part_notes(self.marts), *remarks, *self._departures()]
                leading: Future[list[Section]] = beside.submit(self._industry_sections, remarks)
            else:
                filed = cohort.banks.filter(bank_id=self.bank_id)
                who = name = filed["name"][-1] or f"bank {self.bank_id}"
                leading = beside.submit(self._own_sections)
            rules = report_rules.sections(
                self.bench, self.scenario, self.published, path, self.recessions, remarks[:], saved.pop("design")
            )
        last = paths.window(self.bench.data, self.scenario)[1]
        ending = "".join(f" {note}" for note in fate_notes(cohort, [self.bank_id], last))
        tried, choices, on_its_own = ranging.result()
        if not is_industry:
            # The scenario's own note counts all banks.
            remarks = [note for note in remarks if note.kind != IMPLAUSIBLE]
            remarks += [note for note in on_its_own if note.kind == IMPLAUSIBLE]
        sections = [
            *leading.result(),
            *rules,
            *saved.values(),
            provenance.reconciliation(self.marts),
            provenance.quality(self.marts, describe(self.marts), self.bank_id),
            provenance.sources(self.marts, used, rates),
        ]
        opening = [
            answer.answer(who, self.scenario.name, path, self._by_cycle(path), self.recessions, remarks, tried, ending),
            *choices,
            answer.latest_quarter(filed, path, manifest.changes),
        ]
        subtitle = f"Dynamic loan-loss provisioning, {path['quarter'][0]} to {path['quarter'][-1]}"
        subtitle += "" if is_industry else f". {self.scenario.level.capitalize()} {self.bank_id.removeprefix(HOLDER)}"
        return Report(
            f"What {name} would have held", subtitle, manifest.synthetic, opening + sections, manifest.release_id
        )

    def _ranges(self) -> tuple[pl.DataFrame | None, list[Section], list[Note]]:
        """The headline's rows of `sensitivity`, their section, and the notes on this one fund."""
        try:
            found = Trials(self.bench, self.scenario, self.bank_id, data=None).ranges()
        except MissingDataError as error:
            # As for a rule whose code is not run.
            lacks = ToRun(f"No range is given, since {error}.", "dynprov sensitivity")
            return None, [Section(f"{ranges.TITLE}.", [lacks])], []
        if (rows := found.rows.filter(cycle=found.hardest)).height == 1:
            return None, [], found.remarks
        notes = [*conclusions.conclusions(found.rows, found.hardest, in_dollars=True), *found.not_tried]
        return rows, [ranges.section(rows, notes)], found.remarks

    def _record(self) -> tuple[dict[str, Any], pl.DataFrame]:
        """The scenario's settings and notes, and its rates."""
        if self.is_published:
            rates = self.marts.read("calibrations").filter(scenario=self.scenario.name)
            return self.marts.manifest.parameters[self.scenario.name], rates
        plan = paths.make_plan(self.bench.cohort(self.scenario), self.scenario, [self.bank_id])
        return record_of(plan, plan.notes), plan.calibrations

    def _by_period(self, mart: str) -> pl.DataFrame:
        return self.marts.scan(mart).with_columns(period=quarter_index()).sort("period").collect()

    @cached_property
    def recessions(self) -> list[int]:
        return self._by_period("macro_quarters").filter("recession")["period"].to_list()

    def _paths(self, bank_ids: list[str], level: Level) -> pl.DataFrame:
        """As published; or, at the other level, worked out now."""
        is_chosen = pl.col("bank_id").is_in(bank_ids)
        if self.is_published and level == self.marts.manifest.parameters[self.scenario.name].get("level", "bank"):
            rows = self.marts.scan("provision_paths").filter(is_chosen, scenario=self.scenario.name)
            return rows.with_columns(period=quarter_index()).sort("bank_id", "period").collect()
        scenario = self.scenario.model_copy(update={"level": level})
        rows_now = paths.run_plan(paths.make_plan(self.bench.cohort(scenario), scenario, bank_ids)).filter(is_chosen)
        return rows_now.with_columns(quarter=QUARTERS.labels(rows_now["period"]))

    @cached_property
    def path(self) -> pl.DataFrame:
        if (path := self._paths([self.bank_id], self.scenario.level)).is_empty():
            raise InputError(f"{self.bank_id} has no fund in the published scenario {self.scenario.name!r}")
        return path

    @cached_property
    def _cycles(self) -> Cycles:
        return find_cycles(self.bench.cohort(self.scenario).data, *paths.window(self.bench.data, self.scenario))

    def _by_cycle(self, funds: pl.DataFrame) -> pl.DataFrame:
        return with_labels(summarise_cycles(funds, self._cycles.cycles), QUARTERS)

    def _departures(self) -> list[Note]:
        departed = self.marts.read("provision_summary").filter(scenario=self.scenario.name)["departed_allowance"].sum()
        said = "Where each bank keeps its own fund, {amount:$} vanishes with banks that are absorbed or close."
        return [background("departed_funds", said, amount=departed)] * bool(departed and self.is_published)

    def _own_sections(self) -> list[Section]:
        rows = self.bench.cohort(self.scenario).banks
        own = rows.filter(bank_id=self.bank_id)
        last = own.row(-1, named=True)
        distance = (pl.col("assets") / (last["assets"] or 1)).log().abs()
        others = rows.filter(PERIOD == last["period"], pl.col("bank_id") != self.bank_id, filer_type=last["filer_type"])
        chosen = [self.bank_id, *others.sort(distance, "bank_id", nulls_last=True).head(_PEERS)["bank_id"]]
        held = self._paths(chosen, self.scenario.level).select("bank_id", "period", "general_allowance")
        rows = rows.filter(pl.col("bank_id").is_in(chosen), PERIOD.is_in(own["period"].implode()))
        rows = rows.join(held, on=["bank_id", "period"], how="left", maintain_order="left")
        return [
            peers.against_peers(self.bank_id, rows, self.recessions),
            Section("Provisions and income", boston_fed.cycle_figures(self.path, self.recessions, numbered=False)),
        ]

    def _picker(self) -> list[Section]:
        groups = {}
        has_holders = bool(self.bench.data.rows["holder_id"].count())
        levels: dict[Level, None] = dict.fromkeys((self.scenario.level, "bank", "holder" if has_holders else "bank"))
        for level in levels:
            try:
                rows = self.bench.cohort(self.scenario.model_copy(update={"level": level})).banks
            except InputError:
                # A population that names banks has no holders.
                continue
            latest = rows.select("bank_id", "period", "name", "assets", "loans").filter(
                PERIOD == self.path["period"][-1]
            )
            latest = latest.filter(pl.col("bank_id").str.starts_with(HOLDER)) if level == "holder" else latest
            members = latest.sort("assets", "loans", "bank_id", descending=True, nulls_last=True).head(_LARGEST)
            # A rule whose code is not run has funds at its published level alone.
            with suppress(MissingDataError):
                if members.is_empty():
                    continue
                funds = self._paths(members["bank_id"].to_list(), level)
                groups["Banks" if level == "bank" else "Holding companies"] = (members, funds, self._by_cycle(funds))
        notes = [
            f"These are the largest by assets in {self.path['quarter'][-1]}, and so all survivors.",
            *[str(SUMS_OF_BANKS)] * has_holders,
        ]
        return [picker.picker(groups, self.recessions, notes)] if groups else []

    def _industry_sections(self, remarks: list[Note]) -> list[Section]:
        """The paper's figures follow its own conventions where the warehouse has its years."""
        industry, macro, recessions = self._industry(), self._by_period("macro_quarters"), self.recessions
        path, whose = self.path, "show this warehouse's banks and quarters"
        try:
            # Without the paper's years there is no cohort of holders to make.
            replication.paper_rows(self.bench.data)
            holders = (
                self.bench.cohort(replication.holder_scenario("printed"))
                if self.bench.data.rows["holder_id"].count()
                else None
            )
            table, funds = replication.replicate(self.bench.data, holders)
        except MissingDataError:
            lacks = ToRun("It needs real filings for 1999Q4 to 2009Q3.", "dynprov backfill --from 1999Q3 --to 2009Q3")
            table_1 = Section(boston_fed.TABLE_1_TITLE + ".", [lacks])
        else:
            table_1 = boston_fed.table_1(table, funds, recessions)
            whole = table.filter(bank_id=INDUSTRY, parameters="printed").row(0, named=True)
            if whole["peak_general_allowance"] is not None:
                said = (
                    "Under the Boston Fed paper's own conventions the fund peaks at {peak} in {peak_quarter}, and"
                    " runs out"
                    " in {depleted}. The paper has {paper_peak}, {paper_peak_quarter} and {paper_depleted_quarter}."
                    " It sums"
                    " banks before differencing, and counts new filers as growth."
                )
                peaks = {name: money(whole[f"{name}_general_allowance"]) for name in ("peak", "paper_peak")}
                remarks.append(
                    background(
                        "as_the_paper", said, depleted=whole["depleted_quarter"] or "no quarter", **peaks | whole
                    )
                )
                path = funds.filter(scenario="printed", bank_id=INDUSTRY)
                whose = "Figures 5 to 7 follow its years, printed parameters and conventions"
        return [
            *self._picker(),
            boston_fed.the_cycle(industry, macro, path, recessions, whose),
            boston_fed.bad_loans(industry, self._credit_growth(), recessions),
            table_1,
        ]

    def _industry(self) -> pl.DataFrame:
        both = self.bench.data.rows.lazy().filter(IS_FILER).select("period", "total_capital", "risk_weighted_assets")
        ratios = (
            both.drop_nulls()
            .group_by("period")
            .agg(capital_ratio=ratio(pl.col("total_capital").sum(), pl.col("risk_weighted_assets").sum()))
        )
        return self._by_period("industry_quarters").join(
            ratios.collect(), on="period", how="left", maintain_order="left"
        )

    def _credit_growth(self) -> pl.DataFrame:
        """Categories are summed over thrifts too, so that their entry in 2012 is no growth."""
        data = self.bench.data
        kinds = {
            label: pl.sum_horizontal(category_column("loans", name) for name in names).sum()
            for label, names in _GROWING.items()
            if set(names) <= set(data.categories)
        }
        sums = (
            data.rows.lazy().filter(pl.col("filer_type") != "foreign_branch").group_by("period").agg(**kinds).collect()
        )
        rows = (
            data.yearly_credit_growth.values.rename({"value": "All loans"})
            .join(sums, on="period", how="full", coalesce=True)
            .sort("period")
        )
        on_year = (
            pl.when(PERIOD.diff(4) == 4, pl.col(label) > 0)
            .then(100 * (ratio(pl.col(label), pl.col(label).shift(4)) - 1))
            .alias(label)
            for label in kinds
        )
        return rows.with_columns(on_year)
