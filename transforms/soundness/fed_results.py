"""A projection beside the Federal Reserve's own results for the same scenario."""

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.loss_model import LossModel
from dynprov.schemas.notes import Note, important

_LEAST_TO_RANK = 3
_LOANS, _FED_RATE = pl.col("loans"), pl.col("fed_loss_rate")


def beside(ours: pl.DataFrame, fed: pl.DataFrame) -> tuple[pl.DataFrame, list[Note]]:
    """Each of the Fed's firms, with our figures where the data has that holder."""
    firms = fed.drop_nulls("bank_id").select("bank_id", "fed_name", "fed_losses", "fed_loss_rate")
    rows = firms.join(ours, on="bank_id", how="left").with_columns(name=pl.col("fed_name"))
    rows = rows.sort("fed_losses", "bank_id", descending=[True, False], nulls_last=True)
    both = rows.drop_nulls(["loss_rate", "fed_loss_rate"])
    if both.is_empty():
        raise InputError(f"none of the Fed's {firms.height} firms is among the holders that were projected")
    # Both totals weigh the firms by our loans, so that only the rates differ.
    facts = both.select(
        firms=pl.len(),
        rank_correlation=pl.corr("loss_rate", "fed_loss_rate", method="spearman").fill_nan(None),
        loss_rate=pl.col("net_charge_offs").sum() / _LOANS.sum(),
        fed_loss_rate=(_FED_RATE * _LOANS).sum() / _LOANS.sum(),
    ).row(0, named=True)
    is_ranked = both.height >= _LEAST_TO_RANK and facts["rank_correlation"] is not None
    said = (
        "For {firms} of the Fed's {all_firms} firms the loss rate is {loss_rate:.1%}, and the Fed's"
        " {fed_loss_rate:.1%}." + " The rank correlation is {rank_correlation:.2f}." * is_ranked
    )
    notes = [important("against_the_fed", said, all_firms=firms.height, **facts)]
    if absent := rows.filter(pl.col("loss_rate").is_null())["name"].to_list():
        said = "No holder here has the id of {firms}. A foreign bank's US arm has another top holder."
        notes.append(important("unmatched_firms", said, firms=absent))
    return rows, notes


def by_portfolio(model: LossModel, losses: dict[str, float], fed: pl.DataFrame) -> list[Note]:
    """The industry's loss rate in each line, beside that of all the Fed's firms in the nearest portfolio."""
    total = fed.filter(pl.col("bank_id").is_null())
    pairs = [
        f"{name} {losses[name]:.1%} and {total[line.fed][0]:.1%}"
        for name, line in model.lines.items()
        if name in losses and line.fed and line.fed in total and total[line.fed].count()
    ]
    said = "The industry's loss rate, and that of the Fed's nearest portfolio: {pairs}."
    return [important("against_portfolios", said, pairs=pairs)] * bool(pairs)
