"""What banks filed as they moved to CECL, beside what a rule would have had the same banks hold and release."""

from dataclasses import dataclass
from typing import Self

import polars as pl

from dynprov.schemas.declared import declared
from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.notes import Note, important
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.provisioning.outcomes import absorbed
from dynprov.transforms.rows import PERIOD, ratio

COLUMNS = ("uses_cecl", "allowance_adjustments_ytd")
FILED = ("allowance", "first_day_rise", "provisions_first_year", "provisions_second_year")
MODELLED = ("fund_held", "fund_released", "general_provision_first_year", "general_provision_second_year")
_USES, _EVE = pl.col("uses_cecl"), pl.col("eve")


@dataclass(frozen=True)
class Groups:
    """`members` has group, bank_id, the `eve` of the group's year, and the period that first shows CECL."""

    members: pl.DataFrame
    filed: pl.DataFrame
    notes: list[Note]

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Self:
        rows = rows.filter(PERIOD >= 4 * min(group["year"] for group in declared("cecl")["groups"]) - 1)
        flags = rows.select("bank_id", "period", "uses_cecl").drop_nulls()
        parts, notes = [], []
        for group in declared("cecl")["groups"]:
            eve = 4 * group["year"] - 1
            before = flags.filter(PERIOD == eve, ~_USES).select("bank_id")
            shown = flags.filter(PERIOD.is_between(eve + 1, eve + 4))["period"].min()
            then = flags.filter(PERIOD.eq_missing(shown), _USES == group["adopts"]).select("bank_id", shown=PERIOD)
            later = flags.filter(PERIOD.is_between(eve + 1, eve + 8), _USES, not group["adopts"])
            found = then.join(before, on="bank_id", how="semi").join(later, on="bank_id", how="anti")
            parts.append(found.with_columns(group=pl.lit(group["name"]), eve=eve, adopts=group["adopts"]))
            if found.height and (first := found["shown"][0]) != eve + 1 and group["adopts"]:
                said = "For those that {group}, the first day's rise is the year to {quarter}."
                notes.append(important("late_first_day", said, group=group["name"], quarter=QUARTERS.label(first)))
        members = pl.concat(parts)
        if not members["adopts"].any():
            raise MissingDataError(
                "only Call Reports show who adopted CECL, and the warehouse has none that do;"
                " run `dynprov backfill --from 2019Q4 --to 2021Q4`"
            )
        own = rows.join(members, on="bank_id")
        on_eve, rise = PERIOD == _EVE, pl.col("allowance_adjustments_ytd").filter(PERIOD == pl.col("shown"))
        filed = own.group_by("group").agg(
            _EVE.first(),
            pl.col("loans", "allowance").filter(on_eve).sum(),
            banks=on_eve.sum(),
            median_assets=pl.col("assets").filter(on_eve).median(),
            first_day_rise=pl.when(pl.col("adopts").first(), rise.count() > 0).then(rise.sum()),
            **_by_year(pl.col("provisions"), "provisions"),
        )
        filed = members.select("group").unique(maintain_order=True).join(filed, on="group", maintain_order="left")
        return cls(members, filed, notes)

    def modelled(self, paths: pl.DataFrame | pl.LazyFrame) -> pl.DataFrame:
        """The groups' funds under one rule."""
        rows = paths.lazy().filter(PERIOD >= self.members["eve"].min())
        rows = rows.select("bank_id", "period", "general_allowance", "general_provision", released=absorbed())
        held = pl.col("general_allowance").filter(PERIOD == _EVE)
        sums = (
            rows.join(self.members.lazy(), on="bank_id")
            .group_by("group")
            .agg(
                fund_held=pl.when(held.len() > 0).then(held.sum()),
                fund_released=_by_year(pl.col("released"), "released")["released_first_year"],
                **_by_year(pl.col("general_provision"), "general_provision"),
            )
        )
        return self.filed.drop(FILED).join(sums.collect(), on="group", maintain_order="left")

    def table(self, modelled: dict[str, pl.DataFrame]) -> pl.DataFrame:
        """Filed and modelled figures share no row and no column, but for the size of the group."""
        parts = (rows.with_columns(basis=pl.lit("modelled"), scenario=pl.lit(name)) for name, rows in modelled.items())
        blank = pl.DataFrame(schema={"scenario": pl.String, **dict.fromkeys(MODELLED, pl.Float64)})
        rows = pl.concat([self.filed.with_columns(basis=pl.lit("filed")), *parts, blank], how="diagonal_relaxed")
        return rows.with_columns(
            *(ratio(pl.col(name), pl.col("loans")).alias(f"{name}_share") for name in (*FILED, *MODELLED)),
            quarter=QUARTERS.labels(rows["eve"]),
        )


def _by_year(flow: pl.Expr, name: str) -> dict[str, pl.Expr]:
    """The flow's sum in each of the two years after the eve; null unless all four quarters have it."""
    years = {"first": 0, "second": 1}
    within = {label: ((PERIOD - _EVE - 1) // 4 == year) & flow.is_not_null() for label, year in years.items()}
    return {
        f"{name}_{label}_year": pl.when(PERIOD.filter(inside).n_unique() == 4).then(flow.filter(inside).sum())
        for label, inside in within.items()
    }
