"""The banks or holders that a scenario takes from the data, and their sum."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import polars as pl

from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.periods import Frequency
from dynprov.schemas.tables import year_to_date
from dynprov.transforms.panel.breaks import break_notes
from dynprov.transforms.panel.holders import Families
from dynprov.transforms.panel.industry import LEAST_COVERAGE, coverage, describe_part, part_notes, totals
from dynprov.transforms.provisioning import holder_level
from dynprov.transforms.provisioning.dataset import FLOWS, STOCKS, Dataset
from dynprov.transforms.provisioning.settings import Conventions, Level, Population
from dynprov.transforms.rows import PERIOD, from_year_to_date

# The part of a change in loans that is no lending: acquisitions, or a change in who files.
NOT_LENDING = "not_lending"
_NEARLY_ALL = 0.99


@dataclass(frozen=True)
class Cohort:
    """The banks or holders of a scenario, and `system`: their sum as if it were one bank.

    `transfers` are the funds that pass between them, as `Families.transfers` describes.
    """

    data: Dataset
    banks: pl.DataFrame
    system: pl.DataFrame
    in_system: pl.Expr
    transfers: pl.DataFrame | None = None
    level: Level = "bank"
    _said: dict[tuple[int, int], list[Note]] = field(default_factory=dict, init=False)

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

    def caveats(self, first: int, last: int, items: Collection[str]) -> list[Note]:
        """What a reader must know of a result that uses these items over this window."""
        if (first, last) not in self._said:
            self._said[first, last] = self._window_notes(first, last)
        return [*self.data.notes, *self._said[first, last], *break_notes(self.data.breaks, first, last, items)]

    def _window_notes(self, first: int, last: int) -> list[Note]:
        part = self.part_of_industry(first, last)
        return [
            *part_notes(part),
            *(holder_level.notes(self.banks, first, last, self.frequency) if self.level == "holder" else []),
            *self._coverage_notes(first, last),
            *self._merger_notes(first, last),
            *self._turnover_notes(first, last),
        ]

    def part_of_industry(self, first: int, last: int) -> str | None:
        """What the system's sums cover, in words, if they are too small to stand for the US."""
        if (industry := self.data.industry) is None:
            return None
        sums = self.system.select("period", "banks", "loans").join(industry.select("period", "loans_missing"), "period")
        return describe_part(sums.filter(PERIOD.is_between(first, last)))

    def _merger_notes(self, first: int, last: int) -> list[Note]:
        if self.data.breaks is None or first == last:
            return []
        if not (known := self.data.known_mergers["period"]).len():
            said = "No mergers are known: a pooled year counts twice, and loans bought from thrifts count as growth."
            return [important("no_mergers", said)]
        if last <= (latest := known.sort()[-1]) + 1:
            return []
        harm = (
            "loans bought since count as a holder's growth"
            if self.level == "holder"
            else "a year pooled since counts twice"
        )
        said = f"No merger is known after {{period}}, so {harm}; `dynprov update` fetches them."
        return [important("mergers_end_early", said, period=self.frequency.label(latest))]

    def _turnover_notes(self, first: int, last: int) -> list[Note]:
        moved = self.system.filter(PERIOD.is_between(first, last), pl.col(NOT_LENDING).abs() > 1e-9 * pl.col("loans"))
        said = (
            "Banks enter, leave or skip in {periods}. The total's lending is only what banks add between two reports in"
            " a row, so a buyer's purchase counts; --with conventions.entry_is_growth=true takes the total's own"
            " change."
        )
        is_said = moved.height and not self.data.is_warehouse and self.data.mergers is None
        return [background("table_turnover", said, periods=self.frequency.ranges(moved["period"]))] * bool(is_said)

    def _coverage_notes(self, first: int, last: int) -> list[Note]:
        """The system's provisions are a sum over the banks that have them, and its loans a sum over all."""
        rows = self.banks.lazy().filter(self.in_system, PERIOD.is_between(first, last))
        shares = rows.group_by("period").agg(share=coverage("provisions")).collect()
        thin = shares.filter(pl.col("share").is_between(LEAST_COVERAGE, _NEARLY_ALL))
        if thin.is_empty():
            return []
        lacking = thin.select(1 - pl.col("share").min()).item()
        said = "In {periods}, the system's provisions leave out banks with up to {share:.0%} of loans."
        return [important("thin_provisions", said, periods=self.frequency.ranges(thin["period"]), share=lacking)]

    def named(self, results: pl.DataFrame, first: int, last: int) -> pl.DataFrame:
        """With each bank's name as it stood at the end of a window."""
        name = pl.col("name") if "name" in self.banks.columns else pl.lit(None, pl.String)
        rows = self.banks.select("bank_id", "period", name=name).filter(PERIOD <= last)
        part = self.part_of_industry(first, last)
        system = pl.DataFrame(
            {"bank_id": self.data.system_id, "name": part and f"Not the US: {part}"},
            dict.fromkeys(("bank_id", "name"), pl.String),
        )
        names = rows.unique("bank_id", keep="last").drop("period").vstack(system)
        return results.join(names, on="bank_id", how="left", maintain_order="left")

    def only(self, bank_ids: Iterable[str]) -> "Cohort":
        """The same system, with fewer banks beside it."""
        return replace(self, banks=self.banks.filter(pl.col("bank_id").is_in(list(bank_ids))))

    def with_givers(self, bank_ids: Iterable[str]) -> list[str]:
        """These banks, and all whose funds reach them."""
        found, count = set(bank_ids), 0
        while self.transfers is not None and len(found) > count:
            count = len(found)
            found |= set(self.transfers.filter(pl.col("taker_id").is_in(list(found)))["giver_id"])
        return list(found)


def make_cohort(
    data: Dataset, population: Population, conventions: Conventions, start: int | None = None, level: Level = "bank"
) -> Cohort:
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
            raise MissingDataError("the data has no mergers; run `dynprov update`, or `dynprov rebuild --mergers FILE`")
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
    change = data.turnover(rows, pl.col("is_counted"))
    change = change.select(
        "period", (pl.lit(0) if conventions.entry_is_growth else pl.col("loans_population_change")).alias(NOT_LENDING)
    )
    system = system.with_columns(plain_flows if sum_first else []).join(change, on="period", maintain_order="left")
    as_floats = pl.col(*amounts, NOT_LENDING).cast(pl.Float64)
    banks = banks if is_member.all() else banks.filter(is_member)
    return Cohort(data, banks.with_columns(as_floats), system.with_columns(as_floats), in_system, transfers, level)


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
    named = {*(population.banks or ()), *population.without}
    if named and (unknown := named - set(rows["bank_id"].unique())):
        raise InputError(f"the population names {min(unknown)!r}, which is no bank_id of the data")
    if population.without:
        conditions.append(~pl.col("bank_id").is_in(list(population.without)))
    if population.banks is not None:
        conditions.append(pl.col("bank_id").is_in(list(population.banks)))
    if population.states is not None:
        conditions.append(at_start("state").str.to_uppercase().is_in([state.upper() for state in population.states]))
    if population.min_assets is not None:
        conditions.append(at_start("assets") >= population.min_assets)
    return rows.select(pl.all_horizontal(pl.repeat(True, pl.len()), *conditions).fill_null(False)).to_series()
