"""The parts of a scenario that are the same under every rule."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from dynprov.schemas.declared import Strict
from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import Frequency
from dynprov.transforms.panel.npl import MEASURES


def _as_text(value: object) -> object:
    """TOML reads 2009 as a number and 2009-09-30 as a date."""
    return value if isinstance(value, list | dict | bool) else str(value)


def _a_period(text: str) -> str:
    try:
        Frequency.MONTH.first(text)
    except InputError as error:
        raise ValueError(str(error)) from error
    return text


def _a_measure(name: str) -> str:
    full_name = "npl_" + name.lower().replace("-", "_").removeprefix("npl_")
    if full_name not in MEASURES:
        raise ValueError(f"{name!r} is not one of {', '.join(MEASURES)}")
    return full_name


# An estimate that rests on less of its window than this is withheld.
LEAST_SHARE = 0.5

Text = Annotated[str, BeforeValidator(_as_text)]
PeriodText = Annotated[Text, AfterValidator(_a_period)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Percentile = Annotated[float, Field(ge=50, le=100, strict=True)]
Level = Literal["bank", "holder"]
FilerType = Literal["call_report", "thrift", "foreign_branch"]


class Window(Strict):
    start: PeriodText | None = None
    end: PeriodText | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and Frequency.MONTH.first(self.start) > Frequency.MONTH.last(self.end):
            raise ValueError(f"the window starts in {self.start}, after it ends in {self.end}")
        return self


class Calibration(Window):
    by: Literal["system", "bank", "group", "category"] = "system"
    group: Literal["size", "state", "form", "group", "specialisation"] = "size"
    weighted: bool = True
    alpha_method: Literal["regression", "average-loss", "neutral-year"] = "regression"
    neutral_year: int | None = None
    npl: Annotated[str, AfterValidator(_a_measure)] | None = None
    rolling_years: Annotated[int, Field(ge=1, le=100)] | None = None
    least_share: Share = LEAST_SHARE

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.alpha_method == "neutral-year") != (self.neutral_year is not None):
            raise ValueError("the alpha method neutral-year and a neutral year go together")
        if self.rolling_years and self.neutral_year:
            raise ValueError("a rolling calibration cannot use one fixed neutral year")
        return self

    @property
    def is_plain(self) -> bool:
        """Whether this is the Boston Fed's method, on whatever window and measure."""
        free = {"start", "end", "npl", "least_share"}
        return self.model_dump(exclude=free) == Calibration().model_dump(exclude=free)


class Population(Strict):
    """Which banks take part. Without `filers`, all get a path and the industry sums Call Report filers."""

    filers: tuple[FilerType, ...] | None = None
    banks: tuple[Text, ...] | None = None
    states: tuple[str, ...] | None = None
    min_assets: float | None = None


class Conventions(Strict):
    flows: Literal["adjusted", "plain"] = "adjusted"
    industry_flows: Literal["difference-first", "sum-first"] = "difference-first"
    entry_is_growth: bool = False
    exclude_acquired_loans: bool = False
    hand_over_funds: bool = False


class Accounting(Strict):
    """The limits are Spain's, from Saurina (2009)."""

    tier2_limit: Share = 0.0125
    deductible_share_of_growth: Share = 0.01
    mortgage_categories: tuple[str, ...] = ("residential", "mortgage", "mortgages")
