"""Rules side by side: how large the fund gets, what it absorbs, and what it does to costs and income."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import polars as pl

from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.periods import Frequency
from dynprov.transforms.panel.industry import LEAST_COVERAGE
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS, Book
from dynprov.transforms.provisioning.panel import Dataset
from dynprov.transforms.provisioning.paths import summarise
from dynprov.transforms.provisioning.triggers import DatesTrigger, RecessionTrigger
from dynprov.transforms.rows import PERIOD, ratio

NO_RULE = "none"
COLUMNS = pl.Schema(
    {
        "scenario": pl.String,
        "rule": pl.String,
        "banks": pl.Int64,
        "peak_general_allowance": pl.Float64,
        "peak_share_of_loans": pl.Float64,
        "peak_period": pl.String,
        "industry_peak_general_allowance": pl.Float64,
        "industry_depleted_period": pl.String,
        "downturn_share_absorbed": pl.Float64,
        "share_of_banks_exhausted": pl.Float64,
        "cost_volatility": pl.Float64,
        "income_volatility": pl.Float64,
        "gdp_correlation": pl.Float64,
        "lacks": pl.String,
    }
)
_IS_KNOWN = PROVISIONS.is_not_null()
_GENERAL = pl.col("general_provision")


def downturn_periods(book: Book, spans: tuple[str, ...]) -> tuple[list[int], str]:
    """The periods against which funds are judged, and a note on how they were chosen."""
    rows = book.panel.system.filter(PERIOD.is_between(book.first, book.last))
    cost = ratio(PROVISIONS, LOANS)
    is_downturn, how = cost > cost.mean(), "when the system's provisions were above their average"
    if spans:
        is_downturn, how = DatesTrigger(downturns=spans).downturn(book), "as given"
    else:
        with suppress(MissingDataError):
            if rows.filter(in_recession := RecessionTrigger().downturn(book)).height:
                is_downturn, how = in_recession, "recessions"
    periods = rows.filter(is_downturn)["period"].to_list()
    return periods, f"The downturn is {book.panel.frequency.ranges(periods) or 'outside the window'} ({how})."


@dataclass(frozen=True)
class Yardstick:
    """What every rule on the same banks and window is measured against.

    Only banks whose provisions are known count towards cost and income, on both sides of each ratio.
    """

    book: Book
    banks: pl.Series
    by_period: pl.DataFrame
    downturn: list[int]
    note: str

    @classmethod
    def of(cls, book: Book, spans: tuple[str, ...]) -> Self:
        income = pl.col("net_income") if book.panel.has("net_income") else pl.lit(None, pl.Float64)
        rows = book.panel.banks.select("bank_id", "period", "loans", "provisions", net_income=income).filter(
            PERIOD <= book.last
        )
        by_period = rows.group_by("period").agg(
            pl.col("loans", "provisions").filter(_IS_KNOWN).sum(),
            net_income=pl.when(pl.col("net_income").count() > 0).then(pl.col("net_income").filter(_IS_KNOWN).sum()),
            all_loans=LOANS.sum(),
        )
        banks = rows.filter(PERIOD >= book.first)["bank_id"].unique()
        if banks.is_empty():
            raise MissingDataError("the banks have no data in the window and population")
        return cls(book, banks, by_period.sort("period"), *downturn_periods(book, spans))

    def measure(self, paths: pl.DataFrame | None) -> dict[str, object]:
        """One row of the comparison, from the banks' own funds. Without paths, the row for no rule at all."""
        if paths is None:
            return self._smoothness(self.by_period.with_columns(general_provision=0.0, income_effect=0.0))
        is_system = pl.col("bank_id") == self.book.panel.data.system_id
        figures = (
            "account",
            "period",
            "provisions",
            "sp_share",
            "general_provision",
            "general_allowance",
            "unabsorbed_provision",
        )
        income_effect = pl.col("net_income_with_rule") - pl.col("net_income")
        banks = (
            paths.lazy()
            .filter(pl.col("bank_id").is_in(self.banks.implode()))
            .select(*figures, income_effect=income_effect)
            .collect()
        )
        funds = banks.group_by("period").agg(
            (pl.col("general_provision", "income_effect") * _IS_KNOWN).sum(), pl.col("general_allowance").sum()
        )
        by_period = self.by_period.join(funds, on="period", how="left", maintain_order="left")
        peak = by_period.row(by_period["general_allowance"].arg_max() or 0, named=True)
        label = self.book.panel.frequency.label
        row = {
            "peak_general_allowance": peak["general_allowance"],
            "peak_share_of_loans": peak["general_allowance"] / peak["all_loans"] if peak["all_loans"] else None,
            "peak_period": label(peak["period"]),
        }
        for industry in summarise(paths.filter(is_system)).to_dicts():
            row["industry_peak_general_allowance"] = industry["peak_general_allowance"]
            row["industry_depleted_period"] = industry["depleted_period"] and label(industry["depleted_period"])
        return row | _in_downturn(banks.filter(PERIOD.is_in(self.downturn), _IS_KNOWN)) | self._smoothness(by_period)

    def _smoothness(self, by_period: pl.DataFrame) -> dict[str, object]:
        book = self.book

        def rate(reported: str, effect: str) -> pl.Expr:
            # The first period sets up any opening stock, which is no running cost.
            running_effect = pl.when(PERIOD > book.first).then(effect).fill_null(0)
            return ratio(book.per_year * (pl.col(reported) + running_effect), LOANS)

        series = by_period.filter(LOANS >= LEAST_COVERAGE * pl.col("all_loans")).select(
            "period", cost=rate("provisions", "general_provision"), income=rate("net_income", "income_effect")
        )
        running = series.filter(PERIOD > book.first)
        return {
            "banks": self.banks.len(),
            "cost_volatility": running["cost"].std(),
            "income_volatility": running["income"].std(),
            "gdp_correlation": gdp_correlation(series, book.panel.data, book.first),
        }


