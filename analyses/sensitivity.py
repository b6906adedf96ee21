"""Give a fund's answer its range, by changing one choice at a time."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import polars as pl
from pydantic import AfterValidator

from dynprov.analyses.bench import Bench
from dynprov.analyses.choices import ANY, CHOICES, Change, Choices
from dynprov.analyses.command_line import data_flags, scenario_flags
from dynprov.analyses.data import YEAR_TO_DATE_FLOWS, Needs, load
from dynprov.analyses.funds import Simulation, of_a_table, run_on, with_labels
from dynprov.analyses.options import BANK_HELP
from dynprov.analyses.results import Result, Saving, View
from dynprov.analyses.scenario_options import OneScenario
from dynprov.analyses.scenarios import amended, with_downturns
from dynprov.analyses.table_options import Data
from dynprov.analyses.workers import executor
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.notes import Note, important
from dynprov.schemas.options import Text, Texts, option
from dynprov.schemas.tables import table
from dynprov.transforms.provisioning import outcomes
from dynprov.transforms.provisioning.conclusions import BASELINE, conclusions
from dynprov.transforms.provisioning.scenario import Scenario

RANGES = View(
    "choice setting peak_general_allowance depleted_quarter depleted_period peak_quarter peak_period"
    " peak_share_of_loans downturn_share_absorbed",
    mart="sensitivity",
)
# Another population takes a third of a gigabyte while it runs.
_AT_ONCE = 2


def _are_choices(names: tuple[str, ...]) -> tuple[str, ...]:
    names = tuple(name.lower().replace("-", "_") for name in names)
    if unknown := [name for name in names if name not in CHOICES]:
        raise ValueError(f"no choice {unknown[0]!r}; there are {', '.join(CHOICES)}")
    return names


class Options(Data, OneScenario, Saving):
    example = "--rule spain --end 2012Q4"
    bank: Text | None = option(None, f"{BANK_HELP} Else the industry, or a table's total.", metavar="ID")
    choices: Annotated[Texts, AfterValidator(_are_choices)] = option(
        (), f"Change only this: {', '.join(CHOICES)}.", "--choice", "NAME", complete=lambda: CHOICES
    )
    cycle: int | None = option(None, "Give only this cycle; else a table shows the hardest.", metavar="N", ge=1)
    commands: bool = option(False, "Show the simulate command that gives each row.")
    seed: int = option(0, "Of the bootstrap.", metavar="N", ge=0)


@dataclass(frozen=True)
class Ranges:
    """`rows` are those of the mart, and `hardest` is the number of the cycle that asked most of the fund."""

    rows: pl.DataFrame
    hardest: int
    remarks: list[Note]
    not_tried: list[Note]


def run(options: Options) -> Result:
    scenario, origin = options.build(), options.origin
    loaded = load(origin, Needs.of(scenario, columns=YEAR_TO_DATE_FLOWS), [options.bank] if options.bank else [])
    bank_id, is_warehouse = (loaded.banks or [loaded.data.system_id])[0], loaded.data.is_warehouse
    trials = Trials(Bench(loaded.data, origin), scenario, bank_id, options.downturns, data_flags(options))
    found = trials.ranges(options.choices, options.seed)
    numbers = found.rows["cycle"].drop_nulls().unique().sort().to_list()
    if options.cycle and options.cycle not in numbers:
        raise InputError(f"--cycle {options.cycle}: the fund's cycles are numbered {', '.join(map(str, numbers))}")
    rows = found.rows.filter((pl.col("cycle") == options.cycle).fill_null(True)) if options.cycle else found.rows
    shown = rows.filter(cycle=options.cycle or found.hardest)
    drawn = conclusions(rows, options.cycle or found.hardest, in_dollars=is_warehouse)
    notes = [*loaded.notes, *found.remarks, *found.not_tried, *drawn]
    said = "These rows are cycle {cycle} of {cycles}, from {first} to {last}; --cycle shows another, and --wide all."
    first, last = shown.select("first_quarter", "last_quarter").row(0)
    part = [important("one_cycle", said, cycle=shown["cycle"][0], cycles=numbers[-1], first=first, last=last)]
    brief = Result(shown if is_warehouse else of_a_table(shown), [*part * (len(numbers) > 1), *notes], RANGES)
    if options.commands:
        brief = Result(text=_listed(rows), notes=found.not_tried)
    record = origin.record(scenario, banks=[bank_id], downturns=options.downturns, seed=options.seed)
    result = Result(rows if is_warehouse else of_a_table(rows), notes, RANGES, brief)
    return replace(result, marts={RANGES.mart: rows}, settings=record, fingerprint=loaded.fingerprint)


def _listed(rows: pl.DataFrame) -> str:
    """As lines that a shell can run."""
    commands = rows.drop_nulls(["cycle", "command"]).select("choice", "setting", "command").unique(maintain_order=True)
    return "\n".join(
        f"# {choice}: {' '.join(setting.split())}\n{command}" for choice, setting, command in commands.rows()
    )


@dataclass(frozen=True)
class Trials:
    """Of one bank's, holder's or system's fund. `data` has the flags that name the data, if any can."""

    bench: Bench
    scenario: Scenario
    bank_id: str
    downturns: Sequence[str] = ()
    data: Sequence[str] | None = ()

    def ranges(self, only: Sequence[str] = (), seed: int = 0) -> Ranges:
        simulation = run_on(self.bench.cohort(self.scenario), self.scenario, [self.bank_id])
        found, unchanged = simulation.find_cycles(self.downturns), Change("as given")
        baseline = outcomes.summarise_cycles(simulation.paths, found.cycles)
        hardest = (outcomes.hardest_cycle(baseline.to_dicts()) or baseline.row(-1, named=True))["cycle"]
        choices = Choices(simulation.plan, self.bank_id, found, found.cycles[hardest - 1], seed)
        changes = [(BASELINE, unchanged), *choices.each(only)]
        with executor(None, _AT_ONCE) as workers:
            parts = list(workers.map(lambda pair: self._rows(pair[0], pair[1], baseline), changes))
        rows = table("sensitivity").rows(*parts)
        return Ranges(rows, hardest, [*simulation.notes, found.note], list(_not_tried(rows)))

    def _rows(self, choice: str, change: Change, baseline: pl.DataFrame) -> pl.DataFrame:
        named: dict[str, Any] = {"choice": choice, "setting": change.setting}
        downturns = change.downturns or self.downturns
        try:
            if change.lacks:
                raise MissingDataError(change.lacks)
            scenario = with_downturns(self._changed(change), change.downturns)
            simulation = self._run(scenario, change)
            rows = _beside(simulation.fund_cycles(simulation.find_cycles(downturns)), baseline)
        except InputError as error:
            return pl.DataFrame(named | {"lacks": str(error)})
        flags, command = scenario_flags(scenario), None
        if flags is not None and self.data is not None:
            whose = ["--added-up"] if change.added_up else ["--bank", self.bank_id]
            dates = (word for span in downturns for word in ("--downturn", span))
            command = shlex.join(["dynprov", "simulate", "--cycles", *whose, *flags, *dates, *self.data])
        return table("sensitivity").rows(with_labels(rows, self.bench.data.frequency), command=command, **named)

    def _changed(self, change: Change) -> Scenario:
        kept = {name: value for name, value in self.scenario.parameters.items() if name not in change.drops}
        changes = {name: values for name, values in change.changes.items() if values}
        return amended(self.scenario.model_copy(update={"parameters": kept}), changes)

    def _run(self, scenario: Scenario, change: Change) -> Simulation:
        simulation = run_on(
            self.bench.cohort(scenario, keep=False), scenario, None if change.added_up else [self.bank_id]
        )
        if "calibration" in change.changes and "printed" in simulation.calibrations["basis"]:
            raise MissingDataError("the data lacks the measure for some of the study's window")
        return simulation.added_up() if change.added_up else simulation


