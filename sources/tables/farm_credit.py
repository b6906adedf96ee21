"""The files of an allowance review: loans or summed exposures, and the experts' probabilities."""

import re
from dataclasses import dataclass

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.farm_credit import ALL_TERRITORIES, LAND_VALUES, QUALITY_CATEGORIES, RESTRUCTURED
from dynprov.sources.tables.grid import ROW, Grid, read_grid
from dynprov.sources.tables.headers import has_columns
from dynprov.sources.tables.labels import read_labels
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.wanted import Wanted

_AMOUNT, _COLLATERAL = ("amount", "loan_amount", "loan", "balance"), ("collateral", "collateral_value")
_LAND_VALUE_COLUMN = re.compile(r"[a-z]*_?(\d{2,3})")
_ADDS_TO_ONE_WITHIN = 1e-6


@dataclass(frozen=True)
class Rows:
    """A file's rows, with ROW, and the grid that can name them."""

    grid: Grid
    rows: pl.DataFrame


def read_loans(file: TableFile, *, with_interest: bool) -> Rows:
    grid = read_grid(file, Wanted(has_columns(["category"], _AMOUNT, _COLLATERAL), "category, amount and collateral"))
    columns = {"amount": grid.need(*_AMOUNT), "collateral": grid.need(*_COLLATERAL)}
    optional = {name: grid.need(name) for name in ("effective_rate", "years")} if with_interest else {}
    optional |= {"factor": "factor"} if grid.find("factor") else {}
    numbers = read_numbers(
        grid, [*columns.values(), *optional.values()], percent=0.01, percent_in=("factor", "effective_rate")
    )
    rows = numbers.select(**columns, **optional).with_columns(category=_categories(grid), territory=_territories(grid))
    for name, column in (columns | optional).items():
        grid.refuse(rows[name] < 0, column, "is negative")
        is_needed = rows["category"].is_in(RESTRUCTURED) if name in optional else True
        grid.refuse(rows[name].is_null() & is_needed & (name != "factor"), column, "needs a number")
        if name in ("factor", "effective_rate"):
            grid.refuse(rows[name] > 1, column, "is above 1; write a fraction, or add % to a percentage")
    if loan_id := grid.find("loan_id"):
        grid.refuse(~grid.text(loan_id).is_first_distinct(), loan_id, "stands twice")
    return Rows(grid, rows if "factor" in rows else rows.with_columns(factor=pl.lit(None, pl.Float64)))


def read_exposures(file: TableFile) -> Rows:
    grid = _grid_by_land_value(file, "category")
    rows = _by_land_value(grid, "exposure", territory=_territories(grid), category=_categories(grid))
    return Rows(grid, rows)


def read_loss_probabilities(file: TableFile) -> Rows:
    grid = _grid_by_land_value(file, "category")
    return Rows(grid, _by_land_value(grid, "probability", category=_categories(grid), expert=_experts(grid)))


def read_land_values(file: TableFile) -> Rows:
    grid = _grid_by_land_value(file, None)
    rows = _by_land_value(grid, "probability", territory=_territories(grid), expert=_experts(grid))
    sums = rows.group_by(ROW).agg(pl.col("probability").sum()).sort(ROW)
    for row, total in sums.filter((pl.col("probability") - 1).abs() > _ADDS_TO_ONE_WITHIN).head(1).iter_rows():
        raise InputError(f"{grid.name}, row {row}: the probabilities add to {total:.7g}, not 1")
    return Rows(grid, rows)


def check_against(book: Rows, loss_probabilities: Rows, land_values: Rows) -> None:
    """Every territory and category of the book must have its probabilities."""
    for column, known in (("territory", land_values), ("category", loss_probabilities)):
        lacking = (~book.rows[column].is_in(known.rows[column].unique().implode())).arg_true()
        if lacking.len() and column not in book.grid.columns:
            raise InputError(f"{book.grid.name}: has no territory column, so {known.grid.name} must have one territory")
        if lacking.len():
            row = book.rows[ROW][lacking[0]] if ROW in book.rows else book.grid.cells[ROW][lacking[0]]
            label = book.rows[column][lacking[0]]
            raise InputError(f"{book.grid.name}, row {row}: the {column} {label} is missing from {known.grid.name}")


def _grid_by_land_value(file: TableFile, label: str | None) -> Grid:
    def is_header(names: list[str]) -> bool:
        return (label is None or label in names) and len(set(_land_value_columns(names)) & set(LAND_VALUES)) > 2

    expected = f"{label or 'territory'} and a column for each land value (v80, v85, ... v115)"
    return read_grid(file, Wanted(is_header, expected))


def _land_value_columns(names: list[str]) -> dict[int, str]:
    return {
        int(match[1]): name
        for name in names
        if (match := _LAND_VALUE_COLUMN.fullmatch(name)) and not name.startswith("column")
    }


def _by_land_value(grid: Grid, figure: str, **labels: pl.Series) -> pl.DataFrame:
    columns = _land_value_columns(grid.columns)
    if set(columns) != set(LAND_VALUES):
        odd = min(set(columns) ^ set(LAND_VALUES))
        raise InputError(f"{grid.name}: it needs the land values 80 to 115 in steps of 5 and no others; see {odd}")
    is_probability = figure == "probability"
    numbers = read_numbers(
        grid, [grid.need(name) for name in columns.values()], percent=0.01 if is_probability else None
    )
    for column in numbers:
        grid.refuse(column.is_null(), column.name, "needs a number; write 0 for none")
        grid.refuse(column < 0, column.name, "is negative")
        grid.refuse(
            (column > 1) & is_probability, column.name, "is above 1; write a fraction, or add % to a percentage"
        )
    keys = pl.DataFrame(labels)
    if (repeats := (~keys.select(pl.struct(pl.all()).is_first_distinct()).to_series()).arg_true()).len():
        raise InputError(
            f"{grid.name}, row {grid.cells[ROW][repeats[0]]}: repeats an earlier row's {' and '.join(labels)}"
        )
    wide = (
        numbers.rename({name: str(value) for value, name in columns.items()}).hstack(keys).with_columns(grid.cells[ROW])
    )
    long = wide.unpivot(index=[ROW, *labels], variable_name="land_value", value_name=figure)
    return long.with_columns(pl.col("land_value").cast(pl.Int64)).sort(ROW, "land_value")


def _categories(grid: Grid) -> pl.Series:
    categories = grid.text(grid.need("category")).cast(pl.Int64, strict=False)
    grid.refuse(
        ~categories.is_in(QUALITY_CATEGORIES).fill_null(False), "category", "is an unknown category; they are 1 to 12"
    )
    return categories


def _territories(grid: Grid) -> pl.Series:
    """Lower case, so that the files need not agree on it."""
    if grid.find("territory") is None:
        return pl.repeat(ALL_TERRITORIES, grid.cells.height, eager=True)
    return read_labels(grid, "territory").str.to_lowercase()


def _experts(grid: Grid) -> pl.Series:
    return grid.text("expert") if grid.find("expert") else pl.repeat("", grid.cells.height, eager=True)
