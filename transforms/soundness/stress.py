"""Setting up the IMF's soundness test: each bank's history, its fitted process, and chunks to simulate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS
from dynprov.transforms.provisioning.panel import Panel
from dynprov.transforms.provisioning.paths import fund_steps, make_plan
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.rows import PERIOD, earlier
from dynprov.transforms.soundness import processes
from dynprov.transforms.soundness.kernels import STEP_COLUMNS, step_table
from dynprov.transforms.soundness.monte_carlo import Chunk, StressSettings
from dynprov.transforms.soundness.processes import Floats

_DRAWS_A_CHUNK = 640_000
_MOST_SHARED_DRAWS = 100_000_000
_MOST_LAGS = 4
_LEAST_DISTINCT_VALUES = 4
_FIGURE = pl.col("figure")


@dataclass(frozen=True)
class Setup:
    """`fits` has a row for every bank: its process, or the reason why it has none."""

    fits: pl.DataFrame
    chunks: list[Chunk]
    notes: list[str]


def set_up(panel: Panel, scenario: Scenario, banks: list[str] | None, settings: StressSettings) -> Setup:
    if scenario.conventions.hand_over_funds:
        raise InputError("stress draws each bank on its own, so it cannot hand funds over in mergers")
    write_offs, notes = _write_offs(panel, settings)
    plan = make_plan(panel, scenario, banks, write_offs=write_offs)
    rows = plan.rows.filter(pl.col("bank_id").is_in(banks)) if banks else plan.rows
    if banks is None and not panel.data.is_warehouse:
        rows = rows.filter(pl.col("bank_id") != panel.data.system_id)
    steps = step_table(fund_steps(rows))
    size = LOANS if settings.per_loan else pl.lit(1.0)
    histories = _longest_runs(steps).with_columns(size=size, figure=pl.col("write_offs") / size)

    spans = histories.group_by("bank_id").agg(
        first_period=PERIOD.min(), last_period=PERIOD.max(), periods=pl.len(), distinct=_FIGURE.n_unique()
    )
    spans = (
        steps.select("bank_id").unique(maintain_order=True).join(spans, on="bank_id", how="left", maintain_order="left")
    )
    periods = pl.col("periods").fill_null(0)
    too_short = pl.format(
        f"too short: {{}} periods on end have loans, provisions and write-offs, and {settings.min_periods} are needed",
        periods,
    )
    too_flat = pl.format("too flat: write-offs take only {} different values", "distinct")
    spans = spans.with_columns(
        periods,
        reason=pl.when(periods < settings.min_periods)
        .then(too_short)
        .when(pl.col("distinct") < _LEAST_DISTINCT_VALUES)
        .then(too_flat),
    )

    usable = histories.join(
        spans.filter(pl.col("reason").is_null()).select("bank_id", "periods"), on="bank_id", maintain_order="left"
    )
    resized = usable.group_by("account").agg(is_resized=LOANS.max() > 2 * LOANS.min())["is_resized"].sum()
    if resized and not settings.per_loan:
        notes.append(
            f"{resized:,} banks' loans doubled or halved, which distorts write-offs fitted as amounts; see --per-loan."
        )
    fits, chunks = [pl.DataFrame(schema={"bank_id": pl.String, "is_exact": pl.Boolean})], []
    for (length,), group in sorted(usable.partition_by("periods", as_dict=True).items()):
        fitted, group_chunks = _fit_group(group, int(length), settings)
        fits.append(fitted)
        chunks += group_chunks
    table = spans.join(pl.concat(fits, how="diagonal"), on="bank_id", how="left", maintain_order="left")
    exact = pl.when("is_exact").then(pl.lit("too flat: write-offs follow a pattern with no noise"))
    return Setup(table.with_columns(reason=pl.coalesce("reason", exact)), chunks, [*notes, *plan.notes])


def _write_offs(panel: Panel, settings: StressSettings) -> tuple[pl.Expr, list[str]]:
    if settings.infer_write_offs:
        panel.require("allowance")
        note = "Net write-offs are INFERRED, as provisions less the change in the allowance; mergers distort them."
        return PROVISIONS - (pl.col("allowance") - earlier(pl.col("allowance"))), [note]
    if not panel.has("charge_offs"):
        raise MissingDataError(
            "the data has no charge-offs; --infer-write-offs takes them from provisions and the allowance"
        )
    if panel.has("recoveries"):
        return pl.col("charge_offs") - pl.col("recoveries"), []
    return pl.col("charge_offs"), ["The data has no recoveries, so write-offs are gross."]


def _longest_runs(steps: pl.DataFrame) -> pl.DataFrame:
    """Each bank's longest unbroken history; the latest, if there are two."""
    known = steps.filter(LOANS > 0, PROVISIONS.is_not_null(), pl.col("write_offs").is_not_null())
    runs = known.with_columns(run=earlier(PERIOD).is_null().cum_sum())
    longest = runs.group_by("account", "run").len().sort("len", "run").unique("account", keep="last")
    return runs.filter(pl.col("run").is_in(longest["run"].implode()))


