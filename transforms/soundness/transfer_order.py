"""Banks' histories, cut where funds pass between them, in an order in which a kernel can run them one by one."""

from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynprov.transforms.soundness.processes import Floats

Integers = NDArray[np.int64]


class TransferOrder(NamedTuple):
    """A row of `spans` has a stretch's rows and its edges, each from and to, and the slot for its closing fund.

    An edge gives the stretch one of `shares` of the fund in the slot that `sources` names.
    """

    spans: Integers
    sources: Integers
    shares: Floats
    slots: int


def transfer_order(steps: pl.DataFrame, transfers: pl.DataFrame | None) -> TransferOrder:
    """`transfers` is what `paths.transfers_between` gives for these steps."""
    if transfers is None:
        transfers = pl.DataFrame(schema={"from_row": pl.UInt32, "to_row": pl.UInt32, "share": float, "kept": float})
    row, goes_on = pl.col("row"), pl.col("account").eq_missing(pl.col("account").shift())
    is_cut = row.is_in(transfers["to_row"].implode()) | row.is_in((transfers["from_row"] + 1).implode())
    starts = steps.select("account", "period").with_row_index("row").with_columns(goes_on=goes_on)
    starts = starts.filter(~pl.col("goes_on") | is_cut).with_columns(end=row.shift(-1, fill_value=steps.height))
    own = starts.filter("goes_on").select(from_row=row - 1, to_row=row)
    own = own.join(transfers.select("from_row", share="kept").unique(), on="from_row", how="left")
    own = own.with_columns(pl.col("share").fill_null(1.0))
    edges = pl.concat([own, transfers.drop_nulls("to_row").select(own.columns)]).sort("to_row", "from_row", "share")
    givers = edges["from_row"].unique().sort()
    spans = starts.sort("period", "row").select(
        row,
        "end",
        first_edge=pl.lit(edges["to_row"]).search_sorted(row, "left"),
        end_edge=pl.lit(edges["to_row"]).search_sorted(row, "right"),
        slot=(pl.col("end") - 1).replace_strict(givers, range(givers.len()), default=-1, return_dtype=pl.Int64),
    )
    sources = np.searchsorted(givers.to_numpy(), edges["from_row"].to_numpy()).astype(np.int64)
    table = spans.cast(pl.Int64).to_numpy(order="c", writable=True)
    return TransferOrder(table, sources, edges["share"].to_numpy(writable=True), givers.len())
