"""Loss rates by loan category: across banks, for Peru's rates; and through a past downturn, to replay it."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from dynprov.schemas.catalogue import category_column
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.loss_model import ALL, PERCENT_A_YEAR, LossModel
from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.provisioning.calibration import LEAST_OBSERVATIONS, asked_window
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.settings import LEAST_SHARE, Calibration
from dynprov.transforms.rows import PERIOD, ratio

MEASURES = ("loans", "charge_offs", "recoveries")
# A bank has a loss rate in a category only if that is this much of its loans.
_LEAST_PART = 0.01
_LEAST_BANKS = 3
_BANKS_FOR_EACH_ESTIMATE = 10
# Each estimate is drawn towards the overall rate, as if by a bank of that one category with this share of all loans.
_PRIOR_WEIGHT = 0.005
_LOANS = pl.col("loans")


def _columns(cohort: Cohort, measure: str) -> dict[str, str]:
    """A measure's column for each loans column. Empty unless the data splits it by category."""
    split = {category_column("loans", name): category_column(measure, name) for name in cohort.data.categories}
    return split if any(map(cohort.has, split.values())) else {}


def net_charge_offs(cohort: Cohort, loans: str) -> pl.Expr:
    """A category with no line of its own has its losses filed with another's."""

    def part(measure: str) -> pl.Expr:
        column = loans.replace("loans", measure, 1)
        return pl.col(column) if cohort.has(column) else pl.when(pl.col("charge_offs").is_not_null()).then(0.0)

    return part("charge_offs") - part("recoveries")


def percentile_rates(
    cohort: Cohort, settings: Calibration | None, percentile: float
) -> tuple[pl.DataFrame, list[Note]]:
    """Each bank's net charge-offs a year over its loans; then, for each category, the median and the percentile."""
    cohort.require("charge_offs")
    first, last = asked_window(cohort, settings or Calibration())
    rows = cohort.banks.lazy().filter(cohort.in_system, PERIOD.is_between(first, last))
    least_periods = min(LEAST_OBSERVATIONS, last - first + 1)

    def across_banks(column: str) -> pl.LazyFrame:
        own = rows.select("bank_id", "period", part=column, whole=_LOANS, lost=net_charge_offs(cohort, column))
        banks = own.drop_nulls().group_by("bank_id").agg(pl.col("part", "whole", "lost").sum(), pl.len())
        banks = banks.filter(pl.col("len") >= least_periods, pl.col("part") >= _LEAST_PART * pl.col("whole"))
        rate = ratio(cohort.frequency.per_year * pl.col("lost"), pl.col("part")).clip(0, 1)
        return banks.select(
            column=pl.lit(column),
            banks=rate.count(),
            fixed_rate=rate.median(),
            stress_rate=rate.quantile(percentile / 100, "linear"),
        )

    whole, *parts = pl.collect_all(map(across_banks, ["loans", *_columns(cohort, "charge_offs")]))
    known = rows.filter(pl.col("charge_offs").is_not_null()).select(PERIOD.unique()).collect()["period"]
    if whole["banks"][0] < _LEAST_BANKS:
        raise MissingDataError(
            f"percentiles of losses need {_LEAST_BANKS} banks with {least_periods} periods of charge-offs"
        )
    rates = pl.concat(parts or [whole]).with_columns(
        pl.when(pl.col("banks") >= _LEAST_BANKS).then(name).otherwise(whole[name][0])
        for name in ("fixed_rate", "stress_rate")
    )
    note = background(
        "own_peru_rates",
        "Peru's rates are the median and the {percentile:g}th percentile of {banks:,} banks' yearly net charge-offs in"
        f" {{periods}}. A category of under {_LEAST_BANKS} banks takes those of all loans.",
        percentile=percentile,
        banks=whole["banks"][0],
        periods=cohort.frequency.ranges(known),
    )
    return rates.with_columns(variable_rate=pl.col("stress_rate") - pl.col("fixed_rate")), [note]


def whole_span(history: pl.DataFrame, lines: Sequence[str], first: int, last: int) -> pl.DataFrame:
    """These lines of the workbook's loss history, each with every quarter."""
    span = history.filter(pl.col("line").is_in(lines), PERIOD.is_between(first, last)).sort("line", "period")
    for line in lines:
        if lacking := set(range(first, last + 1)) - set(span.filter(line=line)["period"]):
            raise MissingDataError(f"the workbook has no charge-offs of {line} for {QUARTERS.ranges(lacking)}")
    return span


def published_rates(cohort: Cohort, history: pl.DataFrame, model: LossModel, first: int, last: int) -> pl.DataFrame:
    """A quarter's rates for each loans column, from a loss history by the model's lines."""
    if cohort.frequency is not QUARTERS:
        raise InputError(f"the workbook goes by quarters, and the table has {cohort.frequency.word}s")
    lines = {category_column("loans", name): model.line_of(name) for name in cohort.data.categories} or {"loans": ALL}
    span = whole_span(history, sorted({*lines.values()}), first, last)
    return pl.DataFrame({column: span.filter(line=line)["rate"] / PERCENT_A_YEAR for column, line in lines.items()})


