"""Test each bank's buffer: in a Monte Carlo, or against a past downturn."""

import heapq
from collections.abc import Sequence
from typing import Literal, Self

import polars as pl
from pydantic import model_validator

from dynprov.analyses.data import load_cohort
from dynprov.analyses.options import Banks
from dynprov.analyses.results import Result, Saving, View
from dynprov.analyses.scenario_options import OneScenario
from dynprov.analyses.table_options import Data
from dynprov.analyses.workers import executor
from dynprov.reports.progress import progress_bars
from dynprov.schemas.errors import InputError
from dynprov.schemas.loss_model import loss_model
from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.options import InputFile, Text, option
from dynprov.schemas.tables import table
from dynprov.sources.fdic.profile import read_loss_history
from dynprov.transforms.panel.breaks import CATEGORIES_ITEM, break_notes
from dynprov.transforms.provisioning import loss_rates, paths
from dynprov.transforms.provisioning.triggers import period_span
from dynprov.transforms.soundness import replay
from dynprov.transforms.soundness.monte_carlo import Chunk, StressSettings, densities, simulate_chunk
from dynprov.transforms.soundness.stress import Setup, set_up

BUFFERS = View(
    "bank_id p5_without p5_with negative_chance_without negative_chance_with process is_far_from_history name"
    " mean_without mean_with periods reason",
    mart="stress",
)
DENSITIES = View("bank_id buffer_from buffer_to share_without share_with", when="--densities", mart="stress_densities")
REPLAY = View(
    "bank_id opening_fund specific_provision periods_covered left_for_income capital_used_with name"
    " capital_used_without equity_used_with net_income_with loans",
    when="--replay",
    mart="replay",
)
_MOST_DENSITIES = 5


class Options(Data, OneScenario, Saving, StressSettings):
    example = "--replay 2008Q1:2011Q4 --bank US"
    banks: Banks
    dask: str | None = option(None, "Spread banks over this Dask cluster, or `local`.", metavar="ADDRESS")
    densities: bool = option(False, "Give how the largest banks' buffers are distributed.")
    replay: Text | None = option(
        None, "Instead, apply this past downturn to the latest loans and funds.", metavar="FROM:TO"
    )
    losses: Literal["provisions", "charge-offs"] = option("provisions", "Which rates --replay applies.")
    loss_history: InputFile | None = option(
        None, "Take --replay's rates by category from the Quarterly Banking Profile's workbook.", metavar="FILE"
    )

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        draws = self.dask or self.densities or any(value is not False for value in self.given(StressSettings).values())
        if draws if self.replay else self.loss_history or "losses" in self.model_fields_set:
            raise ValueError(
                "--replay draws nothing, so it takes no option of the Monte Carlo; --losses is only for it, as is"
                " --loss-history"
            )
        return self


def run(options: Options) -> Result:
    return _replay(options, options.replay) if options.replay else _monte_carlo(options)


def _monte_carlo(options: Options) -> Result:
    scenario, settings = options.build(), options.part(StressSettings)
    loaded, cohort = load_cohort(options.origin, scenario, options.banks)
    setup = set_up(cohort, scenario, loaded.banks, settings)
    if setup.fits.is_empty():
        raise InputError("no bank has data in the scenario's window and population")
    simulated = _simulated(setup.chunks, options.dask)
    buffers = pl.concat([setup.fits.select("bank_id").clear(), *simulated], how="diagonal")
    rows = setup.fits.join(buffers, on="bank_id", how="left", maintain_order="left")
    rows = cohort.named(rows, *paths.window(cohort.data, scenario)).with_columns(
        *(cohort.frequency.labels(rows[column]) for column in ("first_period", "last_period")),
        draws=pl.when(pl.col("reason").is_null()).then(settings.draws),
    )
    write_offs, skipped = "inferred" if settings.infer_write_offs else "filed", rows["reason"].count()
    rows = table("stress").rows(rows, scenario=scenario.name, write_offs=write_offs, fund_follows=settings.fund_follows)
    said = "Banks simulated: {simulated:,}. Listed with the reason why not: {skipped:,}."
    tally = (important if skipped else background)("tally", said, simulated=rows.height - skipped, skipped=skipped)
    notes = [*loaded.notes, *setup.notes, *_both_readings(rows, setup, settings), tally]
    marts = {BUFFERS.mart: rows, DENSITIES.mart: _densities(setup, rows)}
    view = DENSITIES if options.densities else BUFFERS
    record = options.origin.record(scenario, banks=loaded.banks, **settings.model_dump())
    return Result(marts[view.mart], notes, view, marts=marts, settings=record, fingerprint=loaded.fingerprint)


