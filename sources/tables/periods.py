"""Periods as people write them: quarters, months, years, dates, and spreadsheet day numbers."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import important
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.grid import Grid
from dynprov.sources.tables.headers import PERIOD_NAMES
from dynprov.sources.tables.spellings import ORDERS, Reading, readings_of, split_year
from dynprov.sources.tables.workbooks import EXACT_SUFFIX

EPOCHS = {1900: date(1899, 12, 30), 1904: date(1904, 1, 1), 1960: date(1960, 1, 1), 1970: date(1970, 1, 1)}
# A spreadsheet's number for 1968. Counted from 1960 or 1970, it is still years ahead.
_SURELY_A_SPREADSHEETS = 25_000
_EPOCHS_OF = "1900 is most spreadsheets', 1904 old Macs', 1960 Stata's and SAS's, and 1970 R's"


def period_column(grid: Grid, names: Sequence[str] = PERIOD_NAMES) -> str:
    """A year beside a finer period says nothing more, and nor does a mart's date beside its quarter."""
    found = [name for name in names if name in grid.columns]
    spare = {"year", "report_date"} if "quarter" in found else {"year"} if len(found) > 1 else set()
    return grid.need(*(name for name in names if name not in spare or len(names) == 1))


def has_first_days(grid: Grid, column: str) -> bool:
    """Whether every period is written as the first day of a month, which may open it or close the one before."""
    readings = (readings_of(text).values() for text in grid.labels(column).unique().head(100))
    return not grid.layout.dated_next_day and all(any(one.day and one.day.day == 1 for one in own) for own in readings)


def without_other_lengths(grid: Grid, column: str, *, takes_finest: bool = False) -> Grid:
    """Where years stand among shorter periods: those that the layout asks for, or perhaps the shorter ones."""
    cells, asked = grid.text(column), grid.layout.period_length
    years = [
        text for text in cells.unique() if any(one.frequency is Frequency.YEAR for one in readings_of(text).values())
    ]
    if not years or (is_year := cells.is_in(years)).all() or not (asked or takes_finest):
        return grid
    is_kept = is_year if asked is Frequency.YEAR else ~is_year
    said = f"{{file}}: {{rows:,}} rows that are {'not ' * (asked is Frequency.YEAR)}whole years were left out."
    note = important("other_periods", said, file=grid.file.path.name, rows=int((~is_kept).sum()))
    return replace(grid.only(is_kept), notes=(*grid.notes, note))


