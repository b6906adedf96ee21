"""Triggers tell a rule when there is a downturn, from that period and earlier ones only.

`downturn` is true in one, false in good times, and null until the trigger has given its first signal.
`is_unknown` is true where a blank input leaves it unable to tell. The fund is then carried.
"""

from typing import Annotated, Literal

import polars as pl
from pydantic import AfterValidator, Field

from dynprov.schemas.declared import Strict
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.periods import Frequency
from dynprov.schemas.series import Series
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS, Book
from dynprov.transforms.rows import PERIOD, earlier, ratio, run_length

Months = Annotated[int, Field(ge=1, le=600)]
Lag = Annotated[int, Field(ge=0, le=600, description="months before a figure is known")]
_VALUE = pl.col("value")
_THRESHOLD_INPUTS = ("provisions", "interest_income", "net_interest_income")
_GET_SERIES = "load FRED's {} with `dynprov backfill --input FILE`, or give {}"


def _latched(starts: pl.Expr, ends: pl.Expr) -> pl.Expr:
    """True from a start until an end. A start wins over an end in the same period."""
    return pl.when(starts).then(True).when(ends).then(False).forward_fill()


def _as_known(book: Book, series: Series, signal: pl.DataFrame, lag_months: int, column: str = "downturn") -> pl.Expr:
    """For each period, the signal of the series' latest period that had ended and been published by then."""
    own, frequency = series.frequency, book.panel.frequency
    latest = {p: ((p + 1) * frequency.months - lag_months) // own.months - 1 for p in book.panel.periods}
    covered = set(series.values.drop_nulls()["period"])
    if lacking := [p for p in latest if book.first <= p <= book.last and latest[p] not in covered]:
        raise MissingDataError(
            f"the series {series.name} does not cover {frequency.ranges(lacking)}; see --start and --end"
        )
    states = dict(signal.select("period", column).iter_rows())
    return PERIOD.replace_strict({p: states.get(at) for p, at in latest.items()}, default=None, return_dtype=pl.Boolean)


class _Trigger(Strict):
    def is_unknown(self, book: Book) -> pl.Expr:
        return pl.lit(False)


class GrowthTrigger(_Trigger):
    """Peru's rule on yearly GDP growth, in percent."""

    kind: Literal["growth"] = "growth"
    level: float = 5.0
    rise: float = Field(2.0, gt=0)
    fall: float = Field(4.0, gt=0)
    long_months: Months = 30
    short_months: Months = 12
    lag_months: Lag = 0

    def signals(self, growth: Series) -> pl.DataFrame:
        periods_in = growth.frequency.periods_in
        average, change = pl.col("long_average"), pl.col("change_on_year")
        is_above = average > self.level
        turns_on = (is_above & ~is_above.shift().fill_null(False)) | (change >= self.rise)
        turns_off = (~is_above & is_above.shift()) | (change <= -self.fall)
        is_lost = pl.any_horizontal(test.is_null() & test.forward_fill().is_not_null() for test in (average, change))
        return growth.values.with_columns(
            long_average=_VALUE.rolling_mean(periods_in(self.long_months)),
            change_on_year=_VALUE.rolling_mean(periods_in(self.short_months)).diff(growth.frequency.per_year),
        ).with_columns(
            downturn=_latched(turns_off, turns_on), is_unknown=is_lost & ~(turns_on | turns_off).fill_null(False)
        )

    def downturn(self, book: Book) -> pl.Expr:
        return self._signal(book, "downturn")

    def is_unknown(self, book: Book) -> pl.Expr:
        return self._signal(book, "is_unknown")

    def _signal(self, book: Book, column: str) -> pl.Expr:
        growth = book.panel.data.yearly_gdp_growth()
        if growth is None:
            raise MissingDataError(f"the data has no GDP; {_GET_SERIES.format('GDPC1', '--gdp FILE')}")
        return _as_known(book, growth, self.signals(growth), self.lag_months, column)


class RecessionTrigger(_Trigger):
    """A period is a downturn if any of its months is in a recession."""

    kind: Literal["recessions"] = "recessions"
    lag_months: Lag = 0

    def downturn(self, book: Book) -> pl.Expr:
        series = book.panel.data.recessions
        if series is None:
            advice = _GET_SERIES.format("USREC", "--recessions FILE or --downturn FROM:TO")
            raise MissingDataError(f"the data has no recession dates; {advice}")
        within = series.frequency.periods_in(book.panel.frequency.months)
        signal = series.values.with_columns(downturn=_VALUE.rolling_max(within, min_samples=1) > 0)
        return _as_known(book, series, signal, self.lag_months)


def period_span(text: str, frequency: Frequency) -> tuple[int, int]:
    """`2008Q1:2009Q4`, or one period, as its first and last period."""
    first, _, last = text.partition(":")
    if Frequency.MONTH.first(first) > Frequency.MONTH.last(last or first):
        raise InputError(f"the downturn {text} ends before it starts")
    return frequency.first(first), frequency.last(last or first)


def _a_span(text: str) -> str:
    period_span(text, Frequency.MONTH)
    return text


class DatesTrigger(_Trigger):
    kind: Literal["dates"] = "dates"
    downturns: tuple[Annotated[str, AfterValidator(_a_span)], ...] = Field(min_length=1)

    def downturn(self, book: Book) -> pl.Expr:
        spans = (period_span(text, book.panel.frequency) for text in self.downturns)
        return pl.any_horizontal(PERIOD.is_between(first, last) for first, last in spans)


class ProvisionTrendTrigger(_Trigger):
    """Bolivia's test: a bank's ratio to loans has risen, or fallen, in every period of six months."""

    kind: Literal["provision-trend"] = "provision-trend"
    months: Months = 6
    ratio_of: Literal["provisions", "allowance"] = "provisions"

    def downturn(self, book: Book) -> pl.Expr:
        book.panel.require(self.ratio_of)
        # Rounded, so that the last bit of a division cannot pass for a trend.
        level = ratio(pl.col(self.ratio_of), LOANS)
        change = (level - earlier(level)).round(14)
        periods = book.panel.frequency.periods_in(self.months)
        signal = (
            pl.when(run_length(change > 0) >= periods).then(True).when(run_length(change < 0) >= periods).then(False)
        )
        return _carried_within_bank(signal)

    def is_unknown(self, book: Book) -> pl.Expr:
        return pl.col(self.ratio_of).is_null() | LOANS.is_null()


class ThresholdsTrigger(_Trigger):
    """Colombia's test: all four of a bank's indicators are past their thresholds for three months."""

    kind: Literal["thresholds"] = "thresholds"
    months: Months = 3
    provision_growth: float = 0.09
    provisions_to_interest_income: float = 0.23
    provisions_to_margin: float = 0.45
    credit_growth: float = 0.23

    def downturn(self, book: Book) -> pl.Expr:
        return run_length(self._is_stressed(book)) >= book.panel.frequency.periods_in(self.months)

    def is_unknown(self, book: Book) -> pl.Expr:
        is_blank = pl.any_horizontal(pl.col("loans", *_THRESHOLD_INPUTS).is_null())
        # A blank in an earlier period matters only if it could complete a run. A young bank has no run yet.
        could_be = self._is_stressed(book).fill_null(earlier(PERIOD, book.per_year).is_not_null())
        return is_blank | (
            (run_length(could_be) >= book.panel.frequency.periods_in(self.months)) & ~self.downturn(book)
        )

    def _is_stressed(self, book: Book) -> pl.Expr:
        book.panel.require(*_THRESHOLD_INPUTS)
        periods = book.panel.frequency.periods_in(self.months)
        before = earlier(PROVISIONS, periods)
        return (
            (PROVISIONS - before > self.provision_growth * before.abs())
            & (self.provisions_to_interest_income * pl.col("interest_income") < PROVISIONS)
            & (self.provisions_to_margin * pl.col("net_interest_income") < PROVISIONS)
            & ((1 + self.credit_growth) * earlier(LOANS, book.per_year) > LOANS)
        )


def _carried_within_bank(signal: pl.Expr) -> pl.Expr:
    signalled_by = pl.when(signal.is_not_null()).then("bank_id").forward_fill()
    return pl.when(signalled_by == pl.col("bank_id")).then(signal.forward_fill())


Trigger = Annotated[
    GrowthTrigger | RecessionTrigger | DatesTrigger | ProvisionTrendTrigger | ThresholdsTrigger,
    Field(discriminator="kind"),
]
