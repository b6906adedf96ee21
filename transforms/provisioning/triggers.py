"""Triggers tell a rule when there is a downturn, from that period and earlier ones only.

`downturn` is true in one, false in good times, and null until the trigger has given its first signal.
`is_unknown` is true where a blank input leaves it unable to tell. The fund is then carried.
"""

from abc import abstractmethod
from typing import Annotated, Literal

import polars as pl
from pydantic import AfterValidator, Field

from dynprov.schemas.declared import Strict
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.notes import Note, important
from dynprov.schemas.periods import Frequency
from dynprov.schemas.series import Series
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS, Book
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.rows import PERIOD, earlier, ratio, run_length

Months = Annotated[int, Field(ge=1, le=600)]
Lag = Annotated[int, Field(ge=0, le=600, description="months before a figure is known")]
_VALUE = pl.col("value")
_THRESHOLD_INPUTS = ("provisions", "interest_income", "net_interest_income")
_GET_SERIES = "load FRED's {} with `dynprov backfill --input FILE`, or give {}"


def _latched(starts: pl.Expr, ends: pl.Expr) -> pl.Expr:
    """True from a start until an end. A start wins over an end in the same period."""
    return pl.when(starts).then(True).when(ends).then(False).forward_fill()


class _Trigger(Strict):
    def downturn(self, book: Book) -> pl.Expr:
        """What follows the window, and is not foreseen, is a replayed downturn."""
        return book.once(pl.when(PERIOD > book.last + book.foreseen).then(True).otherwise(self._downturn(book)))

    @abstractmethod
    def _downturn(self, book: Book) -> pl.Expr: ...

    def is_unknown(self, book: Book) -> pl.Expr:
        return pl.lit(False)

    def remarks(self, book: Book) -> list[Note]:
        return []


