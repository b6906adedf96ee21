"""stress and limits: would the fund have been enough, and how large may it grow?"""

from collections.abc import Sequence
from typing import Any

import polars as pl

from dynprov.analyses.data import Loaded, Origin, load, with_files
from dynprov.analyses.results import Analysis
from dynprov.analyses.workers import executor
from dynprov.reports.progress import progress_bars
from dynprov.schemas.errors import InputError
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning import paths
from dynprov.transforms.provisioning.comparison import downturn_periods
from dynprov.transforms.provisioning.panel import Panel
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.soundness import fund_limits
from dynprov.transforms.soundness.fund_limits import LimitSettings
from dynprov.transforms.soundness.monte_carlo import Chunk, StressSettings, simulate_chunk
from dynprov.transforms.soundness.stress import set_up


def _panel(origin: Origin, scenario: Scenario, banks: Sequence[str]) -> tuple[Loaded, Panel]:
    loaded = load(origin, scenario.category_measures(), banks)
    return loaded, paths.scenario_panel(with_files(loaded.data, scenario, origin.dialect), scenario)


def _record(origin: Origin, scenario: Scenario, **settings: Any) -> dict[str, Any]:
    data = origin.table.path.name if origin.table else "warehouse"
    return {"data": data, "scenario": scenario.model_dump(mode="json", exclude_defaults=True), **settings}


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
        panel.names(), on="bank_id", how="left", maintain_order="left"
    )
    rows = rows.with_columns(
        *(panel.frequency.labels(rows[column]) for column in ("first_period", "last_period")),
        scenario=pl.lit(scenario.name),
        write_offs=pl.lit("inferred" if settings.infer_write_offs else "filed"),
        draws=pl.when(pl.col("reason").is_null()).then(settings.draws),
    )
    rows = table("stress").conform_with_nulls(rows)
    skipped = rows["reason"].count()
    tally = f"Banks simulated: {rows.height - skipped:,}. Listed with the reason why not: {skipped:,}."
    record = _record(origin, scenario, **settings.model_dump())
    return Analysis({"stress": rows}, record, [*loaded.notes, *setup.notes, tally], loaded.fingerprint)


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
    downturn, note = downturn_periods(plan.book, tuple(downturns))
    curves = fund_limits.loss_curves(plan, downturn, settings).with_columns(scenario=pl.lit(scenario.name))
    best = fund_limits.best_caps(curves, settings.tolerance).with_columns(scenario=pl.lit(scenario.name))
    marts = {name: table(name).conform(rows) for name, rows in (("limits", best), ("limit_curves", curves))}
    record = _record(origin, scenario, **settings.model_dump())
    notes = [*loaded.notes, *plan.notes, note, *fund_limits.edge_notes(curves, best)]
    return Analysis(marts, record, notes, loaded.fingerprint)
