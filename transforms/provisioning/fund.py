"""How a fund accumulates, whatever the rule."""

import numpy as np
import polars as pl
from numpy.typing import NDArray


def accumulate(steps: pl.DataFrame, transfers: pl.DataFrame | None = None) -> pl.DataFrame:
    """fund[t] = clip(fund[t-1] + flow[t], floor[t], cap[t]), from 0, for all banks at once.

    `steps` has `account` (numbered from 0), `period`, `flow`, `floor` and `cap`. As a period opens,
    `transfers` moves a `share` of the fund of account `giver` to `taker`, if there is one, and leaves it `kept`.
    Returns `fund` and `unclipped`, row for row.
    """
    accounts, periods, flows = (steps[name].to_numpy() for name in ("account", "period", "flow"))
    floors, caps = _limits(steps["floor"]), _limits(steps["cap"].fill_null(np.inf))
    # The last account takes what is handed to no one.
    funds, unclipped = np.zeros(accounts.max() + 2), np.empty(len(steps))
    giving = (
        {}
        if transfers is None
        else transfers.with_columns(pl.col("taker").fill_null(len(funds) - 1)).partition_by("period", as_dict=True)
    )
    places = (periods - periods.min()).astype(np.uint16 if np.ptp(periods) < 2**16 else np.uint32)
    for rows in np.split(places.argsort(kind="stable"), np.bincount(places).cumsum()[:-1]):
        if len(rows) and (given := giving.get((periods[rows[0]],))) is not None:
            givers, takers, shares, kept = (given[name].to_numpy() for name in ("giver", "taker", "share", "kept"))
            held = funds[givers]
            funds[givers] = held * kept
            np.add.at(funds, takers, held * shares)
        own = accounts[rows]
        unclipped[rows] = wanted = funds[own] + flows[rows]
        funds[own] = np.minimum(np.maximum(wanted, floors[rows]), caps[rows])
    return pl.DataFrame({"fund": np.minimum(np.maximum(unclipped, floors), caps), "unclipped": unclipped})


def _limits(values: pl.Series) -> NDArray[np.float64]:
    """A period's rows lie far apart, so fetching them is slow. A limit that never changes is one cell for all."""
    return np.broadcast_to(values[0], len(values)) if values.min() == values.max() else values.to_numpy()


def flow(provisions: pl.Expr) -> pl.Expr:
    """A Decision's flow for these specific provisions; null if something that it needs is unknown."""
    paid = pl.when(pl.col("sp_share") != 0).then(pl.col("sp_share") * provisions).otherwise(0.0)
    wanted = pl.col("accrual") - paid
    drawn = pl.when(wanted < 0).then(pl.col("draw_share") * wanted + 0.0).otherwise(wanted)
    return pl.when(drawn > pl.col("max_flow")).then("max_flow").otherwise(drawn)
