"""A table of credit and nominal GDP, for the credit-to-GDP gap."""

from dataclasses import replace

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.series import Series
from dynprov.sources.tables.grid import ROW, Grid, read_grid
from dynprov.sources.tables.headers import PERIOD_NAMES, has_columns
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import period_column, read_periods
from dynprov.sources.tables.wanted import Wanted

_COUNTRY, _KIND = "borrowers_cty", "cg_dtype"
_RATIO = "A"
_USUAL_COUNTRY = "US"


def _is_from_bis(names: list[str]) -> bool:
    return all(any(name.startswith(code) for name in names) for code in (_COUNTRY, _KIND))


def read_credit_ratio(file: TableFile, country: str | None = None) -> Series:
    """Credit in percent of a year's GDP: from `credit` and `gdp` in one unit, `credit_to_gdp`, or the BIS's file."""
    expected = "period, and either credit and gdp or credit_to_gdp; or the columns of the BIS's WS_CREDIT_GAP"
    is_own = has_columns(PERIOD_NAMES, ["credit", "credit_to_gdp"])
    grid = read_grid(
        file, Wanted(lambda names: is_own(names) or _is_from_bis(names), expected, ("credit", "gdp", "credit_to_gdp"))
    )
    name = file.name
    if _is_from_bis(grid.columns):
        grid, chosen = _one_country(grid, country or _USUAL_COUNTRY)
        name = f"{name} for {chosen}"
    elif country:
        raise InputError(f"{name}: has one series, and --country chooses among those of the BIS's file")
    column = period_column(grid)
    periods, frequency = read_periods(grid, column, grid.layout.period_length, is_one_series=True)
    grid.refuse(~periods.is_first_distinct(), column, "repeats a period")
    is_ratio = grid.find("credit_to_gdp") is not None
    numbers = read_numbers(
        grid,
        ["credit_to_gdp"] if is_ratio else [grid.need("credit"), grid.need("gdp")],
        percent=1.0 if is_ratio else None,
    )
    for figures in numbers:
        grid.refuse(figures <= 0, figures.name, "is not positive")
    ratio = pl.col("credit_to_gdp") if is_ratio else 100 * pl.col("credit") / pl.col("gdp")
    return Series.of(name, frequency, numbers.select(period=periods, value=ratio))


def _one_country(grid: Grid, country: str) -> tuple[Grid, str]:
    """The BIS has quarters across or down, and each code with its label in one cell or beside it."""
    where, kind = (next(name for name in grid.columns if name.startswith(code)) for code in (_COUNTRY, _KIND))
    ratios = grid.cells.filter(grid.labels(kind).str.split(":").list.first() == _RATIO)
    code, own_label = (pl.col(where).str.split(":").list.get(at, null_on_oob=True).str.strip_chars() for at in (0, 1))
    label = pl.coalesce(own_label, *({"borrowers_country"} & set(grid.columns)), code)
    rows = ratios.filter((code.str.to_lowercase() == country.lower()) | (label.str.to_lowercase() == country.lower()))
    if rows.is_empty():
        known = ", ".join(ratios.select(code.unique().sort()).to_series()) or f"none: its ratios are type {_RATIO}"
        raise InputError(f"{grid.name}: has no credit-to-GDP ratio for {country!r}; --country takes {known}")
    flat = [
        next((name for name in grid.columns if name.startswith(part)), None) for part in ("time_period", "obs_value")
    ]
    if flat[0] and flat[1]:
        cells = rows.select(ROW, period=flat[0], credit_to_gdp=flat[1])
    else:
        quarters = rows.select(ROW, pl.col(r"^\d{4}_q[1-4]$").cast(pl.String))
        cells = quarters.unpivot(index=ROW, variable_name="period", value_name="credit_to_gdp")
        cells = cells.with_columns(pl.col("period").str.replace("_q", "Q"))
    if cells.drop_nulls().is_empty():
        raise InputError(f"{grid.name}: has no quarterly figures for {country}")
    return replace(grid, cells=cells.drop_nulls()), rows.select(label.first()).item()
