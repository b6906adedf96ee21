"""Several scenarios on the same data, measured alike."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from dynprov.analyses.data import Origin, with_files
from dynprov.analyses.workers import executor
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.notes import Note, background, important
from dynprov.transforms.provisioning import paths
from dynprov.transforms.provisioning.book import Book
from dynprov.transforms.provisioning.cohort import Cohort
from dynprov.transforms.provisioning.comparison import COLUMNS, CYCLE_COLUMNS, NO_RULE, Measured, Yardstick
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Population
from dynprov.transforms.provisioning.triggers import GrowthTrigger
from dynprov.transforms.rows import PERIOD

# Much of a rule's run is on one core, and each takes a third of a gigabyte.
_AT_ONCE = 2
OWN_DATES = important(
    "trigger_has_own_dates",
    "The growth trigger decides when the fund may be drawn, and can miss the downturn measured here. "
    "--downturn gives both the same dates.",
)
NO_OPERATING_INCOME = background(
    "no_operating_income",
    "The data lacks operating income, so net income plus provisions, which is smaller, stands for it.",
)


@dataclass(frozen=True)
class Comparison:
    whole: pl.DataFrame
    by_cycle: pl.DataFrame
    by_period: pl.DataFrame
    # What the scenarios say of themselves, and how they were measured.
    remarks: list[Note]
    methods: list[Note]

    @property
    def notes(self) -> list[Note]:
        return [*self.remarks, *self.methods]


class Bench:
    """It keeps cohorts and yardsticks: most scenarios share them, and they take longer to set up than a rule to run."""

    def __init__(
        self, data: Dataset, origin: Origin, downturns: Sequence[str] = (), banks: list[str] | None = None
    ) -> None:
        """With `banks`, only their funds are measured; rates and the downturn still come from the whole population."""
        self.data, self._origin, self._downturns, self._banks = data, origin, tuple(downturns), banks
        self._cohorts: dict[object, Cohort] = {}
        self._yardsticks: dict[object, Yardstick] = {}

    def _key(self, scenario: Scenario) -> object:
        population, loan_model = scenario.population, str(scenario.parameters) if scenario.files.loans else None
        start = paths.window(self.data, scenario)[0] if population != Population() else None
        return scenario.level, population, scenario.conventions, start, scenario.files, loan_model

    def cohort(self, scenario: Scenario, *, keep: bool = True) -> Cohort:
        if (found := self._cohorts.get(key := self._key(scenario))) is None:
            found = paths.scenario_cohort(with_files(self.data, scenario, self._origin.layouts), scenario)
            self._cohorts |= {key: found} if keep else {}
        return found

    def yardstick(self, scenario: Scenario) -> Yardstick:
        window = paths.window(self.data, scenario)
        if (key := (self._key(scenario), window)) not in self._yardsticks:
            cohort = self.cohort(scenario)
            book = Book(cohort.only(self._banks) if self._banks else cohort, *window)
            self._yardsticks[key] = Yardstick.of(book, self._downturns)
        return self._yardsticks[key]

    def shares_yardstick(self, first: Scenario, second: Scenario) -> bool:
        return len({(self._key(one), paths.window(self.data, one)) for one in (first, second)}) == 1

    def within(self, first: int, last: int, downturns: Sequence[str]) -> "Bench":
        rows = self.data.rows.filter(PERIOD.is_between(first, last))
        return Bench(replace(self.data, rows=rows), self._origin, downturns, self._banks)

    def compare(
        self, scenarios: Sequence[Scenario], observe: Callable[[Scenario, pl.LazyFrame], object] | None = None
    ) -> Comparison:
        """A row for no rule, and one for each scenario. One that the data cannot support says what it lacks.

        `observe` is shown the paths of each scenario that ran, which are too large to keep.
        """
        names = [scenario.name for scenario in scenarios]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise InputError(f"two scenarios are called {repeated[0]}; give each its own name")
        yardsticks: list[Yardstick] = []
        for scenario in scenarios:
            with suppress(MissingDataError):
                yardsticks.append(self.yardstick(scenario))
        with executor(None, _AT_ONCE) as workers:
            measured = list(workers.map(partial(self._measured, observe=observe), scenarios))
        baseline = [{"scenario": NO_RULE, "rule": NO_RULE} | one.without_rule() for one in yardsticks[:1]]
        periods = [
            pl.DataFrame(schema={"scenario": pl.String, "period": pl.Int32}),
            *(one.by_period for one in measured),
        ]
        return Comparison(
            pl.DataFrame([*baseline, *(one.whole for one in measured)], COLUMNS),
            pl.DataFrame([row for one in measured for row in one.by_cycle], CYCLE_COLUMNS),
            pl.concat(periods, how="diagonal"),
            _remarks({name: one.notes for name, one in zip(names, measured, strict=True) if "lacks" not in one.whole}),
            _methods(yardsticks),
        )

    def _measured(self, scenario: Scenario, observe: Callable[[Scenario, pl.LazyFrame], object] | None) -> Measured:
        rule = scenario.make_rule()
        row: dict[str, object] = {"scenario": scenario.name, "rule": rule.name}
        try:
            plan = paths.make_plan(self.cohort(scenario), scenario, self._banks)
            whole, cycles, periods, said = self.yardstick(scenario).measure(
                funds := paths.lazy_paths(plan), self._banks
            )
        except MissingDataError as error:
            row["lacks"] = str(error)
            return Measured(row, [row], pl.DataFrame(), [])
        if observe:
            observe(scenario, funds)
        notes = [*plan.notes, *said, *[OWN_DATES] * isinstance(getattr(rule, "trigger", None), GrowthTrigger)]
        return Measured(
            row | whole, [row | cycle for cycle in cycles], periods.with_columns(scenario=pl.lit(scenario.name)), notes
        )


def _remarks(notes: dict[str, list[Note]]) -> list[Note]:
    """Each note once, with the scenarios that make it, unless all do."""
    makers: dict[Note, list[str]] = {}
    for name, own in notes.items():
        for note in own:
            makers.setdefault(note, []).append(name)
    return [note if len(who) == len(notes) > 1 else replace(note, scenarios=tuple(who)) for note, who in makers.items()]


def _methods(yardsticks: list[Yardstick]) -> list[Note]:
    notes = list(dict.fromkeys(yardstick.cycles.note for yardstick in yardsticks))
    if any(one.book.cohort.has("net_income") and not one.has_operating_income for one in yardsticks):
        notes.append(NO_OPERATING_INCOME)
    if len({(one.book.first, one.book.last, one.banks) for one in yardsticks}) > 1:
        said = "The scenarios differ in window or population; the row `none` follows the first."
        notes.append(important("scenarios_differ", said))
    return notes


def not_run(rows: pl.DataFrame) -> list[Note]:
    """For the rows that say what the data `lacks`."""
    causes = rows.drop_nulls("lacks").group_by("lacks", maintain_order=True).agg("scenario")
    return [
        important("not_run", "Not run: {names}, since {cause}.", names=names, cause=cause)
        for cause, names in causes.rows()
    ]
