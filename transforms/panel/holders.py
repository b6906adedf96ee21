"""Holding companies, as the sums of their banks, and the banks that pass between them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import polars as pl

from dynprov.schemas.filings import HOLDER
from dynprov.transforms.panel.industry import totals
from dynprov.transforms.rows import PERIOD, SAME_BANK, blank_columns, earlier, first_that_holds, in_order, ratio

# A holder's sum is null unless the banks that report the item have this share of its loans.
_LEAST_COVERAGE = 0.99
_MOST_QUARTERS_CARRIED = 8
_ROWS_A_PART = 250_000
# A bank that vanishes with no merger on record has stayed in its holder if the other banks gained this much of it.
_LEAST_TAKEN_UP = 0.25
_LOANS, _PLACE = pl.col("loans"), pl.col("place")


def opening_column(column: str) -> str:
    return f"opening:{column}"


def with_holders(panel: pl.DataFrame) -> pl.DataFrame:
    """With holder_id and holder_basis. Where no source names a bank's holder, its last known one stands a while."""
    given = pl.col("holder_rssd_id")

    def last_known(value: pl.Expr) -> pl.Expr:
        return value.gather(pl.when(given.is_not_null()).then(pl.int_range(pl.len())).forward_fill())

    is_recent = (last_known(pl.col("bank_id")) == pl.col("bank_id")) & (
        PERIOD - last_known(PERIOD) <= _MOST_QUARTERS_CARRIED
    )
    holder = pl.when(is_recent).then(last_known(given))
    return (
        panel.lazy()
        .with_columns(
            holder_id=pl.format(f"{HOLDER}{{}}", pl.when(holder > 0).then(holder)),
            holder_name=pl.coalesce("holder_name", pl.when(is_recent).then(last_known(pl.col("holder_name")))),
            holder_basis=first_that_holds(
                {"none": given == 0, "filed": given > 0, "carried": is_recent, "unknown": True}
            ),
        )
        .collect(engine="in-memory")
    )


