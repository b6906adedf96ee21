"""The Federal Reserve's stress test files: a scenario, its history, and the results by firm."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import HOLDER
from dynprov.schemas.loss_model import VARIABLES
from dynprov.schemas.periods import QUARTERS
from dynprov.sources.tables.grid import Grid, read_grid
from dynprov.sources.tables.headers import PERIOD_NAMES, has_columns, plain_name
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import period_column, read_periods
from dynprov.sources.tables.wanted import Wanted

_NAME, _DATE, _FIRM, _TOTAL = "scenario_name", "dt_exercise_quarter", "id_rssd", "total_loan"
_LEAST_UNEMPLOYMENT, _MOST_GROWTH = 0.5, 60
_THOUSANDS_IN_A_BILLION = 1e6


@dataclass(frozen=True)
class MacroFile:
    """`rows` has `period` and the variables, for every quarter from its first to its last. A cell may be blank."""

    file: str
    name: str | None
    rows: pl.DataFrame


def read_macro(file: TableFile, variables: Sequence[str]) -> MacroFile:
    grid = read_grid(file, Wanted(has_columns(PERIOD_NAMES), "a date column and the Fed's domestic variables"))
    columns = {variable: _column_of(grid, variable) for variable in variables}
    column = period_column(grid)
    periods, frequency = read_periods(grid, column, grid.layout.period_length, is_one_series=True)
    if frequency is not QUARTERS:
        raise InputError(f"{grid.name}: its periods are {frequency.word}s, and a macro path has quarters")
    grid.refuse(~periods.is_first_distinct(), column, "repeats a quarter; a file holds one path")
    if skipped := set(range(periods.sort()[0], periods.sort()[-1])) - set(periods):
        raise InputError(f"{grid.name}: it skips {QUARTERS.ranges(skipped)}; a path needs a row for every quarter")
    numbers = read_numbers(grid, columns.values(), percent=1.0)
    for variable, own in columns.items():
        if variable == "gdp_growth":
            grid.refuse(numbers[own].abs() > _MOST_GROWTH, own, "is no growth rate, in percent at a yearly rate")
        elif variable == "unemployment":
            is_wrong = ~numbers[own].is_between(_LEAST_UNEMPLOYMENT, 100)
            grid.refuse(is_wrong, own, "is no unemployment rate in percent; write 4.5, and not 0.045")
        else:
            grid.refuse(numbers[own] <= 0, own, "is no level of a price index")
    name = grid.labels(_NAME).drop_nulls().first() if _NAME in grid.columns else None
    return MacroFile(
        grid.name, None if name is None else str(name), numbers.select(period=periods, **columns).sort("period")
    )


def _column_of(grid: Grid, variable: str) -> str:
    """The Fed's headings have varied in their case, and in what follows them: (Level), or a footnote's mark."""
    stem = plain_name(VARIABLES[variable])
    if found := grid.find(variable, *(name for name in grid.columns if name.startswith(stem))):
        return found
    way = grid.ways({"columns": {variable: "NAME"}})
    raise InputError(f"{grid.name}: it lacks the variable '{VARIABLES[variable]}'; if it has another name, {way}")


def read_results(file: TableFile, eve: int, scenario: str | None, portfolios: Iterable[str]) -> pl.DataFrame:
    """One exercise: bank_id, fed_name, fed_losses, fed_loss_rate, and a rate for each portfolio that the file has.

    The row of all firms has no bank_id. An exercise is known by the quarter before its scenario's first.
    """
    rate, amount = f"loss_{_TOTAL}_rate", f"loss_{_TOTAL}_amt"
    needed = (_DATE, _FIRM, _NAME, rate, amount)
    grid = read_grid(file, Wanted(has_columns(*([name] for name in needed)), ", ".join(needed)))
    periods, _ = read_periods(grid, _DATE, QUARTERS)
    if not (periods == eve).any():
        raise InputError(
            f"{grid.name}: no exercise starts from {QUARTERS.label(eve)}, as the scenario does; they start from"
            f" {QUARTERS.ranges(periods.unique())}"
        )
    grid = grid.only(periods == eve)
    names = grid.text(_NAME)
    fitting = [name for name in names.unique() if scenario and _bare(name) == _bare(scenario)]
    if not fitting:
        raise InputError(
            f"{grid.name}: from {QUARTERS.label(eve)} it has results for {', '.join(names.unique().sort())}, and the"
            f" scenario's file is of {scenario or 'none of them, as it has no column Scenario Name'}"
        )
    grid = grid.only(names.is_in(fitting))
    own = {name: f"loss_{name}_rate" for name in portfolios if f"loss_{name}_rate" in grid.columns}
    numbers = read_numbers(grid, [_FIRM, rate, amount, *own.values()], percent=1.0)
    grid.refuse(~numbers[_FIRM].is_first_distinct(), _FIRM, "stands twice in one exercise")
    return numbers.select(
        bank_id=HOLDER + pl.col(_FIRM).cast(pl.Int64).cast(pl.String),
        fed_name=grid.labels(grid.find("disclosure_legal_name") or _FIRM),
        fed_losses=pl.col(amount) * _THOUSANDS_IN_A_BILLION,
        fed_loss_rate=pl.col(rate) / 100,
        **{name: pl.col(column) / 100 for name, column in own.items()},
    )


def _bare(scenario: str) -> str:
    return plain_name(scenario).removeprefix("supervisory_")
