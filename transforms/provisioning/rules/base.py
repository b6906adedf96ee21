"""What every rule has: a cap, a description, and a Decision for every row."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import polars as pl
from pydantic import Field, model_validator

from dynprov.schemas.declared import Strict
from dynprov.transforms.provisioning.book import LOANS, Book, Decision, Weights
from dynprov.transforms.provisioning.settings import Calibration, Share

CAP_SETTINGS = ("cap_latent", "cap_loans", "uncapped")
Multiple = Annotated[float, Field(ge=0, le=1000, strict=True)]
PhaseIn = Annotated[int, Field(ge=0, le=600, description="months over which the required stock is built")]
Alpha = Annotated[Share | None, Field(description="rate on new lending; calibrated if not given")]
Beta = Annotated[Share | None, Field(description="rate on loans each period; calibrated if not given")]


class Rule(Strict):
    name: ClassVar[str]
    formula: ClassVar[str]
    source: ClassVar[str]
    default_cap: ClassVar[Mapping[str, float]] = {}
    usual_buckets: ClassVar[Mapping[str, str]] = {}
    # What the rule reads beside loans and provisions, so that a break in these is pointed out.
    other_items: ClassVar[tuple[str, ...]] = ()

    cap_latent: Multiple | None = Field(None, description="cap on the fund, as a multiple of latent loss")
    cap_loans: Share | None = Field(None, description="cap on the fund, as a share of loans")
    uncapped: bool = Field(False, description="drop the rule's own cap")

    @model_validator(mode="after")
    def _one_cap(self) -> Self:
        if (self.cap_latent is not None) + (self.cap_loans is not None) + self.uncapped > 1:
            raise ValueError("give only one of cap_latent, cap_loans and uncapped")
        return self

    @abstractmethod
    def decide(self, book: Book) -> Decision: ...

    def rates_needed(self) -> tuple[str, ...]:
        """Which of alpha and beta the book must hold."""
        return tuple(rate for rate in ("alpha", "beta") if rate in type(self).model_fields)

    def published_rates(self, book: Book, rate: str) -> Weights | None:
        """The regulator's own alpha or beta, if there is one."""
        return None

    def usual_calibration(self) -> Calibration | None:
        """How to estimate the rates that nobody gave or published. None is the Boston Fed's way."""
        return None

    def calibration(self, asked: Calibration | None) -> Calibration | None:
        """The rule's usual way, but for what was asked. Naming only a window must not change the method."""
        usual = self.usual_calibration()
        return usual.model_copy(update=asked.model_dump(exclude_unset=True)) if usual and asked else asked or usual

    def category_measures(self) -> tuple[str, ...]:
        """What the rule must know by loan category."""
        is_by_category = self.usual_buckets or any(
            isinstance(value, dict) for name, value in self if name != "coefficients"
        )
        return ("loans",) if is_by_category else ()

    def remarks(self, book: Book) -> list[str]:
        trigger = getattr(self, "trigger", None)
        return trigger.remarks(book) if trigger else []

    def cap(self, latent_loss: pl.Expr) -> pl.Expr:
        given = {"cap_latent": self.cap_latent, "cap_loans": self.cap_loans}
        chosen = {name: value for name, value in given.items() if value is not None}
        chosen = chosen if chosen or self.uncapped else dict(self.default_cap)
        if "cap_latent" in chosen:
            return chosen["cap_latent"] * latent_loss
        return chosen["cap_loans"] * LOANS if chosen else pl.lit(None, pl.Float64)
