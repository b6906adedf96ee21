"""A user's own table of banks and periods."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import HOLDER
from dynprov.schemas.notes import Note
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables import figure_warnings, totals_and_signs
from dynprov.sources.tables.grid import ROW, Dialect, Grid, parse_grid, read_grid
from dynprov.sources.tables.headers import has_columns, plain_name
from dynprov.sources.tables.labels import read_labels
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import PERIOD_NAMES, period_column, read_periods

# Each column, and the other names that it is known by.
LABELS = {
    "period": PERIOD_NAMES[1:],
    "bank": ("bank_id", "institution", "bank_name", "entity"),
    "category": ("loan_category", "loan_type", "bucket", "grade"),
    "group": ("peer_group",),
    "state": (),
    "holder": ("holder_id", "holding_company", "parent"),
}
AMOUNTS = {
    "loans": ("total_loans", "gross_loans"),
    "provisions": ("provision", "specific_provisions", "specific_provision", "loan_loss_provisions"),
    "charge_offs": ("chargeoffs", "write_offs", "writeoffs"),
    "recoveries": (),
    "past_due_90": (),
    "nonaccrual": ("non_accrual",),
    "noncurrent": ("non_performing_loans", "nonperforming_loans"),
    "allowance": (),
    "allowance_adjustments": (),
    "net_income": (),
    "equity": (),
    "assets": ("total_assets",),
    "risk_weighted_assets": ("rwa",),
    "interest_income": (),
    "net_interest_income": (),
    "operating_income": (),
}
ONE_BANK = "all"
_REQUIRED = ("period", "loans", "provisions")


@dataclass(frozen=True)
class TableFile:
    path: Path
    dialect: Dialect = field(default_factory=Dialect)
    columns: Mapping[str, str] = field(default_factory=dict)  # our name, and the file's
    frequency: Frequency | None = None
    year_to_date: bool = False
    year_end: int | None = None  # the month
    costs: Literal["positive", "negative"] | None = None
    without: Sequence[str] = ()
    keep_totals: bool = False
    parquet: bytes | None = field(default=None, repr=False)  # a frame from Python, which `path` then only names


@dataclass(frozen=True)
class UserTable:
    """`rows` has bank_id, period, and whichever other columns the file had, under their usual names."""

    rows: pl.DataFrame
    frequency: Frequency
    notes: list[Note]


def read_panel(file: TableFile) -> UserTable:
    names = {name: (name, *others) for name, others in (LABELS | AMOUNTS).items()}
    if file.year_end and not file.year_to_date:
        raise InputError("--year-end says when the flows of --year-to-date start again, so give both")
    if unknown := set(file.columns) - set(names):
        raise InputError(f"--column {min(unknown)}: the columns that can be mapped are {', '.join(names)}")
    mapped = {name: plain_name(theirs) for name, theirs in file.columns.items()}
    names = {name: tuple(n for n in known if n not in mapped.values()) for name, known in names.items()}
    names |= {name: (theirs,) for name, theirs in mapped.items()}

    expected = "period, loans and provisions (map other names with --column loans=NAME)"
    is_header = has_columns(*(names[name] for name in _REQUIRED))
    grid = (
        read_grid(file.path, is_header, expected, file.dialect)
        if file.parquet is None
        else parse_grid(file.parquet, str(file.path), is_header, expected, file.dialect)
    )
    names["period"] = (period_column(grid, names["period"]),)
    # A mart's own columns say the same thing twice, and are no ambiguity.
    if "bank_id" in grid.columns:
        names["bank"] = tuple(name for name in names["bank"] if name != "bank_name") or names["bank"]
    found = {
        name: column
        for name, known in names.items()
        if known and (column := grid.need(*known) if name in _REQUIRED or name in mapped else grid.find(*known))
    }

    grid = _without(grid, [found[name] for name in ("bank", "category") if name in found], file.without)
    periods, frequency = read_periods(grid, found["period"], file.frequency)
    amounts = {name: column for name, column in found.items() if name in AMOUNTS}
    numbers = read_numbers(grid, amounts.values())
    grid.refuse(numbers[found["loans"]] < 0, found["loans"], "is negative, which loans cannot be")
    rows = numbers.select(**amounts).with_columns(
        period=periods,
        bank_id=read_labels(grid, found["bank"], may_be_total=file.keep_totals).replace("total", ONE_BANK)
        if "bank" in found
        else pl.lit(ONE_BANK),
        **{name: grid.labels(found[name]) for name in ("group", "state") if name in found},
    )
    if "holder" in found:
        rows = rows.with_columns(holder_id=HOLDER + grid.labels(found["holder"]).str.strip_prefix(HOLDER))
    if "category" in found:
        written = read_labels(grid, found["category"], may_be_total=file.keep_totals)
        rows = rows.with_columns(category=written.replace({text: plain_name(text) for text in written.unique()}))
    _refuse_repeats(grid, rows, found["period"])
    used = {*found.values(), "year"}
    unused = [column for column in grid.columns if column not in used and grid.cells[column].count()]
    notes = grid.notes_on(unused)
    rows = totals_and_signs.with_costs_positive(rows.with_columns(grid.cells[ROW]), file.costs, grid.name, notes)
    if not file.keep_totals:
        rows = totals_and_signs.without_totals(rows, grid.name, notes)
    return UserTable(rows.drop(ROW), frequency, [*notes, *_judge(rows, frequency, file, grid.name)])


def _judge(rows: pl.DataFrame, frequency: Frequency, file: TableFile, name: str) -> Iterator[Note]:
    steps, figures = (
        totals_and_signs.provision_steps(rows, frequency),
        [column for column in AMOUNTS if column in rows.columns],
    )
    if file.year_to_date and file.year_end is None:
        totals_and_signs.refuse_other_year_end(steps, frequency, name)
    yield from figure_warnings.restart_doubts(steps, frequency, (file.year_end or 12) if file.year_to_date else None)
    yield from figure_warnings.size_doubts(rows, frequency, is_year_to_date=file.year_to_date)
    yield from figure_warnings.unit_doubts(rows, frequency)
    yield from figure_warnings.code_doubts(rows, figures)
    yield from () if file.keep_totals else figure_warnings.subtotal_doubts(rows)
    yield from figure_warnings.repeat_doubts(rows, figures)


def _without(grid: Grid, columns: list[str], unwanted: Sequence[str]) -> Grid:
    for name in unwanted:
        named = (grid.labels(column).str.to_lowercase().eq_missing(name.strip().lower()) for column in columns)
        kept = grid.cells.filter(~pl.any_horizontal(False, *named))
        if kept.height in (0, grid.cells.height):
            cause = "no bank or category has that name" if kept.height else "that leaves no rows"
            raise InputError(f"{grid.name}: --without {name!r}: {cause}")
        grid = replace(grid, cells=kept)
    return grid


def _refuse_repeats(grid: Grid, rows: pl.DataFrame, period_column: str) -> None:
    key = [name for name in ("bank_id", "category", "period") if name in rows.columns]
    first_rows = rows.with_columns(grid.cells[ROW]).select(pl.col(ROW).first().over(key)).to_series()
    if (repeats := (first_rows != grid.cells[ROW]).arg_true()).len():
        index = repeats[0]
        whose = "".join(f" for {rows[name][index]}" for name in key[:-1] if rows[name][index] != ONE_BANK)
        advice = "" if whose else "; if the rows are different banks, give --column bank=NAME"
        cause = (
            f"the period {grid.cells[period_column][index]}{whose} is a duplicate of row {first_rows[index]}{advice}"
        )
        grid.fail(index, period_column, cause)


def read_loan_file(
    path: Path, traits: Sequence[str], lgd: float | None, frequency: Frequency, banks: pl.Series, dialect: Dialect
) -> pl.DataFrame:
    """One row a loan and period: bank_id, period, exposure, lgd and the traits that a logit uses."""
    grid = read_grid(
        path,
        has_columns(PERIOD_NAMES, ["exposure"]),
        "period and exposure",
        dialect.for_other_files(),
    )
    columns = {name: grid.need(plain_name(name)) for name in ("exposure", *traits, *(("lgd",) if lgd is None else ()))}
    numbers = read_numbers(grid, columns.values())
    for column in numbers:
        grid.refuse(column.is_null(), column.name, "needs a number")
    grid.refuse(numbers["exposure"] < 0, "exposure", "is negative")
    if lgd is None:
        grid.refuse(~numbers["lgd"].is_between(0, 1), "lgd", "is not a fraction from 0 to 1")
    bank = grid.find("bank", *LABELS["bank"]) if banks.len() == 1 else grid.need("bank", *LABELS["bank"])
    ids = (
        pl.lit(banks[0])
        if bank is None
        else grid.text(bank).str.to_lowercase().replace_strict(banks.str.to_lowercase(), banks, default=None)
    )
    if bank is not None and isinstance(ids, pl.Series):
        grid.refuse(ids.is_null(), bank, "is not a bank of the panel")
    periods, _ = read_periods(grid, period_column(grid), frequency)
    return numbers.select(**columns).with_columns(
        bank_id=ids, period=periods, lgd=pl.col("lgd") if lgd is None else pl.lit(lgd)
    )
