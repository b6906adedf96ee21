"""Estimating alpha and beta, with standard errors that allow for autocorrelation."""

from collections.abc import Sequence

import polars as pl

from dynprov.schemas.catalogue import category_column
from dynprov.schemas.declared import declared
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.tables import table
from dynprov.transforms.panel import npl
from dynprov.transforms.panel.industry import totals
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.settings import Calibration
from dynprov.transforms.rows import PERIOD, first_that_holds

PAPER = declared("boston_fed")
# A bank, group or category with fewer periods than this takes the system's rates.
LEAST_OBSERVATIONS = 8
SHARES = {"alpha": "window_share", "beta": "beta_window_share"}
WITHHELD = "rate_withheld"
TOO_LITTLE = "as {least_share:.0%} of a window is needed; choose another window, or lower --least-share"
_WHOLE_ENOUGH = 0.995
# In an unweighted average, a period counts only if the bank has this share of the median bank's loans.
_LEAST_SIZE = 0.01
# And this share of the banks' rates is left out at each end.
_TRIMMED = 0.01
_SIZE_CLASSES = {"under $100m": 1e5, "$100m to $1bn": 1e6, "$1bn to $10bn": 1e7, "$10bn and over": float("inf")}
_UNIT = ["member", "bank_id"]
_LOANS = pl.col("loans")


def rate_rows(**columns: object) -> pl.DataFrame:
    """Rows for the calibrations mart, null where nothing is said."""
    return table("calibrations").rows(pl.DataFrame({"level": "system", **columns}))


def printed_rates() -> pl.DataFrame:
    window = " to ".join(PAPER["calibration_window"])
    printed = PAPER["printed"]
    return rate_rows(
        alpha=printed["alpha"], beta=printed["beta"], npl_measure=npl.PAPER_MEASURE, window=window, basis="printed"
    )


def available_measures(cohort: Cohort) -> list[str]:
    return [name for name, parts in npl.MEASURES.items() if all(cohort.has(part) for part in parts)]


def group_of(cohort: Cohort, group: str) -> pl.Expr:
    if group == "specialisation":
        return _specialisation(cohort)
    cohort.require("assets" if group == "size" else group)
    if group != "size":
        return pl.col(group).cast(pl.String)
    return first_that_holds({name: pl.col("assets") < top for name, top in _SIZE_CLASSES.items()})


def _specialisation(cohort: Cohort) -> pl.Expr:
    """The kind of lending that is over half of a bank's loans. A table's own categories are each a kind."""
    if not cohort.data.categories:
        raise MissingDataError("the data has no loan categories")
    usual = {name: kind for kind, names in declared("categories")["specialisations"].items() for name in names.split()}
    kinds: dict[str, list[str]] = {}
    for category in cohort.data.categories:
        if kind := usual.get(category) if cohort.data.is_warehouse else category:
            kinds.setdefault(kind, []).append(category_column("loans", category))
    return first_that_holds({kind: pl.sum_horizontal(own) > _LOANS / 2 for kind, own in kinds.items()}).fill_null(
        "mixed"
    )


def covers_paper_window(cohort: Cohort, measure: str | None) -> bool:
    """Whether every quarter of the Boston Fed's window has loans, provisions and the measure."""
    if cohort.frequency.per_year != 4:
        return False
    first, last = (cohort.frequency.first(quarter) for quarter in PAPER["calibration_window"])
    needed = ["loans", "provisions", *(npl.MEASURES[measure] if measure else ())]
    if not all(cohort.has(column) for column in needed):
        return False
    return cohort.system.filter(PERIOD.is_between(first, last)).drop_nulls(needed).height == last - first + 1


def choose_measure(cohort: Cohort, settings: Calibration) -> str | None:
    """The measure that was asked for; else the usual one for the method; else the nearest that the data has."""
    if settings.npl:
        cohort.require(*npl.MEASURES[settings.npl])
        return settings.npl
    is_regression = settings.alpha_method == "regression"
    preferred = npl.FIVE_MEASURES if is_regression else ("npl_net_charge_offs", "npl_charge_offs")
    candidates = [name for name in preferred if name in available_measures(cohort)]
    window = _counted_periods(cohort, settings, *asked_window(cohort, settings))
    rows = cohort.system.filter(PERIOD.is_in(window))

    def has_enough(name: str) -> bool:
        is_default_window = not (settings.start or settings.end) and covers_paper_window(cohort, name)
        return is_default_window or rows.select(npl.measure(name).count()).item() >= settings.least_share * len(window)

    return next(filter(has_enough, candidates), next(iter(candidates), None))


