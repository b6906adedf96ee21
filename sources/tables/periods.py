"""Periods as people write them: quarters, months, years, dates, and spreadsheet day numbers."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.grid import Grid

PERIOD_NAMES = ("period", "quarter", "date", "report_date", "observation_date", "month", "year", "time", "fecha")
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, 9)}
_TIME_OF_DAY = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?$")
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_SPREADSHEET_DAYS = range(10_000, 80_000)
_YEARS = range(1800, 2200)
_ORDERS = ("dmy", "mdy")


@dataclass(frozen=True)
class _Reading:
    """A month (as year * 12 + month - 1), and the frequency that the spelling itself shows, if any."""

    month: int
    frequency: Frequency | None = None


def read_periods(
    grid: Grid, column: str, frequency: Frequency | None = None, *, is_one_series: bool = False
) -> tuple[pl.Series, Frequency]:
    """The column as period numbers. A single series may settle its date order by having no repeats."""
    cells = grid.text(column)
    spellings = cells.unique(maintain_order=True).to_list()
    readings = {text: _readings(text) for text in spellings}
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
    if spelt and frequency and spelt is not frequency:
        raise InputError(f"{grid.name}: its periods are {spelt.name.lower()}s, not {frequency.name.lower()}s")
    frequency = spelt or frequency or _spacing(grid, sorted({reading.month for reading in chosen.values()}))
    numbers = {text: reading.month // frequency.months for text, reading in chosen.items()}
    return cells.replace_strict(numbers, return_dtype=pl.Int32), frequency


def _date_order(
    grid: Grid, column: str, cells: pl.Series, readings: dict[str, dict[str, _Reading]], is_one_series: bool
) -> str:
    proved = [next(iter(options)) for options in readings.values() if len(options) == 1]
    if proved:
        return proved[0]
    doubtful = [text for text, options in readings.items() if options["dmy"] != options["mdy"]]
    unrepeated = [o for o in _ORDERS if len({options[o] for options in readings.values()}) == len(readings)]
    if doubtful and not (is_one_series and len(unrepeated) == 1):
        cause = "could be day first or month first; give --date-order dmy or --date-order mdy"
        grid.refuse(cells == doubtful[0], column, cause)
    return unrepeated[0] if unrepeated else _ORDERS[0]


def _spacing(grid: Grid, months: list[int]) -> Frequency:
    step = math.gcd(*(month - months[0] for month in months))
    for frequency in Frequency:
        if step == frequency.months:
            return frequency
    cause = f"its dates are {step} months apart" if step else "it has a single date"
    raise InputError(f"{grid.name}: {cause}; say what a period is with --frequency month, quarter or year")


def _readings(text: str) -> dict[str, _Reading]:
    """What the text means under each date order in which it means anything."""
    text = _TIME_OF_DAY.sub("", text.lower().lstrip("'")).strip()
    if (reading := _unambiguous(text)) is not None:
        return dict.fromkeys(_ORDERS, reading)
    match = re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)", text)
    if match is None:
        return {}
    first, second, year = int(match[1]), int(match[2]), _year(match[3])
    options = {"dmy": _day(year, second, first), "mdy": _day(year, first, second)}
    return {order: reading for order, reading in options.items() if reading}


def _unambiguous(text: str) -> _Reading | None:
    gap = r"[-_/:., ]*"
    if match := (
        re.fullmatch(rf"(?P<y>\d{{4}}){gap}[qt](?P<q>[1-4])", text)
        or re.fullmatch(rf"[qt](?P<q>[1-4]){gap}(?P<y>\d{{4}}|\d\d)", text)
        or re.fullmatch(rf"(?P<q>[1-4])[qt]{gap}(?P<y>\d{{4}}|\d\d)", text)
    ):
        return _Reading(_year(match["y"]) * 12 + int(match["q"]) * 3 - 1, Frequency.QUARTER)
    if re.fullmatch(r"\d{4}", text) and int(text) in _YEARS:
        return _Reading(int(text) * 12 + 11, Frequency.YEAR)
    if re.fullmatch(r"\d{5}", text) and int(text) in _SPREADSHEET_DAYS:
        day = _SPREADSHEET_EPOCH + timedelta(int(text))
        return _day(day.year, day.month, day.day)
    # 2009.3 is left out on purpose: it is March to some and the third quarter to others.
    for pattern in (
        r"(?P<y>\d{4})[-/. ](?P<m>\d\d?)[-/. ](?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)?",
        r"(?P<y>\d{4})(?:[-/ ]|-?m)(?P<m>\d\d?)",
        r"(?P<m>\d\d?)[-/.](?P<y>\d{4})",
        rf"(?:(?P<d>\d\d?){gap})?(?P<m>[a-z]+){gap}(?P<y>\d{{4}}|\d\d)",
        rf"(?P<m>[a-z]+){gap}(?P<d>\d\d?)[, ]+(?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}}){gap}(?P<m>[a-z]+)",
    ):
        if match := re.fullmatch(pattern, text):
            month = int(match["m"]) if match["m"].isdigit() else _MONTHS.get(match["m"], 0)
            return _day(_year(match["y"]), month, int(match.groupdict().get("d") or 1))
    return None


def _year(digits: str) -> int:
    """Two digits mean the latest such year that is not in the future."""
    if len(digits) == 4:
        return int(digits)
    year = 2000 + int(digits)
    return year if year <= date.today().year else year - 100


def _day(year: int, month: int, day: int) -> _Reading | None:
    with suppress(ValueError):
        date(year, month, day)
        if year in _YEARS:
            return _Reading(year * 12 + month - 1)
    return None
