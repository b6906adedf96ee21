"""Drawing write-off cycles for a chunk of banks, and describing their lowest buffers."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
import polars as pl

from dynprov.schemas.declared import Strict
from dynprov.schemas.options import option
from dynprov.transforms.provisioning.settings import Share
from dynprov.transforms.soundness.processes import Floats, Tail

REGIMES = ("without", "with")
# The columns of a step, in the order in which the kernel unpacks them.
STEP_COLUMNS = ("accrual", "sp_share", "draw_share", "max_flow", "floor", "cap", "locked", "kept", "brought", "loans")
_BINS = 50


class StressSettings(Strict):
    title: ClassVar[str] = "The Monte Carlo"
    draws: int = option(20_000, "Cycles for each bank.", ge=10, le=1_000_000)
    seed: int = option(0, "Of the random draws.", ge=0)
    opening_stock: Share = option(0.015, "Provisions at the start, over loans.")
    residuals: Literal["extreme-value", "bootstrap"] = option("extreme-value", "Where shocks come from.")
    tail: Tail = option("right", "Side of the long tail. Losses are on the right.")
    provisions: Literal["lagged", "fitted", "history"] = option("lagged", "How they follow write-offs.")
    fund_follows: Literal["simulated", "history"] = option("simulated", "Which provisions the fund pays.")
    per_loan: bool = option(False, "Fit write-offs over loans, not their amount.")
    infer_write_offs: bool = option(False, "Use provisions less the change in the allowance.")
    min_periods: int = option(12, "Shortest history to simulate.", ge=8)
    significance: Share = option(0.10, "Level of the unit-root test.")


@dataclass(frozen=True)
class Chunk:
    """Banks with histories of one length, as the arrays that kernels.minimum_buffers takes."""

    bank_ids: list[str]
    steps: Floats
    links: Floats
    processes: Floats
    pools: Floats
    settings: StressSettings


def step_table(steps: pl.DataFrame) -> pl.DataFrame:
    """Fund steps without nulls. A row that cannot accrue gets no flow, whatever its provisions."""
    accrues, infinity = pl.col("wanted").is_not_null(), float("inf")
    return steps.with_columns(
        pl.when(accrues).then(pl.col("accrual", "sp_share")).otherwise(0.0),
        max_flow=pl.when(accrues).then("max_flow").fill_null(infinity),
        cap=pl.col("cap").fill_null(infinity),
    )


@lru_cache(maxsize=2)
def standard_draws(seed: int, draws: int, periods: int, is_uniform: bool) -> Floats:
    """Draws that all banks share. Each period has its own stream, so a longer history changes no earlier one."""
    streams = (np.random.default_rng([seed, period]) for period in range(periods))
    return np.array([stream.random(draws) if is_uniform else stream.gumbel(size=draws) for stream in streams])


def draw_buffers(chunk: Chunk) -> tuple[Floats, Floats]:
    """Each bank's lowest buffers by regime and draw, and their moments."""
    from dynprov.transforms.soundness import kernels

    settings, (banks, periods, _) = chunk.settings, chunk.steps.shape
    noise = standard_draws(settings.seed, settings.draws, periods - 1, settings.residuals == "bootstrap")
    lowest, moments = np.empty((banks, 2, settings.draws)), np.empty((banks, 2, 4))
    kernels.chunk_buffers(chunk.steps, chunk.links, chunk.processes, noise, chunk.pools, lowest, moments)
    return lowest, moments


def simulate_chunk(chunk: Chunk) -> pl.DataFrame:
    """The IMF's Table 3 for each bank, with Monte Carlo standard errors."""
    lowest, moments = draw_buffers(chunk)
    draws = chunk.settings.draws
    lowest.sort(axis=2)

    def quantile(level: float) -> Floats:
        place = min(max(level, 0), 1) * (draws - 1)
        below = min(int(place), draws - 2)
        return lowest[..., below] + (place - below) * (lowest[..., below + 1] - lowest[..., below])

    def quantile_error(level: float) -> Floats:
        reach = np.sqrt(level * (1 - level) / draws)
        return (quantile(level + reach) - quantile(level - reach)) / 2

    mean, second, third, fourth = np.moveaxis(moments, 2, 0)
    # Rounding noise in a constant buffer would pass for a shape.
    varying = np.where(lowest[..., -1] - lowest[..., 0] > 1e-12, second, np.nan)
    negative = np.count_nonzero(lowest < 0, axis=2) / draws
    figures = {
        "mean": mean,
        "median": quantile(0.5),
        "sd": np.sqrt(second * draws / (draws - 1)),
        "skewness": third / varying**1.5,
        "kurtosis": fourth / varying**2,
        "p5": quantile(0.05),
        "negative_chance": negative,
        "mean_se": np.sqrt(second / (draws - 1)),
        "median_se": quantile_error(0.5),
        "p5_se": quantile_error(0.05),
        "negative_chance_se": np.sqrt(negative * (1 - negative) / draws),
    }
    columns = {
        f"{name}_{regime}": values[:, at] for at, regime in enumerate(REGIMES) for name, values in figures.items()
    }
    return pl.DataFrame({"bank_id": chunk.bank_ids, **columns}, nan_to_null=True)


def densities(chunk: Chunk, at: int) -> pl.DataFrame:
    """The IMF's Figure 5 for one bank of a chunk: the share of its draws whose lowest buffer is in each range."""
    own = {name: getattr(chunk, name)[at : at + 1] for name in ("bank_ids", "steps", "links", "processes", "pools")}
    [lowest], _ = draw_buffers(Chunk(**own, settings=chunk.settings))
    edges = np.histogram_bin_edges(np.quantile(lowest, [0.002, 0.998]), _BINS)
    shares = {
        f"share_{name}": np.histogram(draws, edges)[0] / len(draws) for name, draws in zip(REGIMES, lowest, strict=True)
    }
    return pl.DataFrame({"bank_id": chunk.bank_ids[at], "buffer_from": edges[:-1], "buffer_to": edges[1:], **shares})
