"""Rules side by side: how large the fund gets, what it absorbs, and what it does to costs and income."""

import polars as pl

from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.periods import Frequency
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS, Book
from dynprov.transforms.provisioning.panel import Dataset
from dynprov.transforms.provisioning.paths import is_exhausted, summarise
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
_GENERAL = pl.col("general_provision")


def downturn_periods(book: Book, spans: tuple[str, ...]) -> tuple[list[int], str]:
    """The periods against which funds are judged, and how they were chosen."""
    rows = book.panel.system.filter(PERIOD.is_between(book.first, book.last))
    if spans:
        is_downturn, how = DatesTrigger(downturns=spans).downturn(book), "as given"
    else:
        cost = ratio(PROVISIONS, LOANS)
        is_downturn, how = (cost > cost.mean(), "periods in which the system's provisions were above their average")
        try:
            in_recession = RecessionTrigger().downturn(book)
        except MissingDataError:
            pass
        else:
            if rows.filter(in_recession).height:
                is_downturn, how = in_recession, "recessions"
    periods = rows.filter(is_downturn)["period"].to_list()
    return periods, f"The downturn is {book.panel.frequency.ranges(periods) or 'outside the window'} ({how})."


def measure_rule(book: Book, paths: pl.DataFrame | None, downturn: list[int]) -> dict[str, object]:
    """One row of the comparison, from the banks' own funds. Without paths, the row for no rule at all."""
    data, label = book.panel.data, book.panel.frequency.label
    history = book.panel.banks.filter(book.last >= PERIOD).select(
        "bank_id",
        "period",
        "loans",
        "provisions",
        net_income=pl.col("net_income") if book.panel.has("net_income") else pl.lit(None, pl.Float64),
    )
    # Only banks whose provisions are known count, on both sides of every ratio.
    is_known = PROVISIONS.is_not_null()
    by_period = history.group_by("period").agg(
        pl.col("loans", "provisions").filter(is_known).sum(),
        net_income=pl.when(pl.col("net_income").count() > 0).then(pl.col("net_income").filter(is_known).sum()),
        all_loans=LOANS.sum(),
    )
    row: dict[str, object] = {"banks": history.filter(book.first <= PERIOD)["bank_id"].n_unique()}
    if paths is None:
        by_period = by_period.with_columns(general_provision=0.0, income_effect=0.0)
    else:
        is_system = pl.col("bank_id") == data.system_id
        banks = paths.select(
            "bank_id",
            "account",
            "period",
            "provisions",
            "general_provision",
            "general_allowance",
            "unabsorbed_provision",
            income_effect=pl.col("net_income_with_rule") - pl.col("net_income"),
        ).filter(~is_system)
        funds = banks.group_by("period").agg(
            pl.col("general_provision", "income_effect").filter(is_known).sum(), pl.col("general_allowance").sum()
        )
        by_period = by_period.join(funds, on="period", how="left").with_columns(
            pl.col("general_provision", "income_effect").fill_null(0)
        )
        peak = by_period.sort("general_allowance", "period", descending=[True, False], nulls_last=True).row(
            0, named=True
        )
        industry = summarise(paths.filter(is_system)).to_dicts()
        depleted = industry[0]["depleted_period"] if industry else None
        row |= _in_downturn(banks.filter(PERIOD.is_in(downturn), is_known)) | {
            "peak_general_allowance": peak["general_allowance"],
            "peak_share_of_loans": peak["general_allowance"] / peak["all_loans"] if peak["all_loans"] else None,
            "peak_period": label(peak["period"]),
            "industry_peak_general_allowance": industry[0]["peak_general_allowance"] if industry else None,
            "industry_depleted_period": None if depleted is None else label(depleted),
        }

    # A period in which most banks' flows are unknown would stand for the whole system.
    series = (
        by_period.filter(0.8 * pl.col("all_loans") <= LOANS)
        .select(
            "period",
            # The first period sets up any opening stock, which is no running cost.
            cost=ratio(book.per_year * (PROVISIONS + _GENERAL * (book.first < PERIOD)), LOANS),
            income=ratio(
                book.per_year * (pl.col("net_income") + pl.col("income_effect") * (book.first < PERIOD)), LOANS
            ),
        )
        .sort("period")
    )
    running = series.filter(book.first < PERIOD)
    return row | {
        "cost_volatility": running["cost"].std(),
        "income_volatility": running["income"].std(),
        "gdp_correlation": gdp_correlation(series, data, book.first),
    }


def _in_downturn(rows: pl.DataFrame) -> dict[str, object]:
    if rows.is_empty():
        return {}
    due = PROVISIONS.clip(0)
    absorbed = pl.min_horizontal((-_GENERAL).clip(0), due)
    exhausted = rows.group_by("account").agg(hit=(is_exhausted() & (due > 0)).any())
    return {
        "downturn_share_absorbed": rows.select(ratio(absorbed.sum(), due.sum())).item(),
        "share_of_banks_exhausted": exhausted["hit"].mean(),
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
    smoothed = by_last_month(costs.with_columns(cost=average).filter(first <= PERIOD), data.frequency)
    pairs = smoothed.join(by_last_month(growth.values, growth.frequency), on="month").drop_nulls(["cost", "value"])
    correlation: float | None = (
        pairs.select(pl.corr("cost", "value").fill_nan(None)).item() if pairs.height > 2 else None
    )
    return correlation