def _simulated(chunks: Sequence[Chunk], dask: str | None) -> list[pl.DataFrame]:
    simulated = []
    with executor(dask) as workers, progress_bars() as bars:
        advance = bars.counter("Drawing cycles", len(chunks))
        for rows in workers.map(simulate_chunk, chunks):
            simulated.append(rows)
            advance()
    return simulated


def _densities(setup: Setup, rows: pl.DataFrame) -> pl.DataFrame:
    """Of the largest banks that were simulated."""
    places = [
        (float(loans), number, at)
        for number, chunk in enumerate(setup.chunks)
        for at, loans in enumerate(chunk.steps[:, -1, -1])
    ]
    parts = (densities(setup.chunks[number], at) for _, number, at in heapq.nlargest(_MOST_DENSITIES, places))
    named = (part.join(rows.select("bank_id", "name"), on="bank_id", maintain_order="left") for part in parts)
    return table("stress_densities").rows(*named)


def _both_readings(rows: pl.DataFrame, setup: Setup, settings: StressSettings) -> list[Note]:
    """How much it matters whether the fund pays the simulated provisions or those of history."""
    if not setup.chunks or settings.provisions == "history":
        return []
    with executor(None) as workers:
        other = pl.concat(workers.map(simulate_chunk, setup.other_reading))
    both: dict[str, pl.DataFrame] = {settings.fund_follows: rows, setup.other_reading[0].settings.fund_follows: other}
    lift = (pl.col("p5_with") - pl.col("p5_without")).median()
    walks = rows.filter(pl.col("reason").is_null(), process="random-walk").select("bank_id")
    facts = {name: found.select(lift).item() for name, found in both.items()}
    facts |= {f"{name}_in_walks": found.join(walks, on="bank_id").select(lift).item() for name, found in both.items()}
    apart = " For the {walks:,} random walks, it is {simulated_in_walks:.2%} and {history_in_walks:.2%}."
    said = (
        f"The fund lifts the {'median bank' if other.height > 1 else 'bank'}'s 5th percentile by {{simulated:.2%}} of"
        " loans if it pays the simulated provisions, and by {history:.2%} if it follows history."
        f"{apart * (0 < walks.height < other.height)} This run has --fund-follows {{fund_follows}}."
    )
    return [important("both_readings", said, walks=walks.height, fund_follows=settings.fund_follows, **facts)]


def _replay(options: Options, span: str) -> Result:
    """A past downturn, from each bank's latest loans and fund."""
    scenario = options.build()
    loaded, cohort = load_cohort(options.origin, scenario, options.banks, loss_rates.MEASURES)
    frequency, last = cohort.frequency, paths.window(cohort.data, scenario)[1]
    start, end = period_span(span, frequency)
    published = None
    if options.loss_history:
        history = read_loss_history(options.loss_history, (model := loss_model()).titles)
        published = loss_rates.published_rates(cohort, history, model, start, end)
    rates, source = loss_rates.downturn_rates(cohort, start, end, options.losses, published)
    future = replay.future_rows(cohort.only(loaded.banks) if loaded.banks else cohort, last, rates)
    plan = paths.make_plan(cohort, scenario, loaded.banks, future)
    rows = replay.named_outcomes(plan, paths.run_plan(plan).filter(plan.is_asked_for))
    rows = table("replay").conform(rows, scenario=scenario.name, replayed=frequency.ranges(range(start, end + 1)))
    yearly = (rates.mean() * frequency.per_year).row(0, named=True)
    by_category = [f"{column.rpartition('__')[2]} {rate:.2%}" for column, rate in yearly.items()]
    assumed = (
        "Every bank has the same rates. Loans stay as in {period}, income before provisions as in the year to then,"
        " and no dividend is paid. Any trigger is set to a downturn throughout."
    )
    notes = [
        *loaded.notes,
        *plan.notes,
        *break_notes(cohort.data.breaks, start, end, ("provisions", CATEGORIES_ITEM)),
        source,
        background("replayed_rates", "A year's rates average: {rates}.", rates=by_category),
        background("replay_assumes", assumed, period=frequency.label(last)),
    ]
    record = options.origin.record(scenario, banks=loaded.banks, replay=span, losses=options.losses)
    return Result(rows, notes, REPLAY, marts={REPLAY.mart: rows}, settings=record, fingerprint=loaded.fingerprint)
