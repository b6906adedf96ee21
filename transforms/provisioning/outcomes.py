"""What became of the funds: over a whole window, in each credit cycle, and all together."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from dynprov.transforms.provisioning.cycles import Cycle
from dynprov.transforms.rows import PERIOD, SAME_BANK, first_that_holds, ratio

_FUND, _UNABSORBED = pl.col("general_allowance"), pl.col("unabsorbed_provision")
_OPENING = _FUND - pl.col("general_provision")
_PEAK_AT = _FUND.arg_max()
ADDED_UP = "sum"


def is_exhausted() -> pl.Expr:
    """The fund is empty, or all of it that may be drawn is."""
    return (_FUND == 0) | (_UNABSORBED > 0)


def absorbed() -> pl.Expr:
    """The part of a period's specific provisions that a release paid for."""
    return pl.min_horizontal((-pl.col("general_provision")).clip(0), pl.col("specific_provision").fill_null(0).clip(0))


# One bank's release pays no other's provisions, so these cannot be worked out from a sum of banks.
_BANK_BY_BANK = {"absorbed_provision": absorbed(), "positive_provision": pl.col("specific_provision").clip(0)}


def added_up(paths: pl.DataFrame, amounts: Sequence[str]) -> pl.DataFrame:
    """These funds as one path. An amount is null where no bank has it."""
    lists = paths.select("period", *amounts, **_BANK_BY_BANK).group_by("period").agg(pl.all()).sort("period")
    # A grouped sum adds in whatever order the threads finish, so its last digits would vary between runs.
    sums = (pl.when(pl.col(n).list.drop_nulls().list.len() > 0).then(pl.col(n).list.sum()) for n in lists.columns[1:])
    return lists.with_columns(sums).with_columns(bank_id=pl.lit(ADDED_UP), account=0)


def _first(holds: pl.Expr) -> pl.Expr:
    return pl.when(holds).then(PERIOD).min()


def _outcome(ran_dry: pl.Expr) -> pl.Expr:
    cases = {
        "never_funded": pl.col("peak_general_allowance") == 0,
        "depleted": pl.col("depleted_period") > pl.col("peak_period"),
        "refilled": ran_dry,
        "positive": pl.lit(True),
    }
    return first_that_holds(cases).alias("outcome")


def _with_peaks(rows: pl.DataFrame) -> pl.DataFrame:
    """With the peak of each `run` of rows."""
    peaks = rows.group_by("run").agg(peak_general_allowance=_FUND.max(), peak_period=PERIOD.get(_PEAK_AT))
    return rows.join(peaks, on="run", maintain_order="left")


def summarise(paths: pl.DataFrame) -> pl.DataFrame:
    """A row for each bank. `depleted_period` comes after the peak, as in the Boston Fed's paper."""
    rows = paths.select(
        "bank_id",
        "period",
        _FUND,
        _UNABSORBED,
        "departed_allowance",
        run="account",
        is_exhausted=is_exhausted(),
        runs_dry=(_UNABSORBED > 0) | ((_FUND == 0) & (_OPENING > 0)),
    )
    return (
        _with_peaks(rows)
        .group_by("run", maintain_order=True)
        .agg(
            pl.col("bank_id", "peak_general_allowance", "peak_period").first(),
            pl.col("unabsorbed_provision", "departed_allowance").sum(),
            depleted_period=_first(pl.col("is_exhausted") & (PERIOD > pl.col("peak_period"))),
            first_depleted_period=_first(pl.col("runs_dry")),
            final_general_allowance=_FUND.last(),
            last_period=PERIOD.last(),
        )
        .with_columns(_outcome(pl.col("first_depleted_period").is_not_null()))
        .drop("run")
    )


