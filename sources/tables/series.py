"""A user's own series of GDP or recessions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import READ, Note, background
from dynprov.schemas.periods import Frequency
from dynprov.schemas.series import Series
from dynprov.sources.tables import figures, series_doubts
from dynprov.sources.tables.cells import listed
from dynprov.sources.tables.doubts import as_notes
from dynprov.sources.tables.grid import ROW, Grid, read_grid
from dynprov.sources.tables.headers import PERIOD_NAMES, plain_name
from dynprov.sources.tables.layout import Figures, Layout, TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import period_column, read_periods, without_other_lengths
from dynprov.sources.tables.reshaping import holds_numbers, telling_apart
from dynprov.sources.tables.wanted import PERIOD_PARTS, VALUE, Wanted

Kind = Literal["level", "growth", "recessions"]
# What FRED calls each: with the date of a vintage, by the day or the quarter, or turned into growth.
FRED_IDS: dict[Kind, str] = {
    "level": r"gdpc1(_\d{8})?",
    "recessions": r"usrec[dq]?(_\d{8})?",
    "growth": r"\w+_(pc1|pch|pca|cch|cca)|a191r[lo]1\w+",
}
_FRED_FIGURES: dict[Figures, str] = {
    "growth": r"\w+_pc1|a191ro1\w+",
    "growth-on-period": r"\w+_[pc]ch",
    "annualised": r"\w+_[pc]ca|a191rl1\w+",
    "log": r"\w+_log",
}
_SPELLS = re.compile(r"(peak|start|from|begin)\w* (trough|end|to|until)\w*")
_VALUE = pl.col(VALUE)
_IN_WORDS = {
    "level": "levels",
    "log": "logarithms of levels",
    "growth": "percent on a year before",
    "growth-on-period": "percent on the period before",
    "annualised": "percent on the period before, at a yearly rate",
    "index": "an index that is 100 a year before",
    None: "1 in a recession",
}


@dataclass(frozen=True)
class UserSeries:
    series: Series
    notes: list[Note]
    layout: Layout


def is_header(names: list[str]) -> bool:
    return len(names) > 1 and (any(name in PERIOD_NAMES for name in names) or bool(_SPELLS.search(" ".join(names))))


SERIES = Wanted(is_header, "a date column (date or period) and a value column", (VALUE,))


def value_columns(grid: Grid) -> list[str]:
    """Those with numbers; or, if none has, whatever is not a date."""
    others = [
        column for column in grid.columns if column not in (period_column(grid), "year") and grid.cells[column].count()
    ]
    return [column for column in others if holds_numbers(grid.cells[column])] or others


def read_series(file: TableFile, kind: Kind, *, each_doubt: bool = False) -> UserSeries:
    if unknown := set(file.layout.columns) - {*PERIOD_PARTS, VALUE}:
        raise InputError(f"--column {min(unknown)}: a series has only {', '.join(PERIOD_PARTS)} and {VALUE}")
    grid = read_grid(file, SERIES)
    if _SPELLS.search(" ".join(grid.columns)) and not grid.find(*PERIOD_NAMES):
        raise InputError(
            f"{grid.name}: it lists spells, and a series has a row for each period; give each as --downturn FROM:TO"
        )
    columns = [grid.need(VALUE)] if VALUE in file.layout.columns else value_columns(grid)
    named = [column for column in columns if column in (VALUE, "obs_value") or re.fullmatch(FRED_IDS[kind], column)]
    if len(found := named or columns) != 1:
        way = grid.ways({"columns": {VALUE: grid.written.get(found[0], found[0]) if found else "NAME"}})
        raise InputError(
            f"{grid.name}: a series has one column of values, and this has {listed(found) or 'none'}; {way}"
        )
    return series_in(grid, found[0], kind, each_doubt=each_doubt)


def series_in(grid: Grid, column: str, kind: Kind, *, each_doubt: bool = False) -> UserSeries:
    # Another series of the same file may have another frequency.
    grid = replace(grid, found={})
    dates, heading = period_column(grid), grid.written.get(column) or column
    if not (is_known := read_numbers(grid, [column], percent=1.0)[column].is_not_null()).any():
        raise InputError(f"{grid.name}: the column {column} holds no numbers")
    # Beside a monthly series, a quarterly one is blank in two rows of three.
    grid = grid.only(is_known) if len(value_columns(grid)) > 1 else grid
    grid = without_other_lengths(grid, dates, takes_finest=True)
    numbers = read_numbers(grid, [column], percent=1.0)[column]
    is_daily = column.startswith("usrecd") or (kind == "recessions" and _has_days_of_one_month(grid, dates))
    periods, frequency = read_periods(
        grid, dates, Frequency.MONTH if is_daily else grid.layout.period_length, is_one_series=True
    )
    _refuse_repeats(grid, dates, grid.text(dates) if is_daily else periods, column)
    rows = pl.DataFrame({"period": periods, VALUE: numbers}).group_by("period").max().sort("period")
    layout, shown, doubts = grid.layout, None, []
    rows = figures.as_said(rows, [VALUE], layout, frequency)
    figures.refuse_idle_fixes(layout.fix, rows, frequency, grid.name)
    series = Series.of(column.upper(), frequency, figures.own_flows(rows, [VALUE], frequency))
    if kind == "recessions":
        grid.refuse(~numbers.is_in([0.0, 1.0]), column, "is neither 1, for a recession, nor 0")
    else:
        labels = [heading, *(own for name in grid.columns if name != dates for own in _only_label(grid, name))]
        by_id = next(
            (one for one, ids in _FRED_FIGURES.items() for label in labels if re.fullmatch(ids, plain_name(label))),
            None,
        )
        shown = layout.figures or by_id or ("level" if kind == "level" else "growth")
        if (shown in ("level", "log")) != (kind == "level"):
            flag = "--gdp-growth" if kind == "level" else "--gdp"
            raise InputError(f"{grid.name}, column {column}: these are {_IN_WORDS[shown]}; give the file with {flag}")
        if shown == "level":
            grid.refuse(
                numbers <= 0, column, "is no level of GDP, which is positive; give growth rates with --gdp-growth"
            )
        if not (layout.figures or by_id):
            series_doubts.refuse_other_kind(grid, column, series, labels, is_level=kind == "level")
        series = _plain(series, shown)
        is_freds = grid.written.get(dates) in ("observation_date", "DATE")
        doubts = list(
            series_doubts.doubts(rows, series, shown, labels, is_said=bool(layout.figures or by_id), is_freds=is_freds)
        )
    known = series.values.drop_nulls()["period"]
    if known.is_empty():
        raise InputError(f"{grid.name}: too few of its periods follow one another to give a figure")
    said = "Read {file}: {periods:,} {frequency}s from {first} to {last}, from {column!r}, as {figures}."
    span = {
        "first": frequency.label(periods.sort()[0]),
        "last": frequency.label(known[-1]),
        "periods": periods.n_unique(),
    }
    read = background(
        READ, said, file=grid.file.path.name, frequency=frequency.word, column=heading, figures=_IN_WORDS[shown], **span
    )
    notes = [read, *grid.notes, *as_notes(doubts, grid.file, grid.file.path.name, frequency, each=each_doubt)]
    mapped = {VALUE: heading} if column != VALUE and len(value_columns(grid)) > 1 else {}
    return UserSeries(
        series,
        notes,
        grid.layout.filled(columns=mapped, figures=by_id if kind != "recessions" and not layout.figures else None),
    )


def _only_label(grid: Grid, column: str) -> Iterator[str]:
    """A series' id, name or unit, which stands in every row."""
    if (cells := grid.cells[column]).dtype == pl.String and cells.n_unique() == 1 and cells[0]:
        yield cells[0]


