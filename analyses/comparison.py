"""compare: several scenarios on the same data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from dynprov.analyses.data import Needs, Origin, Result, load, with_files
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.transforms.provisioning import comparison, paths
from dynprov.transforms.provisioning.book import Book
from dynprov.transforms.provisioning.panel import Dataset, Panel
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.triggers import GrowthTrigger

_OWN_DATES = (
    "The growth trigger decides when the fund may be drawn, and can miss the downturn measured here. "
    "--downturn gives both the same dates."
)


@dataclass(frozen=True)
class Comparison:
    whole: pl.DataFrame
    by_cycle: pl.DataFrame
    by_period: pl.DataFrame
    # What the scenarios say of themselves, and how they were measured.
    remarks: list[str]
    methods: list[str]

    @property
    def notes(self) -> list[str]:
        return [*self.remarks, *self.methods]


def compare(
    origin: Origin,
    scenarios: Sequence[Scenario],
    banks: Sequence[str] = (),
    downturns: Sequence[str] = (),
    *,
    cycles: bool = False,
    by_period: bool = False,
) -> Result:
    if cycles and by_period:
        raise InputError("ask for cycles or for paths, not both")
    loaded = load(origin, Needs.of(*scenarios), banks)
    chosen = None if loaded.banks is None or loaded.data.system_id in loaded.banks else loaded.banks
    result = compare_on(loaded.data, scenarios, downturns, origin, chosen)
    rows, notes = result.by_cycle if cycles else result.whole, [*loaded.notes, *result.notes]
    if by_period:
        rows = result.by_period.drop("positive_provision")
        rows = rows.with_columns(loaded.data.frequency.labels(rows["period"]))
    elif not cycles and (count := result.by_cycle["cycle"].drop_nulls().n_unique()) > 1:
        notes.append(f"These rows run {count} credit cycles together; --cycles gives each its own.")
    return Result(
        rows.rename(lambda name: name.replace("period", "quarter")) if loaded.data.is_warehouse else rows, notes
    )


def compare_on(
    data: Dataset,
    scenarios: Sequence[Scenario],
    downturns: Sequence[str],
    origin: Origin,
    banks: list[str] | None,
    observe: Callable[[Scenario, pl.DataFrame], object] | None = None,
) -> Comparison:
    """A row for no rule, and one for each scenario. One that the data cannot support says what it lacks.

    With `banks`, only their funds are measured; rates and the downturn still come from the whole population.
    `observe` is shown the paths of each scenario that ran, which are too large to keep.
    """
    names = [scenario.name for scenario in scenarios]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two scenarios are called {repeated[0]}; give each its own name")
    panels: dict[object, tuple[Panel, comparison.Yardstick]] = {}

    def prepared(scenario: Scenario) -> tuple[Panel, comparison.Yardstick]:
        """Most scenarios of a comparison share their banks, which take longer to set up than a rule to run."""
        loan_model = str(scenario.parameters) if scenario.files.loans else None
        key = (
            scenario.level,
            scenario.population,
            scenario.conventions,
            paths.window(data, scenario),
            scenario.files,
            loan_model,
        )
        if key not in panels:
            panel = paths.scenario_panel(with_files(data, scenario, origin.dialect), scenario)
            panels[key] = (
                panel,
                comparison.Yardstick.of(
                    Book(panel.only(banks) if banks else panel, *paths.window(data, scenario)), tuple(downturns)
                ),
            )
        return panels[key]

    rows: list[dict[str, object]] = []
    by_cycle: list[dict[str, object]] = []
    by_period = [pl.DataFrame(schema={"scenario": pl.String, "period": pl.Int32})]
    remarks: dict[str, list[str]] = {}
    for scenario in scenarios:
        rule = scenario.make_rule()
        row: dict[str, object] = {"scenario": scenario.name, "rule": rule.name}
        try:
            panel, yardstick = prepared(scenario)
            plan = paths.make_plan(panel, scenario, banks)
            whole, cycles, periods = yardstick.measure(funds := paths.run_plan(plan))
        except MissingDataError as error:
            whole, cycles = {"lacks": str(error)}, [{"lacks": str(error)}]
        rows.append(row | whole)
        by_cycle += [row | cycle for cycle in cycles]
        if "lacks" in whole:
            continue
        by_period.append(periods.with_columns(scenario=pl.lit(scenario.name)))
        if observe:
            observe(scenario, funds)
        follows_growth = isinstance(getattr(rule, "trigger", None), GrowthTrigger)
        for note in [*plan.notes, *([_OWN_DATES] if follows_growth else [])]:
            remarks.setdefault(note, []).append(scenario.name)

    yardsticks = [yardstick for _, yardstick in panels.values()]
    baseline = [{"scenario": comparison.NO_RULE, "rule": comparison.NO_RULE} | y.without_rule() for y in yardsticks[:1]]
    ran = sum("lacks" not in row for row in rows)
    said = [note if len(who) == ran > 1 else f"{', '.join(who)}: {note}" for note, who in remarks.items()]
    notes = list(dict.fromkeys(yardstick.cycles.note for yardstick in yardsticks))
    if any(y.book.panel.has("net_income") and not y.has_operating_income for y in yardsticks):
        notes.append("The data lacks operating income, so net income plus provisions, which is smaller, stands for it.")
    if len({(y.book.first, y.book.last, y.banks.len()) for y in yardsticks}) > 1:
        notes.append("The scenarios differ in window or population; the row `none` follows the first.")
    tables = ((([*baseline, *rows]), comparison.COLUMNS), (by_cycle, comparison.CYCLE_COLUMNS))
    whole_table, cycle_table = (pl.DataFrame(found, schema=columns) for found, columns in tables)
    return Comparison(whole_table, cycle_table, pl.concat(by_period, how="diagonal"), said, notes)
