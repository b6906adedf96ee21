"""Credit cycles: each is a run of good years, and the spell of high losses that ends it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.periods import runs
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.triggers import period_span
from dynprov.transforms.rows import PERIOD, ratio

# With no recession in it, a spell is a downturn if a year's provisions reach this multiple of their average.
_PRONOUNCED = 1.25
Span = tuple[int, int]


@dataclass(frozen=True)
class Cycle:
    number: int
    first: int
    last: int
    downturn_from: int | None

    @property
    def downturn(self) -> range:
        return range(0) if self.downturn_from is None else range(self.downturn_from, self.last + 1)


@dataclass(frozen=True)
class Cycles:
    """The cycles that cover a window; the periods against which funds are judged; and how those were chosen."""

    cycles: list[Cycle]
    downturn: list[int]
    note: Note


def find_cycles(data: Dataset, first: int, last: int, given: Sequence[str] = ()) -> Cycles:
    """They are the whole data's, cut to the window, so that every bank, population and rule has the same ones."""
    costs = _costs(data)
    if given:
        spans = runs(
            p for text in given for start, end in [period_span(text, data.frequency)] for p in range(start, end + 1)
        )
        how = "as given"
    else:
        spans, how = list(_downturns(data, costs)), "recessions, and spells of high provisions"
    cycles: list[Cycle] = []
    start = first
    for begins, ends in spans:
        if ends >= first and begins <= last:
            cycles.append(Cycle(len(cycles) + 1, start, min(ends, last), max(begins, first)))
            start = ends + 1
    if start <= last:
        cycles.append(Cycle(len(cycles) + 1, start, last, None))

    downturn = [period for cycle in cycles for period in cycle.downturn]
    weigh = background if downturn else important
    if not (downturn or given):
        inside = costs.filter(PERIOD.is_between(first, last))
        downturn = inside.filter(pl.col("cost") > pl.col("cost").mean() * (1 + 1e-9))["period"].to_list()
        how = "merely when provisions were above their average, since the window has no true downturn"
    periods = data.frequency.ranges(downturn) or "outside the window"
    return Cycles(cycles, downturn, weigh("downturn", f"The downturn is {{periods}} ({how}).", periods=periods))


def _costs(data: Dataset) -> pl.DataFrame:
    """The system's provisions over loans, for every period from its first to its last."""
    every = pl.DataFrame({"period": range(data.periods[0], data.periods[-1] + 1)}, {"period": pl.Int32})
    return every.join(data.system_sums, on="period", how="left", maintain_order="left").select(
        "period", cost=ratio(pl.col("provisions"), pl.col("loans"))
    )


def _downturns(data: Dataset, costs: pl.DataFrame) -> Iterator[Span]:
    """Spells are found on a one-year average, so that no season passes for one, and are dated on the raw figures."""
    per_year, cost = data.frequency.per_year, pl.col("cost")
    usual = pl.when(cost.mean() > 0).then(cost.mean() * (1 + 1e-9))
    rows = costs.with_columns(
        yearly=cost.rolling_mean(per_year, center=True, min_samples=per_year // 2 + 1) / usual,
        is_high=cost > usual,
        in_recession=PERIOD.is_in(recession_periods(data)),
    )
    spells: list[Span] = []
    for start, end in runs(rows.filter((pl.col("yearly") > 1) | pl.col("in_recession"))["period"]):
        is_relapse = spells and start - spells[-1][1] <= per_year
        spells.append((spells.pop()[0] if is_relapse else start, end))
    for start, end in spells:
        spell = rows.filter(PERIOD.is_between(start, end))
        counts = spell["in_recession"].any() or (spell["yearly"] >= _PRONOUNCED).any()
        hard = spell.filter(pl.col("is_high") | pl.col("in_recession"))["period"]
        if counts and spell["cost"].count() and hard.len():
            yield hard[0], hard[-1]


def recession_periods(data: Dataset) -> list[int]:
    """The data's periods that have a month of recession."""
    if data.recessions is None:
        return []
    own, months = data.recessions.frequency.months, data.frequency.months
    marked = data.recessions.values.filter(pl.col("value") > 0)["period"]
    return sorted({(period * own + month) // months for period in marked for month in range(own)})