@dataclass(frozen=True)
class Families:
    """`banks` is sorted by bank and period. Its `place` is the row of `holders` that it is part of.

    `holders` is sorted likewise, under the holder's id as bank_id. Its `lead` is its largest bank's row.
    """

    banks: pl.DataFrame
    holders: pl.DataFrame
    mergers: pl.DataFrame

    @classmethod
    def of(cls, banks: pl.DataFrame, mergers: pl.DataFrame) -> Self:
        ids = banks.select(pl.coalesce("holder_id", "bank_id")).to_series()
        key = in_order(ids, banks["period"])
        order = banks.select("loans", key=key).with_row_index("lead")
        order = order.sort("key", "loans", "lead", descending=[False, True, False], nulls_last=True)
        places = pl.zeros(banks.height, pl.UInt32, eager=True).scatter(order["lead"], order["key"].rle_id())
        sizes = order["key"].rle().struct.field("len")
        leads = order["lead"].gather(sizes.cum_sum() - sizes)
        holders = pl.DataFrame(
            {"bank_id": ids.gather(leads), "period": banks["period"].gather(leads), "banks": sizes, "lead": leads}
        )
        return cls(banks.with_columns(place=places), holders, mergers)

    def summed(self, amounts: Sequence[str], of_lead: Iterable[str] = (), part: range | None = None) -> pl.DataFrame:
        """The rows of `holders`, or a `part`, with the sums of `amounts` and its largest bank's other columns."""
        amounts, part = list(dict.fromkeys(["loans", *amounts])), part or range(self.holders.height)
        holders = self.holders.slice(part.start, len(part))
        # Most holders have one bank, and need no adding up.
        is_shared = self.holders["banks"].gather(self.banks["place"]) > 1
        shared = self.banks.select("place", *amounts).filter(is_shared, _PLACE >= part.start, _PLACE < part.stop)
        sums, adding = totals(shared, amounts, ["place"], _LEAST_COVERAGE), set(amounts) - blank_columns(self.banks)
        places = sums["place"] - part.start
        leads = (column.gather(holders["lead"]) for column in self.banks.select(*amounts, *of_lead))
        columns = [lead.scatter(places, sums[lead.name]) if lead.name in adding else lead for lead in leads]
        return holders.drop("lead").hstack(columns)

    def share_of_loans(self, holds: pl.Expr) -> pl.Series:
        """For each holder's row, the share of its loans at the banks for which something holds."""
        found = self.banks.select("place", "loans", holds=holds.fill_null(False))
        sums = found.filter(_PLACE.is_in(found.filter("holds")["place"].implode())).group_by("place")
        shares = sums.agg(share=ratio((_LOANS * pl.col("holds")).sum(), _LOANS.sum()).fill_null(1))
        return pl.zeros(self.holders.height, pl.Float64, eager=True).scatter(shares["place"], shares["share"])

    @cached_property
    def _next(self) -> pl.DataFrame:
        """Each bank's row, with the row that has its loans in the `then` period: the next one of the data."""
        periods = self.banks["period"].unique().sort()
        goes_on = SAME_BANK.shift(-1, fill_value=False)
        rows = self.banks.select("bank_id", "period", "place", "loans").with_row_index("row")
        rows = rows.with_columns(then=PERIOD.replace_strict(periods, periods.shift(-1), return_dtype=pl.Int32))
        rows = rows.with_columns(
            heir=pl.when(goes_on, PERIOD.shift(-1) == pl.col("then")).then(pl.col("row") + 1),
            is_back_later=goes_on,
            rise=_LOANS - earlier(_LOANS).fill_null(0),
        )
        survivors = self.mergers.select("absorbed_bank_id", "bank_id", "period", "merger_kind").join(
            rows.select("bank_id", "period", survivor="row"), on=["bank_id", "period"]
        )
        gone = rows.filter(pl.col("heir").is_null(), pl.col("then").is_not_null()).join(
            survivors.drop("bank_id"), left_on=["bank_id", "then"], right_on=["absorbed_bank_id", "period"], how="left"
        )
        unplaced = gone.filter(pl.col("survivor").is_null(), ~pl.col("is_back_later"), pl.col("then") == PERIOD + 1)
        heirs = pl.concat([gone.drop_nulls("survivor").select("row", "survivor"), self._within(rows, unplaced, gone)])
        return rows.with_columns(
            rows["heir"].clone().scatter(heirs["row"], heirs["survivor"]),
            fails=pl.col("row").is_in(gone.filter(merger_kind="failure")["row"].implode()),
        ).with_columns(to=_PLACE.gather("heir"))

    def _within(self, rows: pl.DataFrame, unplaced: pl.DataFrame, gone: pl.DataFrame) -> pl.DataFrame:
        """Mergers inside a holder that are on no record, as `row` and `survivor`."""
        leaving = unplaced.with_columns(later=self._later.gather(unplaced["place"])).drop_nulls("later")
        bought = gone.group_by(row="survivor").agg(bought=_LOANS.sum())
        sisters = rows.filter(_PLACE.is_in(leaving["later"].implode())).join(bought, on="row", how="left").sort("row")
        rise = pl.col("rise").fill_null(0) - pl.col("bought").fill_null(0)
        gains = sisters.group_by(later="place").agg(gain=rise.sum(), survivor=pl.col("row").get(rise.arg_max()))
        is_taken_up = pl.col("gain") >= _LEAST_TAKEN_UP * _LOANS.sum().over("later")
        return leaving.drop("survivor").join(gains, on="later").filter(is_taken_up).select("row", "survivor")

    @cached_property
    def _later(self) -> pl.Series:
        """The place of the same holder a period later."""
        place = pl.int_range(pl.len(), dtype=pl.UInt32)
        return self.holders.select(pl.when(earlier(PERIOD).is_not_null()).then(place).shift(-1)).to_series()

    def openings(self, columns: Sequence[str]) -> pl.DataFrame:
        """Where a holder's banks have changed: what its present ones had a period ago. Elsewhere null.

        A bank that starts to file opens with what it first reports, beyond what it took over.
        """
        rows = self._next.with_columns(later=self._later.gather(self._next["place"]), is_new=earlier(PERIOD).is_null())
        passing = pl.col("heir").is_not_null() & (pl.col("then") == PERIOD + 1)
        moved = rows.filter(pl.col("to").ne_missing(pl.col("later")))
        has_past = pl.concat([rows.filter(passing)["to"], self._later.drop_nulls()])
        changed = pl.concat([moved["to"], moved["later"], rows.filter("is_new")["place"]]).drop_nulls().unique()
        changed = changed.filter(changed.is_in(has_past.implode())).implode()

        before = rows.filter(passing, pl.col("to").is_in(changed))
        inherited = before.group_by(row="heir").agg(inherited=_LOANS.sum())
        new = rows.filter("is_new", _PLACE.is_in(changed)).join(inherited, on="row", how="left")
        own = ratio(_LOANS - pl.col("inherited").fill_null(0), _LOANS).clip(0).fill_null(0)
        parts = pl.concat([before.select("row", place="to", share=1.0), new.select("row", "place", share=own)])
        parts = parts.sort("row", "place")
        figures = self.banks.select(columns)[parts["row"]].select(pl.all() * parts["share"])
        sums = figures.with_columns(parts["place"]).group_by("place").agg(pl.all())
        sums = sums.with_columns(
            pl.when(pl.col(columns).list.drop_nulls().list.len() > 0).then(pl.col(columns).list.sum())
        )
        blank = pl.repeat(None, self.holders.height, dtype=pl.Float64, eager=True)
        return pl.DataFrame(
            {opening_column(name): blank.clone().scatter(sums["place"], sums[name]) for name in columns}
        )

    def transfers(self) -> pl.DataFrame:
        """The `share` of its fund that a holder gives up after `since`, and who has it as `period` opens.

        A bank takes the share that it has of the loans. No one gets that of a bank which fails or closes.
        """
        ids = self.holders["bank_id"]
        rows = self._next.with_columns(giver_id=ids.gather(self._next["place"]), taker_id=ids.gather(self._next["to"]))
        pauses = pl.col("heir").is_null() & pl.col("is_back_later")
        leaves = pl.col("then").is_not_null() & ~pauses & pl.col("taker_id").ne_missing(pl.col("giver_id"))
        rows = rows.filter(_PLACE.is_in(rows.filter(leaves)["place"].implode()))
        share = ratio(_LOANS.fill_null(0), _LOANS.sum().over("place")).fill_null(1 / pl.len().over("place"))
        return (
            rows.with_columns(share=share)
            .filter(leaves)
            .select("giver_id", "share", pl.when(~pl.col("fails")).then("taker_id"), since=PERIOD, period="then")
        )


