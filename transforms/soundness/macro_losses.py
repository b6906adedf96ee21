"""The loss model at work on the industry: running it along a macro path, fitting it, and trying it on a downturn.

A loss history has line, period, loans and rate. Rates are in percent a year.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynprov.schemas.errors import InputError
from dynprov.schemas.loss_model import ALL, DRIVERS, PERCENT_A_YEAR, VARIABLES, Driver, Line, LossModel
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.provisioning.loss_rates import whole_span
from dynprov.transforms.rows import PERIOD

YEAR = QUARTERS.per_year
# Before 1991 real estate was not split. In 2020 and 2021 public support cut the link from unemployment to losses.
_FIT_FROM, _NOT_FITTED = QUARTERS.first("1991"), range(QUARTERS.first("2020"), QUARTERS.first("2022"))
# The Fed's.
HORIZON = 9
_LEAST_SPANS, _MOST_PERSISTENCE, _PENALTY, _DIGITS = 12, 0.95, 0.5, 4
Floats = NDArray[np.float64]
_RATE, _LOANS = pl.col("rate"), pl.col("loans")
FORECASTS = ("projected", "recent", "average")


def drivers(macro: pl.DataFrame) -> pl.DataFrame:
    """From consecutive quarters. A driver whose variable is not there is left out."""

    def value(driver: Driver) -> pl.Expr:
        now, before = pl.col(driver.variable), pl.col(driver.variable).shift(driver.quarters)
        return (now - before if driver.kind == "rise" else 100 * (1 - now / before)).clip(0)

    own = {name: value(driver) for name, driver in DRIVERS.items() if driver.variable in macro}
    return macro.select("period", **own)


def require(macro: pl.DataFrame, variables: list[str], first: int, last: int, file: str) -> None:
    for variable in variables:
        if lacking := set(range(first, last + 1)) - set(macro.drop_nulls(variable)["period"]):
            raise InputError(f"{file}: it has no '{VARIABLES[variable]}' for {QUARTERS.ranges(lacking)}")


def _rates(terms: Floats, moves: Floats, opening: Floats) -> Floats:
    """`terms` are the constant, the persistence and the weights. `moves` go by path, quarter and driver."""
    rates = [opening]
    for push in (terms[0] + moves @ terms[2:]).T:
        rates.append(np.clip(push + terms[1] * rates[-1], 0, 100))
    return np.column_stack(rates[1:])


def run_model(model: LossModel, path: pl.DataFrame, opening: Mapping[str, float]) -> pl.DataFrame:
    """A column for each line of `opening`, and a row for each of the drivers' `path`."""

    def rates(line: Line, first: float) -> Floats:
        moves = path.select("period", *line.drivers).to_numpy()[None, :, 1:]
        terms = np.array([line.constant, line.persistence, *line.drivers.values()])
        return _rates(terms, moves, np.array([first])).ravel()

    return pl.DataFrame({name: rates(model.lines[name], first) for name, first in opening.items()})


def _fitted(line: Line, rates: Floats, moves: Floats) -> Line:
    """From spans of consecutive quarters: a year to start from, and then the quarters to project.

    A step at a time, the noise of single quarters would pass for a quick return to normal. And a driver that barely
    moved, as house prices before 2007, could take any weight; so its effect in a severe year is penalised.
    """
    from scipy.optimize import least_squares

    opening, severe = rates[:, :YEAR].mean(axis=1), np.array([DRIVERS[name].severe for name in line.drivers])

    def errors(terms: Floats) -> Floats:
        missed = (_rates(terms, moves[:, YEAR:], opening) - rates[:, YEAR:]).ravel() / HORIZON**0.5
        return np.concatenate([missed, _PENALTY * severe * terms[2:]])

    count = len(line.drivers)
    bounds = ([-np.inf, 0, *[0] * count], [np.inf, _MOST_PERSISTENCE, *[np.inf] * count])
    solved = least_squares(errors, [0.1, 0.8, *[0.01] * count], bounds=bounds, ftol=1e-12, xtol=1e-12).x
    constant, kept, *weights = (round(float(value), _DIGITS) + 0.0 for value in solved)
    found = {"constant": constant, "persistence": kept, "drivers": dict(zip(line.drivers, weights, strict=True))}
    return line.model_copy(update=found)