class SeriesTrigger(_Trigger):
    """One signal for all banks, from a series."""

    lag_months: Lag = 0

    @abstractmethod
    def series(self, data: Dataset) -> Series: ...

    @abstractmethod
    def signals(self, series: Series) -> pl.DataFrame:
        """The series with `downturn` and `is_unknown`."""

    def _downturn(self, book: Book) -> pl.Expr:
        return self._as_known(book, "downturn", None)

    def is_unknown(self, book: Book) -> pl.Expr:
        return self._as_known(book, "is_unknown", True)

    def _latest(self, book: Book, series: Series) -> dict[int, int]:
        """For each period, the series' latest period that had ended and been published by then."""
        own, frequency = series.frequency, book.cohort.frequency
        periods = [*book.cohort.periods, *range(book.last + 1, book.last + book.foreseen + 1)]
        latest = {p: ((p + 1) * frequency.months - self.lag_months) // own.months - 1 for p in periods}
        covered = series.values.drop_nulls()["period"]
        # A series may be up to a year behind the filings. The trigger is unknown there.
        usable = {*covered, *(period + step for period in covered.tail(1) for step in range(own.per_year + 1))}
        lacking = [p for p in latest if book.first <= p <= book.last and latest[p] not in usable]
        if lacking and self._must_cover:
            raise MissingDataError(
                f"the series {series.name} does not cover {frequency.ranges(lacking)}; see --start and --end"
            )
        return latest

    @property
    def _must_cover(self) -> bool:
        return True

    def _signals_for(self, book: Book) -> tuple[Series, pl.DataFrame]:
        series = self.series(book.cohort.data)
        return series, self.signals(series)

    def _as_known(self, book: Book, column: str, outside: bool | None) -> pl.Expr:
        series, signals = self._signals_for(book)
        states = dict(signals.select("period", column).iter_rows())
        # A scenario does not say how credit grows, and counts as a downturn for a series that it does not reach.
        known = {p: states.get(at, p > book.last or outside) for p, at in self._latest(book, series).items()}
        return PERIOD.replace_strict(known, default=None, return_dtype=pl.Boolean)


def _gdp_growth(data: Dataset) -> Series:
    if (growth := data.yearly_gdp_growth()) is None:
        raise MissingDataError(f"the data has no GDP; {_GET_SERIES.format('GDPC1', '--gdp FILE')}")
    return growth


class GrowthTrigger(SeriesTrigger):
    """Peru's rule on yearly GDP growth, in percent.

    A year of rebound makes the next look like a slump. So a fall in growth `is_base_effect` if the economy is
    still growing, and shrank in the year before the one that it is compared with.
    """

    kind: Literal["growth"] = "growth"
    level: float = Field(5.0, description="Threshold of the long average of growth, in percent.")
    rise: float = Field(2.0, gt=0, description="Rise in 12-month average growth that turns it on.")
    fall: float = Field(4.0, gt=0, description="Fall that turns it off.")
    long_months: Months = 30
    short_months: Months = 12
    skip_base_effects: bool = Field(False, description="Do not turn off only because the year before was a rebound.")

    def series(self, data: Dataset) -> Series:
        return _gdp_growth(data)

    def signals(self, series: Series) -> pl.DataFrame:
        periods_in, per_year = series.frequency.periods_in, series.frequency.per_year
        average, change = pl.col("long_average"), pl.col("change_on_year")
        short = _VALUE.rolling_mean(periods_in(self.short_months))
        is_above = average > self.level
        turns_on = (is_above & ~is_above.shift().fill_null(False)) | (change >= self.rise)
        falls_through, slumps = ~is_above & is_above.shift(), change <= -self.fall
        is_base_effect = (slumps & (short > 0) & (short.shift(2 * per_year) < 0)).fill_null(False)
        turns_off = falls_through | (slumps & ~(is_base_effect & self.skip_base_effects))
        is_lost = pl.any_horizontal(test.is_null() & test.forward_fill().is_not_null() for test in (average, change))
        return series.values.with_columns(
            long_average=_VALUE.rolling_mean(periods_in(self.long_months)), change_on_year=short.diff(per_year)
        ).with_columns(
            downturn=_latched(turns_off, turns_on),
            is_unknown=is_lost & ~(turns_on | turns_off).fill_null(False),
            is_base_effect=is_base_effect & ~falls_through.fill_null(False),
        )

    def remarks(self, book: Book) -> list[Note]:
        series, signals = self._signals_for(book)
        latest = self._latest(book, series)
        inside = [at for period, at in latest.items() if book.first <= period <= book.last]
        return self.false_switches(series, signals.with_columns(pl.col("is_base_effect") & PERIOD.is_in(inside)))

    def false_switches(self, series: Series, signals: pl.DataFrame) -> list[Note]:
        switches = signals.filter("is_base_effect", "downturn", ~pl.col("downturn").shift())["period"]
        said = (
            "The growth trigger turns off in {periods} while GDP still grows, only because"
            " the year before was a rebound. The trigger's skip_base_effects passes over that."
        )
        return [important("base_effect", said, periods=series.frequency.ranges(switches))] * bool(switches.len())


class FloatingAverageTrigger(SeriesTrigger):
    """Yearly growth of GDP or of credit, in percent, against its own longer average (IMF, section VI.C)."""

    kind: Literal["floating-average"] = "floating-average"
    of: Literal["gdp", "credit"] = Field("gdp", description="What floating-average follows.")
    long_months: Months = 120
    margin: float = Field(1.0, ge=0, description="Points below that average at which it turns off.")

    @property
    def _must_cover(self) -> bool:
        """Credit growth comes from the filings, and cannot reach their first year."""
        return self.of == "gdp"

    def series(self, data: Dataset) -> Series:
        return _gdp_growth(data) if self.of == "gdp" else data.yearly_credit_growth

    def signals(self, series: Series) -> pl.DataFrame:
        """The average is of the periods before, and needs half of them."""
        length, gap = series.frequency.periods_in(self.long_months), pl.col("gap")
        average = _VALUE.rolling_mean(length, min_samples=(length + 1) // 2).shift()
        return series.values.with_columns(long_average=average, gap=_VALUE - average).with_columns(
            downturn=_latched(gap < -self.margin, gap >= 0), is_unknown=gap.is_null()
        )


class RecessionTrigger(SeriesTrigger):
    """A period is a downturn if any of its months is in a recession."""

    kind: Literal["recessions"] = "recessions"

    def series(self, data: Dataset) -> Series:
        if data.recessions is None:
            advice = _GET_SERIES.format("USREC", "--recessions FILE or --downturn FROM:TO")
            raise MissingDataError(f"the data has no recession dates; {advice}")
        within = data.recessions.frequency.periods_in(data.frequency.months)
        return data.recessions.derive(pl.when(_VALUE.is_not_null()).then(_VALUE.rolling_max(within, min_samples=1)))

    def signals(self, series: Series) -> pl.DataFrame:
        return series.values.with_columns(downturn=_VALUE > 0, is_unknown=False)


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

    def _downturn(self, book: Book) -> pl.Expr:
        spans = (period_span(text, book.cohort.frequency) for text in self.downturns)
        return pl.any_horizontal(PERIOD.is_between(first, last) for first, last in spans)


class ProvisionTrendTrigger(_Trigger):
    """Bolivia's test: a bank's ratio to loans has risen, or fallen, in every period of six months."""

    kind: Literal["provision-trend"] = "provision-trend"
    months: Months = 6
    ratio_of: Literal["provisions", "allowance"] = "provisions"

    def _downturn(self, book: Book) -> pl.Expr:
        book.cohort.require(self.ratio_of)
        # Rounded, so that the last bit of a division cannot pass for a trend.
        level = ratio(pl.col(self.ratio_of), LOANS)
        change = book.once((level - earlier(level)).round(14))
        periods = book.cohort.frequency.periods_in(self.months)
        signal = (
            pl.when(run_length(change > 0) >= periods).then(True).when(run_length(change < 0) >= periods).then(False)
        )
        return _carried_within_bank(book.once(signal))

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

    def _downturn(self, book: Book) -> pl.Expr:
        return run_length(self._is_stressed(book)) >= book.cohort.frequency.periods_in(self.months)

    def is_unknown(self, book: Book) -> pl.Expr:
        is_blank = pl.any_horizontal(pl.col("loans", *_THRESHOLD_INPUTS).is_null())
        # A blank in an earlier period matters only if it could complete a run. A young bank has no run yet.
        could_be = self._is_stressed(book).fill_null(earlier(PERIOD, book.per_year).is_not_null())
        return is_blank | (
            (run_length(could_be) >= book.cohort.frequency.periods_in(self.months)) & ~self.downturn(book)
        )

    def _is_stressed(self, book: Book) -> pl.Expr:
        book.cohort.require(*_THRESHOLD_INPUTS)
        periods = book.cohort.frequency.periods_in(self.months)
        before = earlier(PROVISIONS, periods)
        # Loans that a holder's banks brought or took are no growth.
        joined = (book.opening("loans") - earlier(LOANS)).fill_null(0)
        a_year_ago = earlier(LOANS, book.per_year) + pl.sum_horizontal(joined.shift(n) for n in range(book.per_year))
        return book.once(
            (PROVISIONS - before > self.provision_growth * before.abs())
            & (self.provisions_to_interest_income * pl.col("interest_income") < PROVISIONS)
            & (self.provisions_to_margin * pl.col("net_interest_income") < PROVISIONS)
            & ((1 + self.credit_growth) * a_year_ago > LOANS)
        )


def _carried_within_bank(signal: pl.Expr) -> pl.Expr:
    signalled_by = pl.when(signal.is_not_null()).then("bank_id").forward_fill()
    return pl.when(signalled_by == pl.col("bank_id")).then(signal.forward_fill())


Trigger = Annotated[
    GrowthTrigger
    | FloatingAverageTrigger
    | RecessionTrigger
    | DatesTrigger
    | ProvisionTrendTrigger
    | ThresholdsTrigger,
    Field(
        discriminator="kind",
        description="what marks a downturn: growth, floating-average, recessions, dates, provision-trend or thresholds",
    ),
]
