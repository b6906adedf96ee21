"""Each bank's losses and provisions along a macro path, for a rule to run on."""

from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from dynprov.schemas.catalogue import category_column
from dynprov.schemas.loss_model import ALL, PERCENT_A_YEAR, LossModel
from dynprov.schemas.notes import Note, background, by_share, important
from dynprov.schemas.periods import QUARTERS
from dynprov.schemas.series import Series
from dynprov.transforms.provisioning.book import LOANS
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.loss_rates import net_charge_offs
from dynprov.transforms.provisioning.settings import LEAST_SHARE
from dynprov.transforms.rows import PERIOD, ratio
from dynprov.transforms.soundness.macro_losses import YEAR, recent_rates
from dynprov.transforms.soundness.replay import latest_rows

# A bank's record is of eight years. Its factor gets half the weight, and less with under three years of it.
_RECORD, _FULL_RECORD, _WEIGHT, _MOST_FACTOR = 32, 12, 0.5, 4.0
# Rates older than this say less of today's than the long average does.
_OLDEST_OPENING = 12
_VALUE = pl.col("value")


def yearly_growth(macro: pl.DataFrame) -> pl.DataFrame:
    """The Fed's growth is on the quarter before, at a yearly rate. Triggers take it `on_year`."""
    growth = pl.col("gdp_growth")
    on_year = 100 * (((growth / 100).log1p() / YEAR).rolling_sum(YEAR).exp() - 1)
    return macro.select("period", on_year=on_year, is_falling=growth < 0)


def following(data: Dataset, growth: pl.DataFrame, last: int) -> Dataset:
    """The data up to `last`, whose series go on as `growth` does. A recession is a quarter in which GDP falls."""

    def extended(series: Series | None, column: str) -> Series:
        later = growth.select("period", value=pl.col(column).cast(pl.Float64))
        if series is None or series.frequency.months > QUARTERS.months:
            return Series.of("of the macro files", QUARTERS, later)
        each = QUARTERS.months // series.frequency.months
        known = series.values.filter(PERIOD < (last + 1) * each).drop_nulls()
        later = later.with_columns(period=pl.int_ranges(PERIOD * each, (PERIOD + 1) * each, dtype=pl.Int32))
        later = later.explode("period").filter(PERIOD > (known["period"].max() or 0))
        return Series.of(series.name, series.frequency, pl.concat([known, later]))

    return replace(
        data,
        rows=data.rows if last == data.periods[-1] else data.rows.filter(PERIOD <= last),
        gdp_growth=extended(data.yearly_gdp_growth(), "on_year"),
        recessions=data.recessions and extended(data.recessions, "is_falling"),
    )


