"""The report's sections that set the rules side by side. Each rule is run once, for all of them."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import polars as pl

from dynprov.analyses import cecl, design
from dynprov.analyses.bench import NO_OPERATING_INCOME, OWN_DATES, Bench, Comparison, not_run
from dynprov.reports import decisions, failed, rule_paths, today
from dynprov.reports.blocks import Section, Text, ToRun, note_blocks
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.notes import Note, background
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.provisioning import failed_banks, paths
from dynprov.transforms.provisioning.cecl import Groups
from dynprov.transforms.provisioning.failed_banks import Failed
from dynprov.transforms.provisioning.rules import RULES
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Calibration, Window
from dynprov.transforms.provisioning.triggers import GrowthTrigger
from dynprov.transforms.rows import PERIOD
from dynprov.transforms.soundness.design import DesignSettings, Search, Spans

_COARSE = DesignSettings(points=1_000, max_alpha=0.09, max_cap=0.045)
_ON_PATHS = (NO_OPERATING_INCOME.kind, OWN_DATES.kind, "base_effect")
_FLAT_RESERVES = (0.01, 0.015)


def sections(
    bench: Bench,
    own: Scenario,
    published: list[Scenario],
    path: pl.DataFrame,
    recessions: list[int],
    said: list[Note],
    saved_design: Section,
) -> list[Section]:
    """The published scenarios as they are published, and every other rule over the quarters of this fund."""
    first, last = path["period"][0], path["period"][-1]
    plain = Scenario(level=own.level, window=Window(start=QUARTERS.label(first), end=QUARTERS.label(last)))
    chosen = {rule: plain.model_copy(update={"name": rule, "rule": rule}) for rule in RULES}
    chosen |= {one.name: one for one in published if one.level == own.level}
    is_industry, groups, modelled = path["bank_id"][0] == INDUSTRY, None, dict[str, pl.DataFrame]()
    failures, held = None, dict[str, pl.DataFrame]()
    if is_industry and own.level == "bank":
        with suppress(MissingDataError):
            groups = Groups.of(bench.data.rows)
        with suppress(MissingDataError):
            failures = Failed.of(bench.data)

    def observe(scenario: Scenario, funds: pl.LazyFrame) -> None:
        if groups:
            modelled[scenario.name] = groups.modelled(funds)
        if failures:
            held[scenario.name] = failures.funds(funds)

    own_rates = {
        "name": rule_paths.OWN_RATES,
        "rule": "spain",
        "calibration": Calibration(by="bank", **plain.window.model_dump()),
    }
    bench.yardstick(plain)
    with ThreadPoolExecutor(1) as beside:
        searching = beside.submit(_coarse_search, bench, plain) if is_industry and saved_design.is_line else None
        with_own_rates = beside.submit(bench.compare, [plain.model_copy(update=own_rates)])
        compared = bench.compare(list(chosen.values()), observe)
        drawn_down = _drawn_down(bench, plain)

    notes = [note for note in compared.notes if replace(note, scenarios=()) not in said] + not_run(compared.whole)
    found = [
        decisions.rules_compared(compared.whole, compared.by_cycle, QUARTERS.ranges(range(first, last + 1)), notes)
    ]
    if is_industry:
        found.append(_failed(failures, {name: held[name] for name in (own.name, *chosen) if name in held}, own))
        alike = [name for name, one in chosen.items() if bench.shares_yardstick(one, plain)]
        search = searching.result() if searching else None
        found.append(_frontier(*search, plain, compared, alike) if search else saved_design)
    if groups:
        table = groups.table({name: modelled[name] for name in chosen if name in modelled})
        since = cecl.funds_start(QUARTERS.label(first))
        found.append(today.cecl(table, [*cecl.CAVEATS, since, *groups.notes]))
    elif is_industry:
        command = "dynprov backfill --from 2019Q4 --to 2021Q4" if own.level == "bank" else "dynprov report --level bank"
        found.append(Section(f"{today.CECL_TITLE}.", [ToRun("It needs the banks' own Call Reports.", command)]))

    by_period = pl.concat([compared.by_period, with_own_rates.result().by_period], how="diagonal")
    if by_period.height:
        figures = (_signals(bench, first, last), _without_alpha(bench, own, path), drawn_down)
        behaviour = rule_paths.rule_paths(by_period, *figures, recessions)
        limits = [str(note) for note in compared.notes if note.kind in _ON_PATHS]
        found.append(replace(behaviour, blocks=[*behaviour.blocks, *(Text(note, is_aside=True) for note in limits)]))
    return found


def _failed(failures: Failed | None, held: dict[str, pl.DataFrame], own: Scenario) -> Section:
    if failures is None or (each := failures.each(held)).is_empty():
        command = "dynprov update" if own.level == "bank" else "dynprov report --level bank"
        return Section(
            f"{failed.TITLE}.", [ToRun("It needs the FDIC's failures of these banks and quarters.", command)]
        )
    first = each.filter(scenario=each["scenario"][0])
    return failed.section(failures.by_rule(each), first, [*failures.notes(each), *failed_banks.CAVEATS])


def _coarse_search(bench: Bench, plain: Scenario) -> tuple[pl.DataFrame, Spans] | None:
    try:
        spans = Spans.of(bench.data, *paths.window(bench.data, plain), None, ())
        search = Search.of(bench.cohort(plain), plain, spans)
    except InputError:
        return None
    return search.measured(search.grid(_COARSE)), spans


def _frontier(points: pl.DataFrame, spans: Spans, plain: Scenario, compared: Comparison, regimes: list[str]) -> Section:
    """Where no search has been saved."""
    rows = design.with_regimes(
        points, replace(compared, whole=compared.whole.filter(pl.col("scenario").is_in(regimes))), spans, plain
    )
    coarse = "This is a coarse search of {settings:,} settings. dynprov design --save puts a finer one here."
    notes = [
        *spans.notes,
        *[design.ACQUISITIONS] * (plain.level == "bank"),
        background("coarse", coarse, settings=points.height),
    ]
    return Section(today.FRONTIER_TITLE, [*today.frontier(rows), *note_blocks(notes)])


def _signals(bench: Bench, first: int, last: int) -> pl.DataFrame | None:
    growth = bench.data.yearly_gdp_growth()
    if growth is None:
        return None
    return GrowthTrigger().signals(growth).filter(PERIOD.is_between(first, last)).drop_nulls("long_average")


def _without_alpha(bench: Bench, own: Scenario, path: pl.DataFrame) -> pl.DataFrame | None:
    """The same fund, under the same cap, with nothing set aside on new lending."""
    if not {"alpha", "beta"} <= set(own.make_rule().rates_needed()):
        return None
    cohort, bank = bench.cohort(own), path["bank_id"][0]
    plan = paths.make_plan(cohort, own, [bank])
    flat = paths.make_plan(cohort, own.model_copy(update={"parameters": own.parameters | {"alpha": 0.0}}), [bank])
    funds = paths.run_plan(replace(plan, rows=plan.rows.with_columns(flat.rows["accrual"]))).filter(bank_id=bank)
    return path.join(funds.select("period", without_alpha="general_allowance"), on="period", maintain_order="left")


def _drawn_down(bench: Bench, plain: Scenario) -> pl.DataFrame | None:
    """Flat reserves that are full on the eve of the window's longest downturn, and pay for it."""
    cycles = bench.yardstick(plain).cycles.cycles
    span = max((cycle.downturn for cycle in cycles if cycle.downturn_from != cycle.first), key=len, default=None)
    if not span:
        return None
    dates = [f"{QUARTERS.label(span[0])}:{QUARTERS.label(span[-1])}"]
    reserves = [
        Scenario(
            rule="generic-release",
            level=plain.level,
            window=Window(start=QUARTERS.label(span[0] - 1)),
            parameters={"rate": rate, "trigger": {"kind": "dates", "downturns": dates}},
        ).model_copy(update={"name": f"{rate * 1e4:.0f} basis points"})
        for rate in _FLAT_RESERVES
    ]
    return bench.within(span[0] - 1, span[-1], dates).compare(reserves).by_period