def downturn_rates(
    cohort: Cohort, first: int, last: int, losses: str, published: pl.DataFrame | None = None
) -> tuple[pl.DataFrame, Note]:
    """The system's loss rate in each period, with a column for each loans column; and where they come from."""
    rows = cohort.system.filter(PERIOD.is_between(first, last))
    span, is_provisions = cohort.frequency.ranges(range(first, last + 1)), losses == "provisions"
    if published is not None and not is_provisions:
        said = "Losses are the industry's net charge-offs by category in {periods}, from the workbook."
        return published, background("published_losses", said, periods=span)
    cohort.require("provisions" if is_provisions else "charge_offs")
    lost = pl.col("provisions") if is_provisions else net_charge_offs(cohort, "loans")
    if lacking := set(range(first, last + 1)) - set(rows.filter(ratio(lost, _LOANS).is_not_null())["period"]):
        raise MissingDataError(
            f"the data has no {losses} for {cohort.frequency.ranges(lacking)}, so {span} cannot be replayed"
        )

    if is_provisions and published is None and (own := _columns(cohort, "provisions")):
        rates = rows.select(ratio(pl.col(column), pl.col(loans)).alias(loans) for loans, column in own.items())
        note = background("own_losses", "Losses are each category's own provisions in {periods}.", periods=span)
        return _or_else(rates, rows.select(lost / _LOANS).to_series()), note
    weights, is_estimate = (
        _weights(cohort, rows, first, last) if published is None else (published.select(pl.all().clip(0)), False)
    )
    if weights is None:
        said = "Losses are {losses} over all loans in {periods}, with no split by category."
        return rows.select(loans=lost / _LOANS), important("unsplit_losses", said, losses=losses, periods=span)
    scale = rows.select(ratio(lost, pl.sum_horizontal(weight * pl.col(weight.name) for weight in weights))).to_series()
    rates = _or_else(weights.select(pl.all() * scale), rows.select(lost / _LOANS).to_series())
    said = "Losses are the system's {losses} in {periods}, shared between categories "
    if not is_estimate:
        said += "like their net charge-offs" + " in the workbook" * (published is not None) + "."
        return rates, background("shared_losses", said, losses=losses, periods=span)
    said += (
        "by an ESTIMATE, since the data has no charge-offs by category then: a regression of banks' provisions on"
        " their loans of each kind. --loss-history gives the real ones."
    )
    return rates, important("estimated_losses", said, losses=losses, periods=span)


def _or_else(rates: pl.DataFrame, overall: pl.Series) -> pl.DataFrame:
    return rates.select(pl.all().fill_null(overall))


def _weights(cohort: Cohort, rows: pl.DataFrame, first: int, last: int) -> tuple[pl.DataFrame | None, bool]:
    """How risky each category is beside the others, in each period; and whether that is an estimate."""
    filed = {loans: net_charge_offs(cohort, loans) for loans in _columns(cohort, "charge_offs")}
    is_known = pl.all_horizontal(True, *(lost.is_not_null() for lost in filed.values()))
    if filed and rows.filter(is_known).height >= LEAST_SHARE * rows.height:
        weights = (
            pl.coalesce(ratio(lost, pl.col(loans)), ratio(lost.sum(), pl.col(loans).filter(is_known).sum()), 0)
            .clip(0)
            .alias(loans)
            for loans, lost in filed.items()
        )
        return rows.select(weights), False

    # A category that the span lacks takes the overall rate.
    columns = list(_columns(cohort, "loans"))
    held = [column for column in columns if rows[column].sum() > 0]
    banks = cohort.banks.filter(cohort.in_system, PERIOD.is_between(first, last), _LOANS > 0)
    banks = banks.select("bank_id", "loans", "provisions", *held).drop_nulls().group_by("bank_id").sum().sort("bank_id")
    if len(held) < 2 or banks.height < _BANKS_FOR_EACH_ESTIMATE * len(held):
        return None, False
    from scipy.optimize import nnls

    scaled = banks.select(pl.col("provisions", *held) / (_LOANS * _LOANS.sum()).sqrt()).to_numpy()
    overall = banks.select(pl.col("provisions").sum() / _LOANS.sum()).item()
    scaled = np.vstack([scaled, _PRIOR_WEIGHT**0.5 * np.column_stack([[overall] * len(held), np.eye(len(held))])])
    estimates = dict(zip(held, np.array(nnls(scaled[:, 1:], scaled[:, 0])[0]).tolist(), strict=True))
    weights_by_period = rows.select(pl.repeat(estimates.get(c), pl.len(), dtype=pl.Float64).alias(c) for c in columns)
    return weights_by_period, True
