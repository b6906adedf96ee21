"""Rules side by side: how large the fund gets, what it absorbs, and what it does to costs and income."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import polars as pl

from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.notes import Note
from dynprov.schemas.periods import Frequency
from dynprov.transforms.panel.industry import LEAST_COVERAGE, coverage
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS, Book
from dynprov.transforms.provisioning.cycles import Cycle, Cycles, find_cycles
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.fates import LASTED_COLUMNS, departures, lasted_counts, with_fates
from dynprov.transforms.provisioning.outcomes import absorbed, summarise, summarise_cycles
from dynprov.transforms.provisioning.plausibility import many_implausible
from dynprov.transforms.provisioning.settings import LEAST_SHARE
from dynprov.transforms.rows import PERIOD, ratio

NO_RULE = "none"


def _columns(names: str) -> pl.Schema:
    def kind(name: str) -> type[pl.DataType]:
        is_text = name.endswith(("scenario", "rule", "lacks", "outcome", "period", "downturn_from"))
        return pl.String if is_text else pl.Int64 if name in ("banks", "cycle", *LASTED_COLUMNS) else pl.Float64

    return pl.Schema({name: kind(name) for name in names.split()})


_PEAKS = "banks peak_general_allowance peak_share_of_loans peak_period industry_peak_general_allowance"
_TESTED = "industry_depleted_period downturn_share_absorbed share_of_banks_exhausted"
_LASTED = " ".join(LASTED_COLUMNS)
COLUMNS = _columns(
    f"scenario rule {_PEAKS} {_TESTED} cost_volatility income_volatility gdp_correlation lacks"
    " industry_first_depleted_period industry_outcome departed_allowance window_share gdp_window_share"
    f" good_year_share_of_loans peak_share_of_assets saving_over_operating_income {_LASTED}"
)
CYCLE_COLUMNS = _columns(
    f"scenario rule cycle first_period last_period downturn_from {_PEAKS} industry_peak_period {_TESTED}"
    f" absorbed_provision unabsorbed_provision lacks {_LASTED}"
)
_SUMMED = ("general_provision", "general_allowance", "unabsorbed_provision", "departed_allowance")
_IS_KNOWN = PROVISIONS.is_not_null()


class Measured(NamedTuple):
    """A rule's row of a comparison, and its rows for each cycle and each period."""

    whole: dict[str, object]
    by_cycle: list[dict[str, object]]
    by_period: pl.DataFrame
    notes: list[Note]


