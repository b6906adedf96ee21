"""Periods as people write them: quarters, months, years, dates, and spreadsheet day numbers."""

import math
import re
from collections.abc import Collection, Sequence
from datetime import date, timedelta
from itertools import pairwise

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.grid import Grid
from dynprov.sources.tables.spellings import ORDERS, Reading, readings_of
from dynprov.sources.tables.workbooks import EXACT_SUFFIX

PERIOD_NAMES = ("period", "quarter", "date", "report_date", "observation_date", "month", "year", "time", "fecha")
EPOCHS = {1900: date(1899, 12, 30), 1904: date(1904, 1, 1), 1960: date(1960, 1, 1), 1970: date(1970, 1, 1)}
# A spreadsheet's number for 1968. Counted from 1960 or 1970, it is still years ahead.
_SURELY_A_SPREADSHEETS = 25_000
_WHICH_EPOCH = "give --epoch 1900 (most spreadsheets), 1904 (old Macs), 1960 (Stata, SAS) or 1970 (R)"


def period_column(grid: Grid, names: Sequence[str] = PERIOD_NAMES) -> str:
    """A year beside a finer period says nothing more, and nor does a mart's date beside its quarter."""
    found = [name for name in names if name in grid.columns]
    spare = {"year", "report_date"} if "quarter" in found else {"year"} if len(found) > 1 else set()
    return grid.need(*(name for name in names if name not in spare or len(names) == 1))


def read_periods(
    grid: Grid, column: str, frequency: Frequency | None = None, *, is_one_series: bool = False
) -> tuple[pl.Series, Frequency]:
    """The column as period numbers. A single series may settle its date order by having no repeats."""
    cells = grid.text(column)
    spellings = cells.unique(maintain_order=True).to_list()
    rewritten = _whole_column(grid, column, cells, spellings, frequency)
    readings = {text: readings_of(rewritten.get(text, text)) for text in spellings}
    for text in spellings:
        if not readings[text]:
            grid.refuse(cells == text, column, "is not a period; write it like 2009Q3, 2009-09 or 2009-09-30")

    order = grid.dialect.date_order or _date_order(grid, column, cells, readings, is_one_series)
    for text in spellings:
        if order not in readings[text]:
            grid.refuse(cells == text, column, f"is not a date in the order {order}")
    chosen = {text: readings[text][order] for text in spellings}

    shown = {reading.frequency for reading in chosen.values()} - {None}
    if len(shown) > 1:
        years = [text for text, reading in chosen.items() if reading.frequency is Frequency.YEAR]
        grid.refuse(cells.is_in(years), column, "is a year, among quarters")
    spelt = shown.pop() if shown else None
    months = sorted({reading.month for reading in chosen.values()})
    if spelt is Frequency.QUARTER and len({month % 12 for month in months}) == 1:
        spelt = frequency if frequency is Frequency.YEAR else spelt
        if frequency is None and len(months) > 1:
            raise InputError(f"{grid.name}: it has one quarter of each year; if a row is a year, give --frequency year")
    if spelt and frequency and spelt is not frequency:
        raise InputError(f"{grid.name}: its periods are {spelt.name.lower()}s, not {frequency.name.lower()}s")
    frequency = spelt or frequency or _spacing(grid, months)
    numbers = {text: reading.month // frequency.months for text, reading in chosen.items()}
    return cells.replace_strict(numbers, return_dtype=pl.Int32), frequency


def read_dates(grid: Grid, column: str) -> pl.Series:
    """Days, from a US source: so the month comes first, unless the column shows otherwise."""
    cells = grid.text(column)
    spellings = cells.unique(maintain_order=True).to_list()
    rewritten = _whole_column(grid, column, cells, spellings, None) if spellings else {}
    readings = {text: readings_of(rewritten.get(text, text)) for text in spellings}
    order = next((order for options in readings.values() if len(options) == 1 for order in options), "mdy")
    days = {text: options[order].day if order in options else None for text, options in readings.items()}
    dates = cells.replace_strict(days, return_dtype=pl.Date).cast(pl.Date) if days else cells.cast(pl.Date)
    grid.refuse(dates.is_null(), column, "is not a date; write it like 2009-09-30")
    return dates


def _whole_column(
    grid: Grid, column: str, cells: pl.Series, spellings: list[str], frequency: Frequency | None
) -> dict[str, str]:
    """Plain spellings for the cells whose meaning only the whole column shows."""
    bare = {text: text.removesuffix(EXACT_SUFFIX) for text in spellings}
    numbered = [re.fullmatch(r"((?:19|20)\d\d)([-/. ]?0?)([1-4])", text) for text in bare.values()]
    if not grid.dialect.epoch and len(parts := [match.groups() for match in numbered if match]) == len(spellings):
        years = sorted({int(year) for year, _, _ in parts})
        as_quarters = {text: f"{year}Q{part}" for text, (year, _, part) in zip(spellings, parts, strict=True)}
        # Numbers of days, a month or more apart, would pass for years that are three or more apart.
        is_close = all(later - earlier < 3 for earlier, later in pairwise(years)) and years[-1] <= date.today().year + 5
        if not any(gap for _, gap, _ in parts):
            if is_close:
                return as_quarters
        elif len({part for _, _, part in parts}) > 1:
            if frequency is Frequency.QUARTER:
                return as_quarters
            if frequency is None and (len(years) > 1 or len(parts) == 4):
                cause = "could be a month or a quarter; give --frequency month or --frequency quarter"
                grid.refuse(cells == spellings[0], column, cause)
    digits = r"-?\d{1,5}" if grid.dialect.epoch else r"\d{5}"
    days = {text: int(match[1]) for text in spellings if (match := re.fullmatch(rf"({digits})(\.\d+)?", bare[text]))}
    if not days:
        return {}
    epoch = grid.dialect.epoch or 1900
    if not grid.dialect.epoch:
        is_old_mac = _are_month_edges(days.values(), 1904) and not _are_month_edges(days.values(), 1900)
        if is_old_mac or max(days.values()) < _SURELY_A_SPREADSHEETS:
            grid.refuse(cells == next(iter(days)), column, f"counts days from an unknown start; {_WHICH_EPOCH}")
    return {text: (EPOCHS[epoch] + timedelta(number)).isoformat() for text, number in days.items()}


def _are_month_edges(numbers: Collection[int], epoch: int) -> bool:
    return any(all((EPOCHS[epoch] + timedelta(number + shift)).day == 1 for number in numbers) for shift in (0, 1))


def _date_order(
    grid: Grid, column: str, cells: pl.Series, readings: dict[str, dict[str, Reading]], is_one_series: bool
) -> str:
    proved = [next(iter(options)) for options in readings.values() if len(options) == 1]
    if proved:
        return proved[0]
    doubtful = [text for text, options in readings.items() if options["dmy"] != options["mdy"]]
    unrepeated = [o for o in ORDERS if len({options[o] for options in readings.values()}) == len(readings)]
    if doubtful and not (is_one_series and len(unrepeated) == 1):
        cause = "could be day first or month first; give --date-order dmy or --date-order mdy"
        grid.refuse(cells == doubtful[0], column, cause)
    return unrepeated[0] if unrepeated else ORDERS[0]


def _spacing(grid: Grid, months: list[int]) -> Frequency:
    step = math.gcd(*(month - months[0] for month in months))
    for frequency in Frequency:
        if step == frequency.months:
            return frequency
    cause = f"its dates are {step} months apart" if step else "it has a single date"
    raise InputError(f"{grid.name}: {cause}; say what a period is with --frequency month, quarter or year")