def fit(model: LossModel, history: pl.DataFrame, macro: pl.DataFrame, last: int, source: str) -> LossModel:
    """The same lines and drivers, with the terms that best project every span of nine quarters up to `last`."""
    rows = history.join(drivers(macro), on="period").sort("line", "period")
    rows = rows.filter(PERIOD.is_between(_FIT_FROM, last), ~PERIOD.is_in(_NOT_FITTED))
    length = YEAR + HORIZON

    def fitted(name: str, line: Line) -> Line:
        own = rows.filter(line=name).select("period", "rate", *line.drivers).drop_nulls()
        ends = own.select((PERIOD.diff(length - 1) == length - 1).arg_true()).to_numpy().astype(int)
        if len(ends) < _LEAST_SPANS:
            raise InputError(
                f"the losses of {name} and the macro history share {own.height} quarters from"
                f" {QUARTERS.label(_FIT_FROM)} to {QUARTERS.label(last)}, and a fit needs"
                f" {length + _LEAST_SPANS - 1} in a row"
            )
        spans = own.to_numpy()[ends + np.arange(1 - length, 1)]
        average = round(own.select(_RATE.mean().clip(0)).item(), _DIGITS)
        return _fitted(line, spans[..., 1], spans[..., 2:]).model_copy(update={"average": average})

    lines = {name: fitted(name, line) if line.workbook else line for name, line in model.lines.items()}
    first, last = rows.select(first=PERIOD.min(), last=PERIOD.max()).row(0)
    return LossModel(source=source, first=QUARTERS.label(first), last=QUARTERS.label(last), lines=lines)


def recent_rates(history: pl.DataFrame, last: int) -> pl.DataFrame:
    """Each line's mean rate in its latest four quarters up to `last`, and which `periods` those are."""
    latest = history.filter(PERIOD <= last).sort("period").group_by("line").tail(YEAR)
    return latest.group_by("line").agg(_RATE.mean().clip(0), periods=PERIOD).sort("line")


def backtest(model: LossModel, history: pl.DataFrame, macro: pl.DataFrame, first: int, last: int) -> pl.DataFrame:
    """By line and quarter, what happened beside the FORECASTS. The total is of the lines, on the opening loans."""
    lines = [name for name in model.titles if name != ALL] or [ALL]
    span = whole_span(history, lines, first - YEAR, last)
    opening = dict(recent_rates(span, first - 1).select("line", "rate").rows())
    path = drivers(macro).filter(PERIOD.is_between(first, last))
    projected = run_model(model, path, opening).with_columns(path["period"])
    rows = projected.unpivot(index="period", variable_name="line", value_name="projected")
    rows = rows.join(span.select("line", "period", actual=_RATE), on=["line", "period"]).with_columns(
        recent=pl.col("line").replace_strict(opening),
        average=pl.col("line").replace_strict({name: model.lines[name].average for name in lines}),
    )
    rows = rows.join(span.filter(period=first - 1).select("line", "loans"), on="line")
    weighed = (pl.col("actual", *FORECASTS) * _LOANS).sum() / _LOANS.sum()
    total = rows.group_by("period").agg(weighed, _LOANS.sum()).with_columns(line=pl.lit("total"))
    both = pl.concat([total, rows], how="diagonal")
    return both.sort(_LOANS.first().over("line"), "line", "period", descending=[True, False, False])


def scored(rows: pl.DataFrame) -> pl.DataFrame:
    """For each line, the losses of the whole span over its loans, and each forecast's typical error in a quarter."""
    errors = {f"{name}_error": ((pl.col(name) - pl.col("actual")) ** 2).mean().sqrt() / 100 for name in FORECASTS}
    sums = (pl.col("actual", *FORECASTS).sum() / PERCENT_A_YEAR).name.suffix("_loss_rate")
    is_best = pl.col("projected_error") < pl.min_horizontal("recent_error", "average_error")
    return rows.group_by("line", maintain_order=True).agg(sums, **errors).with_columns(beats_both=is_best)
