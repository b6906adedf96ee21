"""The data that a rule runs on: banks by period, from the warehouse or from a user's table."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl

from dynprov.schemas.catalogue import category_column
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.periods import QUARTERS, Frequency
from dynprov.schemas.series import Series
from dynprov.schemas.tables import year_to_date
from dynprov.transforms.panel.breaks import break_notes
from dynprov.transforms.panel.holders import Families
from dynprov.transforms.panel.industry import IS_FILER, LEAST_COVERAGE, coverage, describe_part, totals, turnover
from dynprov.transforms.provisioning import holder_level
from dynprov.transforms.provisioning.settings import Conventions, Level, Population
from dynprov.transforms.rows import PERIOD, from_year_to_date, ratio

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
# The part of a change in loans that is no lending: acquisitions, or a change in who files.
NOT_LENDING = "not_lending"
TABLE_TOTAL = "total"
_NEARLY_ALL = 0.99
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
        rows = turnover(self.rows, is_filer, self.known_mergers).join(self.system_sums, on="period")
        step = ratio(pl.col("loans"), pl.col("loans") - pl.col("credit_growth")).log()
        steps = Series.of("of credit growth", self.frequency, rows.select("period", value=step))
        return steps.derive(100 * (pl.col("value").rolling_sum(self.frequency.per_year).exp() - 1))

    @property
    def known_mergers(self) -> pl.DataFrame:
        return _NO_MERGERS.to_frame() if self.mergers is None else self.mergers


@dataclass(frozen=True)
class Panel:
    """The banks or holders of a scenario, and `system`: their sum as if it were one bank.

    `transfers` are the funds that pass between them, as `Families.transfers` describes.
    """

    data: Dataset
    banks: pl.DataFrame
    system: pl.DataFrame
    in_system: pl.Expr
    transfers: pl.DataFrame | None = None
    level: Level = "bank"
    _said: dict[tuple[int, int], list[str]] = field(default_factory=dict, init=False)

    @property
    def frequency(self) -> Frequency:
        return self.data.frequency

    @cached_property
    def periods(self) -> list[int]:
        return sorted(self.banks["period"].unique())

    @cached_property
    def history(self) -> pl.DataFrame:
        """The system and then the banks. Numbers compare faster than text, so bank_id is one, and `label` the id."""
        rows = pl.concat([self.system.drop("banks"), self.banks], how="diagonal_relaxed", rechunk=False)
        return rows.with_columns(label="bank_id", bank_id=pl.col("bank_id").rle_id())

    def has(self, column: str) -> bool:
        return column in self.banks.columns and self.banks[column].null_count() < self.banks.height

    def require(self, *columns: str) -> None:
        if lacking := [column for column in columns if not self.has(column)]:
            raise MissingDataError(f"the data has no {' or '.join(lacking)}")

    def caveats(self, first: int, last: int, items: Collection[str]) -> list[str]:
        """What a reader must know of a result that uses these items over this window."""
        if (first, last) not in self._said:
            self._said[first, last] = self._window_notes(first, last)
        return [*self._said[first, last], *break_notes(self.data.breaks, first, last, items)]

    def _window_notes(self, first: int, last: int) -> list[str]:
        part = self.part_of_industry(first, last)
        return [
            *([f"{INDUSTRY} here is not the industry. It is {part}."] if part else []),
            *(holder_level.notes(self.banks, first, last, self.frequency) if self.level == "holder" else []),
            *self._coverage_notes(first, last),
            *self._merger_notes(first, last),
        ]

    def part_of_industry(self, first: int, last: int) -> str | None:
        """What the system's sums cover, in words, if they are too small to stand for the US."""
        return describe_part(self.system.filter(PERIOD.is_between(first, last))) if self.data.is_warehouse else None

    def _merger_notes(self, first: int, last: int) -> list[str]:
        if self.data.breaks is None or first == last:
            return []
        if not (known := self.data.known_mergers["period"]).len():
            return ["No mergers are known: a pooled year counts twice, and loans bought from thrifts count as growth."]
        if last <= (latest := known.sort()[-1]) + 1:
            return []
        harm = (
            "loans bought since count as a holder's growth"
            if self.level == "holder"
            else "a year pooled since counts twice"
        )
        return [f"No merger is known after {self.frequency.label(latest)}, so {harm}; give --mergers a newer file."]

    def _coverage_notes(self, first: int, last: int) -> list[str]:
        """The system's provisions are a sum over the banks that have them, and its loans a sum over all."""
        rows = self.banks.lazy().filter(self.in_system, PERIOD.is_between(first, last))
        shares = rows.group_by("period").agg(share=coverage("provisions")).collect()
        thin = shares.filter(pl.col("share").is_between(LEAST_COVERAGE, _NEARLY_ALL))
        if thin.is_empty():
            return []
        lacking = f"{thin.select(1 - pl.col('share').min()).item():.0%} of loans"
        return [
            f"In {self.frequency.ranges(thin['period'])}, the system's provisions leave out banks with up to {lacking}."
        ]

    def names(self, first: int, last: int) -> pl.DataFrame:
        """Each bank's name as it stood at the end of a window."""
        name = pl.col("name") if "name" in self.banks.columns else pl.lit(None, pl.String)
        rows = self.banks.select("bank_id", "period", name=name).filter(PERIOD <= last)
        part = self.part_of_industry(first, last)
        system = pl.DataFrame(
            {"bank_id": self.data.system_id, "name": part and f"Not the US: {part}"},
            dict.fromkeys(("bank_id", "name"), pl.String),
        )
        return rows.unique("bank_id", keep="last").drop("period").vstack(system)

    def only(self, bank_ids: Iterable[str]) -> "Panel":
        """The same system, with fewer banks beside it."""
        return replace(self, banks=self.banks.filter(pl.col("bank_id").is_in(list(bank_ids))))

    def with_givers(self, bank_ids: Iterable[str]) -> list[str]:
        """These banks, and all whose funds reach them."""
        found, count = set(bank_ids), 0
        while self.transfers is not None and len(found) > count:
            count = len(found)
            found |= set(self.transfers.filter(pl.col("taker_id").is_in(list(found)))["giver_id"])
        return list(found)


