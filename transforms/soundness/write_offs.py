"""The write-offs that `stress` fits: as filed, or inferred from provisions and the allowance."""

import polars as pl

from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.notes import Note, important
from dynprov.transforms.panel.breaks import allowance_jumps
from dynprov.transforms.provisioning.book import PROVISIONS
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.rows import PERIOD, earlier


def write_offs(cohort: Cohort, *, inferred: bool) -> tuple[pl.Expr, list[Note]]:
    if inferred:
        return _inferred(cohort)
    if not cohort.has("charge_offs"):
        raise MissingDataError(
            "the data has no charge-offs; --infer-write-offs takes them from provisions and the allowance"
        )
    if cohort.has("recoveries"):
        return pl.col("charge_offs") - pl.col("recoveries"), []
    return pl.col("charge_offs"), [
        important("gross_write_offs", "The data has no recoveries, so write-offs are gross.")
    ]


def _inferred(cohort: Cohort) -> tuple[pl.Expr, list[Note]]:
    """An allowance also moves with mergers and changes of accounting. Unless that move is filed, it is bridged."""
    cohort.require("allowance")

    def column(name: str) -> pl.Expr:
        return pl.col(name) if name in cohort.banks else pl.lit(None)

    at_jump = PERIOD.is_in(allowance_jumps() if cohort.data.breaks is not None else [])
    adjustments = column("allowance_adjustments")
    if cohort.data.is_warehouse:
        # In the industry's sum, adjustments are mostly allowances that pass between its own banks, or come with
        # new filers. Only CECL's first day is a true one.
        is_first_day = PERIOD.is_in(allowance_jumps(measured_by="allowance_adjustments"))
        adjustments = pl.when((pl.col("label") != cohort.data.system_id) | is_first_day).then(adjustments)
    has_merged = (column("acquired_loans") > 0).fill_null(False)
    is_distorted = column("is_restated").fill_null(False) | (adjustments.is_null() & (at_jump | has_merged))
    plain = PROVISIONS + adjustments.fill_null(0) - (pl.col("allowance") - earlier(pl.col("allowance")))
    bridged = pl.when(~is_distorted).then(plain).interpolate().over("bank_id")
    note = "Net write-offs are INFERRED, as provisions and adjustments less the change in the allowance."
    note += (
        " A quarter with a merger, a restart or an unmeasured change of accounting lies evenly between its neighbours."
        if cohort.data.is_warehouse
        else " Mergers and changes of accounting distort them, unless they are in allowance_adjustments."
    )
    return pl.when(~is_distorted).then(plain).when(plain.is_not_null()).then(bridged), [
        important("inferred_write_offs", note)
    ]
