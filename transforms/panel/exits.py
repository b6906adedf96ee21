"""Why each bank stops filing, and which are missing from a quarter for no known reason."""

from collections.abc import Collection

import polars as pl

from dynprov.schemas.declared import declared
from dynprov.schemas.filings import BANK_IN_WORDS, bank_findings
from dynprov.schemas.periods import QUARTERS, quarter_index
from dynprov.transforms.panel.industry import IS_FILER, MISSING, is_large
from dynprov.transforms.rows import PERIOD, SAME_BANK, earlier, first_that_holds

_RULES = declared("checks")["missing_banks"]
_LOANS, _BACK = pl.col("loans"), pl.col("back_in")
PRESUMED = "presumed_merger"
# By a failed bank in the FDIC's hands. One that files for longer was rescued, and ends in some other way.
MOST_QUARTERS_FILED_ON = 4


def exits(
    panel: pl.DataFrame, events: pl.DataFrame, placed: pl.DataFrame, failures: pl.DataFrame, loaded: Collection[int]
) -> pl.DataFrame:
    """Each last report before a loaded quarter that lacks the bank: its row's `index`, and its `exit_basis`.

    The panel is sorted by bank and period. `events` are all the mergers on record, and `placed` those between filers.
    """
    rows = panel.select(
        *("bank_id", "name", "period", "loans", "holder_id"),
        is_filer=IS_FILER,
        back_in=pl.when(SAME_BANK.shift(-1)).then(PERIOD.shift(-1)),
        loans_before=earlier(_LOANS),
    ).with_row_index()
    sizes = rows.group_by("period").agg(all_loans=(_LOANS * pl.col("is_filer")).sum(), banks=pl.col("is_filer").sum())
    periods = pl.Series(sorted(loaded), dtype=pl.Int32)
    following = PERIOD.replace_strict(periods, periods.shift(-1), return_dtype=pl.Int32)
    # Over quarters that are not loaded, a bank that never comes back had time to leave in any way.
    is_gone = pl.when(_BACK.is_null()).then(following == PERIOD + 1).otherwise(_BACK > following)
    leavers = rows.filter(is_gone).join(sizes, on="period")
    leavers = leavers.with_columns(is_large=pl.col("is_filer") & is_large(pl.col("all_loans"), pl.col("banks")))
    leavers = leavers.join(_on_record(leavers, events, failures), on="index", how="left")
    unexplained = leavers.filter("is_large", pl.col("on_record").is_null(), _BACK.is_null())
    cases = {PRESUMED: pl.col("buyer").is_not_null(), MISSING: pl.col("is_large") | _BACK.is_not_null()}
    basis = pl.coalesce("on_record", first_that_holds(cases), pl.lit("unknown"))
    return leavers.join(_buyers(unexplained, rows, placed), on="index", how="left").with_columns(exit_basis=basis)


def _on_record(leavers: pl.DataFrame, events: pl.DataFrame, failures: pl.DataFrame) -> pl.DataFrame:
    """A bank may file on after it fails. A small one may skip its last report, but a large one is then missing."""
    kind = pl.when(pl.col("merger_kind") == "failure").then(pl.lit("failure")).otherwise(pl.lit("merger"))
    records = pl.concat(
        [
            events.select(bank_id="absorbed_bank_id", at=quarter_index("merger_date"), on_record=kind),
            failures.select("bank_id", at="period", on_record=pl.lit("failure")),
        ]
    )
    at, is_failure = pl.col("at") - PERIOD, pl.col("on_record") == "failure"
    fits = (at <= 2 - pl.col("is_large")) & (
        (at >= 0) | (is_failure & _BACK.is_null() & (at >= -MOST_QUARTERS_FILED_ON))
    )
    found = leavers.join(records, on="bank_id").filter(fits, (_BACK > pl.col("at")).fill_null(True))
    return found.sort(is_failure).unique("index", keep="last").select("index", "on_record")


def _buyers(leavers: pl.DataFrame, rows: pl.DataFrame, placed: pl.DataFrame) -> pl.DataFrame:
    """The bank whose loans rose by most nearly as much, beyond its known purchases. Sisters come first."""
    bought = placed.group_by("bank_id", "period").agg(bought=pl.col("absorbed_loans").sum())
    before = pl.col("loans_before").fill_null(0)
    risers = (
        rows.select("bank_id", "period", "holder_id", before=before, rise=_LOANS - before)
        .filter(pl.col("rise") >= _RULES["taken_up"] * pl.lit(leavers["loans"].min()))
        .join(bought, on=["bank_id", "period"], how="left")
        .with_columns(pl.col("rise") - pl.col("bought").fill_null(0))
    )
    pairs = leavers.select("index", "loans", "holder_id", period=PERIOD + 1).join(risers, on="period", suffix="_now")
    rise, is_sister = pl.col("rise"), (pl.col("holder_id") == pl.col("holder_id_now")).fill_null(False)
    is_plausible = (
        pl.when(PERIOD.is_in(placed["period"].implode()))
        .then(
            (rise >= _RULES["surely_taken_up"] * _LOANS)
            & (is_sister | (rise >= _RULES["buyers_growth"] * pl.col("before")))
        )
        .otherwise(rise >= _RULES["taken_up"] * _LOANS)
    )
    fitting = pairs.filter(is_plausible).sort(~is_sister, (rise - _LOANS).abs(), "bank_id")
    return fitting.unique("index", keep="first").select("index", buyer="bank_id")


def exit_basis(leavers: pl.DataFrame, rows: int) -> pl.Series:
    blank = pl.repeat(None, rows, dtype=pl.String, eager=True)
    return blank.scatter(leavers["index"], leavers["exit_basis"]).alias("exit_basis")


def missing_filers(leavers: pl.DataFrame) -> pl.DataFrame:
    """A row for each filer and period from which it is missing, with its last loans."""
    until = _BACK.fill_null(PERIOD + 1 + _RULES["quarters"])
    missing = leavers.filter("is_filer", exit_basis=MISSING)
    return missing.select("loans", period=pl.int_ranges(PERIOD + 1, until, dtype=pl.Int32)).explode("period")


def exit_findings(leavers: pl.DataFrame) -> pl.DataFrame:
    """The large banks that stop filing with no merger or failure on record."""
    rows = leavers.filter("is_large", pl.col("on_record").is_null()).sort("period", "bank_id")
    large = rows.with_columns(quarter=QUARTERS.labels(rows["period"] + 1)).lazy()
    share = (100 * _LOANS / pl.col("all_loans")).round(1)
    gone = pl.format("{}, with {}% of loans, stops filing with no merger or failure on record", BANK_IN_WORDS, share)
    lost = pl.format("{}; its loans are no fall in credit", gone)
    presumed = pl.format("{}; it is presumed merged, since the loans of bank {} jump", gone, "buyer")
    parts = (
        bank_findings(large.filter(exit_basis=MISSING), "bank_missing", "warning", lost, _LOANS),
        bank_findings(large.filter(exit_basis=PRESUMED), "merger_presumed", "info", presumed, _LOANS),
    )
    return pl.concat(parts).collect()
