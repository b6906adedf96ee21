"""What every rule has: a cap, a description, and a Decision for every row."""

import hashlib
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.util import decode_source
from typing import Annotated, ClassVar, Self

import polars as pl
from pydantic import Field, model_validator

from dynprov.schemas.declared import Strict
from dynprov.schemas.notes import Note
from dynprov.transforms.provisioning.book import LOANS, Book, Decision, Weights
from dynprov.transforms.provisioning.settings import Calibration, Multiple, Share

CAP_SETTINGS = ("cap_latent", "cap_loans", "uncapped")
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
PhaseIn = Annotated[int, Field(ge=0, le=600, description="months over which the required stock is built")]
Alpha = Annotated[Share | None, Field(description="rate on new lending; calibrated if not given")]
Beta = Annotated[Share | None, Field(description="rate on loans each period; calibrated if not given")]


class Rule(Strict):
    """A provisioning rule. Its fields are its parameters, and `decide` gives its Decision for every row."""

    name: ClassVar[str]
    formula: ClassVar[str] = "not given"
    source: ClassVar[str] = "not given"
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
    def decide(self, book: Book) -> Decision:
        """What moves and limits the fund, as Polars expressions over the book's rows."""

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

    def remarks(self, book: Book) -> list[Note]:
        """What a reader of the result should know."""
        trigger = getattr(self, "trigger", None)
        return trigger.remarks(book) if trigger else []

    def chosen_cap(self) -> Mapping[str, float]:
        given = {"cap_latent": self.cap_latent, "cap_loans": self.cap_loans}
        chosen = {name: value for name, value in given.items() if value is not None}
        return chosen if chosen or self.uncapped else self.default_cap

    def cap(self, latent_loss: pl.Expr) -> pl.Expr:
        chosen = self.chosen_cap()
        if "cap_latent" in chosen:
            return chosen["cap_latent"] * latent_loss
        return chosen["cap_loans"] * LOANS if chosen else pl.lit(None, pl.Float64)


@dataclass(frozen=True)
class OwnRule:
    """A rule that does not come with dynprov. A scenario file names it by `spelling`, which a Python object lacks."""

    kind: type[Rule]
    origin: str
    code: bytes
    spelling: str | None = None

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.code).hexdigest()

    def record(self) -> dict[str, str]:
        return {"origin": self.origin, "sha256": self.checksum, "source": decode_source(self.code)}
