"""Whether a searched setting beats the named rules, and whether the choice depends on the downturn."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from dynprov.schemas.notes import Note, important

VERDICT = "verdict"
# Shares of a downturn's provisions that are nearer than this are a draw.
_MARGIN = 0.01
# A choice is stable if no setting moves by more than this share of the range that was searched.
_STEADY = 0.1
_MEASURES = {"gross": "absorbed", "net": "net_absorbed"}
_LEADS = {
    "won": "The search won.",
    "lost": "The search lost to a named rule.",
    "drew": "The search did no better than a named rule.",
    "mixed": "The search did not clearly win.",
    "unopposed": "No named rule costs so little, so the search had no rival.",
}
_UNTRIED = (
    "The search was not tried out of sample, so it has won nothing; see --as-of and --leave-one-out. With hindsight"
)


def against_rivals(chosen: Mapping[str, Any], regimes: pl.DataFrame, budget: float | None) -> dict[str, Any]:
    """Its `verdict`, and gross and net: its own share, and the best named rule of no greater cost with that one's.

    They are judged in the trial, if that has a downturn. A setting that leaves its budget unspent must still beat
    the rules that spend it.
    """
    is_tried = chosen["trial_absorbed"] is not None
    found: dict[str, Any] = {"cost": chosen["cost"], "budget": budget}
    leads = []
    for name, measure in _MEASURES.items():
        column = f"trial_{measure}" if is_tried else measure
        rivals = (
            regimes.filter(pl.col("cost").round(12) <= round(budget or chosen["cost"], 12))
            .drop_nulls(column)
            .sort(column, -pl.col("cost"))
        )
        rival = rivals.select("scenario", "cost", column).row(-1) if rivals.height else (None, None, None)
        found |= dict(
            zip((name, f"{name}_rival", f"{name}_rival_cost", f"rival_{name}"), (chosen[column], *rival), strict=True)
        )
        leads += [chosen[column] - rival[2]] if rivals.height else []
    wins, losses = sum(lead > _MARGIN for lead in leads), sum(lead < -_MARGIN for lead in leads)
    result = "won" if wins == len(_MEASURES) else "mixed" if wins else "lost" if losses else "drew"
    return found | {VERDICT: "untried" if not is_tried else result if leads else "unopposed"}


def verdict_note(found: Mapping[str, Any]) -> Note:
    """From what `against_rivals` gives."""
    said = _UNTRIED if found[VERDICT] == "untried" else f"{_LEADS[found[VERDICT]]} Out of sample"
    said += ", its setting absorbs {gross:.0%} of the downturn's provisions, or {net:.0%} net of what it saves then,"
    said += " with funds of {cost:.2%} of loans."
    if found["gross_rival"]:
        said += f" The best named rule {'within the budget' if found['budget'] else 'of no greater cost'}"
        said += " is {gross_rival}, with funds of {gross_rival_cost:.2%}: it absorbs {rival_gross:.0%}"
        other = ". Net it is {net_rival}, with {net_rival_cost:.2%}: it absorbs {rival_net:.0%}."
        said += ", or {rival_net:.0%} net." if found["gross_rival"] == found["net_rival"] else other
    return important(VERDICT, said, **found)


def stability_note(folds: pl.DataFrame, points: pl.DataFrame) -> Note:
    """From a row for each downturn that was left out, with its setting and verdict, and all the settings tried."""
    moving, ends = [], {}
    for name in ("alpha", "beta", "cap_loans"):
        if (top := points.select(pl.max(name)).item()) is not None:
            # No cap lies beyond the largest.
            low, high = folds.select(low=pl.col(name).fill_null(top).min(), high=pl.col(name).fill_null(top).max()).row(
                0
            )
            ends[name] = ["none" if value is None else f"{value:g}" for value in folds[name]]
            moving += [name] * (high - low > _STEADY * top)
    said = "The search won in {won} of {downturns} downturns that it had not seen, and lost in {lost}. The choice is "
    said += f"not stable: {'; '.join(f'{name} is {{{name}}}' for name in moving)}, in turn." if moving else "stable."
    counts = {name: int((folds[VERDICT] == name).sum()) for name in ("won", "lost")}
    return important(VERDICT, said, downturns=folds.height, is_stable=not moving, **counts, **ends)
