"""A loss model: for each line of loans, how a macro path moves its net charge-off rate."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from dynprov.schemas.declared import Strict, declared, inline_toml, read_toml, validated
from dynprov.schemas.periods import PeriodText

# Our name for each macro variable, and the Fed's heading without its "(Level)".
VARIABLES = {
    "gdp_growth": "Real GDP growth",
    "unemployment": "Unemployment rate",
    "house_prices": "House Price Index",
    "commercial_prices": "Commercial Real Estate Price Index",
}
# The line for loans that are not split, and for a category that no other line names.
ALL = "all"
# Rates are in percent a year: a quarter's losses over its loans, times this.
PERCENT_A_YEAR = 400


class Driver(NamedTuple):
    """A `rise` is in points, and a `fall` in percent. A move the other way counts as none. `severe` is a large one."""

    variable: str
    kind: Literal["rise", "fall"]
    quarters: int
    severe: float


DRIVERS = {
    "unemployment_on_year": Driver("unemployment", "rise", 4, 4.0),
    "unemployment_on_quarter": Driver("unemployment", "rise", 1, 1.5),
    "house_price_fall": Driver("house_prices", "fall", 4, 15.0),
    "commercial_price_fall": Driver("commercial_prices", "fall", 4, 25.0),
}


def _known_drivers(weights: dict[str, float]) -> dict[str, float]:
    if strays := weights.keys() - DRIVERS.keys():
        raise ValueError(f"{min(strays)} is no driver; they are {', '.join(DRIVERS)}")
    return weights


class Line(Strict):
    """rate = max(0, constant + persistence * the rate before + the drivers by their weights), in percent a year."""

    categories: tuple[str, ...] = ()
    workbook: str | None = None
    fed: str | None = None
    constant: float = Field(ge=-100, le=100)
    persistence: float = Field(ge=0, lt=1)
    drivers: Annotated[dict[str, float], AfterValidator(_known_drivers)] = {}
    average: float = Field(ge=0, le=100)


class LossModel(Strict):
    source: str = "the user's own"
    first: PeriodText | None = None
    last: PeriodText | None = None
    lines: dict[str, Line]

    @model_validator(mode="after")
    def _one_line_for_each_category(self) -> Self:
        if ALL not in self.lines:
            raise ValueError(f"it needs [lines.{ALL}], for the loans that no other line names")
        named = [category for line in self.lines.values() for category in line.categories]
        if twice := {category for category in named if named.count(category) > 1}:
            raise ValueError(f"the category {min(twice)} is in two lines")
        return self

    @property
    def variables(self) -> list[str]:
        used = {DRIVERS[name].variable for line in self.lines.values() for name in line.drivers}
        return [name for name in VARIABLES if name in used]

    @property
    def titles(self) -> Mapping[str, str]:
        """Each line's heading in the Quarterly Banking Profile's workbook."""
        return {name: line.workbook for name, line in self.lines.items() if line.workbook}

    def line_of(self, category: str) -> str:
        return next((name for name, line in self.lines.items() if category in line.categories), ALL)

    def as_toml(self) -> bytes:
        tables = {"": self.model_dump(exclude={"lines"}, exclude_none=True)} | {
            f"\n[lines.{name if name.isidentifier() and name.isascii() else inline_toml(name)}]\n": line.model_dump(
                mode="json", exclude_defaults=True
            )
            for name, line in self.lines.items()
        }
        return "".join(
            heading + "".join(f"{key} = {inline_toml(value)}\n" for key, value in entries.items())
            for heading, entries in tables.items()
        ).encode()


def loss_model(path: Path | None = None) -> LossModel:
    """The user's, or the one that is shipped."""
    return validated(LossModel, read_toml(path) if path else declared("loss_model"), path or "the loss model")
