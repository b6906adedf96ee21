"""Rules that build a required stock in good times, and release it when a trigger says so."""

from dataclasses import replace
from typing import Self

import polars as pl
from pydantic import Field, model_validator

from dynprov.schemas.declared import Strict, declared
from dynprov.schemas.notes import Note
from dynprov.transforms.provisioning import loss_rates
from dynprov.transforms.provisioning.book import LOANS, Book, Decision, Weights
from dynprov.transforms.provisioning.rules.base import PhaseIn, Rule
from dynprov.transforms.provisioning.settings import Percentile, Share
from dynprov.transforms.provisioning.triggers import GrowthTrigger, ProvisionTrendTrigger, RecessionTrigger, Trigger
from dynprov.transforms.rows import PERIOD, run_length

_PERU, _BOLIVIA = declared("buckets")["peru"], declared("buckets")["bolivia"]


def build_or_release(book: Book, target: pl.Expr, building: pl.Expr, months: int, share: float = 1.0) -> Decision:
    """While building, hold the target, phased in. Otherwise pay a share of specific provisions until empty."""
    building = book.once(building)
    return Decision(
        sp_share=pl.when(building).then(0.0).otherwise(share),
        max_flow=0.0,
        floor=book.phased_in(target, building, months),
        ceiling=pl.when(building).then(target),
        latent_loss=target,
    )


class Risk(Strict):
    """A bucket's probability of default and loss given default, as fractions."""

    median_pd: Share
    stress_pd: Share
    median_lgd: Share
    stress_lgd: Share

    @model_validator(mode="after")
    def _stress_is_worse(self) -> Self:
        if self.variable_rate < 0:
            raise ValueError("the loss under stress is below the median loss")
        return self

    @property
    def fixed_rate(self) -> float:
        return self.median_pd * self.median_lgd

    @property
    def variable_rate(self) -> float:
        return self.stress_pd * self.stress_lgd - self.fixed_rate


class Peru(Rule):
    name = "peru"
    formula = "a fixed rate always; a variable rate phased in while the trigger is on, which pays SP while it is off"
    source = "IMF (2012), section III.B and note 21"
    usual_buckets = _PERU["buckets"]

    fixed_rates: dict[str, Share] = Field(_PERU["fixed"], description="by bucket; never drawn")
    variable_rates: dict[str, Share] = Field(_PERU["variable"], description="by bucket")
    risk: dict[str, Risk] | None = Field(
        None, description="median and stress PD and LGD by bucket, in place of both rates"
    )
    stress_percentile: Percentile | None = Field(
        None, description="take both rates from the banks' own losses: the median, and this percentile less that"
    )
    phase_in_months: PhaseIn = 6
    trigger: Trigger = GrowthTrigger()

    def category_measures(self) -> tuple[str, ...]:
        return ("loans",) if self.stress_percentile is None else loss_rates.MEASURES

    def remarks(self, book: Book) -> list[Note]:
        own = [] if self.stress_percentile is None else self._own_rates(book)[1]
        return [*own, *super().remarks(book)]

    def _own_rates(self, book: Book) -> tuple[pl.DataFrame, list[Note]]:
        return loss_rates.percentile_rates(book.cohort, book.calibration, self.stress_percentile or 0)

    def _weights(self, book: Book, rate: str, published: dict[str, float]) -> Weights:
        if self.stress_percentile is not None:
            return dict(self._own_rates(book)[0].select("column", rate).rows())
        given = {bucket: getattr(risk, rate) for bucket, risk in (self.risk or {}).items()}
        return book.by_bucket(given or published, self.usual_buckets)

    def decide(self, book: Book) -> Decision:
        fixed = book.weighted(self._weights(book, "fixed_rate", self.fixed_rates))
        variable = book.weighted(self._weights(book, "variable_rate", self.variable_rates))
        is_on = ~self.trigger.downturn(book).fill_null(True)
        decision = build_or_release(book, variable, is_on, self.phase_in_months)
        return replace(decision, locked=fixed, latent_loss=fixed + variable)


class Bolivia(Rule):
    name = "bolivia"
    formula = "a rate on retail loans, phased in; once built, pays SP while the bank's provisions trend up"
    source = "IMF (2012), section III.B"
    usual_buckets = _BOLIVIA["buckets"]

    rates: dict[str, Share] = Field(_BOLIVIA["rate"], description="by bucket")
    phase_in_months: PhaseIn = 27
    trigger: Trigger = ProvisionTrendTrigger()

    def decide(self, book: Book) -> Decision:
        target = book.weighted(book.by_bucket(self.rates, self.usual_buckets))
        is_built = run_length(PERIOD >= book.first) > book.cohort.frequency.periods_in(self.phase_in_months)
        is_drawing = is_built & self.trigger.downturn(book).fill_null(False)
        return build_or_release(book, target, ~is_drawing, self.phase_in_months)


class GenericRelease(Rule):
    name = "generic-release"
    formula = "a flat share of loans, which pays a share of SP in a downturn"
    source = "IMF (2012), section VI.B and Figure 8"

    rate: Share = Field(0.01, description="the reserve, as a share of loans; the IMF shows 0.01 and 0.015")
    release_share: Share = Field(1.0, description="share of specific provisions paid in a downturn")
    phase_in_months: PhaseIn = 0
    trigger: Trigger = RecessionTrigger()

    def decide(self, book: Book) -> Decision:
        building = ~self.trigger.downturn(book).fill_null(False)
        return build_or_release(book, self.rate * LOANS, building, self.phase_in_months, self.release_share)
