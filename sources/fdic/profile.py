"""The Quarterly Banking Profile's workbook of time series: the industry's net charge-offs by kind of loan."""

from collections.abc import Mapping
from pathlib import Path

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.schemas.loss_model import PERCENT_A_YEAR
from dynprov.schemas.periods import QUARTERS
from dynprov.sources.tables.containers import read_file
from dynprov.sources.tables.headers import plain_name
from dynprov.sources.tables.workbooks import is_workbook, read_sheets

_SHEET = "Loan Performance"
_QUARTER = r"^\d{4}Q[1-4]$"
_FIGURES = {"lost": "Net charge-offs", "loans": "Average outstanding", "filed": "Total charge-offs"}
_UNKNOWN = ["", "N/A"]
# The rows of one kind of loan stand within so many of its heading.
_BLOCK = 14


def read_loss_history(path: Path, titles: Mapping[str, str]) -> pl.DataFrame:
    """line, period, average loans, and `rate`: net charge-offs over them, in percent a year."""
    if not is_workbook(data := read_file(path, str(path), limits.USER_TABLE_BYTES)):
        raise InputError(f"{path}: not a workbook; give the Quarterly Banking Profile's time series, as published")
    cells = read_sheets(data, str(path), _SHEET, [])[_SHEET].with_row_index("row", 1)
    cells = cells.unpivot(index="row", variable_name="column", value_name="text")
    cells = cells.with_columns(pl.col("column").cast(pl.Int32), pl.col("text").str.strip_chars())
    quarters = cells.filter(pl.col("text").str.contains(_QUARTER)).filter(pl.col("row") == pl.col("row").min())
    if quarters.is_empty() or not quarters["text"].is_unique().all():
        raise InputError(f"{path}, sheet {_SHEET}: found no row that has each quarter once, written like 2009Q3")
    labels = cells.filter(pl.col("column") < quarters["column"].min(), pl.col("text") != "").sort("row")
    rows_of: dict[str, list[int]] = {}
    for row, text in labels.select("row", "text").iter_rows():
        rows_of.setdefault(plain_name(text), []).append(row)
    periods = quarters.select("column", period=pl.Series(map(QUARTERS.first, quarters["text"]), dtype=pl.Int32))

    def figures(title: str, label: str) -> pl.Series:
        tops, rows = (rows_of.get(plain_name(text), []) for text in (title, label))
        if not (row := next((row for top in tops for row in rows if 0 < row - top <= _BLOCK), None)):
            raise InputError(f"{path}, sheet {_SHEET}: found no '{label}' under '{title}'")
        texts = periods.join(cells.filter(row=row), on="column", how="left", maintain_order="left")["text"]
        numbers = texts.cast(pl.Float64, strict=False)
        if (wrong := texts.filter(~numbers.is_finite().fill_null(False) & ~texts.is_in(_UNKNOWN))).len():
            raise InputError(f"{path}, sheet {_SHEET}, row {row}: {wrong[0]!r} is not a number")
        return numbers

    lines = (
        periods.select("period", line=pl.lit(line), **{name: figures(title, label) for name, label in _FIGURES.items()})
        for line, title in titles.items()
    )
    # A zero stands for what was not yet collected.
    known = pl.concat(lines).filter(pl.col("filed") != 0, pl.col("loans") > 0).drop_nulls()
    return known.select("line", "period", "loans", rate=PERCENT_A_YEAR * pl.col("lost") / pl.col("loans")).sort(
        "line", "period"
    )
