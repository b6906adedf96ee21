"""The parts of a scenario that are the same under every rule."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from dynprov.schemas.declared import Strict
from dynprov.schemas.options import Text, option
from dynprov.schemas.periods import Frequency, PeriodText
from dynprov.transforms.panel.npl import MEASURES


def _a_measure(name: str) -> str:
    full_name = "npl_" + name.lower().replace("-", "_").removeprefix("npl_")
    if full_name not in MEASURES:
        raise ValueError(f"{name!r} is not one of {', '.join(MEASURES)}")
    return full_name


# An estimate that rests on less of its window than this is withheld.
LEAST_SHARE = 0.5
SCOPE = "Banks, periods and the economy"

Share = Annotated[float, Field(ge=0, le=1, strict=True)]
Multiple = Annotated[float, Field(ge=0, le=1000, strict=True)]
Percentile = Annotated[float, Field(ge=50, le=100, strict=True)]
Measure = Annotated[str, AfterValidator(_a_measure)]
Level = Literal["bank", "holder"]
FilerType = Literal["call_report", "thrift", "foreign_branch"]


class AtLevel(Strict):
    title: ClassVar[str] = SCOPE
    level: Level = option("bank", "Banks, or their top holding companies.")


class Taxed(Strict):
    title: ClassVar[str] = "The rule"
    tax_rate: Share = option(0.0, "Tax on income, as a fraction.")


class Window(Strict):
    title: ClassVar[str] = SCOPE
    start: PeriodText | None = option(
        None, "First period that accrues; else 2000Q1 in a warehouse, and the first in a table.", metavar="PERIOD"
    )
    end: PeriodText | None = option(None, "Last period.", metavar="PERIOD")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start and self.end and Frequency.MONTH.first(self.start) > Frequency.MONTH.last(self.end):
            raise ValueError(f"the window starts in {self.start}, after it ends in {self.end}")
        return self


class Estimation(Strict):
    title: ClassVar[str] = "Estimating alpha and beta"
    by: Literal["system", "bank", "group", "category"] = option("system", "Calibrate for each of these.")
    group: Literal["size", "state", "form", "group", "specialisation"] = option("size", "What makes a group.")
    weighted: bool = option(
        True,
        "Whether the banks' sum is fitted, and not each bank.",
        "--unweighted",
        turns_off="Average the banks' own rates.",
    )
    alpha_method: Literal["regression", "average-loss", "neutral-year"] = option(
        "regression", "How alpha is estimated."
    )
    neutral_year: int | None = option(None, "Take alpha from this year's losses.", metavar="YEAR")
    npl: Measure | None = option(None, "Column of npl_measures to estimate alpha from.", metavar="MEASURE")
    rolling_years: int | None = option(None, "Recalibrate every year on the N years before.", metavar="N", ge=1, le=100)
    least_share: Share = option(LEAST_SHARE, "Withhold a rate that has data for less of its window.")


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
    gdp: Text | None = option(None, "Real GDP levels, by month or quarter.", metavar="FILE")
    gdp_growth: Text | None = option(None, "GDP growth on a year before, in percent.", metavar="FILE")
    recessions: Text | None = option(None, "A series that is 1 in a recession.", metavar="FILE")


class Files(SeriesFiles):
    """Inputs beside the banks' figures. In a scenario file, a path is relative to that file."""

    loans: str | None = None


class Population(Strict):
    """Which banks take part. Without `filers`, all get a path and the industry sums Call Report filers."""

    filers: tuple[FilerType, ...] | None = None
    banks: tuple[Text, ...] | None = None
    without: tuple[Text, ...] = ()
    states: tuple[str, ...] | None = None
    min_assets: float | None = None


class Conventions(Strict):
    flows: Literal["adjusted", "plain"] = "adjusted"
    industry_flows: Literal["difference-first", "sum-first"] = "difference-first"
    entry_is_growth: bool = False
    exclude_acquired_loans: bool = False
    hand_over_funds: bool = False


class Scale(Strict):
    """Factors on a rule's rates, wherever those come from. `amounts` is on all that any rule asks a bank to hold."""

    alpha: Multiple = 1.0
    beta: Multiple = 1.0
    amounts: Multiple = 1.0


class Accounting(Strict):
    """The limits are Spain's, from Saurina (2009)."""

    tier2_limit: Share = 0.0125
    deductible_share_of_growth: Share = 0.01
    mortgage_categories: tuple[str, ...] = ("residential", "mortgage", "mortgages")
