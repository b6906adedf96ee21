"""Where a rule's alpha and beta come from: given, calibrated as asked, published, or the default."""

from dataclasses import dataclass, field

import polars as pl

from dynprov.schemas.catalogue import category_column
from dynprov.schemas.errors import MissingDataError
from dynprov.schemas.notes import Note, background, important
from dynprov.transforms.panel.npl import PAPER_MEASURE
from dynprov.transforms.provisioning import calibration
from dynprov.transforms.provisioning.book import Book, Weights
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.rules.base import Rule
from dynprov.transforms.provisioning.settings import Calibration, Scale
from dynprov.transforms.rows import PERIOD

_RATES = ("alpha", "beta")


@dataclass
class Rates:
    """`weights` may name columns, which `attach` adds to the rows. `table` is for the calibrations mart."""

    weights: dict[str, Weights] = field(default_factory=dict)
    table: pl.DataFrame = field(default_factory=lambda: calibration.rate_rows().clear())
    notes: list[Note] = field(default_factory=list)
    estimates: pl.DataFrame | None = None
    member: pl.Expr | None = None

    def attach(self, rows: pl.DataFrame, cohort: Cohort) -> pl.DataFrame:
        """Add each row's estimated rates. A member without its own takes the system's; none is below 0."""
        if self.estimates is None:
            return rows
        labels = self.estimates["effective_from"].drop_nulls().unique()
        starts = {label: cohort.frequency.first(label) for label in labels}
        in_force = {
            p: max((start for start in starts.values() if start <= p), default=None) for p in rows["period"].unique()
        }
        vintage = (
            PERIOD.replace_strict(in_force, default=None, return_dtype=pl.Int32) if starts else pl.lit(0, pl.Int32)
        )
        own_vintage = (
            pl.col("effective_from").replace_strict(starts, return_dtype=pl.Int32) if starts else pl.lit(0, pl.Int32)
        )
        estimates = self.estimates.select("level", "member", pl.col(_RATES).clip(0), vintage=own_vintage)

        def join(left: pl.DataFrame, right: pl.DataFrame, suffix: str, *keys: str) -> pl.DataFrame:
            right = right.select("vintage", *keys, pl.col(_RATES).name.suffix(suffix))
            joined = left.join(right, on=["vintage", *keys], how="left", maintain_order="left")
            return joined.with_columns(pl.coalesce(rate + suffix, f"{rate}_system") for rate in _RATES)

        is_system = pl.col("level") == "system"
        rows = join(rows.with_columns(vintage=vintage), estimates.filter(is_system), "_system")
        if self.member is not None:
            return join(rows.with_columns(member=self.member), estimates.filter(~is_system), "_own", "member")
        if (estimates["level"] == "category").any():
            for category in cohort.data.categories:
                rows = join(rows, estimates.filter(pl.col("member") == category), f"__{category}")
        return rows