@dataclass(frozen=True)
class Lending:
    """A cohort's loans and losses by the model's lines, from data that ends in period `last`."""

    cohort: Cohort
    model: LossModel
    last: int

    @cached_property
    def columns(self) -> dict[str, list[str]]:
        """The loans columns of each line. Loans that a bank does not split are in ALL."""
        found: dict[str, list[str]] = {}
        for category in self.cohort.data.categories:
            found.setdefault(self.model.line_of(category), []).append(category_column("loans", category))
        return found

    @property
    def lines(self) -> list[str]:
        return [name for name in self.model.lines if name in self.columns or name == ALL]

    def loans(self, line: str) -> pl.Expr:
        split = [column for columns in self.columns.values() for column in columns]
        # A remainder may be below zero, and has no losses then.
        own = pl.sum_horizontal(0.0, *self.columns.get(line, ())).clip(0)
        return own + (LOANS - pl.sum_horizontal(0.0, *split)).clip(0).round(6) if line == ALL else own

    @cached_property
    def record(self) -> pl.DataFrame:
        """bank_id, period, line, loans and lost, where a line's losses are known. ALL is judged on all loans."""
        parts = {ALL: ["loans"]} | {line: columns for line, columns in self.columns.items() if line != ALL}
        recent = self.cohort.banks.lazy().filter(self.cohort.in_system, PERIOD > self.last - _RECORD)

        def of_line(line: str, columns: list[str]) -> pl.LazyFrame:
            lost = pl.sum_horizontal((net_charge_offs(self.cohort, name) for name in columns), ignore_nulls=False)
            return recent.select("bank_id", "period", line=pl.lit(line), loans=pl.sum_horizontal(columns), lost=lost)

        def is_filed(columns: list[str]) -> bool:
            return any(self.cohort.has(name.replace("loans", "charge_offs", 1)) for name in columns)

        empty = pl.LazyFrame(schema={"bank_id": str, "period": pl.Int32, "line": str, "loans": float, "lost": float})
        known = (of_line(line, columns) for line, columns in parts.items() if is_filed(columns))
        return pl.concat([empty, *known], how="vertical_relaxed").filter(LOANS > 0).drop_nulls().collect()

    @cached_property
    def history(self) -> pl.DataFrame:
        """The system's loss history, in the quarters in which most loans have their losses known."""
        sums = self.record.group_by("line", "period").agg(pl.col("loans", "lost").sum())
        held = self.cohort.system.select(
            "period", **{line: LOANS if line == ALL else self.loans(line) for line in self.lines}
        ).unpivot(index="period", variable_name="line")
        known = sums.join(held, on=["line", "period"]).filter(LOANS >= LEAST_SHARE * _VALUE)
        return known.select("line", "period", "loans", rate=PERCENT_A_YEAR * pl.col("lost") / LOANS)

    def opening_rates(self, workbook: pl.DataFrame | None) -> tuple[dict[str, float], list[Note]]:
        """The industry's rate in each line as the path starts, and what stood for it."""
        history = self.history if workbook is None else workbook
        recent = recent_rates(history.filter(PERIOD > self.last - _OLDEST_OPENING), self.last)
        found = dict(recent.select("line", "rate").rows())
        used = [line for line in self.lines if line != ALL or self._share(self.loans(ALL)) > 0]
        periods = set(recent.filter(pl.col("line").is_in(used))["periods"].explode().drop_nulls())
        notes = []
        if periods:
            weigh = background if max(periods) == self.last else important
            said = (
                f"Each line starts from {'the data' if workbook is None else 'the workbook'}'s loss rate in"
                f" {{periods}}{', the latest that it has' * (weigh is important)}."
            )
            notes.append(weigh("opening_rates", said, periods=QUARTERS.ranges(periods)))
        if lacking := [line for line in used if line not in found]:
            said = "No recent charge-offs are known for {lines}, which start from their long averages."
            notes.append(important("no_opening_rates", said, lines=lacking))
        return {line: found.get(line, self.model.lines[line].average) for line in self.lines}, notes

    def _share(self, loans: pl.Expr) -> float:
        latest = self.cohort.banks.filter(period=self.last)
        return float(latest.select(ratio(loans.sum(), LOANS.sum())).item() or 0)

    @cached_property
    def factors(self) -> pl.DataFrame:
        """bank_id and factor: a bank's losses over what the system's rates give its mix of loans, drawn towards 1.

        One factor serves all its lines. In good years most lines lose too little to tell banks apart.
        """
        rows = self.record.join(self.history.select("line", "period", "rate"), on=["line", "period"])
        is_split = (pl.col("line") != ALL).any().over("period")
        expected = (LOANS * pl.col("rate") / PERCENT_A_YEAR).sum()
        own = pl.when(expected > 0).then(pl.col("lost").sum() / expected).clip(0, _MOST_FACTOR)
        weight = _WEIGHT * (PERIOD.n_unique() / _FULL_RECORD).clip(0, 1)
        rows = rows.filter((pl.col("line") == ALL) ^ is_split).sort("bank_id", "period", "line")
        return rows.group_by("bank_id").agg(factor=1 + weight * (own - 1)).drop_nulls()

    def future_rows(self, asked: Cohort, rates: pl.DataFrame, quarters: int) -> pl.DataFrame:
        """The latest rows again for each quarter, with net_charge_offs, allowance and provisions.

        The allowance covers the next four quarters' losses, and is never less than it was. Past the path's end the
        rates stay.
        """
        latest = latest_rows(asked, self.last).join(self.factors, on="bank_id", how="left")
        latest = latest.with_columns(pl.col("factor").fill_null(1))
        held = latest.select("bank_id", **{line: pl.col("factor") * self.loans(line) for line in self.lines})
        held = held.unpivot(index="bank_id", variable_name="line")
        steps = rates[[min(step, rates.height - 1) for step in range(quarters + YEAR)]] / PERCENT_A_YEAR
        steps = steps.with_columns(period=(self.last + 1 + pl.int_range(pl.len())).cast(pl.Int32))
        steps = steps.unpivot(index="period", variable_name="line", value_name="rate")
        steps = steps.with_columns(ahead=pl.col("rate").rolling_sum(YEAR).shift(-YEAR).over("line"))
        rows = held.join(steps.filter(PERIOD <= self.last + quarters), on="line").sort("bank_id", "period", "line")
        sums = rows.group_by("bank_id", "period", maintain_order=True).agg(
            net_charge_offs=(_VALUE * pl.col("rate")).sum(), needed=(_VALUE * pl.col("ahead")).sum()
        )
        rows = sums.join(latest, on="bank_id", maintain_order="left")
        filed = pl.col("allowance") if "allowance" in rows else pl.lit(None, pl.Float64)
        opening = filed.fill_null(pl.col("needed").first().over("bank_id"))
        allowance = pl.max_horizontal(opening, "needed")
        rise = allowance - allowance.shift().over("bank_id").fill_null(opening)
        return rows.with_columns(allowance=allowance, provisions=pl.col("net_charge_offs") + rise).drop("needed")

    def notes(self, estimated: pl.DataFrame | None) -> list[Note]:
        """What stood for a category, a record or an allowance that the last quarter lacks.

        `estimated` has the loans of each category whose split the warehouse estimated.
        """
        has_record = pl.col("bank_id").is_in(self.factors["bank_id"].implode())
        no_allowance = pl.col("allowance").is_null() if "allowance" in self.cohort.banks else pl.lit(True)
        whole = self.cohort.system.filter(period=self.last)["loans"].sum()
        unnamed = [name for name in self.cohort.data.categories if self.model.line_of(name) == ALL]
        shares = {
            "unsplit_loans": (
                self._share(self.loans(ALL)),
                "{share:.0%} of loans take the rate of all loans, since no line of the model names their category"
                + ": {categories}." * bool(unnamed)
                + "." * (not unnamed),
                unnamed,
            ),
            "no_record": (
                self._share(LOANS * ~has_record),
                "Banks with {share:.0%} of loans have no charge-offs on record, and take the industry's rates.",
                [],
            ),
            "no_allowance": (
                self._share(LOANS * no_allowance),
                "Banks with {share:.0%} of loans give no allowance, and are taken to start with all that they need.",
                [],
            ),
            "estimated_loans": (
                0.0 if estimated is None or not whole else float(estimated["loans"].sum()) / float(whole),
                "{period} lacks {categories}. Each bank's share of them in its nearest quarter stands for them:"
                " {share:.0%} of loans.",
                [] if estimated is None else estimated["category"].to_list(),
            ),
        }
        return [
            by_share(share)(kind, said, share=share, categories=categories, period=QUARTERS.label(self.last))
            for kind, (share, said, categories) in shares.items()
            if share > 0
        ]
