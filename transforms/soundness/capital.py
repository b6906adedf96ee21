"""A provisioning shock and the capital ratio (the IMF's Annex IV), with Basel's countercyclical buffer beside it."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
import polars as pl
from pydantic import Field, field_validator

from dynprov.schemas.declared import Strict
from dynprov.schemas.errors import InputError
from dynprov.schemas.options import option
from dynprov.schemas.series import Series
from dynprov.transforms.provisioning import fund
from dynprov.transforms.provisioning.settings import Share
from dynprov.transforms.soundness.processes import Floats

Amount = Annotated[float, Field(ge=0)]
LARGEST_BUFFER = 2.5
_SHARES = [0.0, 0.25, 0.5, 0.75, 1.0]
_GAP_FROM, _GAP_TO = 2.0, 10.0
_QUARTERLY_SMOOTHING = 400_000


class Shock(Strict):
    """One year of one bank. The defaults are the IMF's example."""

    title: ClassVar[str] = "The shock"
    fund: Amount = option(1.25, "The fund before the shock.")
    beta: Amount | None = option(0.01, "Average provisions a year, as a fraction of loans.")
    provisions: float = option(2.0, "Specific provisions in the year.")
    earnings: float = option(3.0, "Earnings before provisions and tax.")
    capital: float = option(10.0, "Total capital before the shock.")
    risk_weighted_assets: float = option(
        100.0, "What capital is measured against.", "--risk-weighted-assets --rwa", gt=0
    )
    loans: Amount | None = option(None, "Loans, where they differ from the risk-weighted assets.")
    tax_rate: Share = option(0.25, "Tax on income, as a fraction.", "--tax-rate --tax")
    buffer: float | None = option(None, "A countercyclical buffer, in percent of risk-weighted assets.", ge=0, le=100)

    @field_validator("beta")
    @classmethod
    def _is_a_fraction(cls, beta: float | None) -> float | None:
        if beta and beta > 0.2:
            raise ValueError(f"this is a fraction of loans a year, so {beta:g}% is {beta / 100:g}")
        return beta


IMF_CASES = {"spain": Shock(), "spain-small-fund": Shock(fund=0.6), "peru": Shock(beta=0)}


@dataclass(frozen=True)
class Drawing:
    """What a fund paid in the year, and what it would have paid had it not run out."""

    used: float
    due: float

    @classmethod
    def by_formula(cls, shock: Shock) -> "Drawing":
        loans = shock.risk_weighted_assets if shock.loans is None else shock.loans
        above_average = max(0.0, shock.provisions - (shock.beta or 0) * loans)
        return cls(min(shock.fund, above_average), above_average)


def capital_ratios(case: str, shock: Shock, drawing: Drawing) -> pl.DataFrame:
    """The ratio after the shock, in percent, for each dividend payout and share of the fund held as capital."""
    used = drawing.used
    percent = 100 / shock.risk_weighted_assets

    def ratio_after(drawn: float) -> pl.Expr:
        profit = (shock.earnings - shock.provisions + drawn) * (1 - shock.tax_rate)
        # There is no dividend on a loss.
        retained = profit - max(profit, 0) * pl.col("payout")
        return percent * (shock.capital + retained - pl.col("share_in_capital") * drawn)

    def buffer_used(drawn: float) -> pl.Expr:
        return pl.lit(None if shock.buffer is None else min(shock.buffer, percent * (drawing.due - drawn)), pl.Float64)

    grid = pl.DataFrame({"payout": _SHARES}).join(pl.DataFrame({"share_in_capital": _SHARES}), how="cross")
    return grid.sort("payout", "share_in_capital").with_columns(
        case=pl.lit(case),
        fund=shock.fund,
        beta=pl.lit(shock.beta, pl.Float64),
        fund_used=used,
        capital_ratio=ratio_after(used),
        capital_ratio_without_fund=ratio_after(0),
        difference=ratio_after(used) - ratio_after(0),
        buffer=pl.lit(shock.buffer, pl.Float64),
        buffer_used=buffer_used(used),
        buffer_used_without_fund=buffer_used(0),
    )


def credit_gap(ratio: Series) -> pl.DataFrame:
    """Credit over GDP in percent, its one-sided Hodrick-Prescott trend, the gap, and Basel's buffer guide."""
    if ratio.values.is_empty() or ratio.values["value"].has_nulls():
        lacking = ratio.frequency.ranges(ratio.values.filter(pl.col("value").is_null())["period"])
        raise InputError(f"the credit-to-GDP ratio needs every period, and lacks {lacking or 'all of them'}")
    values = ratio.values["value"].to_numpy()
    smoothing = _QUARTERLY_SMOOTHING * (ratio.frequency.per_year / 4) ** 4
    trend = pl.Series([_last_of_trend(values[:known], smoothing) for known in range(1, len(values) + 1)])
    gap = pl.col("value") - trend
    guide = LARGEST_BUFFER * ((gap - _GAP_FROM) / (_GAP_TO - _GAP_FROM)).clip(0, 1)
    return ratio.values.select("period", credit_to_gdp="value", trend=trend, gap=gap, buffer_guide=guide)


def _last_of_trend(values: Floats, smoothing: float) -> float:
    """The end of the two-sided trend of the data so far, which is all that was known then."""
    if len(values) < 3:
        return float(values[-1])
    from scipy.linalg import solveh_banded

    second_differences = np.ones(len(values) - 2)
    bands = np.zeros((3, len(values)))
    bands[0] = 1 + smoothing * np.convolve(second_differences, [1, 4, 1])
    bands[1, :-1] = smoothing * np.convolve(second_differences, [-2, -2])
    bands[2, :-2] = smoothing * second_differences
    return float(solveh_banded(bands, values, lower=True)[-1])


def fund_then_buffer(rows: pl.DataFrame) -> pl.DataFrame:
    """A buffer that rises to the guide in quiet periods, and pays what the fund could not.

    `rows` has period, buffer_guide, risk_weighted_assets, unabsorbed_provision and the fund's own columns.
    """
    unabsorbed, assets = pl.col("unabsorbed_provision"), pl.col("risk_weighted_assets")
    required = pl.when(unabsorbed == 0).then(pl.col("buffer_guide") / 100 * assets).fill_null(0)
    steps = rows.select("period", account=0, flow=-unabsorbed, floor=required, cap=LARGEST_BUFFER / 100 * assets)
    held = fund.accumulate(steps)["fund"]
    used = pl.min_horizontal(unabsorbed, held.shift(fill_value=0))
    return rows.with_columns(
        fund_used=(-pl.col("general_provision")).clip(0),
        buffer_held=held,
        buffer_drawn=used,
        uncovered=unabsorbed - used,
    )
