"""design: the best settings of a rule, and where the named regimes lie against them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dynprov.analyses.comparison import Bench, Comparison
from dynprov.analyses.data import Needs, Origin, load
from dynprov.analyses.results import Analysis, record_of
from dynprov.analyses.scenarios import as_toml, regimes_beside
from dynprov.analyses.workers import CORES, executor
from dynprov.schemas.errors import InputError
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning import paths
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Calibration
from dynprov.transforms.soundness import design as model
from dynprov.transforms.soundness.design import DesignSettings, Search, Spans
from dynprov.warehouse.export import write_file

ACQUISITIONS = "Alpha is also charged on the loans that a bank gets by merger. With --level holder it is not."


@dataclass(frozen=True)
class Design:
    """`points` has every setting that was tried, and `chosen` is the scenario that meets the budget or target."""

    analysis: Analysis
    points: pl.DataFrame
    chosen: Scenario | None

    def write_chosen(self, path: Path) -> None:
        if self.chosen is None:
            raise InputError("a scenario is written only for a budget or a target to choose by")
        write_file(path, as_toml(self.chosen))


def design(origin: Origin, scenario: Scenario, downturns: Sequence[str], settings: DesignSettings) -> Design:
    loaded = load(origin, Needs.of(scenario, *regimes_beside(scenario, downturns)))
    bench = Bench(loaded.data, origin, downturns)
    data = bench.panel(scenario).data
    spans = Spans.of(data, *paths.window(data, scenario), settings.as_of, downturns)
    search = Search.of(bench.panel(scenario), scenario, spans)
    points = searched(search, settings)
    regimes = [_as_of(regime, data, settings.as_of) for regime in regimes_beside(scenario, downturns)]
    rows = with_regimes(points, bench.compare(regimes), spans, scenario, settings.measure)
    notes, chosen = [*loaded.notes, *search.plan.notes, *spans.notes], None
    if data.is_warehouse and scenario.level == "bank" and not scenario.conventions.exclude_acquired_loans:
        notes.append(ACQUISITIONS)

    if settings.budget is not None or settings.target is not None:
        if (found := model.best(points, settings, settings.measure)).is_empty():
            least, most = points.select(pl.col("cost").min(), pl.col(settings.measure).max()).row(0)
            raise InputError(
                f"no setting absorbs {settings.target:.1%} of the downturn's provisions; the most is {most:.1%}"
                if settings.target is not None
                else f"no setting holds as little as {settings.budget:.3%} of loans; the least is {least:.3%}"
            )
        in_hindsight = model.best(points, settings, f"trial_{settings.measure}")
        picks = [found.with_columns(kind=pl.lit("chosen")), in_hindsight.with_columns(kind=pl.lit("hindsight"))]
        rows = pl.concat([_named(pl.concat(picks), scenario), rows])
        chosen = model.with_setting(scenario, found.row(0, named=True))
        notes += _verdict(found, in_hindsight, points)
    record = record_of(origin, scenario, **settings.model_dump())
    analysis = Analysis({"design": rows}, record, notes, loaded.fingerprint)
    return Design(analysis, _named(points.with_columns(kind=pl.lit("point")), scenario), chosen)


def searched(search: Search, settings: DesignSettings) -> pl.DataFrame:
    with executor(None, CORES) as workers:
        return search.measured(search.grid(settings), workers.map)


def with_regimes(
    points: pl.DataFrame, compared: Comparison, spans: Spans, scenario: Scenario, measure: str = "absorbed"
) -> pl.DataFrame:
    """The rows of the mart: the regimes, and then the frontier."""
    edge = model.frontier(points, measure)
    regimes = compared.whole.select("scenario", "rule", "lacks").filter(pl.col("rule") != "none")
    if compared.by_period.height:
        regimes = model.against_frontier(
            regimes.join(spans.measured(compared.by_period), on="scenario", how="left"), edge, measure
        )
    regimes = table("design").conform_with_nulls(regimes.with_columns(kind=pl.lit("regime")))
    return pl.concat([regimes, _named(edge.with_columns(kind=pl.lit("frontier")), scenario)])


def thinned(rows: pl.DataFrame, most: int = 10) -> pl.DataFrame:
    """With few enough points of the frontier to read."""
    edge = rows.filter(kind="frontier")
    return pl.concat(
        [rows.filter(pl.col("kind") != "frontier"), edge.reverse().gather_every(edge.height // most + 1).reverse()]
    )


def _named(points: pl.DataFrame, scenario: Scenario) -> pl.DataFrame:
    return table("design").conform_with_nulls(points.with_columns(rule=pl.lit(scenario.make_rule().name)))


def _as_of(regime: Scenario, data: Dataset, as_of: str | None) -> Scenario:
    """A regime that takes its rates from the whole data must do without the later years too."""
    rule = regime.make_rule()
    if not as_of or rule.usual_buckets or (data.is_warehouse and not rule.usual_calibration()):
        return regime
    return regime.model_copy(update={"calibration": Calibration(end=as_of)})


def _verdict(found: pl.DataFrame, in_hindsight: pl.DataFrame, points: pl.DataFrame) -> list[str]:
    point = found.row(0, named=True)
    said = (
        f"The chosen setting holds {point['cost']:.2%} of loans in good years, and absorbs {point['absorbed']:.0%} of"
        f" the downturn provisions that it was chosen on, or {point['net_absorbed']:.0%} net of what it saves then."
    )
    if point["trial_absorbed"] is not None:
        said += f" In the trial it absorbs {point['trial_absorbed']:.0%}, or {point['trial_net_absorbed']:.0%} net."
    for other in in_hindsight.to_dicts():
        said += (
            f" The one that hindsight picks holds {other['cost']:.2%}, and absorbs {other['trial_absorbed']:.0%}"
            f" there, or {other['trial_net_absorbed']:.0%} net."
        )
    flags = {"alpha": "--max-alpha", "beta": "--max-beta", "cap_loans": "--max-cap"}
    at_edge = (name for name in flags if point[name] is not None and point[name] == points[name].max())
    return [said, *(f"Its {name} is the largest tried; raise {flags[name]} to look further." for name in at_edge)]
