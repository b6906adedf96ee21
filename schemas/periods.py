"""Months, quarters and years as consecutive integers, so that "the period before" is a subtraction."""

import calendar
import re
from collections.abc import Iterable
from datetime import date
from enum import Enum
from typing import Annotated

import polars as pl
from pydantic import AfterValidator

from dynprov.schemas.errors import InputError
from dynprov.schemas.options import Text

_QUARTER = re.compile(r"(?P<year>\d{4})[-_/:. ]*Q(?P<part>[1-4])", re.IGNORECASE)
_QUARTER_FIRST = re.compile(r"Q(?P<part>[1-4])[-_/:. ]*(?P<year>\d{4})", re.IGNORECASE)
_MONTH = re.compile(r"(?P<year>\d{4})[-M](?P<part>0?[1-9]|1[0-2])(-\d\d)?", re.IGNORECASE)


class Frequency(Enum):
    MONTH = 12
    QUARTER = 4
    HALF_YEAR = 2
    YEAR = 1

    @property
    def per_year(self) -> int:
        return self.value

    @property
    def word(self) -> str:
        return self.name.lower().replace("_", "-")

    @property
    def months(self) -> int:
        return 12 // self.value

    def periods_in(self, months: int) -> int:
        """How many periods it takes to cover a number of months."""
        return -(-months // self.months)

    def label(self, period: int) -> str:
        year, part = divmod(period, self.per_year)
        if self is Frequency.YEAR:
            return str(year)
        return f"{year}-{part + 1:02d}" if self is Frequency.MONTH else f"{year}{self.name[0]}{part + 1}"

    def labels(self, periods: pl.Series) -> pl.Series:
        known = periods.drop_nulls().unique()
        return periods.replace_strict(known, [self.label(p) for p in known]).cast(pl.String)

    def first(self, text: str) -> int:
        """The first period that `2009`, `2009Q3` or `2009-09` touches."""
        return _months(text)[0] // self.months

    def last(self, text: str) -> int:
        return _months(text)[1] // self.months

    def ranges(self, periods: Iterable[int]) -> str:
        """Periods with their runs shortened: `2001Q1, 2011Q2 to 2012Q2`."""
        return ", ".join(self.label(a) if a == b else f"{self.label(a)} to {self.label(b)}" for a, b in runs(periods))


QUARTERS = Frequency.QUARTER


def runs(periods: Iterable[int]) -> list[tuple[int, int]]:
    """The first and last period of each unbroken run."""
    ordered = set(periods)
    starts, ends = (sorted(period for period in ordered if period + step not in ordered) for step in (-1, 1))
    return list(zip(starts, ends, strict=True))


def _months(text: str) -> tuple[int, int]:
    """The first and last month of a period."""
    text = text.strip()
    if match := _QUARTER.fullmatch(text) or _QUARTER_FIRST.fullmatch(text):
        first = int(match["year"]) * 12 + (int(match["part"]) - 1) * 3
        return first, first + 2
    if match := re.fullmatch(r"(\d{4})-?[Hh]([12])", text):
        first = int(match[1]) * 12 + (int(match[2]) - 1) * 6
        return first, first + 5
    if match := _MONTH.fullmatch(text):
        month = int(match["year"]) * 12 + int(match["part"]) - 1
        return month, month
    if re.fullmatch(r"\d{4}", text):
        return int(text) * 12, int(text) * 12 + 11
    raise InputError(f"{text!r} is not a period; write it like 2009Q3, 2009-09 or 2009")


def quarter_of(day: date) -> str:
    return f"{day.year}Q{(day.month + 2) // 3}"


def quarter_end(quarter: str) -> date:
    year, month = divmod(_months(quarter)[1], 12)
    return date(year, month + 1, calendar.monthrange(year, month + 1)[1])


def shift_quarter(quarter: str, by: int) -> str:
    return QUARTERS.label(QUARTERS.first(quarter) + by)


def quarters_between(first: str, last: str) -> list[str]:
    return [QUARTERS.label(period) for period in range(QUARTERS.first(first), QUARTERS.last(last) + 1)]


def named_quarters(texts: Iterable[str]) -> tuple[str, ...]:
    """The quarters of texts like `2009Q2`, `2009` or `2001Q1:2006Q4`."""
    spans = (text.partition(":") for text in texts)
    return tuple(quarter for first, _, last in spans for quarter in quarters_between(first, last or first))


def quarter_ranges(quarters: Iterable[str]) -> str:
    return QUARTERS.ranges(QUARTERS.first(quarter) for quarter in quarters)


def quarter_index(day: str = "report_date") -> pl.Expr:
    """The quarter in which a date column falls, as a period number."""
    return (pl.col(day).dt.year() * 4 + pl.col(day).dt.quarter() - 1).cast(pl.Int32)


def _a_period(text: str) -> str:
    try:
        _months(text)
    except InputError as error:
        raise ValueError(str(error)) from error
    return text


PeriodText = Annotated[Text, AfterValidator(_a_period)]