def risk_weighted_assets() -> pl.Expr:
    """As filed; or from capital and its ratio, which the FDIC's exports often have in their place."""
    return pl.coalesce(
        pl.col("risk_weighted_assets").cast(pl.Float64), pl.col("total_capital") / pl.col("total_capital_ratio")
    )


def make_panel(
    data: Dataset, population: Population, conventions: Conventions, start: int | None = None, level: Level = "bank"
) -> Panel:
    amounts = [name for name in data.rows.columns if name.split("__")[0] in (*STOCKS, *FLOWS)]
    filed = {flow: year_to_date(flow) for flow in FLOWS if year_to_date(flow) in data.rows.columns}
    plain_flows = [from_year_to_date(pl.col(column), 4).alias(flow) for flow, column in filed.items()]
    rows = data.rows.with_columns(plain_flows) if conventions.flows == "plain" else data.rows
    mergers = data.known_mergers
    is_filer = pl.lit(True)
    if "filer_type" in rows.columns:
        is_filer = pl.col("filer_type").is_in(list(population.filers or ["call_report"]))
    takes_part = pl.lit(True) if population.filers is None else is_filer

    transfers: pl.DataFrame | None
    if level == "holder":
        families = Families.of(holder_level.named(rows, data.is_warehouse).with_row_index().filter(takes_part), mergers)
        banks, transfers = holder_level.holder_rows(families, amounts), families.transfers()
        is_member = _membership(banks, population, start)
        is_counted = pl.zeros(rows.height, pl.Boolean, eager=True)
        is_counted.scatter(families.banks["index"], is_member.gather(families.banks["place"]))
        banks, in_system = banks.with_columns(pl.lit(0).alias(NOT_LENDING)), pl.lit(True)
    else:
        if (conventions.exclude_acquired_loans or conventions.hand_over_funds) and data.mergers is None:
            raise MissingDataError("the data has no mergers; run `dynprov backfill --mergers FILE`")
        acquired = pl.col("acquired_loans") if conventions.exclude_acquired_loans else pl.lit(0)
        banks, in_system = rows.with_columns(acquired.alias(NOT_LENDING)), is_filer
        is_member = is_counted = rows.select(takes_part & _membership(rows, population, start)).to_series()
        transfers = _handed_over(mergers) if conventions.hand_over_funds else None
    if not is_member.any():
        raise InputError(f"no {level} is in the scenario's population")

    rows = rows.with_columns(is_counted=is_filer & is_counted)
    sum_first = conventions.industry_flows == "sum-first"
    summed = [*amounts, *(filed.values() if sum_first else ())]
    system = totals(rows.lazy().filter("is_counted").select("period", *summed).collect(), summed)
    system = system.with_columns(bank_id=pl.lit(data.system_id))
    change = turnover(rows, pl.col("is_counted"), mergers)
    change = change.select(
        "period", (pl.lit(0) if conventions.entry_is_growth else pl.col("loans_population_change")).alias(NOT_LENDING)
    )
    system = system.with_columns(plain_flows if sum_first else []).join(change, on="period", maintain_order="left")
    as_floats = pl.col(*amounts, NOT_LENDING).cast(pl.Float64)
    banks = banks if is_member.all() else banks.filter(is_member)
    return Panel(data, banks.with_columns(as_floats), system.with_columns(as_floats), in_system, transfers, level)