def asked_window(cohort: Cohort, settings: Calibration) -> tuple[int, int]:
    periods, frequency = cohort.periods, cohort.frequency
    return frequency.first(settings.start) if settings.start else periods[0], frequency.last(
        settings.end
    ) if settings.end else periods[-1]


def _counted_periods(cohort: Cohort, settings: Calibration, first: int, last: int) -> list[int]:
    """The periods of which an estimate should have had its share. With no window named, those that the data has."""
    is_named = settings.start or settings.end or settings.rolling_years
    return list(range(first, last + 1)) if is_named else [p for p in cohort.periods if first <= p <= last]


def calibrate(cohort: Cohort, settings: Calibration, measure: str | None) -> tuple[pl.DataFrame, list[Note]]:
    """Rates for the system and, if asked, for each bank, group or category; and notes on the window."""
    periods, frequency = cohort.periods, cohort.frequency
    first, last = asked_window(cohort, settings)
    items = ["loans", "provisions", *npl.MEASURES.get(measure or "", ())]
    if settings.rolling_years:
        length = settings.rolling_years * frequency.per_year
        year_starts = [p for p in range(max(first, periods[0]) + length, last + 2) if p % frequency.per_year == 0]
        if not year_starts:
            raise MissingDataError(f"the data is too short for a rolling window of {settings.rolling_years} years")
        vintages = [
            _estimate(cohort, settings, measure, start - length, start - 1).with_columns(
                effective_from=pl.lit(frequency.label(start))
            )
            for start in year_starts
        ]
        rates = pl.concat(vintages)
        return rates, [*_share_notes(rates, settings, measure), *cohort.caveats(first, last, items)]

    asked = f"{frequency.label(first)} to {frequency.label(last)}"
    if not (settings.start or settings.end) and covers_paper_window(cohort, measure):
        first, last = (frequency.first(quarter) for quarter in PAPER["calibration_window"])
        asked = " to ".join(PAPER["calibration_window"])
        notes = [background("paper_window", "Calibrated on the Boston Fed's window, {window}.", window=asked)]
    elif not (settings.start or settings.end):
        said = "Calibrated on the whole sample, {window}: these rates use hindsight."
        notes = [important("hindsight_rates", said, window=asked)]
    else:
        known = set(cohort.system.drop_nulls(["loans", "provisions"])["period"])
        lacking = frequency.ranges(set(range(first, last + 1)) - known)
        said = "The calibration window lacks data for {periods}."
        notes = [important("calibration_gap", said, periods=lacking)] if lacking else []
    rates = _estimate(cohort, settings, measure, first, last)
    if rates.filter(pl.col("level") == "system").is_empty():
        raise MissingDataError(f"the data has no loans and provisions in {asked}; it has {frequency.ranges(periods)}")
    return rates, [*notes, *_share_notes(rates, settings, measure), *cohort.caveats(first, last, items)]


def _share_notes(rates: pl.DataFrame, settings: Calibration, measure: str | None) -> list[Note]:
    """Say where the system's rates rest on a part of their window, and where any rate is withheld for that."""
    notes = []
    for rate, column in SHARES.items():
        share, named = pl.col(column), rate if rate == "beta" else f"alpha from {measure}"
        rows = rates.filter(share > 0) if rate == "beta" or measure else rates.clear()
        system, is_withheld = rows.filter(level="system"), share < settings.least_share
        withheld = rows.filter(is_withheld)
        facts = {"rate": rate, "estimate": named, "least_share": settings.least_share}
        if settings.rolling_years and (years := system.filter(is_withheld)["effective_from"].to_list()):
            said = f"{{estimate}} is withheld for the years from {{years}}, {TOO_LITTLE}."
            notes.append(important(WITHHELD, said, years=years, **facts))
        elif system.height and (had := system.select(share.min()).item()) < _WHOLE_ENOUGH:
            said = (
                f"{{estimate}} has data for {'as little as ' * bool(settings.rolling_years)}{{share:.0%}} of its window"
            )
            notes.append(
                important("part_of_window", f"{said}.", share=had, **facts)
                if had >= settings.least_share
                else important(WITHHELD, f"{said}, so it is withheld, {TOO_LITTLE}.", share=had, **facts)
            )
        if members := withheld.filter(pl.col("level") != "system")["member"].n_unique():
            said = f"{{estimate}} is withheld for {{members:,}} of those calibrated by {{by}}, {TOO_LITTLE}."
            notes.append(important(WITHHELD, said, members=members, by=settings.by, **facts))
    return notes


