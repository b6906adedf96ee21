"""Rules that hold the loss expected on the loan book."""

from collections.abc import Mapping
from typing import Self

import polars as pl
from pydantic import Field, model_validator

from dynprov.transforms.provisioning.book import Book, Decision, Weights
from dynprov.transforms.provisioning.rules.base import Rule
from dynprov.transforms.provisioning.settings import Calibration, Share
from dynprov.transforms.provisioning.triggers import ThresholdsTrigger, Trigger

INTERCEPT = "intercept"
ByGrade = Share | dict[str, Share] | None


class _ExpectedLossRule(Rule):
    default_calibration = Calibration(alpha_method="average-loss")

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
            book.panel.require("expected_loss")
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


def loan_level_losses(loans: pl.DataFrame, coefficients: Mapping[str, float]) -> pl.DataFrame:
    """Expected loss by bank and period, from loans with `exposure`, `lgd` and the logit's columns."""
    terms = (pl.lit(value) if name == INTERCEPT else value * pl.col(name) for name, value in coefficients.items())
    probability = 1 / (1 + (-pl.sum_horizontal(terms)).exp())
    loss = pl.col("exposure") * probability * pl.col("lgd")
    return loans.group_by("bank_id", "period").agg(expected_loss=loss.sum())