def holder_quarters(panel: pl.DataFrame, amounts: Sequence[str], mergers: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The mart in parts, for the quarters in which any holder is known. Elsewhere a bank would pass for a company."""
    known = panel.lazy().filter(pl.col("holder_basis") != "unknown").select(PERIOD.unique()).collect()["period"]
    described = ("quarter", "report_date", "synthetic", "name", "holder_name", "holder_basis", "holder_id")
    banks = panel.select("bank_id", "period", *amounts, *described, lead_bank_id="bank_id")
    is_known = banks["period"].is_in(known.implode())
    families = Families.of(banks if is_known.all() else banks.filter(is_known), mergers)
    opening = pl.coalesce(pl.col(opening_column("loans")).round(), earlier(_LOANS))
    changes = (
        families.summed(())
        .hstack(families.openings(["loans"]))
        .select(loans_population_change=opening - earlier(_LOANS).fill_null(0), credit_growth=_LOANS - opening)
    )
    for start in range(0, changes.height, _ROWS_A_PART):
        rows = families.summed(amounts, (*described, "lead_bank_id"), range(start, start + _ROWS_A_PART))
        yield rows.hstack(changes.slice(start, _ROWS_A_PART)).with_columns(name=holder_name(), holder_id="bank_id")


def holder_name() -> pl.Expr:
    """From its largest bank's columns. Some sources give a holder's id and no name."""
    unnamed = pl.format("The holder of {}", "name")
    return pl.when(pl.col("holder_id").is_null()).then("name").otherwise(pl.coalesce("holder_name", unnamed))
