"""The failed banks' funds, beside what each failure cost the FDIC."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import polars as pl

from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.fates import departures_of_banks
from dynprov.transforms.provisioning.outcomes import summarise
from dynprov.transforms.rows import PERIOD

CAVEATS = (
    important(
        "no_bank_saved",
        "A fund moves losses in time and adds no capital: it is saved out of the same earnings. So a fund that covers"
        " the FDIC's cost does not show that the bank would have survived, or that the cost would have been less.",
    ),
    background(
        "failure_costs",
        "A cost is the FDIC's latest estimate, and is made after the bank's last report. Only a failure that cost"
        " something can count as covered.",
    ),
)
_COST, _PEAK, _FINAL = pl.col("estimated_cost"), pl.col("peak_general_allowance"), pl.col("final_general_allowance")
_FUNDS = pl.Schema(
    dict.fromkeys(("scenario", "bank_id", "outcome"), pl.String)
    | dict.fromkeys(("peak_period", "last_period"), pl.Int32)
    | dict.fromkeys(("peak_general_allowance", "final_general_allowance"), pl.Float64)
)


@dataclass(frozen=True)
class Failed:
    """`rows` are the failures that ended a bank of the data."""

    rows: pl.DataFrame

    @classmethod
    def of(cls, data: Dataset, first: str | None = None, last: str | None = None) -> Self:
        if data.failures is None:
            raise MissingDataError(
                "the warehouse has no failures; run `dynprov update`, or `backfill --input` their list"
            )
        ends = (
            departures_of_banks(data).filter(fate="failed").select("bank_id", period="gone_from", last_report="period")
        )
        rows = data.failures.join(ends, on=["bank_id", "period"]).unique("bank_id", keep="last")
        rows = rows.filter(
            PERIOD >= (QUARTERS.first(first) if first else 0), PERIOD <= (QUARTERS.last(last) if last else PERIOD)
        )
        if rows.is_empty():
            raise MissingDataError("none of the warehouse's banks failed" + " in those periods" * bool(first or last))
        return cls(rows)

    @property
    def bank_ids(self) -> list[str]:
        return self.rows["bank_id"].to_list()

    def funds(self, paths: pl.LazyFrame) -> pl.DataFrame:
        """Of the banks whose last report lies in the window: a later one's fund is not yet what it failed with."""
        figures = ("general_allowance", "general_provision", "unabsorbed_provision", "departed_allowance")
        own = paths.select("bank_id", "account", "period", *figures, end=PERIOD.max())
        own = own.join(self.rows.lazy().select("bank_id", "last_report"), on="bank_id", maintain_order="left")
        return summarise(own.filter(pl.col("last_report") <= pl.col("end")).collect())

    def each(self, funds: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
        """From each scenario's `funds`."""
        parts = (own.with_columns(scenario=pl.lit(name)).select(_FUNDS.names()) for name, own in funds.items())
        rows = pl.concat([_FUNDS.to_frame(), *parts], how="vertical_relaxed").join(self.rows, on="bank_id")
        rows = rows.sort(pl.col("scenario").cast(pl.Enum(list(funds))), -_COST, "bank_id", nulls_last=True)
        dates = (QUARTERS.labels(rows[f"{which}_period"]).alias(f"{which}_quarter") for which in ("peak", "last"))
        return rows.select(
            "scenario", "bank_id", "name", "failure_date", "assets", _COST, _PEAK, _FINAL, *dates, "outcome"
        )

    @staticmethod
    def by_rule(each: pl.DataFrame) -> pl.DataFrame:
        def if_costed(value: pl.Expr) -> pl.Expr:
            return pl.when(_COST.count() > 0).then(value)

        return each.group_by("scenario", maintain_order=True).agg(
            failures=pl.len(),
            estimated_cost=if_costed(_COST.sum()),
            peak_general_allowance=_PEAK.sum(),
            final_general_allowance=_FINAL.sum(),
            peak_covers_cost=if_costed(((_COST > 0) & (_PEAK >= _COST)).sum()),
            final_covers_cost=if_costed(((_COST > 0) & (_FINAL >= _COST)).sum()),
            never_dry=(pl.col("outcome") == "positive").sum(),
            free_failures=(_COST <= 0).sum(),
            unknown_costs=_COST.null_count(),
        )

    def notes(self, each: pl.DataFrame) -> list[Note]:
        """Of the first scenario. Its sums can hide that the largest funds are not where the cost was."""
        first = each.filter(pl.col("scenario") == pl.col("scenario").first())
        free, notes = first.filter(_COST <= 0), []
        said = (
            "Of {failures:,} failures, {costly:,} are known to have cost the FDIC something. Under {scenario} the peak"
            " fund covers that cost for {peak_covers_cost:,} of them, and the fund at the last report for"
            " {final_covers_cost:,}. Those that cost nothing are {free_failures:,} more."
        )
        for sums in self.by_rule(first).to_dicts():
            unknown = "The list of failures gives no costs; BankFind's has them, and `dynprov update` fetches it."
            costly = first.filter(_COST > 0).height
            notes.append(
                important("covered", unknown if sums["estimated_cost"] is None else said, costly=costly, **sums)
            )
        if free.height and (share := free.select(_PEAK.sum()).item()):
            said = (
                "Under {scenario}, {share:.0%} of the peak funds are those of failures that cost the FDIC nothing,"
                " most of all {name}."
            )
            largest = free.sort(_PEAK).row(-1, named=True)
            facts = {"scenario": largest["scenario"], "name": largest["name"]}
            notes.append(important("free_failures", said, share=share / first.select(_PEAK.sum()).item(), **facts))
        if left_out := self.rows.height - each["bank_id"].n_unique():
            said = "Failures left out, as their last report is outside the window or the population: {failures:,}."
            notes.append(background("failures_left_out", said, failures=left_out))
        return notes
