"""What became of the banks themselves: a fund that lasted is no sign that its bank did."""

from collections.abc import Iterator, Sequence

import polars as pl

from dynprov.schemas.notes import Note, by_share, important
from dynprov.transforms.panel.exits import MOST_QUARTERS_FILED_ON, PRESUMED
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.rows import PERIOD, SAME_BANK, first_that_holds

_IS_LAST = ~SAME_BANK.shift(-1, fill_value=False)
_GONE, _FATE = pl.col("gone_from"), pl.col("fate")
GONE = "bank_gone"
LASTED_COLUMNS = ("banks_lasted", "lasted_but_failed", "lasted_but_merged")


def departures(cohort: Cohort) -> pl.DataFrame:
    """For each bank or holder: the period that it is `gone_from`, and its `fate` from then on, if that is known."""
    banks = departures_of_banks(cohort.data)
    if cohort.level == "bank":
        return banks.drop("period")
    lasts = cohort.banks.select("bank_id", "period", "lead_id").filter(_IS_LAST)
    rows = lasts.join(banks, left_on=["lead_id", "period"], right_on=["bank_id", "period"], how="left")
    # Where its largest bank files on, another holder has taken that over, unless nothing is known of its holder.
    is_known = pl.col("holder_basis") != "unknown" if "holder_basis" in cohort.data.rows else pl.lit(True)
    later = cohort.data.rows.select(lead_id="bank_id", period=PERIOD - 1, passed_on=is_known)
    rows = rows.join(later, on=["lead_id", "period"], how="left")
    fate = pl.coalesce(_FATE, first_that_holds({"merged": "passed_on"}))
    return rows.select("bank_id", _GONE.fill_null(PERIOD + 1), fate)


def departures_of_banks(data: Dataset) -> pl.DataFrame:
    known = pl.col("exit_basis") if "exit_basis" in data.rows else pl.lit(None)
    lasts = data.rows.select("bank_id", "period", exit_basis=known.cast(pl.String)).filter(_IS_LAST)
    failures = data.known_failures.group_by("bank_id").agg(failed_in=PERIOD.max())
    basis, failed_in = pl.col("exit_basis"), pl.col("failed_in")
    has_failed = failed_in >= PERIOD - MOST_QUARTERS_FILED_ON
    # A list says nothing of the periods beyond its own. Its last may be half listed, but a failure is news at once.
    no_failure = (PERIOD + 1).is_between(*_span(data.known_failures))
    no_merger = (PERIOD + 1).is_between(*_span(data.known_mergers), closed="left")
    cases = {
        "failed": has_failed | (basis == "failure"),
        "merged": (basis == "merger") | ((basis == PRESUMED) & no_failure),
        "closed": (basis == "unknown") & no_failure & no_merger,
    }
    return lasts.join(failures, on="bank_id", how="left").select(
        "bank_id",
        "period",
        gone_from=pl.when(has_failed).then(failed_in).otherwise(PERIOD + 1),
        fate=first_that_holds(cases),
    )


def _span(events: pl.DataFrame) -> tuple[int, int]:
    first, last = events.select(first=PERIOD.min(), last=PERIOD.max()).fill_null(0).row(0)
    return first, last


def with_fates(rows: pl.DataFrame, gone: pl.DataFrame, end: pl.Expr | int) -> pl.DataFrame:
    """With each bank's `fate` as at a period. `gone` is what `departures` gives."""
    fate = pl.when(_GONE <= end).then(_FATE).otherwise(pl.lit("active"))
    return rows.join(gone, on="bank_id", how="left", maintain_order="left").with_columns(fate=fate).drop("gone_from")


def fate_notes(cohort: Cohort, bank_ids: Sequence[str], end: int) -> Iterator[Note]:
    """For each of these that is gone by then."""
    for bank_id, period, fate in departures(cohort).filter(pl.col("bank_id").is_in(bank_ids), _GONE <= end).rows():
        said = (
            f"The {cohort.level} {{bank_id}} {'{fate}' if fate else 'stopped filing, for no known reason,'} in"
            f" {{period}}."
        )
        said += " A fund adds no capital, so what it held does not show that it would have survived." * (
            fate == "failed"
        )
        yield important(GONE, said, bank_id=bank_id, fate=fate, period=cohort.frequency.label(period))


def lasted_counts(fates: pl.Series) -> dict[str, int | None]:
    """From the fates of the banks whose fund lasted. Where none is known to have gone that way, some still may have."""
    gone = (int((fates == fate).sum()) or (None if fates.has_nulls() else 0) for fate in ("failed", "merged"))
    return dict(zip(LASTED_COLUMNS, (fates.len(), *gone), strict=True))


def lasted_notes(fates: pl.Series, when: str = "", **facts: object) -> list[Note]:
    """The same in words, unless all those banks are still there."""
    counts = {name: int((fates == name).sum()) for name in ("failed", "merged", "closed")}
    counts["unknown"] = fates.null_count()
    words = {name: f"{{{name}:,}} {name}" for name in counts} | {"unknown": "{unknown:,} left for no known reason"}
    if not (listed := ", ".join(words[name] for name, count in counts.items() if count)):
        return []
    said = f"Of the banks whose fund never ran dry{when}, {{banks:,}} in all, {listed}; see `fate`."
    return [by_share(sum(counts.values()) / fates.len())("lasted_but_gone", said, banks=fates.len(), **counts, **facts)]