def _estimate(cohort: Cohort, settings: Calibration, measure: str | None, first: int, last: int) -> pl.DataFrame:
    if (
        settings.neutral_year
        and not first <= settings.neutral_year * cohort.frequency.per_year <= last - cohort.frequency.per_year + 1
    ):
        raise InputError(f"the neutral year {settings.neutral_year} is not wholly inside the calibration window")
    in_window = PERIOD.is_between(first, last)
    banks, system = cohort.banks.filter(in_window), cohort.system.filter(in_window)
    used = system.drop_nulls(["loans", "provisions"])["period"].to_list() or [first, last]
    window = f"{cohort.frequency.label(used[0])} to {cohort.frequency.label(used[-1])}"
    levels = []
    for level in dict.fromkeys(("system", settings.by)):
        is_averaged = not settings.weighted and level != "bank"
        series = _series(cohort, banks, system, level, settings, measure, is_averaged)
        if is_averaged:
            series = series.filter(_LOANS >= _LEAST_SIZE * _LOANS.median().over("member"))
        rates = _fit(series, settings, cohort.frequency.per_year)
        if level != "system" or is_averaged:
            rates = rates.filter(pl.col("periods") >= min(LEAST_OBSERVATIONS, last - first + 1))
        if is_averaged:
            rates = rates.group_by("member").agg(
                *(_trimmed(rate).mean() for rate in SHARES),
                pl.col("observations").max(),
                *((_trimmed(rate).std() / _trimmed(rate).count().sqrt()).alias(f"{rate}_se") for rate in SHARES),
            )
        length = len(_counted_periods(cohort, settings, first, last))
        rates = _withheld_if_thin(rates, series, settings, measure, length, cohort.frequency.per_year)
        how = {"level": level, "npl_measure": measure, "window": window, "basis": "estimated"}
        levels.append(table("calibrations").rows(rates.sort("member"), **how))
    return pl.concat(levels)


def _trimmed(rate: str) -> pl.Expr:
    rank, count = pl.col(rate).rank("ordinal"), pl.col(rate).count()
    dropped = (_TRIMMED * count).floor()
    return pl.col(rate).filter(rank > dropped, rank <= count - dropped)


