"""Rows that are the sum of others, and so would count twice."""

from collections.abc import Iterator

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.sources.tables.doubts import Doubt
from dynprov.sources.tables.figures import series_of
from dynprov.sources.tables.headers import ROW
from dynprov.sources.tables.layout import TableFile

_LOANS, _PROVISIONS = pl.col("loans"), pl.col("provisions")
_MOST, _LOANS_TOLERANCE = 0.75, 0.001
# Among loan categories, industry is a sector like any other.
_SOUNDS_LIKE_ALL = {
    "bank_id": r"(?i)\b(totals?|system|sistema|sector|aggregate|industry|all)\b",
    "category": r"(?i)\b(totals?|aggregate|all|gross loans)\b",
}


def refuse_totals(rows: pl.DataFrame, name: str, file: TableFile, headings: dict[str, str]) -> None:
    """Ask about a bank or category that is the sum of the others, or of its group or state."""
    kinds = series_of(rows)
    for kind in kinds:
        cell = ["period", *(other for other in kinds if other != kind)]
        for scope in [[], *([scope] for scope in ("group", "state") if scope in rows.columns and kind == "bank_id")]:
            found = _likely_totals(rows.drop_nulls(scope) if scope else rows, kind, [*cell, *scope])
            for total in found.filter(pl.col("is_sum") | (not scope)).head(1).to_dicts():
                raise InputError(
                    f"{name}, row {total[ROW]}: {total[kind]!r} {is_a_total(total[kind], headings[kind], file)}"
                )


def is_a_total(label: str, heading: str, file: TableFile) -> str:
    """The end of a refusal."""
    ways = (file.how(without=[label]), file.how(keep={heading: label}), file.how(keep_totals=True))
    said = "Leave it out with {}; if the others are only some of its parts, give {}; if it is no total, {}"
    return f"looks like a total, which would count twice. {said.format(*ways)}"


def _likely_totals(rows: pl.DataFrame, kind: str, cell: list[str]) -> pl.DataFrame:
    loans, count = pl.col("loans"), pl.len().over(cell)
    rest = loans.sum().over(cell) - loans

    def is_near(own: pl.Expr, others: pl.Expr, tolerance: float) -> pl.Expr:
        return (own - others).abs() <= tolerance * own.abs()

    cells = rows.filter(loans > 0).with_columns(
        is_telling=count > 2,
        is_sum=is_near(loans, rest, _LOANS_TOLERANCE),
        # With subtotals in the table, the rest add up to twice the grand total.
        is_half=(count > 5) & is_near(2 * loans, rest, 1e-9) & (loans.rank("max", descending=True).over(cell) == 1),
        is_above=(count > 1) & (loans >= rest * (1 - _LOANS_TOLERANCE)),
    )
    telling = pl.col("is_telling")
    found = cells.group_by(kind, maintain_order=True).agg(
        pl.col(ROW).min(),
        pl.col("is_above", "is_half").all(),
        is_sum=pl.col("is_sum").filter(telling).mean().fill_null(0) >= _MOST,
    )
    is_named = pl.col(kind).str.replace_all("_", " ").str.contains(_SOUNDS_LIKE_ALL[kind]) & pl.col("is_above")
    return found.filter(pl.col("is_sum") | pl.col("is_half") | is_named)


def subtotals(rows: pl.DataFrame) -> Iterator[Doubt]:
    """A row that, period after period, is the sum of some rows just above it or just below."""
    kinds = series_of(rows)
    for kind in kinds:
        cell = ["period", *(other for other in kinds if other != kind)]
        known = rows.filter(_LOANS > 0).select(kind, *cell, ROW, "loans", _PROVISIONS.fill_null(0))
        known = known.with_columns(cell=pl.struct(cell).rank("dense")).filter(pl.len().over("cell") > 2)
        sums = pl.concat(_sums_of_runs(known.sort("cell", ROW, descending=upward), kind) for upward in (False, True))
        counts = sums.group_by(kind).agg(pl.col("cell").n_unique()).join(known.group_by(kind).len(), on=kind)
        places = counts.filter(pl.col("cell") >= (_MOST * pl.col("len")).clip(2)).select(kind).sort(kind)
        said = "its figures are the sum of neighbouring rows, and so count twice. If it is a subtotal"
        yield Doubt("subtotal", places, said, lambda at: {"without": [at.get("bank_id") or at["category"]]})


def _sums_of_runs(rows: pl.DataFrame, kind: str) -> pl.DataFrame:
    """The rows that are the sum of two or more just before them, in a frame that is sorted by cell."""
    before = {f"{name}_before": pl.col(name).cum_sum() - pl.col(name) for name in ("loans", "provisions")}
    rows = rows.with_row_index().with_columns(**before).with_columns(pl.col("loans_before").cum_max())
    starts = rows.select(*before, "cell", "index").rename(lambda name: f"start_{name}")
    runs = (
        rows.with_columns(wanted=pl.col("loans_before") - _LOANS)
        .sort("wanted")
        .join_asof(starts, left_on="wanted", right_on="start_loans_before", strategy="nearest")
    )
    length = pl.col("index").cast(pl.Int64) - pl.col("start_index")

    def fits(name: str) -> pl.Expr:
        own, summed = pl.col(name), pl.col(f"{name}_before") - pl.col(f"start_{name}_before")
        rounding = (own == own.round()).all() * (length + 1).sqrt()
        return (own - summed).abs() <= own.abs() / 1000 + rounding

    # Among many small banks some run has the loans of any large one, but not its provisions as well.
    is_sum = fits("loans") & fits("provisions") & (_PROVISIONS != 0)
    return runs.filter(length > 1, pl.col("cell") == pl.col("start_cell"), is_sum).select(kind, "cell")
