"""Search a rule's alpha, beta and cap for the best trade of cost against losses absorbed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

import polars as pl
from pydantic import model_validator

from dynprov.analyses.bench import Bench, Comparison, not_run
from dynprov.analyses.data import Needs, load
from dynprov.analyses.results import Result, Saving, View, written
from dynprov.analyses.scenario_options import Calibrating, OneScenario, Rates
from dynprov.analyses.scenarios import as_toml, regimes_beside
from dynprov.analyses.table_options import Data
from dynprov.analyses.workers import CORES, executor
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.options import option
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning import paths
from dynprov.transforms.provisioning.cycles import find_cycles
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Calibration
from dynprov.transforms.soundness import design as model
from dynprov.transforms.soundness.design import DesignSettings, Search, Spans
from dynprov.transforms.soundness.verdict import against_rivals, stability_note, verdict_note
from dynprov.warehouse.export import write_file

SETTINGS = View(
    "kind scenario cost absorbed trial_absorbed alpha beta cap_loans net_absorbed shortfall trial_net_absorbed"
    " frontier_absorbed trial_cost",
    mart="design",
    plain="alpha beta",
)
FOLDS = View(
    "left_out verdict alpha beta cap_loans gross rival_gross net rival_net cost gross_rival net_rival",
    when="--leave-one-out",
    plain="alpha beta",
    fraction="gross rival_gross net rival_net gross_rival_cost net_rival_cost",
)
ACQUISITIONS = important(
    "alpha_on_mergers", "Alpha is also charged on the loans that a bank gets by merger. With --level holder it is not."
)
_LATER_YEARS = important(
    "chosen_on_later_years",
    "Gross and net are shares of the downturn that was left out, and a rival is the best named rule that costs no"
    " more than was allowed."
    " A choice may use later cycles, which nobody could have done at the time; --as-of uses only earlier ones.",
)
_THINNED = background("frontier_thinned", "Only some points of the frontier are shown; --wide has them all.")


class Options(Data, OneScenario, Saving, DesignSettings):
    example = "--as-of 2007Q4 --end 2011Q4 --budget 0.01"
    python_only = (*Rates.model_fields, *Calibrating.model_fields, "tax_rate")
    every_point: bool = option(False, "Give every setting that was tried.", "--all")
    leave_one_out: bool = option(False, "Choose on all downturns but one and try on that one, in turn.")
    name: str = option("design", "The name of the chosen scenario.")
    write_scenario: Path | None = option(None, "Write the chosen scenario here.", metavar="FILE.toml")
    save: bool = option(False, "Publish the result, and any chosen scenario, in the marts.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.write_scenario or self.leave_one_out) and self.budget is None and self.target is None:
            flag = "--leave-one-out" if self.leave_one_out else "--write-scenario"
            raise ValueError(f"{flag} needs --budget or --target to choose by")
        if self.leave_one_out and (self.as_of or self.every_point or self.write_scenario or self.save):
            raise ValueError(
                "--leave-one-out makes several choices, so it takes no --as-of, --all, --write-scenario or --save"
            )
        return self

    def idle(self) -> str | None:
        given = self.given(Rates) | self.given(Calibrating)
        return f"design searches the rates and the cap, so {', '.join(given)} changes nothing there" if given else None


def run(options: Options) -> Result:
    origin, downturns = options.origin, options.downturns
    scenario, settings = options.build(name=options.name), options.part(DesignSettings)
    regimes = regimes_beside(scenario, downturns)
    loaded = load(origin, Needs.of(scenario, *regimes))
    bench = Bench(loaded.data, origin, downturns)
    data = bench.cohort(scenario).data
    spans = Spans.of(data, *paths.window(data, scenario), settings.as_of, downturns)
    search = Search.of(bench.cohort(scenario), scenario, spans)
    compared = bench.compare([_as_of(regime, data, settings.as_of) for regime in regimes])
    is_on_mergers = data.is_warehouse and scenario.level == "bank" and not scenario.conventions.exclude_acquired_loans
    if options.leave_one_out:
        notes = [*loaded.notes, *search.plan.notes, *search.slowness, *[ACQUISITIONS] * is_on_mergers]
        return _each_left_out(search, compared, settings, downturns, notes)
    points = searched(search, settings)
    rows = with_regimes(points, compared, spans, scenario, settings.measure)
    notes, chosen, lead = [*loaded.notes, *search.notes, *[ACQUISITIONS] * is_on_mergers], None, []

    if settings.budget is not None or settings.target is not None:
        found = _best(points, settings)
        lead = [verdict_note(against_rivals(found.row(0, named=True), rows.filter(kind="regime"), settings.budget))]
        in_hindsight = model.best(points, settings, f"trial_{settings.measure}")
        rows = pl.concat([_named(found, "chosen", scenario), _named(in_hindsight, "hindsight", scenario), rows])
        chosen = model.with_setting(scenario, found.row(0, named=True))
        notes += _choice_notes(found, in_hindsight, points)
        if options.write_scenario:
            write_file(options.write_scenario, as_toml(chosen))
            notes.append(written(options.write_scenario))
    record = origin.record(scenario, **settings.model_dump())
    result = Result(
        rows, [*lead, *notes], SETTINGS, marts={"design": rows}, settings=record, fingerprint=loaded.fingerprint
    )
    result = replace(result, scenario=None if options.panel else chosen)
    if options.every_point:
        return replace(result, table=_named(points, "point", scenario))
    ran = _thinned(rows.filter(pl.col("lacks").is_null()))
    return replace(
        result, brief=Result(ran, [*notes, *not_run(rows), _THINNED], SETTINGS, text=" ".join(map(str, lead)))
    )


def _best(points: pl.DataFrame, settings: DesignSettings) -> pl.DataFrame:
    if (found := model.best(points, settings, settings.measure)).is_empty():
        least, most = points.select(pl.col("cost").min(), pl.col(settings.measure).max()).row(0)
        raise InputError(
            f"no setting absorbs {settings.target:.1%} of the downturn's provisions; the most is {most:.1%}"
            if settings.target is not None
            else f"no setting holds as little as {settings.budget:.3%} of loans; the least is {least:.3%}"
        )
    return found


def _each_left_out(
    search: Search, compared: Comparison, settings: DesignSettings, downturns: Sequence[str], notes: list[Note]
) -> Result:
    book, folds = search.plan.book, []
    found = find_cycles(book.cohort.data, book.first, book.last, downturns)
    if len(cycles := [cycle for cycle in found.cycles if cycle.downturn]) < 2:
        raise InputError(
            f"--leave-one-out needs two downturns, and the window has {len(cycles)}; see --start and --downturn"
        )
    for cycle in cycles:
        fold = search.tried_on(cycle)
        chosen = _best(searched(fold, settings), settings).row(0, named=True)
        left_out = book.cohort.frequency.ranges(cycle.downturn)
        if chosen["trial_absorbed"] is None:
            raise InputError(f"the banks have no provisions in {left_out}; leave it out of --downturn or the window")
        regimes = _regimes(compared, fold.spans)
        folds.append(
            {"left_out": left_out}
            | {name: chosen[name] for name in model.SETTING}
            | against_rivals(chosen, regimes, settings.budget)
        )
    rows = pl.DataFrame(folds).drop("budget").cast(dict.fromkeys(model.SETTING, pl.Float64))
    lead = stability_note(rows, search.grid(settings))
    notes = [*notes, found.note, _LATER_YEARS, *not_run(compared.whole)]
    return Result(rows, [lead, *notes], FOLDS, Result(rows, notes, FOLDS, text=str(lead)))


def searched(search: Search, settings: DesignSettings) -> pl.DataFrame:
    with executor(None, CORES) as workers:
        return search.measured(search.grid(settings), workers.map)


def with_regimes(
    points: pl.DataFrame, compared: Comparison, spans: Spans, scenario: Scenario, measure: str = "absorbed"
) -> pl.DataFrame:
    """The rows of the mart: the regimes, and then the frontier."""
    edge = model.frontier(points, measure)
    regimes = model.against_frontier(_regimes(compared, spans).drop("frontier_absorbed"), edge, measure)
    return pl.concat([table("design").rows(regimes, kind="regime"), _named(edge, "frontier", scenario)])


def _regimes(compared: Comparison, spans: Spans) -> pl.DataFrame:
    regimes = compared.whole.select("scenario", "rule", "lacks").filter(pl.col("rule") != "none")
    if compared.by_period.height:
        regimes = regimes.join(spans.measured(compared.by_period), on="scenario", how="left")
    return table("design").rows(regimes)


def _thinned(rows: pl.DataFrame, most: int = 10) -> pl.DataFrame:
    """With few enough points of the frontier to read."""
    edge = rows.filter(kind="frontier")
    return pl.concat(
        [rows.filter(pl.col("kind") != "frontier"), edge.reverse().gather_every(edge.height // most + 1).reverse()]
    )


def _named(points: pl.DataFrame, kind: str, scenario: Scenario) -> pl.DataFrame:
    return table("design").rows(points, kind=kind, rule=scenario.make_rule().name)


def _as_of(regime: Scenario, data: Dataset, as_of: str | None) -> Scenario:
    """A regime that takes its rates from the whole data must do without the later years too."""
    rule = regime.make_rule()
    if not as_of or rule.usual_buckets or (data.is_warehouse and not rule.usual_calibration()):
        return regime
    return regime.model_copy(update={"calibration": Calibration(end=as_of)})


def _choice_notes(found: pl.DataFrame, in_hindsight: pl.DataFrame, points: pl.DataFrame) -> list[Note]:
    point = found.row(0, named=True)
    said = (
        "The chosen setting holds {cost:.2%} of loans in good years, and absorbs {absorbed:.0%} of the downturn"
        " provisions that it was chosen on, or {net_absorbed:.0%} net of what it saves then."
    )
    if point["trial_absorbed"] is not None:
        said += " In the trial it absorbs {trial_absorbed:.0%}, or {trial_net_absorbed:.0%} net."
    later = (
        "The one that hindsight picks holds {cost:.2%}, and absorbs {trial_absorbed:.0%} there, or"
        " {trial_net_absorbed:.0%} net."
    )
    edge = "The chosen {setting} is the largest tried; raise {flag} to look further."
    flags = {"alpha": "--max-alpha", "beta": "--max-beta", "cap_loans": "--max-cap"}
    at_edge = (name for name in flags if point[name] is not None and point[name] == points[name].max())
    return [
        important("chosen", said, **point),
        *(important("hindsight", later, **other) for other in in_hindsight.to_dicts()),
        *(important("at_edge", edge, setting=name, flag=flags[name]) for name in at_edge),
    ]
