"""stress, its replay, and limits: would the fund have been enough, and how large may it grow?"""

import heapq
from collections.abc import Sequence

import polars as pl

from dynprov.analyses.data import Loaded, Needs, Origin, load, with_files
from dynprov.analyses.results import Analysis, record_of
from dynprov.analyses.workers import executor
from dynprov.reports.progress import progress_bars
from dynprov.schemas.errors import InputError
from dynprov.schemas.tables import table
from dynprov.transforms.panel.breaks import CATEGORIES_ITEM, break_notes
from dynprov.transforms.provisioning import loss_rates, paths
from dynprov.transforms.provisioning.cycles import find_cycles
from dynprov.transforms.provisioning.panel import Panel
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.triggers import period_span
from dynprov.transforms.soundness import fund_limits
from dynprov.transforms.soundness import replay as replaying
from dynprov.transforms.soundness.fund_limits import LimitSettings
from dynprov.transforms.soundness.monte_carlo import Chunk, StressSettings, densities, simulate_chunk
from dynprov.transforms.soundness.stress import Setup, set_up

_MOST_DENSITIES = 5


def _panel(origin: Origin, scenario: Scenario, banks: Sequence[str]) -> tuple[Loaded, Panel]:
    loaded = load(origin, Needs.of(scenario), banks)
    return loaded, paths.scenario_panel(with_files(loaded.data, scenario, origin.dialect), scenario)


def simulate_chunks(chunks: Sequence[Chunk], dask: str | None = None) -> list[pl.DataFrame]:
    simulated = []
    with executor(dask) as workers, progress_bars() as bars:
        advance = bars.counter("Drawing cycles", len(chunks))
        for rows in workers.map(simulate_chunk, chunks):
            simulated.append(rows)
            advance()
    return simulated


def stress(
    origin: Origin, scenario: Scenario, banks: Sequence[str], settings: StressSettings, dask: str | None
) -> Analysis:
    loaded, panel = _panel(origin, scenario, banks)
    setup = set_up(panel, scenario, loaded.banks, settings)
    if setup.fits.is_empty():
        raise InputError("no bank has data in the scenario's window and population")
    buffers = pl.concat([setup.fits.select("bank_id").clear(), *simulate_chunks(setup.chunks, dask)], how="diagonal")
    rows = setup.fits.join(buffers, on="bank_id", how="left", maintain_order="left").join(
        panel.names(*paths.window(panel.data, scenario)), on="bank_id", how="left", maintain_order="left"
    )
    rows = rows.with_columns(
        *(panel.frequency.labels(rows[column]) for column in ("first_period", "last_period")),
        scenario=pl.lit(scenario.name),
        write_offs=pl.lit("inferred" if settings.infer_write_offs else "filed"),
        fund_follows=pl.lit(settings.fund_follows),
        draws=pl.when(pl.col("reason").is_null()).then(settings.draws),
    )
    rows = table("stress").conform_with_nulls(rows)
    skipped = rows["reason"].count()
    tally = f"Banks simulated: {rows.height - skipped:,}. Listed with the reason why not: {skipped:,}."
    record = record_of(origin, scenario, banks=loaded.banks, **settings.model_dump())
    notes = [*loaded.notes, *setup.notes, *_both_readings(rows, setup, settings), tally]
    return Analysis({"stress": rows, "stress_densities": _densities(setup, rows)}, record, notes, loaded.fingerprint)


def _densities(setup: Setup, rows: pl.DataFrame) -> pl.DataFrame:
    """Of the largest banks that were simulated."""
    definition = table("stress_densities")
    places = [
        (float(loans), number, at)
        for number, chunk in enumerate(setup.chunks)
        for at, loans in enumerate(chunk.steps[:, -1, -1])
    ]
    parts = (densities(setup.chunks[number], at) for _, number, at in heapq.nlargest(_MOST_DENSITIES, places))
    named = (part.join(rows.select("bank_id", "name"), on="bank_id", maintain_order="left") for part in parts)
    return pl.concat([definition.schema.to_frame(), *map(definition.conform, named)])


