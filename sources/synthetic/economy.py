"""A made-up banking system that lives through credit cycles, with books that add up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from dynprov.schemas.catalogue import CATEGORIES, FOREIGN_FORM, category_column
from dynprov.schemas.periods import QUARTERS, quarter_end

Floats = NDArray[np.float64]
# The middle of each bust, its length in years, and its size.
_BUSTS = ((1991.0, 1.3, 2.0), (2001.9, 0.8, 1.1), (2009.4, 0.9, 5.0))
# Each category's usual share of loans, and how much riskier than the average it is.
_MIX = {
    "construction": (0.07, 1.8),
    "farmland": (0.02, 0.3),
    "residential": (0.30, 0.5),
    "multifamily": (0.03, 0.5),
    "commercial_real_estate": (0.17, 0.6),
    "agriculture": (0.02, 0.4),
    "commercial": (0.22, 1.0),
    "credit_cards": (0.06, 4.5),
    "consumer": (0.09, 1.6),
    "leases": (0.02, 0.6),
}
_STATES = ("CA", "GA", "IA", "IL", "MN", "NY", "OH", "TX")
_FIRST_ID = 9_000_000
_FIRST_HOLDER = 9_500_000


def stress(quarters: Sequence[str], lag_years: float = 0.0) -> Floats:
    """0 in calm years, and more in a bust."""
    years = np.array([(QUARTERS.first(quarter) + 0.5) / 4 for quarter in quarters]) - lag_years
    bumps: Floats = np.sum([size * np.exp(-0.5 * ((years - at) / width) ** 2) for at, width, size in _BUSTS], axis=0)
    return bumps


def made_up_banks(count: int, seed: int = 0) -> pl.DataFrame:
    sizes = np.sort(np.random.default_rng(seed).lognormal(12.2, 1.7, count))[::-1]
    numbers = pl.int_range(1, count + 1, eager=True)
    return pl.DataFrame({"rssd_id": numbers + _FIRST_ID, "fdic_cert": numbers + _FIRST_ID // 10, "loans": sizes + 5000})


@dataclass(frozen=True)
class Economy:
    """`alpha` and `beta` are planted: the industry's series over `window` gives them back.

    `banks` has rssd_id, fdic_cert and opening loans. All but the first `survivors` are bought up in time.
    """

    quarters: Sequence[str]
    banks: pl.DataFrame
    survivors: int
    alpha: float = 0.02
    beta: float = 0.002
    window: tuple[str, str] | None = None
    seed: int = 0

    def mergers(self) -> pl.DataFrame:
        """absorbed and buyer as row numbers of `banks`, and the step in which the absorbed bank is gone."""
        random, count = np.random.default_rng([self.seed, 1]), self.banks.height - self.survivors
        return pl.DataFrame(
            {
                "absorbed": np.arange(self.survivors, self.banks.height),
                "buyer": (self.survivors * random.random(count) ** 2).astype(int),
                "step": random.integers(1, len(self.quarters), count),
            }
        )

    def filings(self) -> Iterator[tuple[str, pl.DataFrame]]:
        """Each quarter's banks, with every catalogue entry as it would be filed."""
        random, count = np.random.default_rng([self.seed, 2]), self.banks.height
        loans_by_quarter = self._loans(random)
        provision_rates, npl_rates = self._industry_rates(loans_by_quarter.sum(axis=1))
        shares, riskiness = np.array(list(_MIX.values())).T
        mix = random.dirichlet(25 * shares, count)
        loss_mix = mix * riskiness / (mix @ riskiness)[:, None]
        risk = (mix @ riskiness) * random.lognormal(0, 0.3, count)
        exposure = random.lognormal(0, 0.35, count)
        allowance = np.round(0.016 * loans_by_quarter[0])
        year: dict[str, Floats] = {}

        for step, (quarter, bust) in enumerate(zip(self.quarters, stress(self.quarters), strict=True)):
            loans = loans_by_quarter[step]
            if step == 0 or quarter.endswith("Q1"):
                year = {"opening_allowance": allowance}
            weights = loans * risk * exposure ** min(bust, 1.5)
            provisions = _shared_out(provision_rates[step] * loans.sum(), weights * random.lognormal(0, 0.35, count))
            charge_offs = np.round(
                allowance * np.clip((0.10 + 0.03 * bust) * random.lognormal(0, 0.25, count), 0, 0.9)
            ) * (loans > 0)
            noncurrent = _shared_out(
                npl_rates[step] * loans.sum() - charge_offs.sum(), weights * random.lognormal(0, 0.2, count)
            )
            noncurrent = np.minimum(noncurrent, loans // 2)
            assets = np.round(loans * 1.65)
            income = np.round(0.65 * (assets * random.normal(0.0052, 0.0005, count) - provisions))
            flows = {
                "provisions": provisions,
                "net_income": income,
                "dividends": np.round(np.maximum(0.45 * income, 0)),
                "interest_income": np.round(0.014 * assets),
                "net_interest_income": np.round(0.009 * assets),
                **_split("charge_offs", charge_offs, loss_mix),
                **_split("recoveries", np.round(charge_offs * 0.2 / (1 + 0.3 * bust)), loss_mix),
            }
            allowance = allowance + provisions - charge_offs + flows["recoveries"]
            year |= {name: year.get(name, 0) + values for name, values in flows.items()}
            past_due = np.round(0.25 * noncurrent)
            figures = {
                **year,
                "assets": assets,
                "allowance": allowance,
                "equity": np.round(0.095 * assets),
                "tier1_capital": np.round(0.085 * assets),
                "total_capital": np.round(0.1 * assets),
                "risk_weighted_assets": np.round(0.72 * assets),
                **_split("loans", loans, mix),
                **_split("past_due_90", past_due, loss_mix),
                **_split("nonaccrual", noncurrent - past_due, loss_mix),
            }
            yield (quarter, self._identities().hstack(pl.DataFrame(figures).cast(pl.Int64)).filter(pl.col("loans") > 0))

    def _identities(self) -> pl.DataFrame:
        number = pl.int_range(pl.len())
        return self.banks.select(
            "rssd_id",
            "fdic_cert",
            name=pl.format("SYNTHETIC BANK {}", (number + 1).cast(pl.String).str.zfill(4)),
            state=(number % len(_STATES)).replace_strict(dict(enumerate(_STATES))),
            form=pl.when(number < self.banks.height // 60 + 1).then(pl.lit(FOREIGN_FORM)).otherwise(pl.lit("041")),
        )

    def _loans(self, random: np.random.Generator) -> Floats:
        loans, mergers = self.banks["loans"].to_numpy().astype(float), self.mergers()
        history = []
        for step, bust in enumerate(stress(self.quarters)):
            loans = loans * (1 + random.normal(0.021 - 0.0075 * bust, 0.012, len(loans)))
            now = mergers.filter(pl.col("step") == step)
            np.add.at(loans, now["buyer"].to_numpy(), loans[now["absorbed"].to_numpy()])
            loans[now["absorbed"].to_numpy()] = 0
            history.append(np.round(loans))
        return np.array(history)

    def _industry_rates(self, loans: Floats) -> tuple[Floats, Floats]:
        first, last = self.window or (self.quarters[0], self.quarters[-1])
        inside = np.array([first <= quarter <= last for quarter in self.quarters])
        provisions, arrears = 1 + stress(self.quarters), 1 + 0.8 * stress(self.quarters, lag_years=0.4)
        slope = np.average(arrears[inside], weights=loans[inside] ** 2)
        return self.beta * provisions / provisions[inside].mean(), self.alpha * arrears / slope

    def transformations(self) -> pl.DataFrame:
        """The mergers, in the layout of the NIC file."""
        mergers, ids = self.mergers(), self.banks["rssd_id"]
        days = pl.Series([quarter_end(quarter).replace(day=1) for quarter in self.quarters]).gather(mergers["step"])
        return pl.DataFrame(
            {"#ID_RSSD_PREDECESSOR": ids.gather(mergers["absorbed"]), "ID_RSSD_SUCCESSOR": ids.gather(mergers["buyer"])}
        ).with_columns(
            D_DT_TRANS=days.dt.strftime("%m/%d/%Y 00:00:00"),
            TRNSFM_CD=1,
            ACCT_METHOD=2,
            DT_TRANS=days.dt.strftime("%Y%m%d"),
        )

    def holders(self) -> pl.DataFrame:
        """An FDIC export. Every fifth bank has no holder, and a bank joins its buyer's a year before they merge."""
        number = pl.int_range(pl.len())
        banks = self.banks.select(CERT="fdic_cert", RSSDID="rssd_id", absorbed=number.cast(pl.Int64))
        steps = pl.DataFrame(
            {"REPDTE": [f"{quarter_end(quarter):%Y%m%d}" for quarter in self.quarters]}
        ).with_row_index("at")
        rows = banks.join(self.mergers(), on="absorbed", how="left").join(steps, how="cross")
        owner = pl.when(pl.col("at") >= pl.col("step") - 4).then("buyer").otherwise("absorbed")
        holder = pl.when(owner % 5 < 4).then(owner // 2 + 1)
        return (
            rows.filter((pl.col("at") < pl.col("step")).fill_null(True))
            .sort("CERT", "at")
            .select(
                "CERT",
                "REPDTE",
                "RSSDID",
                RSSDHCR=(holder + _FIRST_HOLDER).fill_null(0),
                NAMEHCR=pl.format("SYNTHETIC HOLDER {}", holder.cast(pl.String).str.zfill(4)),
            )
        )

    def series(self) -> dict[str, pl.DataFrame]:
        """Real GDP and recessions that lead the busts, in FRED's layout."""
        first = QUARTERS.first(self.quarters[0])
        quarters = [QUARTERS.label(period) for period in range(first - 20, first + len(self.quarters))]
        growth = 0.009 - 0.007 * stress(quarters, lag_years=-0.5) ** 0.7
        days = pl.Series("observation_date", [quarter_end(quarter) for quarter in quarters]).dt.truncate("1q")
        return {
            "GDPC1": pl.DataFrame([days, pl.Series("GDPC1", np.round(10_000 * np.cumprod(1 + growth), 3))]),
            "USREC": pl.DataFrame(
                [
                    days,
                    pl.Series(
                        "USREC",
                        (growth < -0.004).astype(int),
                    ),
                ]
            ),
        }


def _shared_out(total: float, weights: Floats) -> Floats:
    shares: Floats = np.round(max(total, 0) * weights / weights.sum())
    return shares


def _split(measure: str, totals: Floats, mix: Floats) -> dict[str, Floats]:
    """A figure and its categories, in whole numbers that add up."""
    parts = np.diff(np.round(totals[:, None] * mix.cumsum(axis=1)), prepend=0)
    by_category = dict(zip(_MIX, parts.T, strict=True))
    return {measure: totals} | {
        category_column(measure, name): by_category.get(name, 0 * totals) for name in CATEGORIES
    }
