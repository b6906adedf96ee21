"""Setting up the IMF's soundness test: each bank's history, its fitted process, and chunks to simulate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.fund import accumulate
from dynprov.transforms.provisioning.paths import Plan, fund_steps, make_plan, moved, transfers_between
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.rows import PERIOD, earlier
from dynprov.transforms.soundness import processes
from dynprov.transforms.soundness.monte_carlo import STEP_COLUMNS, Chunk, StressSettings, step_table
from dynprov.transforms.soundness.processes import Floats
from dynprov.transforms.soundness.write_offs import write_offs

_DRAWS_A_CHUNK = 640_000
_MOST_SHARED_DRAWS = 100_000_000
_DRAWS_FOR_A_REMARK = 2_000
_SHORT_PIECE = 0.75
_FAR = 2
_MOST_LAGS = 4
_LEAST_DISTINCT_VALUES = 4
_FIGURE = pl.col("figure")


@dataclass(frozen=True)
class Setup:
    """`fits` has a row for every bank: its process, or the reason why it has none."""

    fits: pl.DataFrame
    chunks: list[Chunk]
    notes: list[Note]
    # The same banks, with fewer draws and the fund following the other provisions.
    other_reading: list[Chunk]


def set_up(cohort: Cohort, scenario: Scenario, banks: list[str] | None, settings: StressSettings) -> Setup:
    losses, notes = write_offs(cohort, inferred=settings.infer_write_offs)
    plan = make_plan(cohort, scenario, banks, write_offs=losses)
    steps = step_table(_with_transfers(plan).filter(plan.is_asked_for))
    size = LOANS if settings.per_loan else pl.lit(1.0)
    histories = _longest_runs(steps).with_columns(size=size, figure=pl.col("write_offs") / size)

    spans = histories.group_by("bank_id").agg(
        first_period=PERIOD.min(), last_period=PERIOD.max(), periods=pl.len(), distinct=_FIGURE.n_unique()
    )
    spans = (
        steps.group_by("bank_id", maintain_order=True)
        .agg(all_periods=pl.len())
        .join(spans, on="bank_id", how="left", maintain_order="left")
    )
    periods = pl.col("periods").fill_null(0)
    too_short = pl.format(
        f"too short: {{}} periods on end have loans, provisions and write-offs, and {settings.min_periods} are needed",
        periods,
    )
    too_flat = pl.format("too flat: write-offs take only {} different values", "distinct")
    spans = spans.with_columns(
        periods,
        history_share=periods / pl.col("all_periods"),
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
        said = "Loans doubled or halved at {banks:,} of the banks, which distorts a fit to amounts; see --per-loan."
        notes.append(important("resized_banks", said, banks=resized))
    other = settings.model_copy(
        update={
            "fund_follows": "simulated" if settings.fund_follows == "history" else "history",
            "draws": min(settings.draws, _DRAWS_FOR_A_REMARK),
        }
    )
    fits = [pl.DataFrame(schema={"bank_id": pl.String, "is_exact": pl.Boolean, "is_far_from_history": pl.Boolean})]
    chunks, other_chunks = list[Chunk](), list[Chunk]()
    for (length,), group in sorted(usable.partition_by("periods", as_dict=True).items()):
        fitted, as_chunks = _fit_group(group, int(length), settings)
        fits.append(fitted)
        chunks += as_chunks(settings)
        other_chunks += as_chunks(other)
    table = spans.join(pl.concat(fits, how="diagonal"), on="bank_id", how="left", maintain_order="left")
    exact = pl.when("is_exact").then(pl.lit("too flat: write-offs follow a pattern with no noise"))
    table = table.with_columns(reason=pl.coalesce("reason", exact))
    notes += _history_notes(table.filter(pl.col("reason").is_null()), cohort)
    return Setup(table, chunks, [*notes, *plan.notes], other_chunks)


def _with_transfers(plan: Plan) -> pl.DataFrame:
    """Each bank is drawn alone. So it gives up the share of its fund that it did in history, and gets the same sums."""
    steps = fund_steps(plan.rows)
    if (transfers := transfers_between(plan, steps)) is None:
        return steps.with_columns(kept=1.0, brought=0.0)
    rows = steps.with_columns(general_allowance=accumulate(steps, transfers)["fund"])
    rows = rows.with_columns(**moved(rows, transfers))
    return rows.with_columns(pl.col("kept").shift(fill_value=1.0), brought="inherited_allowance")


def _history_notes(simulated: pl.DataFrame, cohort: Cohort) -> list[Note]:
    """Where a result rests on a short piece of a history, or on cycles that are unlike it."""
    notes = []
    if (short := simulated.filter(pl.col("history_share") < _SHORT_PIECE)).height:
        bank = short.sort("history_share").row(short.height // 2, named=True)
        span = cohort.frequency.ranges(range(bank["first_period"], bank["last_period"] + 1))
        said = (
            "For {banks:,} of {simulated:,} banks only a piece of the history has write-offs without a break, and only"
            " that was used; see history_share. For {bank_id} it is {span}: {periods} of its {all_periods} periods."
        )
        facts = {name: bank[name] for name in ("bank_id", "periods", "all_periods")}
        notes.append(
            important("short_history", said, banks=short.height, simulated=simulated.height, span=span, **facts)
        )
    if (far := simulated.filter("is_far_from_history")).height:
        said = (
            "WARNING: for {banks:,} of {simulated:,} banks the simulated cycles are far from history; see"
            " is_far_from_history. For {bank_id}, write-offs are {simulated_write_offs:.3%} of loans a period against a"
            " real {historical_write_offs:.3%}, and spread {spread_to_history:.1f} times as widely."
        )
        facts = far.select("bank_id", "simulated_write_offs", "historical_write_offs", "spread_to_history").row(
            0, named=True
        )
        notes.append(important("far_from_history", said, banks=far.height, simulated=simulated.height, **facts))
    return notes


def _longest_runs(steps: pl.DataFrame) -> pl.DataFrame:
    """Each bank's longest unbroken history; the latest, if there are two."""
    known = steps.filter(LOANS > 0, PROVISIONS.is_not_null(), pl.col("write_offs").is_not_null())
    runs = known.with_columns(run=earlier(PERIOD).is_null().cum_sum())
    longest = runs.group_by("account", "run").len().sort("len", "run").unique("account", keep="last")
    return runs.filter(pl.col("run").is_in(longest["run"].implode()))