@dataclass(frozen=True)
class Yardstick:
    """What every rule on the same banks and window is measured against.

    Only banks whose provisions are known count towards cost and income, on both sides of each ratio. For each cycle,
    and under 0 for the whole window, `counts` has the number of banks, and `tested` those that saw its downturn.
    """

    book: Book
    by_period: pl.DataFrame
    cycles: Cycles
    counts: dict[int, int]
    tested: dict[int, pl.DataFrame]

    @classmethod
    def of(cls, book: Book, spans: tuple[str, ...]) -> Self:
        others = ("net_income", "operating_income", "assets")
        given = (pl.col(name) if book.cohort.has(name) else pl.lit(None, pl.Float64).alias(name) for name in others)
        rows = book.cohort.banks.select("bank_id", "period", "loans", "provisions", *given)
        rows = rows.filter(PERIOD <= book.last)
        by_period = rows.group_by("period").agg(
            pl.col("loans", "provisions").filter(_IS_KNOWN).sum(),
            pl.when(pl.col("net_income").count() > 0).then(pl.col("net_income").filter(_IS_KNOWN).sum()),
            pl.when(coverage("operating_income") >= LEAST_COVERAGE).then(pl.col("operating_income").sum()),
            pl.when(pl.col("assets").count() > 0).then(pl.col("assets").sum()),
            all_loans=LOANS.sum(),
            positive_provision=PROVISIONS.clip(0).sum(),
        )
        cycles = find_cycles(book.cohort.data, book.first, book.last, spans)

        def among(holds: pl.Expr) -> pl.DataFrame:
            return rows.select(pl.col("bank_id").filter(holds).rle().struct.field("value").alias("bank_id"))

        spans_of = {0: (book.first, book.last, cycles.downturn)}
        spans_of |= {cycle.number: (cycle.first, cycle.last, list(cycle.downturn)) for cycle in cycles.cycles}
        counts, tested, gone = {}, {}, departures(book.cohort)
        for number, (first, last, downturn) in spans_of.items():
            counts[number] = among(PERIOD.is_between(first, last)).height
            tested[number] = with_fates(among(PERIOD.is_in(downturn) & _IS_KNOWN), gone, last)
        if not counts[0]:
            raise MissingDataError("the banks have no data in the window and population")
        return cls(book, by_period.sort("period"), cycles, counts, tested)

    @property
    def banks(self) -> int:
        return self.counts[0]

    def without_rule(self) -> dict[str, object]:
        return self._smoothness(self.by_period.with_columns(general_provision=0.0, income_effect=0.0))

    @property
    def has_operating_income(self) -> bool:
        rows = self.by_period.filter(PERIOD >= self.book.first, LOANS > 0)
        return rows["operating_income"].count() >= LEAST_COVERAGE * rows.height

    def measure(self, paths: pl.LazyFrame, banks: list[str] | None) -> Measured:
        """From the banks' own funds."""
        is_system = pl.col("bank_id") == self.book.cohort.data.system_id
        rows = paths.select(
            "bank_id",
            "account",
            "period",
            "loans",
            "equity",
            "specific_provision",
            *_SUMMED,
            known_provision=pl.col("general_provision") * _IS_KNOWN,
            income_effect=(pl.col("net_income_with_rule") - pl.col("net_income")) * _IS_KNOWN,
            absorbed_provision=absorbed(),
            blind_loans=LOANS * pl.col("is_blind"),
            pays=pl.col("sp_share") * _IS_KNOWN,
            is_counted=pl.col("bank_id").is_in(banks) if banks else ~is_system,
        ).collect(engine="in-memory")
        # The system's rows come first.
        system = rows.head(self.book.last - self.book.first + 1).filter(is_system)
        own = rows.filter("is_counted") if banks else rows.slice(system.height)
        summed = pl.col(*_SUMMED[1:], "income_effect", "absorbed_provision", "blind_loans", "pays").sum()
        funds = own.group_by("period").agg(summed, general_provision=pl.col("known_provision").sum())
        by_period = self.by_period.join(funds, on="period", how="left", maintain_order="left")
        share = by_period.select(1 - ratio(pl.col("blind_loans"), pl.col("all_loans")).mean().fill_null(0)).item()
        if share < LEAST_SHARE:
            raise MissingDataError(
                f"the rule has its inputs for {share:.0%} of the window, and {LEAST_SHARE:.0%} is needed;"
                " narrow it with --start and --end"
            )
        short = own.lazy().filter(pl.col("unabsorbed_provision") > 0).select("bank_id", "period").collect()
        row = self._peak(by_period) | {"window_share": share, "departed_allowance": funds["departed_allowance"].sum()}
        for industry in summarise(system).to_dicts():
            row |= self._industry(industry) | {"industry_outcome": industry["outcome"]}
        row |= self._in_downturn(by_period, short, self.cycles.downturn, 0) | self._smoothness(by_period)
        periods = self._periods(by_period, short)
        by_cycle = list(self._by_cycle(by_period, short, system))
        return Measured(row | self._in_good_years(periods), by_cycle, periods, many_implausible(own))

    def _in_downturn(
        self, by_period: pl.DataFrame, short: pl.DataFrame, downturn: Sequence[int], number: int
    ) -> dict[str, object]:
        """`short` has the banks and periods in which a fund could not pay."""
        if (tested := self.tested[number]).is_empty():
            return {}
        during = PERIOD.is_in(list(downturn))
        paid, due, pays = (
            by_period.filter(during).select("absorbed_provision", "positive_provision", "pays").sum().row(0)
        )
        found: dict[str, object] = {"downturn_share_absorbed": paid / due if due else None}
        # A rule that never pays provisions cannot run out of money to pay them.
        if pays:
            lasted = tested.join(short.filter(during), on="bank_id", how="anti")
            found |= {
                "share_of_banks_exhausted": (tested.height - lasted.height) / tested.height,
                **lasted_counts(lasted["fate"]),
            }
        return found

    def _exhausted_by(self, by_period: pl.DataFrame, short: pl.DataFrame, cycle: Cycle) -> pl.DataFrame:
        """In each period of a downturn, the share of the banks that saw it whose fund has fallen short so far."""
        during = PERIOD.is_between(cycle.downturn.start, cycle.downturn.stop - 1)
        firsts = short.filter(during).unique("bank_id", keep="first")["period"].sort()
        share = pl.lit(firsts).search_sorted(PERIOD, "right") / max(self.tested[cycle.number].height, 1)
        return by_period.filter(during).select(
            "period", share_of_banks_exhausted=pl.when(pl.col("pays").sum() > 0).then(share)
        )

    def _periods(self, by_period: pl.DataFrame, short: pl.DataFrame) -> pl.DataFrame:
        fund, general = pl.col("general_allowance"), pl.col("general_provision")
        before_provisions = pl.col("net_income") + PROVISIONS
        is_covered = LOANS >= LEAST_COVERAGE * pl.col("all_loans")
        exhausted = (self._exhausted_by(by_period, short, cycle) for cycle in self.cycles.cycles)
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
        self, by_period: pl.DataFrame, short: pl.DataFrame, system: pl.DataFrame
    ) -> Iterator[dict[str, object]]:
        industry = {row["cycle"]: row for row in summarise_cycles(system, self.cycles.cycles).to_dicts()}
        for cycle in self.cycles.cycles:
            if banks := self.counts[cycle.number]:
                rows = by_period.filter(PERIOD.is_between(cycle.first, cycle.last))
                yield {
                    "cycle": cycle.number,
                    "first_period": self._label(cycle.first),
                    "last_period": self._label(cycle.last),
                    "downturn_from": self._label(cycle.downturn_from),
                    "banks": banks,
                    **rows.select("absorbed_provision", "unabsorbed_provision").sum().row(0, named=True),
                    **self._peak(rows),
                    **self._industry(industry.get(cycle.number, {})),
                    **self._in_downturn(rows, short, cycle.downturn, cycle.number),
                }

    def _label(self, period: int | None) -> str | None:
        return None if period is None else self.book.cohort.frequency.label(period)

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
        pairs = beside_gdp(series, book.cohort.data, book.first)
        gdp_share = None if pairs is None else pairs.height / loaded

        def volatility(name: str) -> object:
            return running[name].std() if running[name].count() >= LEAST_SHARE * (loaded - 1) else None

        correlates = pairs is not None and pairs.height > 2 and pairs.height >= LEAST_SHARE * loaded
        return {
            "banks": self.banks,
            "cost_volatility": volatility("cost"),
            "income_volatility": volatility("income"),
            "gdp_correlation": pairs.select(pl.corr("cost", "value").fill_nan(None)).item()
            if pairs is not None and correlates
            else None,
            "gdp_window_share": gdp_share,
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
