"""Is an allowance adequate? The model of Fischer and Pederson (1988)."""

import polars as pl

from dynprov.schemas.declared import Strict
from dynprov.schemas.farm_credit import ALL_TERRITORIES, CURRENT_VALUE, LAND_VALUES, NONACCRUING, RESTRUCTURED
from dynprov.schemas.options import option
from dynprov.transforms.provisioning.settings import Share

_CELL = ["territory", "category", "land_value"]
_MEAN, _SD = pl.col("expected_loss"), pl.col("standard_deviation")


class AdequacySettings(Strict):
    allowance: float | None = option(None, "The allowance to judge, in the files' unit.", ge=0)
    probability: float = option(0.05, "Accepted chance that losses exceed it.", gt=0, lt=1)
    correlation: Share = option(0.75, "Between territories.")
    selling_costs: Share = option(0.10, "Share of the collateral's value.")
    market_rate: float | None = option(
        None, "Count the interest that restructured loans give up below this rate.", gt=0, lt=1
    )


def exposures_of(loans: pl.DataFrame, settings: AdequacySettings) -> pl.DataFrame:
    """Exposure, specific allowance and interest given up, by territory, category and land value."""

    def exposure(land_value: int) -> pl.Expr:
        return (pl.col("amount") - (1 - settings.selling_costs) * pl.col("collateral") * land_value / 100).clip(0)

    factor = pl.col("factor").fill_null(pl.col("category").is_in(NONACCRUING).cast(pl.Float64))
    given_up = pl.lit(0.0)
    if (rate := settings.market_rate) is not None:
        annuity = (1 - (1 + rate) ** -pl.col("years")) / rate
        concession = pl.col("amount") * (rate - pl.col("effective_rate")).clip(0) * annuity
        given_up = pl.when(pl.col("category").is_in(RESTRUCTURED)).then(concession).otherwise(0.0)
    sums = loans.group_by("territory", "category").agg(
        *(exposure(value).sum().alias(str(value)) for value in LAND_VALUES),
        specific_allowance=(factor * exposure(CURRENT_VALUE)).sum(),
        interest_given_up=given_up.sum(),
    )
    long = sums.unpivot(
        [str(value) for value in LAND_VALUES],
        index=["territory", "category", "specific_allowance", "interest_given_up"],
        variable_name="land_value",
        value_name="exposure",
    )
    return long.with_columns(pl.col("land_value").cast(pl.Int64)).sort(_CELL)


def from_summed(exposures: pl.DataFrame) -> pl.DataFrame:
    """Exposures summed already carry a specific allowance on their nonaccruing categories."""
    current = pl.col("exposure").filter(pl.col("land_value") == CURRENT_VALUE).first().over("territory", "category")
    specific = current * pl.col("category").is_in(NONACCRUING)
    return exposures.with_columns(specific_allowance=specific, interest_given_up=0.0).sort(_CELL)


def most_cautious(loss_probabilities: pl.DataFrame, land_values: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Of several experts' views: the largest loss probability, and the land values with the lowest mean."""
    largest = loss_probabilities.group_by("category", "land_value").agg(loss_probability=pl.col("probability").max())
    means = land_values.group_by("territory", "expert").agg(
        mean=(pl.col("land_value") * pl.col("probability")).sum().round(9)
    )
    gloomiest = means.sort("mean", "expert").unique("territory", keep="first")
    return largest, land_values.join(gloomiest, on=["territory", "expert"]).select(
        "territory", "land_value", "probability"
    )


def assess(
    exposures: pl.DataFrame, loss_probabilities: pl.DataFrame, land_values: pl.DataFrame, settings: AdequacySettings
) -> pl.DataFrame:
    """A row for each territory, and a last one for all of them together."""
    failing, chances = most_cautious(loss_probabilities, land_values)
    fails, chance, loss = pl.col("loss_probability"), pl.col("probability"), pl.col("loss")
    at_current_value = pl.col("land_value") == CURRENT_VALUE
    # A loan that fails loses its exposure, and one that does not gives up its interest.
    interest = (1 - fails) * pl.col("interest_given_up")
    scenarios = (
        exposures.join(failing, on=["category", "land_value"])
        .group_by("territory", "land_value")
        .agg(
            pl.col("exposure", "specific_allowance").sum(),
            loss=(fails * pl.col("exposure") + interest).sum(),
            interest=interest.sum(),
        )
        .join(chances, on=["territory", "land_value"])
    )
    mean = (chance * loss).sum()
    territories = (
        scenarios.group_by("territory")
        .agg(
            pl.col("exposure", "specific_allowance").filter(at_current_value).first(),
            interest_given_up=(chance * pl.col("interest")).sum(),
            expected_loss=mean,
            standard_deviation=(chance * (loss - mean) ** 2).sum().sqrt(),
        )
        .sort("territory")
    )
    variance = settings.correlation * _SD.sum() ** 2 + (1 - settings.correlation) * (_SD**2).sum()
    whole = territories.select(
        pl.lit(ALL_TERRITORIES).alias("territory"),
        pl.exclude("territory", "standard_deviation").sum(),
        variance.sqrt().alias("standard_deviation"),
    )
    rows = pl.concat([territories.filter(pl.col("territory") != ALL_TERRITORIES), whole])

    allowance = pl.when(pl.col("territory") == ALL_TERRITORIES).then(pl.lit(settings.allowance, pl.Float64))
    margin, level = allowance - _MEAN, settings.probability

    def bound(formula: pl.Expr) -> pl.Expr:
        """An allowance that is not above the mean is given no comfort, unless the loss is certain."""
        certain = (_SD == 0) & (margin >= 0)
        return pl.when(certain).then(0.0).when(margin > 0).then(formula.clip(0, 1)).when(margin <= 0).then(1.0)

    return rows.with_columns(
        allowance_held=allowance,
        chebyshev_bound=bound((_SD / margin) ** 2),
        one_sided_bound=bound(_SD**2 / (_SD**2 + margin**2)),
        probability=level,
        allowance_needed=_MEAN + _SD / level**0.5,
        allowance_needed_one_sided=_MEAN + _SD * ((1 - level) / level) ** 0.5,
    )
