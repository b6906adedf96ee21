"""Rules that are always at work: each period they compare provisions with their long-run average."""

from dataclasses import replace
from typing import ClassVar

import polars as pl
from pydantic import Field

from dynprov.schemas.declared import declared
from dynprov.transforms.provisioning.book import LOANS, Book, Decision, Weights
from dynprov.transforms.provisioning.rules.base import Alpha, Beta, Rule
from dynprov.transforms.provisioning.settings import Multiple, Share
from dynprov.transforms.provisioning.triggers import GrowthTrigger, Trigger
from dynprov.transforms.rows import ratio

_SPAIN = declared("buckets")["spain"]


class BostonFed(Rule):
    name = "boston-fed"
    formula = "GP = alpha dC + beta C - SP"
    source = "Fillat and Montoriol-Garriga (2010), equation 1"

    alpha: Alpha = None
    beta: Beta = None

    def decide(self, book: Book) -> Decision:
        accrual = book.weighted_growth(book.alpha) + book.weighted(book.beta)
        return Decision(accrual, sp_share=1.0, latent_loss=book.weighted(book.alpha))


class Spain(Rule):
    name = "spain"
    formula = "GP = sum over buckets of (alpha_k dC_k + beta_k C_k) - SP"
    source = "Saurina (2009), Box 1"
    default_cap: ClassVar = {"cap_latent": 1.25}
    usual_buckets = _SPAIN["buckets"]

    alpha: Share | None = Field(None, description="one alpha for all loans, in place of the buckets'")
    beta: Share | None = Field(None, description="one beta a period for all loans, in place of the buckets'")
    alphas: dict[str, Share] = Field(_SPAIN["alpha"], description="alpha by bucket")
    annual_betas: dict[str, Share] = Field(_SPAIN["annual_beta"], description="beta a year by bucket")
    floor_latent: Multiple = Field(0.0, description="least fund, as a multiple of latent loss")
    divide_alpha: bool = Field(False, description="divide alpha by the periods in a year, as the IMF did")

    def published_rates(self, book: Book, rate: str) -> Weights:
        betas = {bucket: beta / book.per_year for bucket, beta in self.annual_betas.items()}
        return book.by_bucket(self.alphas if rate == "alpha" else betas, self.usual_buckets)

    def decide(self, book: Book) -> Decision:
        latent_loss = book.weighted(book.alpha)
        on_growth = book.weighted_growth(book.alpha) / (book.per_year if self.divide_alpha else 1)
        accrual = on_growth + book.weighted(book.beta)
        return Decision(accrual, sp_share=1.0, floor=self.floor_latent * latent_loss, latent_loss=latent_loss)


class Hybrid(Spain):
    name = "hybrid"
    formula = "as spain, but GP >= 0 outside a downturn"
    source = "IMF (2012), section VI.B"

    trigger: Trigger = GrowthTrigger()
    early_share: Share = Field(0.0, description="share of a drawing that is allowed outside a downturn (note 36)")

    def decide(self, book: Book) -> Decision:
        may_draw = self.trigger.downturn(book).fill_null(False)
        return replace(super().decide(book), draw_share=pl.when(may_draw).then(1.0).otherwise(self.early_share))


class Spain2000(Rule):
    name = "spain-2000"
    formula = "GP = beta C - SP, where a year's beta C is the latent loss"
    source = "Saurina (2009), the initial regime; it gives no rate or cap, so the cap is the later regime's"
    default_cap: ClassVar = {"cap_latent": 1.25}

    beta: Beta = None

    def decide(self, book: Book) -> Decision:
        accrual = book.weighted(book.beta)
        return Decision(accrual, sp_share=1.0, latent_loss=book.per_year * accrual)


class Uruguay2001(Rule):
    name = "uruguay-2001"
    formula = "GP = beta C - SP"
    source = "IMF (2012), section III.A"
    default_cap: ClassVar = {"cap_loans": 0.03}

    alpha: Share | None = Field(None, description="used only to measure latent loss for cap_latent")
    beta: Beta = None

    def rates_needed(self) -> tuple[str, ...]:
        return ("beta",) if self.cap_latent is None else ("alpha", "beta")

    def decide(self, book: Book) -> Decision:
        return Decision(
            book.weighted(book.beta), sp_share=1.0, latent_loss=book.weighted(book.alpha) if book.alpha else None
        )


class Uruguay2011(Rule):
    name = "uruguay-2011"
    formula = "GP = alpha dP + beta P - SP on performing loans P; GP <= 0 while credit shrinks"
    source = "IMF (2012), section VI.F; it gives no cap, so the cap is the 100% of latent loss of section VI.D"
    default_cap: ClassVar = {"cap_latent": 1.0}
    other_items = ("noncurrent",)

    alpha: Alpha = None
    beta: Beta = None

    def decide(self, book: Book) -> Decision:
        book.cohort.require("noncurrent")
        # Arrears are taken from the categories in proportion to their loans.
        bad_share, bad_before = (
            pl.when(read("loans") == 0).then(0.0).otherwise(ratio(read("noncurrent"), read("loans")))
            for read in (pl.col, book.opening)
        )
        bad_parts = (
            rate * (pl.col(column) * bad_share - book.opening(column) * bad_before)
            for column, rate in book.alpha.items()
        )
        on_growth = book.weighted_growth(book.alpha) - pl.sum_horizontal(bad_parts, ignore_nulls=False)
        return Decision(
            on_growth + book.weighted(book.beta) * (1 - bad_share),
            sp_share=1.0,
            max_flow=pl.when(book.growth < 0).then(0.0),
            latent_loss=book.weighted(book.alpha) * (1 - bad_share),
        )


class AlphaOnly(Rule):
    name = "alpha-only"
    formula = "GP = alpha dC"
    source = "IMF (2012), section VI.B, after Burroni et al. (2009)"

    alpha: Alpha = None

    def decide(self, book: Book) -> Decision:
        return Decision(book.weighted_growth(book.alpha), latent_loss=book.weighted(book.alpha))


class CreditGrowth(Rule):
    name = "credit-growth"
    formula = "GP = alpha C (g - average g), on opening loans C, where g is the period's credit growth"
    source = "IMF (2012), section VI.B, after Jimenez and Saurina (2006)"

    alpha: Alpha = None
    average_growth: float | None = Field(
        None, gt=-1, le=10, description="credit growth a year over the cycle; else the bank's own average so far"
    )

    def decide(self, book: Book) -> Decision:
        # On opening loans, the base of g: on closing loans, a merger that multiplies a bank would count squared.
        opening = book.opening("loans")
        if self.average_growth is None:
            # Growth summed over loans summed, so that a young bank's first leaps do not rule its average.
            base = pl.when(book.growth.is_not_null()).then(opening)
            average = ratio(*(book.once(part.cum_sum().over("bank_id")) for part in (book.growth, base)))
        else:
            average = pl.lit((1 + self.average_growth) ** (1 / book.per_year) - 1)
        latent_loss = book.weighted(book.alpha)
        return Decision(ratio(latent_loss, LOANS) * (book.growth - average * opening), latent_loss=latent_loss)