def _beside(cycles: pl.DataFrame, baseline: pl.DataFrame) -> pl.DataFrame:
    """For each of the baseline's cycles, under its number, the one that shares most of its downturn, or of itself."""
    spans = baseline.select(number="cycle", began="first_period", crisis="downturn_from", until="last_period")
    crisis, first = pl.col("crisis"), pl.col("first_period")
    shared = pl.min_horizontal("last_period", "until") - pl.max_horizontal(first, "began", crisis)
    # A fund that starts later, in that downturn, has had no good years and gives no answer for it.
    is_tested = (pl.col("downturn_from") <= pl.col("until")) & ((first < crisis) | (first == pl.col("began")))
    pairs = spans.join(cycles, how="cross").filter(shared >= 0, crisis.is_null() | is_tested)
    if (nearest := pairs.sort("number", shared).unique("number", keep="last", maintain_order=True)).is_empty():
        raise MissingDataError("it leaves none of the fund's cycles")
    return nearest.with_columns(cycle="number")


def _not_tried(rows: pl.DataFrame) -> Iterator[Note]:
    """A choice is named alone where it has no setting to name."""
    named = pl.when(pl.col("setting") == ANY).then("choice").otherwise(pl.format("{} ({})", "choice", "setting"))
    causes = rows.drop_nulls("lacks").group_by("lacks", maintain_order=True).agg(named)
    return (
        important("not_tried", "Not tried: {choices}, since {cause}.", choices=own, cause=why)
        for why, own in causes.rows()
    )