def _handed_over(mergers: pl.DataFrame) -> pl.DataFrame:
    """A failed bank's fund went into its losses, so only mergers hand one over."""
    return mergers.filter(pl.col("merger_kind") != "failure").select(
        "period", giver_id="absorbed_bank_id", taker_id="bank_id", since=PERIOD - 1, share=1.0
    )


def _membership(rows: pl.DataFrame, population: Population, start: int | None) -> pl.Series:
    """State and size are those of the bank's first period in the window, so that no bank drifts in and out."""

    def at_start(column: str) -> pl.Expr:
        if column not in rows.columns:
            raise MissingDataError(f"the population is chosen by {column}, which the data lacks")
        return pl.col(column).filter(PERIOD >= (start or 0)).first().over("bank_id")

    conditions = []
    if population.banks is not None:
        if unknown := set(population.banks) - set(rows["bank_id"].unique()):
            raise InputError(f"the population names {min(unknown)!r}, which is no bank_id of the data")
        conditions.append(pl.col("bank_id").is_in(list(population.banks)))
    if population.states is not None:
        conditions.append(at_start("state").str.to_uppercase().is_in([state.upper() for state in population.states]))
    if population.min_assets is not None:
        conditions.append(at_start("assets") >= population.min_assets)
    return rows.with_columns(is_member=pl.all_horizontal(True, *conditions).fill_null(False))["is_member"]


def with_categories(
    rows: pl.DataFrame, long: pl.DataFrame, measures: Iterable[str]
) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """Spread a table of bank_id, period or report_date, and category into columns.

    A category without a row holds nothing, so it is 0 wherever the bank's total is known and split.
    """
    period = "period" if "period" in long.columns else "report_date"
    # A bank's categories follow one another in a mart, so only the first of them needs looking up.
    is_first = long.select(
        pl.col("bank_id").ne_missing(pl.col("bank_id").shift()) | pl.col(period).ne_missing(pl.col(period).shift())
    ).to_series()
    key = ["bank_id", period]
    firsts = (
        long.select(key)
        .filter(is_first)
        .join(rows.select(key).with_row_index(), on=key, how="left", maintain_order="left")
    )
    names = long["category"].unique().cast(pl.String).sort()
    places = firsts["index"].gather(is_first.cum_sum() - 1)
    cells = long["category"].cast(pl.Enum(names)).to_physical().cast(pl.Int64) * rows.height + places
    columns = []
    for measure in measures:
        known = long.select(cell=cells, value=pl.col(measure).cast(pl.Float64)).drop_nulls()
        wide = pl.zeros(names.len() * rows.height, pl.Float64, eager=True).scatter(known["cell"], known["value"])
        has_figures = range(names.len()) if measure == "loans" else (known["cell"] // rows.height).unique().sort()
        for at in has_figures:
            column = wide.slice(at * rows.height, rows.height)
            if rows[measure].has_nulls():
                column = pl.select(pl.when(rows[measure].is_not_null() | (column != 0)).then(column)).to_series()
            columns.append(column.alias(category_column(measure, names[at])))
    return rows.with_columns(columns), tuple(names)