def resolve_rates(rule: Rule, book: Book, asked: Calibration | None, scale: Scale) -> Rates:
    rates = Rates()
    fixed: dict[str, dict[str, Weights]] = {"given": {}, "published": {}}
    for rate in rule.rates_needed():
        if (given := getattr(rule, rate)) is not None:
            fixed["given"][rate] = {"loans": given}
        elif asked is None and (published := rule.published_rates(book, rate)) is not None:
            fixed["published" if rule.usual_buckets else "given"][rate] = published
    for basis, weights in fixed.items():
        rates.weights |= weights
        rates.table = pl.concat([rates.table, *_described(weights, basis)])

    if open_rates := [rate for rate in rule.rates_needed() if rate not in rates.weights]:
        settings = rule.calibration(asked)
        estimates, rates.notes = estimate_rates(book.cohort, settings, needs_alpha="alpha" in open_rates)
        for rate in open_rates:
            system = estimates.filter(pl.col("level") == "system")
            if system[rate].count() == 0:
                if (rate == "beta" or system["npl_measure"].count()) and (
                    had := system.select(pl.col(calibration.SHARES[rate]).max()).item()
                ):
                    raise MissingDataError(
                        f"{rate} has data for {had:.0%} of its calibration window, so it is withheld,"
                        f" {calibration.TOO_LITTLE.format_map(dict(settings or Calibration()))}, or give --{rate}"
                    )
                lacks = (
                    "charge-offs" if settings and settings.alpha_method != "regression" else "charge-offs or arrears"
                )
                raise MissingDataError(f"the data has no {lacks} to calibrate {rate} from; give --{rate}")
        unused = [column for rate in _RATES if rate not in open_rates for column in (rate, f"{rate}_se")]
        blanked = estimates.with_columns(pl.lit(None, pl.Float64).alias(column) for column in unused)
        if "beta" not in open_rates:
            rates.notes = [note for note in rates.notes if note.facts.get("rate") != "beta"]
        rates.table = pl.concat([rates.table, blanked])
        rates.weights |= _estimated_weights(rates, estimates, settings or Calibration(), book.cohort, open_rates)
    for rate, by_column in rates.weights.items():
        if (factor := getattr(scale, rate)) != 1:
            rates.weights[rate] = {column: factor * weight for column, weight in by_column.items()}
            rates.table = rates.table.with_columns(pl.col(rate, f"{rate}_se") * factor)
    return rates


def estimate_rates(
    cohort: Cohort, settings: Calibration | None, *, needs_alpha: bool = True
) -> tuple[pl.DataFrame, list[Note]]:
    """Calibrate. Asked for the paper's own calibration, a warehouse that lacks its window gets its printed rates."""
    settings = settings or Calibration()
    is_the_papers = cohort.data.is_warehouse and settings.is_plain and not (settings.start or settings.end)
    if is_the_papers and not calibration.covers_paper_window(cohort, settings.npl or PAPER_MEASURE):
        printed = calibration.printed_rates()
        alpha, beta, window = printed.select("alpha", "beta", "window").row(0)
        said = (
            "The warehouse lacks provisions, charge-offs or arrears for some of {window}, so the Boston Fed's"
            " printed parameters are used: alpha {alpha}, beta {beta}."
        )
        return printed, [important("printed_rates", said, window=window, alpha=alpha, beta=beta)]
    measure = calibration.choose_measure(cohort, settings) if needs_alpha else None
    estimates, notes = calibration.calibrate(cohort, settings, measure)
    if measure and not settings.npl and measure not in (PAPER_MEASURE, "npl_net_charge_offs"):
        said = "alpha is estimated from {measure}, the nearest measure that the data has."
        notes.append(important("nearest_measure", said, measure=measure))
    return estimates, notes


def _estimated_weights(
    rates: Rates, estimates: pl.DataFrame, settings: Calibration, cohort: Cohort, names: list[str]
) -> dict[str, Weights]:
    if settings.by == "system" and not settings.rolling_years:
        return {rate: {"loans": max(0.0, estimates[rate][0])} for rate in names}
    rates.estimates = estimates
    if (estimates["level"] == "category").any():
        columns = {category_column("loans", category): f"__{category}" for category in cohort.data.categories}
    elif settings.by in ("bank", "group"):
        member = pl.col("label") if settings.by == "bank" else calibration.group_of(cohort, settings.group)
        rates.member, columns = (pl.when(pl.col("label") != cohort.data.system_id).then(member), {"loans": "_own"})
    else:
        columns = {"loans": "_system"}
    if settings.by != "system":
        said = "A {by} with too little history takes the system's rates."
        rates.notes.append(background("system_rates_stand_in", said, by=settings.by))
    return {rate: {column: pl.col(rate + suffix) for column, suffix in columns.items()} for rate in names}


def _described(weights: dict[str, Weights], basis: str) -> list[pl.DataFrame]:
    columns = dict.fromkeys(column for by_column in weights.values() for column in by_column)
    return [
        calibration.rate_rows(
            level="system" if column == "loans" else "category",
            member=column.partition("__")[2] or None,
            basis=basis,
            **{rate: by_column.get(column) for rate, by_column in weights.items()},
        )
        for column in columns
    ]