def _fit_group(group: pl.DataFrame, length: int, settings: StressSettings) -> tuple[pl.DataFrame, list[Chunk]]:
    if length * settings.draws > _MOST_SHARED_DRAWS:
        raise InputError(
            f"{settings.draws:,} draws of {length} periods are over the limit of {_MOST_SHARED_DRAWS:,} in all"
        )

    def matrix(column: str) -> Floats:
        return group[column].to_numpy().reshape(-1, length)

    bank_ids, figures = group["bank_id"].gather_every(length), matrix("figure")
    statistic, p_value, lags = processes.unit_root_test(figures, _MOST_LAGS)
    is_random_walk = ~(p_value <= settings.significance)
    # A fit that would explode is a unit root too, whatever the test says.
    is_random_walk |= np.abs(processes.autoregression(figures, is_random_walk)[1]) >= 1
    intercept, coefficient, residuals = processes.autoregression(figures, is_random_walk)
    is_exact = residuals.std(axis=1) <= 1e-9 * figures.std(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        location, scale = processes.extreme_value_fit(residuals, settings.tail)
    links, slope = _links(matrix("provisions"), matrix("write_offs"), matrix("size"), settings)

    is_bootstrap = settings.residuals == "bootstrap"
    opening = (settings.opening_stock * matrix("loans")[:, 0], figures[:, 0], matrix("provisions")[:, 0])
    shocks = (intercept + (0 if is_bootstrap else location), coefficient, scale if settings.tail == "right" else -scale)
    arrays = (
        np.stack([matrix(column) for column in STEP_COLUMNS], axis=2),
        links,
        np.stack([*opening, *shocks], axis=1),
        residuals if is_bootstrap else np.empty((len(residuals), 0)),
    )
    fitted = {
        "adf_statistic": statistic,
        "adf_p_value": p_value,
        "adf_lags": lags,
        "ar_coefficient": coefficient,
        "ar_intercept": intercept,
        "location": location,
        "scale": scale,
        "pass_through": slope,
    }
    table = (
        pl.DataFrame(fitted)
        .select(pl.when(pl.all().is_finite()).then(pl.all()))
        .with_columns(bank_id=bank_ids, is_exact=is_exact, process=np.where(is_random_walk, "random-walk", "ar1"))
    )
    return table, list(_chunks(bank_ids, arrays, np.flatnonzero(~is_exact), settings))


def _links(provisions: Floats, write_offs: Floats, size: Floats, settings: StressSettings) -> tuple[Floats, Floats]:
    """How provisions follow simulated write-offs: provisions = base + on_now x figure + on_last x last figure."""
    nothing = np.zeros_like(size)
    if settings.provisions == "lagged":
        last_size, last_write_offs = np.roll(size, 1, axis=1), np.roll(write_offs, 1, axis=1)
        return np.stack([size, provisions - last_write_offs, nothing, last_size], axis=2), np.ones(len(size))
    slope = processes.pass_through(provisions / size, write_offs / size) * (settings.provisions == "fitted")
    return np.stack([size, provisions - slope[:, None] * write_offs, slope[:, None] * size, nothing], axis=2), slope


def _chunks(
    bank_ids: pl.Series, arrays: tuple[Floats, Floats, Floats, Floats], kept: NDArray[np.intp], settings: StressSettings
) -> Iterator[Chunk]:
    size = max(1, _DRAWS_A_CHUNK // settings.draws)
    for start in range(0, len(kept), size):
        rows = kept[start : start + size]
        steps, links, opening, pools = (np.ascontiguousarray(array[rows]) for array in arrays)
        yield Chunk(bank_ids.gather(rows).to_list(), steps, links, opening, pools, settings)
