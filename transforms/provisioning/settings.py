"""The parts of a scenario that are the same under every rule."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dynprov.schemas.declared import Strict
from dynprov.schemas.errors import InputError
from dynprov.schemas.options import FILE, PERIOD_FLAG, Flag, Text
from dynprov.schemas.periods import Frequency
from dynprov.transforms.panel.npl import MEASURES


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
SCOPE = "Banks, periods and the economy"

PeriodText = Annotated[Text, AfterValidator(_a_period)]
Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Percentile = Annotated[float, Field(ge=50, le=100, strict=True)]
Measure = Annotated[str, AfterValidator(_a_measure)]
Level = Literal["bank", "holder"]
FilerType = Literal["call_report", "thrift", "foreign_branch"]


class AtLevel(Strict):
    title: ClassVar[str] = SCOPE
    level: Level = Field("bank", description="Banks, or their top holding companies.")


class Taxed(Strict):
    title: ClassVar[str] = "The rule"
    tax_rate: Share = Field(0.0, description="Tax on income, as a fraction.")


class Window(Strict):
    title: ClassVar[str] = SCOPE
    start: Annotated[PeriodText | None, PERIOD_FLAG] = Field(
        None, description="First period that accrues; else 2000Q1 in a warehouse, and the first in a table."
    )
    end: Annotated[PeriodText | None, PERIOD_FLAG] = Field(None, description="Last period.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and Frequency.MONTH.first(self.start) > Frequency.MONTH.last(self.end):
            raise ValueError(f"the window starts in {self.start}, after it ends in {self.end}")
        return self


class Estimation(Strict):
    title: ClassVar[str] = "Estimating alpha and beta"
    by: Literal["system", "bank", "group", "category"] = Field("system", description="Calibrate for each of these.")
    group: Literal["size", "state", "form", "group", "specialisation"] = Field(
        "size", description="What makes a group."
    )
    weighted: Annotated[bool, Flag("--unweighted", turns_off="Average the banks' own rates.")] = Field(
        True, description="Whether the banks' sum is fitted, and not each bank."
    )
    alpha_method: Literal["regression", "average-loss", "neutral-year"] = Field(
        "regression", description="How alpha is estimated."
    )
    neutral_year: Annotated[int | None, Flag(metavar="YEAR")] = Field(
        None, description="Take alpha from this year's losses."
    )
    npl: Annotated[Measure | None, Flag(metavar="MEASURE")] = Field(
        None, description="Column of npl_measures to estimate alpha from."
    )
    rolling_years: Annotated[int | None, Flag(metavar="N")] = Field(
        None, ge=1, le=100, description="Recalibrate every year on the N years before."
    )
    least_share: Share = Field(LEAST_SHARE, description="Withhold a rate that has data for less of its window.")


class Calibration(Estimation, Window):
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


class SeriesFiles(Strict):
    title: ClassVar[str] = SCOPE
    gdp: Annotated[Text | None, FILE] = Field(None, description="Real GDP levels, by month or quarter.")
    gdp_growth: Annotated[Text | None, FILE] = Field(None, description="GDP growth on a year before, in percent.")
    recessions: Annotated[Text | None, FILE] = Field(None, description="A series that is 1 in a recession.")


class Files(SeriesFiles):
    """Inputs beside the banks' figures. In a scenario file, a path is relative to that file."""

    loans: str | None = None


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
