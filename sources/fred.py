"""Economic series: FRED's real GDP and recession months, or a user's own."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import Frequency
from dynprov.schemas.series import Series
from dynprov.sources.tables.grid import Dialect, Grid, read_grid
from dynprov.sources.tables.headers import plain_name
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import PERIOD_NAMES, period_column, read_periods

GDP, RECESSIONS = "GDPC1", "USREC"
Kind = Literal["level", "growth", "recessions"]
# What FRED calls each: with the date of a vintage, by the day or the quarter, or turned into growth.
_IDS: dict[Kind, str] = {
    "level": r"gdpc1(_\d{8})?",
    "recessions": r"usrec[dq]?(_\d{8})?",
    "growth": r"\w+_(pc1|pch|pca|cch|cca)|a191r[lo]1\w+",
}
_WAREHOUSES: dict[str, Kind] = {GDP: "level", RECESSIONS: "recessions"}
_SOUNDS_LIKE_GROWTH = re.compile(rf"{_IDS['growth']}|.*(growth|pct|percent|yoy).*")
_EXPECTED = "a date column (date or period) and a value column"
# In percent a year: more than real GDP keeps up, and less than any index of it.
_FAST, _BEYOND_GROWTH = 12, 40


def is_header(names: list[str]) -> bool:
    return sum(map(bool, names)) > 1 and any(name in PERIOD_NAMES for name in names)


def is_freds(names: list[str]) -> bool:
    """Whether a header is that of one of FRED's downloads, or names its series."""
    is_named = any(re.fullmatch(pattern, name) for pattern in _IDS.values() for name in names)
    return is_header(names) and (is_named or names[0] == "observation_date" or names[:2] == ["date", "value"])


def read_series(path: Path, name: str, kind: Kind, dialect: Dialect) -> Series:
    """A user's file, whatever its one column of values is called. Of several, FRED's name picks one."""
    grid = read_grid(path, is_header, _EXPECTED, dialect, name=name)
    columns = _value_columns(grid)
    named = [column for column in columns if re.fullmatch(_IDS[kind], column)]
    if len(named or columns) != 1:
        raise InputError(f"{name}: a series has a date and one column of values; this has {', '.join(grid.columns)}")
    return _series(grid, (named or columns)[0], kind)


def read_us_series(path: Path, name: str) -> dict[str, Series]:
    """Those of the warehouse's series that a file holds. FRED's older files name theirs only in the file's name."""
    grid = read_grid(path, is_header, _EXPECTED, name=name)
    columns, found = _value_columns(grid), {}
    words = re.split(r"[^a-z0-9]+", Path(name).name.lower()) if columns == ["value"] else []
    for series, kind in _WAREHOUSES.items():
        named = [column for column in columns if any(re.fullmatch(_IDS[kind], text) for text in (column, *words))]
        if len(named) > 1:
            raise InputError(f"{name}: both {named[0]} and {named[1]} could be {series}; keep one")
        if named:
            found[series] = replace(_series(grid, named[0], kind), name=series)
            if found[series].frequency not in (Frequency.QUARTER, *[Frequency.MONTH] * (series == RECESSIONS)):
                raise InputError(f"{name}: {series} is by {found[series].frequency.name.lower()}; get it by quarter")
    if not found:
        raise InputError(
            f"{name}: this is the series {', '.join(columns).upper()}, and a warehouse takes FRED's {GDP} (real GDP, as"
            f" a level) and {RECESSIONS}, named so in the header or the file's name. Give any other to a command with"
            " --gdp, --gdp-growth or --recessions"
        )
    return found


def _value_columns(grid: Grid) -> list[str]:
    """Not the dates, nor a country or unit that stands in every row."""
    dates = {period_column(grid), "year"}
    filled = [column for column in grid.columns if column not in dates and grid.cells[column].count()]
    varying = [column for column in filled if grid.cells[column].n_unique() > 1 or _is_number(grid, column)]
    return varying or filled


def _is_number(grid: Grid, column: str) -> bool:
    return bool(re.fullmatch(r"[-+\d.,%e ]+", plain_name(grid.labels(column)[0]).replace("_", ".")))


def _series(grid: Grid, column: str, kind: Kind) -> Series:
    dates, numbers = period_column(grid), read_numbers(grid, [column], percent=1.0)[column]
    if not numbers.count():
        raise InputError(f"{grid.name}: the column {column} holds no numbers")
    # Beside a monthly series, a quarterly one is blank in two rows of three.
    if len(_value_columns(grid)) > 1:
        grid, numbers = replace(grid, cells=grid.cells.filter(numbers.is_not_null())), numbers.drop_nulls()
    is_daily = column.startswith("usrecd") or (kind == "recessions" and _has_days_of_one_month(grid, dates))
    periods, frequency = read_periods(grid, dates, Frequency.MONTH if is_daily else None, is_one_series=True)
    grid.refuse(~(grid.text(dates) if is_daily else periods).is_first_distinct(), dates, "repeats a period")
    values = pl.DataFrame({"period": periods, "value": numbers}).group_by("period").max()
    series = Series.of(column.upper(), frequency, values)
    if kind == "recessions":
        grid.refuse(~numbers.is_in([0.0, 1.0]), column, "is neither 1, for a recession, nor 0")
    elif kind == "level":
        _refuse_growth(grid, column, numbers, series)
    else:
        _refuse_levels(grid.name, series)
    return series


def _has_days_of_one_month(grid: Grid, dates: str) -> bool:
    months = grid.text(dates).unique().str.extract(r"^(\d{4}-\d\d)-\d\d").drop_nulls()
    return months.n_unique() < months.len()


def _moves(series: Series) -> pl.Series:
    """Each period's change, in percent at a yearly rate."""
    return (series.values["value"].pct_change() * 100 * series.frequency.per_year).drop_nulls().drop_nans()


def _refuse_growth(grid: Grid, column: str, numbers: pl.Series, series: Series) -> None:
    advice = "give growth rates with --gdp-growth"
    grid.refuse(numbers <= 0, column, f"is no level of GDP, which is positive; {advice}")
    moves = _moves(series).abs()
    is_jumpy = moves.len() > 0 and (moves > _FAST).sum() >= moves.len() / 2
    is_marked = grid.labels(column).str.contains("%", literal=True).any() or _SOUNDS_LIKE_GROWTH.fullmatch(column)
    if (numbers < _BEYOND_GROWTH).all() and (is_jumpy or is_marked):
        raise InputError(f"{grid.name}, column {column}: these look like growth rates, and not levels; {advice}")


def _refuse_levels(name: str, series: Series) -> None:
    values, moves = series.values["value"].drop_nulls(), _moves(series)
    is_climbing = moves.len() >= 7 and (moves.is_between(0, _FAST, "right")).sum() >= 0.8 * moves.len()
    if (values > _BEYOND_GROWTH).sum() > values.len() / 2 or (is_climbing and (values > _FAST).all()):
        raise InputError(f"{name}, column {series.name.lower()}: these look like levels; give levels with --gdp")
    if values.len() >= 4 and (values.abs() < 0.2).all() and (values != 0).any():
        raise InputError(f"{name}, column {series.name.lower()}: --gdp-growth is in percent; write 2.5, and not 0.025")