def replay(origin: Origin, scenario: Scenario, banks: Sequence[str], span: str, losses: str) -> Analysis:
    """A past downturn, from each bank's latest loans and fund."""
    loaded = load(origin, Needs.of(scenario, measures=loss_rates.MEASURES), banks)
    panel = paths.scenario_panel(with_files(loaded.data, scenario, origin.dialect), scenario)
    frequency, (first, last) = panel.frequency, paths.window(panel.data, scenario)
    start, end = period_span(span, frequency)
    rates, source = loss_rates.downturn_rates(panel, start, end, losses)
    future = replaying.future_rows(panel.only(loaded.banks) if loaded.banks else panel, last, rates)
    plan = paths.make_plan(panel, scenario, loaded.banks, future)
    rows = replaying.outcomes(
        paths.run_plan(plan).filter(plan.is_asked_for), last, frequency.per_year, scenario.tax_rate
    )
    if absent := set(loaded.banks or ()) - set(rows["bank_id"]):
        raise InputError(
            f"{scenario.level} {min(absent)} has no loans in {frequency.label(last)}; give its last period as --end"
        )
    rows = rows.join(panel.names(first, last), on="bank_id", how="left").with_columns(
        scenario=pl.lit(scenario.name),
        period=pl.lit(frequency.label(last)),
        replayed=pl.lit(frequency.ranges(range(start, end + 1))),
    )
    yearly = (rates.mean() * frequency.per_year).row(0, named=True)
    by_category = ", ".join(f"{column.rpartition('__')[2]} {rate:.2%}" for column, rate in yearly.items())
    notes = [
        *loaded.notes,
        *plan.notes,
        *break_notes(panel.data.breaks, start, end, ("provisions", CATEGORIES_ITEM)),
        f"Losses are {source}. A year's rates average: {by_category}.",
        f"Every bank has those same rates. Loans stay as in {frequency.label(last)}, income before provisions as in the"
        " year to then, and no dividend is paid. Any trigger is set to a downturn throughout.",
    ]
    rows = table("replay").conform(rows.sort("loans", "bank_id", descending=[True, False]))
    return Analysis(
        {"replay": rows},
        record_of(origin, scenario, banks=loaded.banks, replay=span, losses=losses),
        notes,
        loaded.fingerprint,
    )


def _both_readings(rows: pl.DataFrame, setup: Setup, settings: StressSettings) -> list[str]:
    """How much it matters whether the fund pays the simulated provisions or those of history."""
    if not setup.chunks or settings.provisions == "history":
        return []
    with executor(None) as workers:
        other = pl.concat(workers.map(simulate_chunk, setup.other_reading))
    readings = (settings.fund_follows, setup.other_reading[0].settings.fund_follows)
    lift = 100 * (pl.col("p5_with") - pl.col("p5_without")).median()
    both = dict(zip(readings, (rows, other), strict=True))
    lifts = {name: found.select(lift).item() for name, found in both.items()}
    walks = rows.filter(pl.col("reason").is_null(), process="random-walk").select("bank_id")
    for_walks = " and ".join(
        f"{both[name].join(walks, on='bank_id').select(lift).item() or 0:.2f}%" for name in ("simulated", "history")
    )
    apart = f" For the {walks.height:,} random walks, it is {for_walks}." if 0 < walks.height < other.height else ""
    return [
        f"The fund lifts the {'median bank' if other.height > 1 else 'bank'}'s 5th percentile by"
        f" {lifts['simulated']:.2f}% of loans if it pays the simulated provisions, and by {lifts['history']:.2f}% if it"
        f" follows history.{apart} This run has --fund-follows {settings.fund_follows}."
    ]


def limits(
    origin: Origin, scenario: Scenario, banks: Sequence[str], downturns: Sequence[str], settings: LimitSettings
) -> Analysis:
    loaded, panel = _panel(origin, scenario, banks)
    if loaded.banks and loaded.data.system_id in loaded.banks:
        raise InputError(f"limits averages over banks, so --bank {loaded.data.system_id} is not one of them")
    # The rule's own cap is what is being chosen. Naming one in latent loss makes every rule measure that.
    parameters = {name: value for name, value in scenario.parameters.items() if name not in CAP_SETTINGS}
    plan = paths.make_plan(
        panel, scenario.model_copy(update={"parameters": parameters | {"cap_latent": 1.0}}), loaded.banks
    )
    book, named = plan.book, pl.lit(scenario.name)
    found = find_cycles(panel.data, book.first, book.last, downturns)
    curves = fund_limits.loss_curves(plan, found.downturn, book.last, settings)
    if curves is None:
        raise InputError("no bank has data in the downturn; give one inside the window with --downturn FROM:TO")
    best = fund_limits.best_caps(curves, settings)
    by_cycle = [
        fund_limits.best_caps(own, settings).with_columns(
            cycle=cycle.number,
            first_period=pl.lit(panel.frequency.label(cycle.first)),
            last_period=pl.lit(panel.frequency.label(cycle.last)),
            scenario=named,
        )
        for cycle in found.cycles
        if cycle.downturn and (own := fund_limits.loss_curves(plan, cycle.downturn, cycle.last, settings)) is not None
    ]
    marts = {
        "limits": table("limits").conform(best.with_columns(scenario=named)),
        "limit_curves": table("limit_curves").conform(
            curves.filter(weights=settings.weights).with_columns(scenario=named)
        ),
        "limit_cycles": pl.concat(
            [table("limit_cycles").schema.to_frame(), *map(table("limit_cycles").conform, by_cycle)]
        ),
    }
    counting = "equally, so the many small ones decide" if settings.weights == "banks" else "by their loans"
    notes = [
        *loaded.notes,
        *plan.notes,
        found.note,
        f"In best_cap and the loss, banks count {counting}; see --weights.",
    ]
    if len(found.cycles) > 1:
        notes.append(
            f"Over the whole window, {len(found.cycles)} cycles are run together and unused funds are taken at its end;"
            " --cycles judges each cycle at its own end."
        )
    record = record_of(origin, scenario, banks=loaded.banks, **settings.model_dump())
    return Analysis(marts, record, [*notes, *fund_limits.edge_notes(curves, best)], loaded.fingerprint)
