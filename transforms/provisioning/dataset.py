"""The data that a rule runs on: banks by period, from the warehouse or from a user's table."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from dynprov.schemas.catalogue import category_column
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.notes import Note
from dynprov.schemas.periods import QUARTERS, Frequency
from dynprov.schemas.series import Series
from dynprov.transforms.panel.industry import IS_FILER, totals, turnover
from dynprov.transforms.rows import PERIOD, earlier, places_in, ratio

FLOWS = (
    "provisions",
    "charge_offs",
    "recoveries",
    "net_income",
    "interest_income",
    "net_interest_income",
    "allowance_adjustments",
    "operating_income",
)
STOCKS = (
    "loans",
    "allowance",
    "equity",
    "assets",
    "past_due_90",
    "nonaccrual",
    "noncurrent",
    "noncurrent_appendix",
    "risk_weighted_assets",
    "expected_loss",
)
TABLE_TOTAL = "total"
_NO_MERGERS = pl.Schema(
    {
        "bank_id": pl.String,
        "absorbed_bank_id": pl.String,
        "period": pl.Int32,
        "absorbed_loans": pl.Int64,
        "merger_kind": pl.String,
    }
)


@dataclass(frozen=True)
class Dataset:
    """`rows` is sorted by bank_id and period. A category's figures are in columns like `loans__consumer`."""

    rows: pl.DataFrame
    frequency: Frequency = QUARTERS
    is_warehouse: bool = False
    categories: tuple[str, ...] = ()
    mergers: pl.DataFrame | None = None
    gdp: Series | None = None
    gdp_growth: Series | None = None
    recessions: Series | None = None
    breaks: pl.DataFrame | None = None
    # A warehouse's industry_quarters, with period and loans_missing.
    industry: pl.DataFrame | None = None
    # A warehouse's failures, with period.
    failures: pl.DataFrame | None = None
    # On how its series were read.
    notes: tuple[Note, ...] = ()

    @property
    def system_id(self) -> str:
        return INDUSTRY if self.is_warehouse else TABLE_TOTAL

    @cached_property
    def periods(self) -> list[int]:
        return sorted(self.rows["period"].unique())

    @cached_property
    def system_sums(self) -> pl.DataFrame:
        """Loans and provisions of all Call Report filers, or of all of a table's banks."""
        rows = self.rows.lazy().filter(IS_FILER) if "filer_type" in self.rows else self.rows.lazy()
        return totals(rows.select("period", "loans", "provisions").collect(), ["provisions"])

    def yearly_gdp_growth(self) -> Series | None:
        return self.gdp_growth or (self.gdp.yearly_growth() if self.gdp else None)

    @cached_property
    def yearly_credit_growth(self) -> Series:
        """In percent, without changes in who files."""
        is_filer = IS_FILER if "filer_type" in self.rows.columns else pl.lit(True)
        rows = self.turnover(self.rows, is_filer).join(self.system_sums, on="period")
        step = ratio(pl.col("loans"), pl.col("loans") - pl.col("credit_growth")).log()
        steps = Series.of("of credit growth", self.frequency, rows.select("period", value=step))
        return steps.derive(100 * (pl.col("value").rolling_sum(self.frequency.per_year).exp() - 1))

    def turnover(self, rows: pl.DataFrame, is_member: pl.Expr) -> pl.DataFrame:
        """A population's `credit_growth` and `loans_population_change`, by period.

        A table does not say where a bank's loans went or came from. So only its growth between two reports is lending.
        """
        if self.is_warehouse or self.mergers is not None:
            return turnover(rows, is_member, self.known_mergers)
        loans = pl.when(is_member).then(pl.col("loans"))
        sums = rows.select("period", loans=loans, growth=loans - earlier(loans)).group_by("period").sum().sort("period")
        growth = pl.when(PERIOD.diff() == 1).then("growth")
        return sums.select("period", credit_growth=growth, loans_population_change=pl.col("loans").diff() - growth)

    @property
    def known_mergers(self) -> pl.DataFrame:
        return _NO_MERGERS.to_frame() if self.mergers is None else self.mergers

    @property
    def known_failures(self) -> pl.DataFrame:
        return _NO_MERGERS.to_frame() if self.failures is None else self.failures


def risk_weighted_assets() -> pl.Expr:
    """As filed; or from capital and its ratio, which the FDIC's exports often have in their place."""
    return pl.coalesce(
        pl.col("risk_weighted_assets").cast(pl.Float64), pl.col("total_capital") / pl.col("total_capital_ratio")
    )


def with_categories(
    rows: pl.DataFrame, long: pl.DataFrame, measures: Iterable[str]
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """Spread a table of bank_id, period or report_date, and category into columns.

    A category without a row holds nothing, so it is 0 wherever the bank's total is known and split.
    """
    period = "period" if "period" in long.columns else "report_date"
    key = pl.col("bank_id", period)
    marked = long.select(
        pl.col("category").cast(pl.Categorical(pl.Categories.random(physical=pl.UInt32))),
        is_first=pl.any_horizontal(key.ne_missing(key.shift())),
    )
    # A bank's categories follow one another in a mart, so only the first of them needs looking up.
    firsts = places_in(rows, long.select(key).filter(marked["is_first"]), period)
    places = firsts.gather(marked["is_first"].cum_sum() - 1)
    kinds = marked["category"].unique()
    numbers = dict(sorted(zip(kinds, kinds.to_physical(), strict=True)))
    columns = []
    for measure in measures:
        known = long.select(kind=marked["category"].to_physical(), place=places, value=measure).drop_nulls()
        kind, place, value = (column.to_numpy() for column in known)
        wide = np.zeros((len(numbers), rows.height))
        wide[kind, place] = value
        has_figures = numbers.values() if measure == "loans" else known["kind"].unique()
        for name in (name for name, number in numbers.items() if number in has_figures):
            column = pl.Series(wide[numbers[name]])
            if rows[measure].has_nulls():
                column = pl.select(pl.when(rows[measure].is_not_null() | (column != 0)).then(column)).to_series()
            columns.append(column.alias(category_column(measure, name)))
    return rows.with_columns(columns), tuple(numbers)