def summarise_cycles(paths: pl.DataFrame, cycles: Sequence[Cycle]) -> pl.DataFrame:
    """A row for each bank and cycle. A fund that is still empty from the last cycle has not run dry in this one."""
    dates = pl.DataFrame(
        [(cycle.number, cycle.first, cycle.last, cycle.downturn_from) for cycle in cycles],
        schema=dict.fromkeys(("cycle", "first_period", "last_period", "downturn_from"), pl.Int32),
        orient="row",
    )
    number = pl.sum_horizontal(PERIOD >= cycle.first for cycle in cycles).cast(pl.Int32)
    in_downturn = PERIOD.is_in([period for cycle in cycles for period in cycle.downturn])
    was_usable = SAME_BANK & (_OPENING > 0) & (_UNABSORBED.shift() == 0)
    paid, due = (pl.col(name) if name in paths else own for name, own in _BANK_BY_BANK.items())
    rows = paths.select(
        "bank_id",
        "period",
        "loans",
        _FUND,
        _UNABSORBED,
        cycle=number,
        run=(~SAME_BANK | number.ne_missing(number.shift())).cum_sum(),
        absorbed_provision=paid,
        paid=paid * in_downturn,
        due=due * in_downturn,
        saw_downturn=in_downturn,
        runs_dry=(is_exhausted() & was_usable) | ((_UNABSORBED > 0) & in_downturn),
    )
    runs_dry = pl.col("runs_dry")
    return (
        _with_peaks(rows)
        .group_by("run", maintain_order=True)
        .agg(
            pl.col("bank_id", "cycle", "peak_general_allowance", "peak_period").first(),
            pl.col("absorbed_provision", "unabsorbed_provision", "paid", "due").sum(),
            pl.col("saw_downturn").any(),
            peak_loans=pl.col("loans").get(_PEAK_AT),
            after_peak=_first(runs_dry & (PERIOD > pl.col("peak_period"))),
            at_all=_first(runs_dry),
        )
        .with_columns(
            depleted_period=pl.coalesce("after_peak", "at_all"),
            peak_share_of_loans=ratio(pl.col("peak_general_allowance"), pl.col("peak_loans")),
            downturn_share_absorbed=ratio(pl.col("paid"), pl.col("due")),
        )
        .with_columns(_outcome(pl.col("at_all").is_not_null() | (_UNABSORBED > 0)))
        .join(dates, on="cycle", maintain_order="left")
    )


def hardest_cycle(cycles: Sequence[Mapping[str, Any]]) -> Mapping[str, Any] | None:
    """The one that asked most of a fund, unless it never held anything."""

    def demand(cycle: Mapping[str, Any]) -> tuple[bool, float, float]:
        asked = cycle["absorbed_provision"] + cycle["unabsorbed_provision"]
        return cycle["saw_downturn"], asked, cycle["peak_general_allowance"]

    return max((cycle for cycle in cycles if cycle["peak_general_allowance"] > 0), key=demand, default=None)


def roll_forward(paths: pl.DataFrame) -> pl.DataFrame:
    """The sum of these banks' funds in each period, and every movement between one period and the next."""
    periods = paths["period"].unique().sort()
    step = PERIOD.replace_strict(periods, range(periods.len()))
    is_back = SAME_BANK & (step.diff() > 1)
    pausing = (_FUND - pl.col("departed_allowance") - pl.col("handed_allowance")) * is_back.shift(-1, fill_value=False)
    sums = (
        paths.select(
            "period",
            _FUND,
            "general_provision",
            "departed_allowance",
            pausing=pausing,
            returning=pausing.shift(fill_value=0),
        )
        .group_by("period")
        .agg(pl.all(), banks=pl.len())
        # A grouped sum adds in whatever order the threads finish, so its last digits would vary between runs.
        .with_columns(pl.selectors.list().list.sum())
        .sort("period")
    )
    return sums.with_columns(
        pl.col("departed_allowance").shift(fill_value=0),
        opening_allowance=_FUND.shift(fill_value=0),
        paused_allowance=pl.col("pausing").shift(fill_value=0) - pl.col("returning"),
    )
