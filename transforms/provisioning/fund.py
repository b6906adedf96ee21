"""How a fund accumulates, whatever the rule."""

import polars as pl


def accumulate(steps: pl.DataFrame, transfers: pl.DataFrame | None = None) -> pl.DataFrame:
    """fund[t] = clip(fund[t-1] + flow[t], floor[t], cap[t]), from 0, for all banks at once.

    `steps` has `account` (numbered from 0), `period`, `flow`, `floor` and `cap`. As a period opens,
    `transfers` moves a `share` of the fund of account `giver` to `taker`, if there is one, and leaves it `kept`.
    Returns `fund` and `unclipped`, row for row.
    """
    ordered = (
        steps.select("account", "period", "flow", "floor", pl.col("cap").fill_null(float("inf")))
        .with_row_index()
        .sort("period")
    )
    funds = pl.zeros(steps.select(pl.col("account").max()).item() + 1, pl.Float64, eager=True)
    giving = {} if transfers is None else transfers.partition_by("period", as_dict=True)
    closed = []
    offset = 0
    for period, length in ordered["period"].rle().struct.unnest().select("value", "len").iter_rows():
        rows, offset = ordered.slice(offset, length), offset + length
        if (given := giving.get((period,))) is not None:
            held = funds.gather(given["giver"])
            taken = received(given.with_columns(amount=held * given["share"]))
            funds.scatter(given["giver"], held * given["kept"])
            funds.scatter(taken["taker"], funds.gather(taken["taker"]) + taken["amount"])
        unclipped = funds.gather(rows["account"]) + rows["flow"]
        fund = unclipped.zip_with(unclipped > rows["floor"], rows["floor"])
        fund = fund.zip_with(fund < rows["cap"], rows["cap"])
        funds.scatter(rows["account"], fund)
        closed.append(pl.DataFrame({"fund": fund, "unclipped": unclipped}))
    row_of = pl.zeros(steps.height, pl.UInt32, eager=True).scatter(
        ordered["index"], pl.int_range(steps.height, dtype=pl.UInt32, eager=True)
    )
    return pl.concat(closed, rechunk=True)[row_of]


def received(transfers: pl.DataFrame) -> pl.DataFrame:
    """The `amount` that each taker gets in each period, added in a fixed order."""
    gifts = transfers.drop_nulls("taker").group_by("taker", "period").agg("amount")
    return gifts.with_columns(pl.col("amount").list.sum())


def flow(provisions: pl.Expr) -> pl.Expr:
    """A Decision's flow for these specific provisions; null if something that it needs is unknown."""
    paid = pl.when(pl.col("sp_share") != 0).then(pl.col("sp_share") * provisions).otherwise(0.0)
    wanted = pl.col("accrual") - paid
    bounded = pl.min_horizontal(pl.max_horizontal(wanted, pl.col("draw_share") * wanted + 0.0), "max_flow")
    return pl.when(wanted.is_not_null()).then(bounded)