def _in_downturn(rows: pl.DataFrame) -> dict[str, object]:
    if rows.is_empty():
        return {}
    due = PROVISIONS.clip(0)
    absorbed = pl.min_horizontal((-_GENERAL).clip(0), due)
    exhausted = rows.group_by("account").agg(hit=(pl.col("unabsorbed_provision") > 0).any())
    return {
        "downturn_share_absorbed": rows.select(ratio(absorbed.sum(), due.sum())).item(),
        # A rule that never pays provisions cannot run out of money to pay them.
        "share_of_banks_exhausted": exhausted["hit"].mean() if rows["sp_share"].sum() else None,
    }


def gdp_correlation(costs: pl.DataFrame, data: Dataset, first: int) -> float | None:
    """Provisioning cost against GDP growth, both as one-year moving averages, from the period `first` on."""
    if data.gdp:
        step = data.gdp.derive(pl.col("value").pct_change())
        growth = step.derive(pl.col("value").rolling_mean(step.frequency.per_year))
    elif data.gdp_growth:
        growth = data.gdp_growth
    else:
        return None

    def by_last_month(rows: pl.DataFrame, frequency: Frequency) -> pl.DataFrame:
        return rows.with_columns(month=((PERIOD + 1) * frequency.months).cast(pl.Int32))

    per_year = data.frequency.per_year
    average = pl.when(PERIOD.diff(per_year - 1) == per_year - 1).then(pl.col("cost").rolling_mean(per_year))
    smoothed = by_last_month(costs.with_columns(cost=average).filter(PERIOD >= first), data.frequency)
    pairs = smoothed.join(by_last_month(growth.values, growth.frequency), on="month").drop_nulls(["cost", "value"])
    correlation: float | None = (
        pairs.select(pl.corr("cost", "value").fill_nan(None)).item() if pairs.height > 2 else None
    )
    return correlation
