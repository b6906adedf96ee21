"""Rules side by side: how large the fund gets, what it absorbs, and what it does to costs and income."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.periods import Frequency
from dynprov.transforms.panel.industry import LEAST_COVERAGE, coverage
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS, Book
from dynprov.transforms.provisioning.cycles import Cycles, find_cycles
from dynprov.transforms.provisioning.outcomes import absorbed, summarise, summarise_cycles
from dynprov.transforms.provisioning.panel import Dataset
from dynprov.transforms.provisioning.settings import LEAST_SHARE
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
        "industry_first_depleted_period": pl.String,
        "industry_outcome": pl.String,
        "departed_allowance": pl.Float64,
        "window_share": pl.Float64,
        "gdp_window_share": pl.Float64,
        "good_year_share_of_loans": pl.Float64,
        "peak_share_of_assets": pl.Float64,
        "saving_over_operating_income": pl.Float64,
    }
)
CYCLE_COLUMNS = pl.Schema(
    {
        "scenario": pl.String,
        "rule": pl.String,
        "cycle": pl.Int64,
        "first_period": pl.String,
        "last_period": pl.String,
        "downturn_from": pl.String,
        "banks": pl.Int64,
        "peak_general_allowance": pl.Float64,
        "peak_share_of_loans": pl.Float64,
        "peak_period": pl.String,
        "industry_peak_general_allowance": pl.Float64,
        "industry_peak_period": pl.String,
        "industry_depleted_period": pl.String,
        "downturn_share_absorbed": pl.Float64,
        "share_of_banks_exhausted": pl.Float64,
        "absorbed_provision": pl.Float64,
        "unabsorbed_provision": pl.Float64,
        "lacks": pl.String,
    }
)
_IS_KNOWN = PROVISIONS.is_not_null()


@dataclass(frozen=True)
class Yardstick:
    """What every rule on the same banks and window is measured against.

    Only banks whose provisions are known count towards cost and income, on both sides of each ratio.
    """

    book: Book
    banks: pl.Series
    by_period: pl.DataFrame
    cycles: Cycles

    @classmethod
    def of(cls, book: Book, spans: tuple[str, ...]) -> Self:
        others = ("net_income", "operating_income", "assets")
        given = (pl.col(name) if book.panel.has(name) else pl.lit(None, pl.Float64).alias(name) for name in others)
        rows = book.panel.banks.select("bank_id", "period", "loans", "provisions", *given).filter(PERIOD <= book.last)
        by_period = rows.group_by("period").agg(
            pl.col("loans", "provisions").filter(_IS_KNOWN).sum(),
            pl.when(pl.col("net_income").count() > 0).then(pl.col("net_income").filter(_IS_KNOWN).sum()),
            pl.when(coverage("operating_income") >= LEAST_COVERAGE).then(pl.col("operating_income").sum()),
            pl.when(pl.col("assets").count() > 0).then(pl.col("assets").sum()),
            all_loans=LOANS.sum(),
            positive_provision=PROVISIONS.clip(0).sum(),
        )
        banks = rows.filter(PERIOD >= book.first)["bank_id"].unique()
        if banks.is_empty():
            raise MissingDataError("the banks have no data in the window and population")
        return cls(book, banks, by_period.sort("period"), find_cycles(book.panel.data, book.first, book.last, spans))

    def without_rule(self) -> dict[str, object]:
        return self._smoothness(self.by_period.with_columns(general_provision=0.0, income_effect=0.0))

    @property
    def has_operating_income(self) -> bool:
        rows = self.by_period.filter(PERIOD >= self.book.first, LOANS > 0)
        return rows["operating_income"].count() >= LEAST_COVERAGE * rows.height

    def measure(self, paths: pl.DataFrame) -> tuple[dict[str, object], list[dict[str, object]], pl.DataFrame]:
        """From the banks' own funds: a rule's row of the comparison, its row for each cycle, and for each period."""
        figures = (
            "provisions",
            "sp_share",
            "general_provision",
            "general_allowance",
            "unabsorbed_provision",
            "departed_allowance",
        )
        banks = (
            paths.lazy()
            .filter(pl.col("bank_id").is_in(self.banks.implode()))
            .select(
                "account",
                "period",
                *figures,
                absorbed_provision=absorbed(),
                income_effect=pl.col("net_income_with_rule") - pl.col("net_income"),
                blind_loans=LOANS * pl.col("path_basis").is_in(["missing_data", "unknown_trigger"]),
            )
            .collect()
        )
        funds = banks.group_by("period").agg(
            (pl.col("general_provision", "income_effect") * _IS_KNOWN).sum(),
            pl.col("general_allowance", "blind_loans", "absorbed_provision").sum(),
        )
        by_period = self.by_period.join(funds, on="period", how="left", maintain_order="left")
        share = by_period.select(1 - ratio(pl.col("blind_loans"), pl.col("all_loans")).mean().fill_null(0)).item()
        if share < LEAST_SHARE:
            raise MissingDataError(
                f"the rule has its inputs for {share:.0%} of the window, and {LEAST_SHARE:.0%} is needed;"
                " narrow it with --start and --end"
            )
        system = paths.filter(bank_id=self.book.panel.data.system_id)
        row = self._peak(by_period) | {"window_share": share, "departed_allowance": banks["departed_allowance"].sum()}
        for industry in summarise(system).to_dicts():
            row |= self._industry(industry) | {"industry_outcome": industry["outcome"]}
        row |= _in_downturn(banks, self.cycles.downturn) | self._smoothness(by_period)
        periods = self._periods(by_period, banks)
        return row | self._in_good_years(periods), list(self._by_cycle(banks, by_period, system)), periods

    def _periods(self, by_period: pl.DataFrame, banks: pl.DataFrame) -> pl.DataFrame:
        fund, general = pl.col("general_allowance"), pl.col("general_provision")
        before_provisions = pl.col("net_income") + PROVISIONS
        is_covered = LOANS >= LEAST_COVERAGE * pl.col("all_loans")
        exhausted = (_exhausted_by(banks, cycle.downturn) for cycle in self.cycles.cycles)
        rows = by_period.filter(PERIOD >= self.book.first).select(
            "period",
            "general_allowance",
            "general_provision",
            "absorbed_provision",
            "positive_provision",
            loans="all_loans",
            share_of_loans=ratio(fund, pl.col("all_loans")),
            share_of_assets=ratio(fund, pl.col("assets")),
            cost_without_rule=pl.when(is_covered).then(ratio(self.book.per_year * PROVISIONS, LOANS)),
            cost_with_rule=pl.when(is_covered).then(ratio(self.book.per_year * (PROVISIONS + general), LOANS)),
            operating_income=pl.when(is_covered).then(
                "operating_income" if self.has_operating_income else before_provisions
            ),
        )
        return rows.join(pl.concat(exhausted), on="period", how="left", maintain_order="left")

    def _in_good_years(self, periods: pl.DataFrame) -> dict[str, object]:
        good, income = periods.filter(~PERIOD.is_in(self.cycles.downturn)), pl.col("operating_income")
        saving = pl.col("general_provision").filter(income.is_not_null()).sum()
        return good.select(
            good_year_share_of_loans=ratio(pl.col("general_allowance").sum(), LOANS.sum()),
            saving_over_operating_income=ratio(saving, income.sum()),
        ).row(0, named=True)

    def _by_cycle(
        self, banks: pl.DataFrame, by_period: pl.DataFrame, system: pl.DataFrame
    ) -> Iterator[dict[str, object]]:
        industry = {row["cycle"]: row for row in summarise_cycles(system, self.cycles.cycles).to_dicts()}
        for cycle in self.cycles.cycles:
            during = PERIOD.is_between(cycle.first, cycle.last)
            if (rows := banks.filter(during)).height:
                yield {
                    "cycle": cycle.number,
                    "first_period": self._label(cycle.first),
                    "last_period": self._label(cycle.last),
                    "downturn_from": self._label(cycle.downturn_from),
                    "banks": rows["account"].n_unique(),
                    **rows.select("absorbed_provision", "unabsorbed_provision").sum().row(0, named=True),
                    **self._peak(by_period.filter(during)),
                    **self._industry(industry.get(cycle.number, {})),
                    **_in_downturn(rows, cycle.downturn),
                }

    def _label(self, period: int | None) -> str | None:
        return None if period is None else self.book.panel.frequency.label(period)

    def _peak(self, by_period: pl.DataFrame) -> dict[str, object]:
        peak = by_period.row(by_period["general_allowance"].arg_max() or 0, named=True)
        return {
            "peak_general_allowance": peak["general_allowance"],
            "peak_share_of_loans": peak["general_allowance"] / peak["all_loans"] if peak["all_loans"] else None,
            "peak_share_of_assets": peak["general_allowance"] / peak["assets"] if peak["assets"] else None,
            "peak_period": self._label(peak["period"]),
        }

    def _industry(self, summary: dict[str, Any]) -> dict[str, object]:
        dates = ("peak_period", "depleted_period", "first_depleted_period")
        peak = {"industry_peak_general_allowance": summary.get("peak_general_allowance")}
        return peak | {f"industry_{name}": self._label(summary.get(name)) for name in dates}

    def _smoothness(self, by_period: pl.DataFrame) -> dict[str, object]:
        book = self.book

        def rate(reported: str, effect: str) -> pl.Expr:
            # The first period sets up any opening stock, which is no running cost.
            running_effect = pl.when(PERIOD > book.first).then(effect).fill_null(0)
            return ratio(book.per_year * (pl.col(reported) + running_effect), LOANS)

        series = by_period.filter(LOANS >= LEAST_COVERAGE * pl.col("all_loans")).select(
            "period", cost=rate("provisions", "general_provision"), income=rate("net_income", "income_effect")
        )
        running, loaded = series.filter(PERIOD > book.first), by_period.filter(PERIOD >= book.first).height
        pairs = beside_gdp(series, book.panel.data, book.first)
        gdp_share = None if pairs is None else pairs.height / loaded

        def volatility(name: str) -> object:
            return running[name].std() if running[name].count() >= LEAST_SHARE * (loaded - 1) else None

        correlates = pairs is not None and pairs.height > 2 and pairs.height >= LEAST_SHARE * loaded
        return {
            "banks": self.banks.len(),
            "cost_volatility": volatility("cost"),
            "income_volatility": volatility("income"),
            "gdp_correlation": pairs.select(pl.corr("cost", "value").fill_nan(None)).item()
            if pairs is not None and correlates
            else None,
            "gdp_window_share": gdp_share,
        }


def _exhausted_by(banks: pl.DataFrame, downturn: range) -> pl.DataFrame:
    """In each period of a downturn, the share of the banks that saw it whose fund has fallen short so far."""
    rows = banks.select("account", "period", "unabsorbed_provision", "provisions", "sp_share")
    rows = rows.filter(PERIOD.is_between(downturn.start, downturn.stop - 1), _IS_KNOWN)
    firsts = rows.group_by("account").agg(pl.when(pl.col("unabsorbed_provision") > 0).then(PERIOD).min())["period"]
    reached = firsts.drop_nulls().sort().search_sorted(pl.Series(downturn, dtype=pl.Int32), "right")
    shares = reached / firsts.len() if rows["sp_share"].sum() else [None] * len(downturn)
    return pl.DataFrame([downturn, shares], {"period": pl.Int32, "share_of_banks_exhausted": pl.Float64}, orient="col")


def _in_downturn(banks: pl.DataFrame, downturn: Sequence[int]) -> dict[str, object]:
    rows = banks.filter(PERIOD.is_in(list(downturn)), _IS_KNOWN)
    if rows.is_empty():
        return {}
    exhausted = rows.group_by("account").agg(hit=(pl.col("unabsorbed_provision") > 0).any())
    return {
        "downturn_share_absorbed": rows.select(
            ratio(pl.col("absorbed_provision").sum(), PROVISIONS.clip(0).sum())
        ).item(),
        # A rule that never pays provisions cannot run out of money to pay them.
        "share_of_banks_exhausted": exhausted["hit"].mean() if rows["sp_share"].sum() else None,
    }


def beside_gdp(costs: pl.DataFrame, data: Dataset, first: int) -> pl.DataFrame | None:
    """Provisioning `cost` and GDP growth (`value`), both as one-year moving averages, from the period `first` on."""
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
    return smoothed.join(by_last_month(growth.values, growth.frequency), on="month").drop_nulls(["cost", "value"])
