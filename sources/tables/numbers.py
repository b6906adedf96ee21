"""Numbers as people write them. The decimal mark is proved from the whole file, or asked for."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources.tables.grid import ROW, Grid
from dynprov.sources.tables.layout import Layout
from dynprov.sources.tables.workbooks import EXACT_SUFFIX, MERGED_MARK

_MISSING = [
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "#n/a",
    "n.d.",
    "n.d",
    "nd",
    "n/d",
    "nan",
    "null",
    "none",
    ":",
    ".",
    "..",
    "...",
    "…",
]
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
    columns, layout = list(dict.fromkeys(columns)), grid.layout
    if layout.unknown or layout.zero:
        grid = replace(grid, cells=grid.cells.with_columns(_unmarked(grid.cells[column], layout) for column in columns))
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

    decimal = layout.decimal or _decimal_mark(grid, written)
    for column, parts in written.items():
        grid.refuse(~parts[decimal] & ~parts["exact"], column, f"is not a number with the decimal mark '{decimal}'")
        digits = pl.col("digits").str.replace_all(f"[{',' if decimal == '.' else '.'}{_SPACES}]", "")
        digits = pl.when("exact").then("digits").otherwise(digits.str.replace(",", ".", literal=True))
        plain[column] = parts.select(digits.cast(pl.Float64) * pl.col("factor")).to_series()
    for column, numbers in plain.items():
        grid.refuse(numbers.abs() >= limits.AMOUNT * 1e3, column, "is too large to be an amount")
    return pl.DataFrame({column: plain[column] for column in columns})


def _unmarked(cells: pl.Series, layout: Layout) -> pl.Expr:
    """A mark that is a number also stands for that number however it is stored."""
    column = pl.col(cells.name)

    def is_among(marks: Sequence[str]) -> pl.Expr:
        numbers = pl.Series(marks, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls().implode()
        is_written = (
            column.str.to_lowercase().is_in([mark.lower() for mark in marks]) if cells.dtype == pl.String else False
        )
        return (column.cast(pl.Float64, strict=False).is_in(numbers) | is_written).fill_null(False)

    if not (cells.dtype == pl.String or cells.dtype.is_numeric()):
        return column
    known = pl.when(is_among(layout.zero)).then(pl.lit("0").cast(cells.dtype)).otherwise(column)
    return pl.when(~is_among(layout.unknown)).then(known).alias(cells.name)


def _dissect(grid: Grid, column: str, percent: float | None) -> pl.DataFrame:
    """Each cell's digits, its sign and scale, and the decimal marks under which it is a number."""
    cell = pl.col(column)
    is_merged = grid.cells[column].str.ends_with(MERGED_MARK)
    grid.refuse(is_merged, column, "is merged with the cell above, and would count twice; unmerge them")
    given = pl.when(~cell.str.to_lowercase().is_in(_MISSING)).then(cell)
    text = given.str.replace_all(r"^'|[$€£¥]", "").str.replace_many(_FULL_WIDTH).str.strip_chars()
    parts = grid.cells.select(text=text)
    is_dash = parts["text"].str.contains(f"^[{_DASHES}]+$")

    def ways(text: str, *keys: str) -> str:
        return (
            grid.ways(*({key: [text]} for key in keys))
            if grid.file.told_by != "nothing"
            else "write 0, or leave it empty"
        )

    grid.refuse(is_dash, column, lambda text: f"could mean zero or unknown; {ways(text, 'zero', 'unknown')}")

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
    grid.refuse(
        (~parts["."] & ~parts[","]) | has_other_digits,
        column,
        lambda text: f"is not a number; if it means unknown, {ways(text, 'unknown')}",
    )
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
    if doubts and not proofs and grid.file.hints.decimal:
        return grid.file.hints.decimal
    if doubts and not proofs:
        column, index = next(iter(doubts.values()))
        cause = f"could hold a decimal mark or a thousands separator; {grid.ways({'decimal': '.'}, {'decimal': ','})}"
        grid.fail(index, column, f"{grid.cells[column][index]!r} {cause}")
    grid.found.update({"decimal": ","} if "," in proofs else {})
    return next(iter(proofs), ".")
