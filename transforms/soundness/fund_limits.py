"""Which cap on the fund costs least, for each attitude to risk: the IMF's Annex II."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import polars as pl

from dynprov.schemas.declared import Strict
from dynprov.schemas.notes import Note, important
from dynprov.schemas.options import option
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS
from dynprov.transforms.provisioning.paths import Plan, fund_steps, transfers_between
from dynprov.transforms.rows import PERIOD, ratio
from dynprov.transforms.soundness.transfer_order import transfer_order

ATTITUDES = {
    "strongly risk averse": 1 / 8,
    "moderately risk averse": 1 / 4,
    "neutral": 1 / 2,
    "moderately cost averse": 3 / 4,
    "strongly cost averse": 7 / 8,
}
_STEPS = 80
_WEIGHTS = ("banks", "loans")
_KEY = ["unit", "attitude"]


class LimitSettings(Strict):
    max_latent: float = option(4.0, "Largest cap to try, as a multiple of latent loss.", gt=0)
    max_loans: float = option(0.04, "Largest cap to try, as a share of loans.", gt=0, le=1)
    tolerance: float = option(0.05, "How much more loss is still nearly as good.", ge=0)
    weights: Literal["banks", "loans"] = option("banks", "Count banks equally, or by their loans.")


def loss_curves(plan: Plan, downturn: Sequence[int], last: int, settings: LimitSettings) -> pl.DataFrame | None:
    """The loss at each of 80 caps, in each unit and under both weights, with the unused funds taken at `last`.

    Banks that saw none of the downturn are left out. If none did, there are no curves.
    """
    from dynprov.transforms.soundness import kernels

    rows = plan.rows.filter(pl.col("bank_id") != plan.book.cohort.data.system_id, PERIOD <= last)
    is_judged = plan.is_asked_for
    in_downturn = PERIOD.is_in(list(downturn)) & (LOANS > 0) & PROVISIONS.is_not_null()
    steps = fund_steps(rows.with_columns(cap=pl.lit(None, pl.Float64)))
    steps = steps.with_columns(weight=LOANS.filter(in_downturn & is_judged).mean().over("account"))
    weights = steps.unique("account")["weight"].drop_nulls()
    if not (banks := weights.len()):
        return None
    order = transfer_order(steps, transfers_between(plan, steps))

    curves = []
    for unit, top in (("latent_loss", settings.max_latent), ("loans", settings.max_loans)):
        if not steps[unit].count():
            continue
        table = steps.select(
            "account",
            "flow",
            due=(pl.col("sp_share") * PROVISIONS).fill_null(0).clip(0),
            floor="floor",
            ceiling=pl.col("cap").fill_null(float("inf")),
            locked="locked",
            base=pl.col(unit).clip(0).fill_null(float("nan")),
            per_loan=ratio(pl.lit(1.0), LOANS).fill_null(0),
            in_downturn=(in_downturn & is_judged).fill_null(False),
            is_last=pl.col("account").ne_missing(pl.col("account").shift(-1)),
            weight=pl.col("weight").fill_null(0),
        )
        caps, surplus, deficit = (
            np.linspace(top / _STEPS, top, _STEPS, dtype=np.float64).round(12),
            np.zeros((2, _STEPS)),
            np.zeros((2, _STEPS)),
        )
        kernels.cap_losses(table.cast(pl.Float64).to_numpy(order="c", writable=True), order, caps, surplus, deficit)
        for at, whole in enumerate((banks, float(weights.sort().sum()))):
            sums = {"surplus": surplus[at] / whole, "deficit": deficit[at] / whole}
            curves.append(pl.DataFrame({"weights": _WEIGHTS[at], "unit": unit, "cap": caps, **sums}))
    attitudes = pl.DataFrame({"attitude": list(ATTITUDES), "cost_aversion": list(ATTITUDES.values())})
    weight = pl.col("cost_aversion")
    return (
        pl.concat(curves)
        .join(attitudes, how="cross")
        .with_columns(loss=weight * pl.col("surplus") + (1 - weight) * pl.col("deficit"), banks=banks)
        .sort("weights", "unit", "cost_aversion", "cap")
    )


def best_caps(curves: pl.DataFrame, settings: LimitSettings) -> pl.DataFrame:
    """The best caps under the chosen weights, with the best cap under each beside them."""
    best = {weights: _best(curves.filter(weights=weights), settings.tolerance) for weights in _WEIGHTS}
    both = {f"best_cap_by_{weights}": rows["best_cap"] for weights, rows in best.items()}
    return best[settings.weights].with_columns(weights=pl.lit(settings.weights), **both)


def _best(curves: pl.DataFrame, tolerance: float) -> pl.DataFrame:
    """The lowest cap with the least loss, and the unbroken range around it within `tolerance` of that loss."""
    loss, cap = pl.col("loss"), pl.col("cap")
    best = loss.round(14).arg_min()
    stretch = (loss <= loss.min() * (1 + tolerance) + 1e-15).rle_id()
    near = cap.filter(stretch == stretch.get(best))
    return curves.group_by(_KEY, maintain_order=True).agg(
        pl.col("cost_aversion", "banks").first(),
        best_cap=cap.get(best),
        loss=loss.min(),
        near_best_from=near.min(),
        near_best_to=near.max(),
        reaches_largest_cap=near.max() == cap.max(),
    )


def edge_notes(curves: pl.DataFrame, best: pl.DataFrame) -> list[Note]:
    """A best cap at either end of those tried is a bound on the optimum, and must not be read as the optimum."""
    tried = curves.group_by("unit").agg(smallest=pl.col("cap").min(), largest=pl.col("cap").max())
    best = best.join(tried, on="unit", maintain_order="left")
    meanings = {
        "smallest": "a lower one, or no fund at all, may be better still",
        "largest": "raise --max-latent or --max-loans to look further",
    }
    return [
        important(
            f"{end}_cap_is_best",
            f"The best cap is the {end} tried for {{attitudes}}: {meaning}.",
            attitudes=[*attitudes],
        )
        for end, meaning in meanings.items()
        if (attitudes := best.filter(pl.col("best_cap") == pl.col(end))["attitude"].unique(maintain_order=True)).len()
    ]