def _withheld_if_thin(
    rates: pl.DataFrame, series: pl.DataFrame, settings: Calibration, measure: str | None, length: int, per_year: int
) -> pl.DataFrame:
    """With the share of its window that each rate had, and without the rates that had too little."""

    def periods_with(known: pl.Expr) -> pl.Expr:
        return PERIOD.filter(known).n_unique()

    beta = periods_with(pl.col("provisions").is_not_null()) / length
    alpha = periods_with(pl.col("npl").is_not_null()) / length if measure else beta
    if settings.neutral_year:
        alpha = periods_with(pl.col("npl").is_not_null() & (PERIOD // per_year == settings.neutral_year)) / per_year
    shares = series.group_by("member").agg(window_share=alpha, beta_window_share=beta)
    return rates.join(shares, on="member", how="left", nulls_equal=True).with_columns(
        pl.when(pl.col(share) >= settings.least_share).then(pl.col(rate, f"{rate}_se"))
        for rate, share in SHARES.items()
    )


def _series(
    cohort: Cohort,
    banks: pl.DataFrame,
    system: pl.DataFrame,
    level: str,
    settings: Calibration,
    measure: str | None,
    is_averaged: bool,
) -> pl.DataFrame:
    """The series to fit, one for each member and bank_id: period, loans, provisions and npl."""
    parts = list(npl.MEASURES[measure]) if measure else []
    units = banks.filter(cohort.in_system) if is_averaged else system
    if level == "system":
        rows = units.with_columns(member=pl.lit(None, pl.String))
    elif level == "bank":
        rows = banks.with_columns(member="bank_id")
    elif level == "category":
        rows = _category_series(cohort, units, parts)
    else:
        rows = banks.with_columns(member=group_of(cohort, settings.group)).drop_nulls("member")
        if not is_averaged:
            rows = totals(rows, ["provisions", *parts], ("member", "period")).with_columns(bank_id="member")
    bad_loans = npl.measure(measure) if measure else pl.lit(None, pl.Float64)
    return rows.select(*_UNIT, "period", "loans", "provisions", npl=bad_loans).filter(_LOANS > 0)


def _category_series(cohort: Cohort, units: pl.DataFrame, parts: Sequence[str]) -> pl.DataFrame:
    """Call Reports give no provisions by category: there they are shared out like the window's net charge-offs."""
    if not cohort.data.categories:
        raise MissingDataError("the data has no loan categories")
    series = []
    for category in cohort.data.categories:

        def of_category(measure: str, category: str = category) -> pl.Expr:
            if measure == "noncurrent" and category_column(measure, category) not in units.columns:
                return of_category("past_due_90") + of_category("nonaccrual")
            column = category_column(measure, category)
            return pl.col(column) if column in units.columns else pl.lit(None, pl.Float64)

        provisions = of_category("provisions")
        if category_column("provisions", category) not in units.columns:
            cohort.require("charge_offs", "recoveries")
            losses = of_category("charge_offs") - of_category("recoveries")
            all_losses = (pl.col("charge_offs") - pl.col("recoveries")).sum().over("bank_id")
            is_known = (losses.count().over("bank_id") > 0) & (all_losses > 0)
            provisions = pl.when(is_known).then(pl.col("provisions") * losses.sum().over("bank_id") / all_losses)
        figures = (of_category(measure).alias(measure) for measure in ("loans", *parts))
        series.append(units.select("bank_id", "period", *figures, member=pl.lit(category), provisions=provisions))
    return pl.concat(series)


def regression(rate: str, settings: Calibration, per_year: int) -> tuple[pl.Expr, pl.Expr]:
    """The y and x of which a rate is the slope."""
    if rate == "alpha" and settings.alpha_method == "regression":
        return pl.col("npl"), _LOANS
    return (per_year * pl.col("npl") if rate == "alpha" else pl.col("provisions")) / _LOANS, pl.lit(1.0)


def system_series(cohort: Cohort, settings: Calibration, measure: str | None) -> pl.DataFrame:
    """What the system's rates are fitted to, unless they roll or are averaged."""
    is_the_papers = not (settings.start or settings.end) and covers_paper_window(cohort, measure)
    first, last = (
        map(cohort.frequency.first, PAPER["calibration_window"]) if is_the_papers else asked_window(cohort, settings)
    )
    system = cohort.system.filter(PERIOD.is_between(first, last))
    return _series(cohort, system, system, "system", settings, measure, False)


def _fit(series: pl.DataFrame, settings: Calibration, per_year: int) -> pl.DataFrame:
    # A number for each series groups far quicker than two texts.
    series = series.sort(*_UNIT, "period").with_columns(unit=pl.struct(_UNIT).rle_id())
    units = series.select("unit", *_UNIT).filter(pl.col("unit").is_first_distinct())
    beta = _slope(series, *regression("beta", settings, per_year), "beta").rename({"observations": "periods"})
    if settings.neutral_year:
        series = series.filter(PERIOD // per_year == settings.neutral_year)
    alpha = _slope(series, *regression("alpha", settings, per_year), "alpha")
    rates = units.join(beta, on="unit").join(alpha, on="unit", how="left").drop("unit")
    return rates.with_columns(pl.col("observations").fill_null(pl.col("periods")))


def _slope(series: pl.DataFrame, y: pl.Expr, x: pl.Expr, name: str) -> pl.DataFrame:
    """The slope of y on x without intercept (the mean, if x is 1), and its Newey-West standard error."""
    points = series.select("unit", y=y, x=x).drop_nulls("y")
    x, y = pl.col("x"), pl.col("y")
    lags = (4 * (pl.len() / 100) ** (2 / 9)).floor()
    slope = (x * y).sum() / (x * x).sum()
    score = pl.col("score")
    most_lags = int(4 * (series["period"].n_unique() / 100) ** (2 / 9))
    products = (
        2 * (1 - lag / (lags + 1)).clip(0) * (score * score.shift(lag)).sum() for lag in range(1, most_lags + 1)
    )
    variance = sum(products, (score * score).sum()).clip(0)
    return (
        points.with_columns(score=x * (y - slope.over("unit") * x))
        .group_by("unit")
        .agg(
            slope.alias(name),
            pl.when(pl.len() > 1).then(variance.sqrt() / (x * x).sum()).alias(f"{name}_se"),
            observations=pl.len(),
        )
    )
