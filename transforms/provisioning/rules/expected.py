"""Rules that hold the loss expected on the loan book."""

from collections.abc import Mapping
from typing import Annotated, Self

import polars as pl
from pydantic import Field, model_validator

from dynprov.schemas.catalogue import CATEGORIES, REMAINDER
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.notes import Note, important
from dynprov.transforms.provisioning.book import Book, Decision, Weights
from dynprov.transforms.provisioning.rules.base import Rule
from dynprov.transforms.provisioning.settings import Calibration, Share
from dynprov.transforms.provisioning.triggers import ThresholdsTrigger, Trigger

INTERCEPT = "intercept"
Years = Annotated[float, Field(ge=0, le=100, strict=True)]
ByGrade = Share | dict[str, Share] | None


class _ExpectedLossRule(Rule):
    alpha: Share | None = Field(None, description="PD times LGD for all loans; else a year's average net charge-offs")
    pd: ByGrade = Field(None, description="probability of default: one figure, or one for each grade or category")
    lgd: ByGrade = Field(None, description="loss given default, likewise")

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if self.pd is not None and (self.lgd is None or self.alpha is not None):
            raise ValueError("pd needs lgd, and takes the place of alpha")
        if self.pd is None and self.lgd is not None and not getattr(self, "coefficients", None):
            raise ValueError("lgd needs pd")
        if isinstance(self.pd, dict) and isinstance(self.lgd, dict) and set(self.pd) != set(self.lgd):
            raise ValueError("pd and lgd must name the same grades")
        return self

    def usual_calibration(self) -> Calibration:
        return Calibration(alpha_method="average-loss")

    def published_rates(self, book: Book, rate: str) -> Weights | None:
        pd, lgd = self.pd, self.lgd
        if pd is None or lgd is None:
            return None
        if isinstance(pd, dict):
            return book.by_bucket(
                {grade: p * (lgd[grade] if isinstance(lgd, dict) else lgd) for grade, p in pd.items()}
            )
        return (
            book.by_bucket({grade: pd * loss for grade, loss in lgd.items()})
            if isinstance(lgd, dict)
            else {"loans": pd * lgd}
        )


class ExpectedLoss(_ExpectedLossRule):
    name = "expected-loss"
    formula = "GA = exposure x PD x LGD, by grade (Chile) or by loan from a logit (Mexico)"
    source = "IMF (2012), section III.C"

    coefficients: dict[str, float] | None = Field(
        None, description="logit coefficients by column of the scenario's loan file, and the intercept"
    )

    @model_validator(mode="after")
    def _one_source_of_pd(self) -> Self:
        if self.coefficients and (self.pd is not None or self.alpha is not None or isinstance(self.lgd, dict)):
            raise ValueError("with coefficients, give at most one lgd for all loans, and no pd or alpha")
        return self

    def rates_needed(self) -> tuple[str, ...]:
        return () if self.coefficients else ("alpha",)

    def decide(self, book: Book) -> Decision:
        if self.coefficients:
            book.cohort.require("expected_loss")
        expected = pl.col("expected_loss") if self.coefficients else book.weighted(book.alpha)
        return Decision(locked=expected, latent_loss=expected)


class Colombia(_ExpectedLossRule):
    name = "colombia"
    formula = "GA rises to PD x LGD x C, unless four thresholds hold for three months; then it pays SP"
    source = "IMF (2012), section III.C and note 23"

    release_share: Share = Field(1.0, description="share of SP paid while the thresholds hold; the paper gives none")
    trigger: Trigger = ThresholdsTrigger()

    def decide(self, book: Book) -> Decision:
        expected = book.weighted(book.alpha)
        is_stressed = self.trigger.downturn(book).fill_null(False)
        return Decision(
            sp_share=pl.when(is_stressed).then(self.release_share).otherwise(0.0),
            max_flow=0.0,
            floor=pl.when(is_stressed).then(0.0).otherwise(expected),
            latent_loss=expected,
        )


class LifetimeLoss(Rule):
    name = "lifetime-loss"
    formula = "GA = sum over categories of a year's loss rate x remaining life x C"
    source = "After CECL (FASB ASU 2016-13), in its weighted-average remaining maturity form"

    life: Years | None = Field(None, description="remaining life in years, of all loans or of those not in lives")
    lives: dict[str, Years] | None = Field(None, description="remaining life in years, by category")
    alpha: Share | None = Field(None, description="a year's loss rate on all loans; else average net charge-offs")
    loss_rates: dict[str, Share] | None = Field(None, description="a year's loss rate by category")
    net_of_allowance: bool = Field(False, description="hold only the part that the filed allowance leaves uncovered")

    @model_validator(mode="after")
    def _one_source_of_rates(self) -> Self:
        if self.loss_rates and self.alpha is not None:
            raise ValueError("loss_rates takes the place of alpha")
        return self

    def usual_calibration(self) -> Calibration:
        return Calibration(alpha_method="average-loss", by="category" if self.lives else "system")

    def rates_needed(self) -> tuple[str, ...]:
        return ("alpha",) if self.lives or self.life is not None else ()

    def published_rates(self, book: Book, rate: str) -> Weights | None:
        return book.by_bucket(self.loss_rates) if self.loss_rates else None

    def decide(self, book: Book) -> Decision:
        if not self.rates_needed():
            raise MissingDataError("Call Reports show no loan's remaining life; give --set life=YEARS, or lives")
        lifetime = book.weighted(book.alpha) * (self.life or 0)
        if self.lives:
            categories = book.cohort.data.categories
            if strays := set(self.lives) - {*categories, *CATEGORIES, REMAINDER, *book.buckets.values()}:
                raise InputError(f"lives names {min(strays)}, which is no category; there are {', '.join(categories)}")
            unnamed = (name for name in categories if name not in book.buckets)
            lives = book.by_bucket(({} if self.life is None else dict.fromkeys(unnamed, self.life)) | self.lives)
            lifetime = book.weighted(
                {column: life * book.alpha.get(column, book.alpha.get("loans", 0)) for column, life in lives.items()}
            )
        if self.net_of_allowance:
            book.cohort.require("allowance")
        return Decision(locked=lifetime - (pl.col("allowance") if self.net_of_allowance else 0), latent_loss=lifetime)

    def remarks(self, book: Book) -> list[Note]:
        said = (
            "The fund is the whole lifetime loss. Under CECL that would replace the filed allowance, which"
            " total_allowance adds to it; net_of_allowance=true holds only the difference."
        )
        return [important("whole_lifetime_loss", said)] * (book.cohort.has("allowance") and not self.net_of_allowance)


def loan_level_losses(loans: pl.DataFrame, coefficients: Mapping[str, float]) -> pl.DataFrame:
    """Expected loss by bank and period, from loans with `exposure`, `lgd` and the logit's columns."""
    terms = (pl.lit(value) if name == INTERCEPT else value * pl.col(name) for name, value in coefficients.items())
    probability = 1 / (1 + (-pl.sum_horizontal(terms)).exp())
    loss = pl.col("exposure") * probability * pl.col("lgd")
    return loans.group_by("bank_id", "period").agg(expected_loss=loss.sum())
