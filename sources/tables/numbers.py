"""Numbers as people write them. The decimal mark is proved from the whole file, or asked for."""

from collections.abc import Collection, Iterable

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources.tables.grid import ROW, Grid
from dynprov.sources.tables.workbooks import EXACT_SUFFIX, MERGED_MARK

_MISSING = ["na", "n/a", "n.a.", "#n/a", "nan", "null", "none", ".", "..", "..."]
_FULL_WIDTH = {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,-+%"}
_DASHES = "-\u2212\u2013\u2014"
_SPACES = r" \x{a0}\x{202f}\x{2009}'\x{2019}"


def _pattern(decimal: str) -> str:
    """A number without its sign. Groups of two are allowed for the Indian way of writing."""
    group = f"[{',' if decimal == '.' else '.'}{_SPACES}]"
    whole = rf"([1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}|\d+)"
    return rf"^({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?$"


def read_numbers(
    grid: Grid, columns: Iterable[str], *, percent: float | None = None, percent_in: Collection[str] | None = None
) -> pl.DataFrame:
    """The columns as Float64. A `%` multiplies by `percent`, in the columns `percent_in` or all; else it is refused."""
    columns = list(dict.fromkeys(columns))
    plain: dict[str, pl.Series] = {}
    written: dict[str, pl.DataFrame] = {}
    for column in columns:
        cells = grid.cells[column]
        if cells.dtype.is_numeric():
            plain[column] = cells.cast(pl.Float64).fill_nan(None)
        elif cells.dtype != pl.String:
            raise InputError(f"{grid.name}, column {column}: holds {cells.dtype} values, not numbers")
        elif (whole := cells.cast(pl.Int64, strict=False)).null_count() == cells.null_count():
            plain[column] = whole.cast(pl.Float64)
        else:
            written[column] = _dissect(grid, column, percent if percent_in is None or column in percent_in else None)

    decimal = grid.dialect.decimal or _decimal_mark(grid, written)
    for column, parts in written.items():
        grid.refuse(~parts[decimal] & ~parts["exact"], column, f"is not a number with the decimal mark '{decimal}'")
        digits = pl.col("digits").str.replace_all(f"[{',' if decimal == '.' else '.'}{_SPACES}]", "")
        digits = pl.when("exact").then("digits").otherwise(digits.str.replace(",", ".", literal=True))
        plain[column] = parts.select(digits.cast(pl.Float64) * pl.col("factor")).to_series()
    for column, numbers in plain.items():
        grid.refuse(numbers.abs() >= limits.AMOUNT * 1e3, column, "is too large to be an amount")
    return pl.DataFrame({column: plain[column] for column in columns})


def _dissect(grid: Grid, column: str, percent: float | None) -> pl.DataFrame:
    """Each cell's digits, its sign and scale, and the decimal marks under which it is a number."""
    cell = pl.col(column)
    is_merged = grid.cells[column].str.ends_with(MERGED_MARK)
    grid.refuse(is_merged, column, "is merged with the cell above, and would count twice; unmerge them")
    given = pl.when(~cell.str.to_lowercase().is_in(_MISSING)).then(cell)
    text = given.str.replace_all(r"^'|[$€£¥]", "").str.replace_many(_FULL_WIDTH).str.strip_chars()
    parts = grid.cells.select(text=text)
    is_dash = parts["text"].str.contains(f"^[{_DASHES}]+$")
    grid.refuse(is_dash, column, "could mean zero or unknown; write 0 or leave the cell empty")

    text = pl.col("text")
    is_percent = text.str.contains("%", literal=True)
    bare = text if percent is None else text.str.replace(r"\s*%", "")
    negative = bare.str.contains(rf"^\(.*\)$|^[{_DASHES}]|-$")
    digits = bare.str.replace(rf"^\((.*)\)$|^[{_DASHES}+](.*)$|^(.*)-$", "$1$2$3").str.strip_chars()
    parts = parts.select(
        digits=digits,
        factor=pl.when(negative).then(-1.0).otherwise(1.0) * pl.when(is_percent).then(percent).otherwise(1.0),
    ).with_columns(
        *(pl.col("digits").str.contains(_pattern(mark)).alias(mark) for mark in ".,"),
        exact=pl.col("digits").str.contains(rf"^\d+(\.\d+)?({EXACT_SUFFIX}|e-\d\d+)$"),
    )
    has_other_digits = parts["digits"].str.contains(r"[\d&&[^0-9]]")
    grid.refuse((~parts["."] & ~parts[","]) | has_other_digits, column, "is not a number")
    return parts


def _decimal_mark(grid: Grid, written: dict[str, pl.DataFrame]) -> str:
    proofs: dict[str, tuple[str, int]] = {}
    doubts: dict[str, tuple[str, int]] = {}
    for column, parts in written.items():
        for mark, other in (".,", ",."):
            has_mark = parts["digits"].str.contains(mark, literal=True) & ~parts["exact"]
            certain = parts[mark] & ~parts[other] & ~parts["exact"]
            doubtful = has_mark & parts[mark] & parts[other]
            # A column that writes 12345 bare does not group its thousands.
            if parts["digits"].str.contains(r"^\d{5,}$").any():
                certain |= doubtful
            for found, rows in ((proofs, certain.arg_true()), (doubts, doubtful.arg_true())):
                if rows.len():
                    found.setdefault(mark, (column, rows[0]))

    if len(proofs) == 2:
        (column, index), (first_column, first_index) = proofs[","], proofs["."]
        other_cell = f"{grid.cells[first_column][first_index]!r} in row {grid.cells[ROW][first_index]}"
        cause = f"{grid.cells[column][index]!r} and {other_cell} use different decimal marks"
        grid.fail(index, column, cause)
    if doubts and not proofs:
        column, index = next(iter(doubts.values()))
        cause = "could hold a decimal mark or a thousands separator; give --decimal . or --decimal ,"
        grid.fail(index, column, f"{grid.cells[column][index]!r} {cause}")
    return next(iter(proofs), ".")
