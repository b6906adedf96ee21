"""Small frames for the transforms, with no warehouse behind them."""

import polars as pl

# Periods: the quarters of 2010.
Q1, Q2, Q3, Q4 = range(2010 * 4, 2011 * 4)
_KINDS = dict.fromkeys(("bank_id", "absorbed_bank_id", "merger_kind", "holder_id", "holder_name"), pl.String)
_KINDS |= {"period": pl.Int32, "merger_date": pl.Date, "push_down_date": pl.Date}


def frame(names, *rows, **constants):
    """`names` are separated by spaces. A column with nothing in it holds whole numbers, unless its name says more."""
    made = pl.DataFrame(list(rows), schema=names.split(), orient="row", infer_schema_length=None)
    made = made.with_columns(**{name: pl.lit(value) for name, value in constants.items()})
    made = made.cast({name: kind for name, kind in _KINDS.items() if name in made})
    return made.cast({pl.Null: pl.Int64})


def panel(names, *rows, **constants):
    """Each row begins with its bank_id and period."""
    return frame(f"bank_id period {names}", *rows, **constants).sort("bank_id", "period")


def placed(*mergers, kind="purchase"):
    """Each is the absorbed bank, the survivor, the period, and the absorbed bank's last loans."""
    return frame("absorbed_bank_id bank_id period absorbed_loans", *mergers, merger_kind=kind)