def read_periods(
    grid: Grid,
    column: str,
    frequency: Frequency | None = None,
    *,
    is_one_series: bool = False,
    by: pl.Series | None = None,
) -> tuple[pl.Series, Frequency]:
    """The column as period numbers. A single series may settle its date order by having no repeats.

    `by` names each row's bank, since banks may end their years at different times.
    """
    cells = grid.text(column)
    spellings = cells.unique(maintain_order=True).to_list()
    layout = grid.layout
    rewritten = _whole_column(
        grid, column, cells, [text for text in spellings if text not in layout.periods], frequency
    )
    readings = {text: readings_of((rewritten | layout.periods).get(text, text)) for text in spellings}
    for text in (text for text in spellings if not readings[text]):
        way = f", or {grid.ways({'periods': {text: 'PERIOD'}})}" * (grid.file.told_by != "nothing")
        way += grid.if_outside(cells == text)
        grid.refuse(cells == text, column, f"is not a period; write it like 2009Q3, 2009-09 or 2009-09-30{way}")

    order = layout.date_order or _date_order(grid, column, cells, readings, is_one_series)
    for text in spellings:
        if order not in readings[text]:
            grid.refuse(cells == text, column, f"is not a date in the order {order}")
    chosen = {text: readings[text][order] for text in spellings}

    if layout.dated_next_day:
        grid.refuse(
            cells.is_in([text for text, one in chosen.items() if one.frequency]),
            column,
            "is no day, so it cannot be the next",
        )
        chosen = {text: Reading(one.month - (not one.day or one.day.day == 1)) for text, one in chosen.items()}

    shown = {reading.frequency for reading in chosen.values()} - {None}
    if len(shown) > 1:
        longest, shortest = (pick(filter(None, shown), key=lambda one: one.months) for pick in (max, min))
        way = f"; to leave out the years, {grid.ways({'frequency': shortest.word})}" * (longest is Frequency.YEAR)
        odd = [text for text, reading in chosen.items() if reading.frequency is longest]
        grid.refuse(cells.is_in(odd), column, f"is a {longest.word}, among {shortest.word}s{way}")
    spelt = shown.pop() if shown else None
    months = cells.replace_strict({text: one.month for text, one in chosen.items()}, return_dtype=pl.Int32)
    step = _step(months, by)
    if spelt is Frequency.QUARTER and step in (0, 6, 12) and (frequency is not None or step):
        if frequency is None:
            longer = next(one for one in Frequency if one.months == step)
            way = grid.ways({"frequency": longer.word})
            raise InputError(
                f"{grid.name}: it has one quarter of each {longer.word}; if a row is a {longer.word}, {way}"
            )
        spelt = frequency if frequency.months in (step or 12, 3) else spelt
    if spelt and frequency and spelt is not frequency:
        raise InputError(f"{grid.name}: its periods are {spelt.word}s, not {frequency.word}s")
    frequency = spelt or frequency or _spacing(grid, step)
    grid.found["frequency"] = frequency.word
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
    bare, said = {text: text.removesuffix(EXACT_SUFFIX) for text in spellings}, grid.layout.epoch
    years_ended = {text: split_year(text) for text in spellings}
    # Alone, 2011-12 is a month.
    if all(years_ended.values()) and (len(spellings) > 1 or not any(map(readings_of, spellings))):
        return {text: str(year) for text, year in years_ended.items()}
    numbered = [re.fullmatch(r"((?:19|20)\d\d)([-/. ]?0?)([1-4])", text) for text in bare.values()]
    if not said and len(parts := [match.groups() for match in numbered if match]) == len(spellings):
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
                cause = f"could be a month or a quarter; {grid.ways({'frequency': 'month'}, {'frequency': 'quarter'})}"
                grid.refuse(cells == spellings[0], column, cause)
    digits = r"-?\d{1,5}" if said else r"\d{5}"
    days = {text: int(match[1]) for text in spellings if (match := re.fullmatch(rf"({digits})(\.\d+)?", bare[text]))}
    if not days:
        return {}
    epoch = int(said or 1900)
    is_old_mac = _are_month_edges(days.values(), 1904) and not _are_month_edges(days.values(), 1900)
    if not said and (is_old_mac or max(days.values()) < _SURELY_A_SPREADSHEETS):
        if not grid.file.hints.epoch:
            way = grid.ways({"epoch": "YEAR"}) + f", where {_EPOCHS_OF}" * (grid.file.told_by != "nothing")
            grid.refuse(cells == next(iter(days)), column, f"counts days from an unknown start; {way}")
        epoch = int(grid.file.hints.epoch or epoch)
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
        if grid.file.hints.date_order:
            return grid.file.hints.date_order
        cause = f"could be day first or month first; {grid.ways(*({'date_order': order} for order in ORDERS))}"
        grid.refuse(cells == doubtful[0], column, cause)
    return unrepeated[0] if unrepeated else ORDERS[0]


def _step(months: pl.Series, by: pl.Series | None) -> int:
    """The months that every bank's dates are a multiple of apart; 0 for a single date."""
    dates = pl.DataFrame({"month": months, "by": by if by is not None else 0}).unique()
    for first in (pl.col("month").min().over("by"), pl.col("month").min()):
        if step := math.gcd(*dates.select((pl.col("month") - first).unique()).to_series()):
            return step
    return 0


def _spacing(grid: Grid, step: int) -> Frequency:
    for frequency in Frequency:
        if step == frequency.months:
            return frequency
    cause = f"its dates are {step} months apart" if step else "it has a single date"
    raise InputError(
        f"{grid.name}: {cause}; to say what a period is, {grid.ways(*({'frequency': one.word} for one in Frequency))}"
    )