def _fit_group(
    group: pl.DataFrame, length: int, settings: StressSettings
) -> tuple[pl.DataFrame, Callable[[StressSettings], Iterator[Chunk]]]:
    """The fits of banks with histories of one length, and the function that cuts them into chunks."""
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
    # Shocks have a mean of 0. With any other, a random walk would add it up in every period.
    signed_scale = scale if settings.tail == "right" else -scale
    shocks = (intercept - (0 if is_bootstrap else np.euler_gamma * signed_scale), coefficient, signed_scale)
    variance = residuals.var(axis=1) if is_bootstrap else (np.pi * scale) ** 2 / 6
    means, variances = processes.expected_paths(figures[:, 0], intercept, coefficient, variance, length)
    loans = matrix("loans").sum(axis=1)
    arrays = (
        np.stack([matrix(column) for column in STEP_COLUMNS], axis=2),
        links,
        np.stack([*opening, *shocks], axis=1),
        residuals - residuals.mean(axis=1, keepdims=True) if is_bootstrap else np.empty((len(residuals), 0)),
        matrix("provisions"),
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
        "historical_write_offs": matrix("write_offs").sum(axis=1) / loans,
        "simulated_write_offs": (means * matrix("size")).sum(axis=1) / loans,
        "spread_to_history": np.sqrt(variances.mean(axis=1) + means.var(axis=1)) / figures.std(axis=1),
    }
    table = (
        pl.DataFrame(fitted)
        .select(pl.when(pl.all().is_finite()).then(pl.all()))
        .with_columns(
            bank_id=bank_ids,
            is_exact=is_exact,
            process=np.where(is_random_walk, "random-walk", "ar1"),
            is_far_from_history=_is_far(),
        )
    )
    return table, partial(_chunks, bank_ids, arrays, np.flatnonzero(~is_exact))


def _is_far() -> pl.Expr:
    level = pl.col("simulated_write_offs") / pl.col("historical_write_offs")
    return ~level.is_between(1 / _FAR, _FAR) | (pl.col("spread_to_history") > _FAR)


def _links(provisions: Floats, write_offs: Floats, size: Floats, settings: StressSettings) -> tuple[Floats, Floats]:
    """How provisions follow simulated write-offs: provisions = base + on_now x figure + on_last x last figure."""
    nothing = np.zeros_like(size)
    if settings.provisions == "lagged":
        last_size, last_write_offs = np.roll(size, 1, axis=1), np.roll(write_offs, 1, axis=1)
        return np.stack([size, provisions - last_write_offs, nothing, last_size], axis=2), np.ones(len(size))
    slope = processes.pass_through(provisions / size, write_offs / size) * (settings.provisions == "fitted")
    return np.stack([size, provisions - slope[:, None] * write_offs, slope[:, None] * size, nothing], axis=2), slope


def _chunks(
    bank_ids: pl.Series, arrays: tuple[Floats, ...], kept: NDArray[np.intp], settings: StressSettings
) -> Iterator[Chunk]:
    size = max(1, _DRAWS_A_CHUNK // settings.draws)
    for start in range(0, len(kept), size):
        rows = kept[start : start + size]
        steps, links, opening, pools, provisions = (np.ascontiguousarray(array[rows]) for array in arrays)
        if settings.fund_follows == "history":
            accrual, share = (steps[..., STEP_COLUMNS.index(name)] for name in ("accrual", "sp_share"))
            accrual -= share * provisions
            share[:] = 0
        yield Chunk(bank_ids.gather(rows).to_list(), steps, links, opening, pools, settings)