def _plain(series: Series, shown: Figures) -> Series:
    """As levels, or as percent on a year before."""
    per_year = series.frequency.per_year
    step = (1 + _VALUE / 100).log() / (per_year if shown == "annualised" else 1)
    chained = 100 * (step.rolling_sum(per_year).exp() - 1)
    plain = {"log": _VALUE.exp(), "index": (_VALUE - 100).round(12), "growth-on-period": chained, "annualised": chained}
    return series.derive(pl.when(plain[shown].is_finite()).then(plain[shown])) if shown in plain else series


def _refuse_repeats(grid: Grid, dates: str, periods: pl.Series, column: str) -> None:
    if (repeats := (~periods.is_first_distinct()).arg_true()).len():
        same = grid.cells.filter(periods == periods[repeats[0]]).drop(dates, column)
        way = telling_apart(same, grid.file, SERIES) if grid.file.told_by != "nothing" else "remove one"
        grid.fail(
            repeats[0], dates, f"{grid.labels(dates)[repeats[0]]!r} repeats a period of row {same[ROW][0]}; {way}"
        )


def _has_days_of_one_month(grid: Grid, dates: str) -> bool:
    months = grid.text(dates).unique().str.extract(r"^(\d{4}-\d\d)-\d\d").drop_nulls()
    return months.n_unique() < months.len()
