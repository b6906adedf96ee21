"""Run each bank's fund forward through a macro scenario, such as the Fed's."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

import polars as pl
from pydantic import model_validator

from dynprov.analyses.data import Needs, load, with_files
from dynprov.analyses.options import Banks
from dynprov.analyses.results import Result, Saving, View, written
from dynprov.analyses.scenario_options import OneScenario
from dynprov.analyses.table_options import Data
from dynprov.schemas.errors import InputError
from dynprov.schemas.loss_model import PERCENT_A_YEAR, LossModel, loss_model
from dynprov.schemas.notes import Note, background, important
from dynprov.schemas.options import InputFile, Text, option
from dynprov.schemas.periods import QUARTERS, PeriodText
from dynprov.schemas.tables import table
from dynprov.sources.fdic.profile import read_loss_history
from dynprov.sources.fed_stress import MacroFile, read_macro, read_results
from dynprov.transforms.provisioning import loss_rates, paths
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.outcomes import absorbed
from dynprov.transforms.provisioning.plausibility import implausible_funds
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.triggers import period_span
from dynprov.transforms.rows import PERIOD, ratio
from dynprov.transforms.soundness import fed_results, macro_losses, projection, replay
from dynprov.transforms.soundness.macro_losses import HORIZON, YEAR
from dynprov.warehouse.export import write_file
from dynprov.warehouse.marts import Marts

BANKS = View(
    "bank_id loans loss_rate specific_provision absorbed_provision periods_covered name opening_fund dry_period"
    " capital_used_with capital_used_without",
    mart="project",
)
QUARTERLY = View(
    "bank_id period net_charge_offs specific_provision absorbed_provision general_allowance allowance",
    when="--paths",
    mart="project_paths",
)
AGAINST = View(
    "bank_id name loss_rate fed_loss_rate net_charge_offs fed_losses loans",
    when="--against",
    fraction="fed_loss_rate",
    amount="fed_losses",
)
_SCORES = "actual_loss_rate projected_loss_rate recent_loss_rate average_loss_rate"
_ERRORS = "projected_error recent_error average_error"
BACKTEST = View(f"line {_SCORES} beats_both {_ERRORS}", when="--backtest", fraction=f"{_SCORES} {_ERRORS}")
_LIMITS = (
    important(
        "not_the_feds_model",
        "This is not the Fed's model. It knows each bank's kinds of loan and past losses, and nothing of its loans'"
        " quality.",
    ),
    background(
        "projection_assumes",
        "Loans stay as they start, income before provisions as in the year to then, and no dividend is paid.",
    ),
)


class Options(Data, OneScenario, Saving):
    example = "--macro severely-adverse.csv --macro-history historic.csv --bank US"
    macro: InputFile | None = option(None, "The scenario: the Fed's domestic file, or your own path.", metavar="FILE")
    macro_history: InputFile = option(..., "The same variables for the quarters before it.", metavar="FILE")
    banks: Banks
    quarters: int = option(HORIZON, "How far to project.", ge=1, le=200)
    paths: bool = option(False, "One row for each bank and quarter.")
    model: InputFile | None = option(None, "Your own loss model.", metavar="FILE.toml")
    fit: InputFile | None = option(
        None, "Estimate the model again from the Quarterly Banking Profile's workbook.", metavar="FILE"
    )
    fit_to: PeriodText | None = option(
        None, "End the fit here. By default it ends at the start, or a year before a backtest.", metavar="PERIOD"
    )
    write_model: Path | None = option(None, "Write the model that is used here, to read or edit.", metavar="FILE.toml")
    backtest: Text | None = option(
        None, "Instead, project the industry through this past downturn. It needs --fit.", metavar="FROM:TO"
    )
    against: InputFile | None = option(None, "Set the holders beside the Fed's results by firm.", metavar="FILE")

    @model_validator(mode="after")
    def _one_question(self) -> Self:
        if (self.backtest or self.fit_to) and not self.fit:
            raise ValueError(f"{'--backtest' if self.backtest else '--fit-to'} needs the workbook, as --fit FILE")
        of_the_model = {"macro_history", "model", "fit", "fit_to", "write_model", "backtest", "layout", "warehouse"}
        if self.backtest and (idle := [name for name in self.model_fields_set - of_the_model if getattr(self, name)]):
            raise ValueError(f"--backtest follows the industry through history, so it takes no {min(idle)}")
        if not (self.macro or self.backtest):
            raise ValueError("give a scenario as --macro FILE, or a past downturn as --backtest FROM:TO")
        if self.against and (self.paths or self.quarters != HORIZON):
            raise ValueError("the Fed's results are sums of nine quarters, so --against takes no --paths or --quarters")
        return self


def run(options: Options) -> Result:
    model = loss_model(options.model)
    if options.macro:
        return _projected(options, model, options.macro)
    first, last = period_span(options.backtest or "", QUARTERS)
    history = read_macro(options.layouts.file(options.macro_history), model.variables)
    macro_losses.require(history.rows, model.variables, first - YEAR, last, history.file)
    model, losses, notes = _fitted(options, model, history, first - YEAR - 1, first)
    assert losses is not None
    rows = macro_losses.scored(macro_losses.backtest(model, losses, history.rows, first, last))
    total = rows.row(0, named=True)
    said = (
        "In {periods} the industry lost {actual_loss_rate:.1%} of its loans, and the model gives"
        " {projected_loss_rate:.1%}. The last year's rates give {recent_loss_rate:.1%}, and the long averages"
        f" {{average_loss_rate:.1%}}. Quarter by quarter it {'beats' if total['beats_both'] else 'does not beat'} both."
    )
    return Result(
        rows, [important("backtest", said, periods=QUARTERS.ranges(range(first, last + 1)), **total), *notes], BACKTEST
    )


def _fitted(
    options: Options, model: LossModel, history: MacroFile, usual_end: int, first: int
) -> tuple[LossModel, pl.DataFrame | None, list[Note]]:
    """The model to use from quarter `first` on, with the workbook's losses if it was given."""
    losses = None
    if options.fit:
        if not model.titles:
            raise InputError(f"{options.model}: no line names its `workbook` heading, so there is nothing to fit")
        losses = read_loss_history(options.fit, model.titles)
        end = QUARTERS.last(options.fit_to) if options.fit_to else usual_end
        source = "the FDIC's Quarterly Banking Profile and the Federal Reserve's macro history"
        model = macro_losses.fit(model, losses, history.rows, end, source)
    has_seen = model.last is not None and QUARTERS.last(model.last) >= first
    said = "The loss model is from {source}" + ", fitted on {first} to {last}" * bool(model.first and model.last)
    said += ", so it has seen some of the quarters that it projects." if has_seen else "."
    notes = [(important if has_seen else background)("loss_model", said, **model.model_dump(exclude={"lines"}))]
    if options.write_model:
        write_file(options.write_model, model.as_toml())
        notes.append(written(options.write_model))
    return model, losses, notes


def _joined(
    history: MacroFile, macro: MacroFile, variables: list[str], quarters: int
) -> tuple[pl.DataFrame, list[Note]]:
    """The history up to the scenario's first quarter, and then the scenario."""
    first, last = macro.rows["period"][0], macro.rows["period"][-1]
    if macro.rows.height < quarters:
        raise InputError(
            f"{macro.file}: it has {macro.rows.height} quarters, and {quarters} are to be projected; add rows, or give"
            f" --quarters {macro.rows.height}"
        )
    macro_losses.require(macro.rows, variables, first, last, macro.file)
    macro_losses.require(
        history.rows, variables, first - YEAR, first - 1, f"{history.file}, the history of {macro.file}"
    )
    said = (
        "{history} runs past the scenario's start, so it is of a later exercise. Its price indices may have been"
        " revised since, which moves the falls of the first year."
    )
    notes = [important("later_history", said, history=Path(history.file).name)] * (history.rows["period"][-1] >= first)
    return pl.concat([history.rows.filter(PERIOD < first), macro.rows]), notes


def _start(data: Dataset, scenario: Scenario, eve: int) -> tuple[int, list[Note]]:
    """The quarter before the scenario's first, or else the latest."""
    if data.frequency is not QUARTERS:
        raise InputError(f"a scenario goes by quarters, and the table has {data.frequency.word}s")
    first, last = paths.window(data, scenario)
    if eve in data.periods and first <= eve <= last:
        return eve, []
    said = (
        "The scenario starts from {eve}, which the {whose} lacks. It is run from {period}, {quarters} quarters {side}"
        + (". That is far, so it does not say how the banks of {eve} would fare." if abs(eve - last) > YEAR else ".")
    )
    facts = {"eve": QUARTERS.label(eve), "period": QUARTERS.label(last), "quarters": abs(eve - last)}
    whose, side = "window" if eve in data.periods else "data", "earlier" if last < eve else "later"
    return last, [important("other_start", said, whose=whose, side=side, **facts)]


def _projected(options: Options, model: LossModel, path: Path) -> Result:
    scenario = options.build(**({"level": "holder"} if options.against else {}))
    if options.against and scenario.level != "holder":
        raise InputError("the Fed's firms are holding companies, so --against takes no other --level")
    variables, origin, quarters = ["gdp_growth", *model.variables], options.origin, options.quarters
    history, macro = (read_macro(origin.layouts.file(file), variables) for file in (options.macro_history, path))
    economy, notes = _joined(history, macro, variables, quarters)
    eve = macro.rows["period"][0] - 1
    portfolios = [line.fed for line in model.lines.values() if line.fed]
    fed = read_results(origin.layouts.file(options.against), eve, macro.name, portfolios) if options.against else None

    loaded = load(origin, Needs.of(scenario, measures=loss_rates.MEASURES), options.banks)
    last, remarks = _start(loaded.data, scenario, eve)
    model, losses, on_model = _fitted(options, model, history, min(last, eve), last + 1)
    growth = projection.yearly_growth(economy).filter(PERIOD > eve).with_columns(PERIOD + last - eve)
    growth = pl.concat([projection.yearly_growth(history.rows).filter(PERIOD <= last), growth])
    data = with_files(loaded.data, scenario, origin.layouts)
    cohort = paths.scenario_cohort(projection.following(data, growth, last), scenario)

    lending = projection.Lending(cohort, model, last)
    opening, on_opening = lending.opening_rates(losses)
    rates = macro_losses.run_model(model, macro_losses.drivers(economy).filter(PERIOD > eve), opening)
    future = lending.future_rows(cohort.only(loaded.banks) if loaded.banks else cohort, rates, quarters)
    plan = paths.make_plan(cohort, scenario, loaded.banks, future, quarters)
    funds = paths.run_plan(plan).filter(plan.is_asked_for)
    steps = funds.join(
        future.select("bank_id", "period", "net_charge_offs", "factor"), ["bank_id", "period"], maintain_order="left"
    )
    rows = replay.named_outcomes(plan, funds).join(
        steps.group_by("bank_id").agg(pl.col("net_charge_offs").sum(), pl.col("factor").first()),
        on="bank_id",
        maintain_order="left",
    )
    labels = {"scenario": scenario.name, "macro": macro.name or path.name}
    rows = table("project").conform(
        rows.with_columns(loss_rate=ratio(pl.col("net_charge_offs"), pl.col("loans"))), **labels
    )
    steps = table("project_paths").conform(
        steps.with_columns(absorbed_provision=absorbed() + 0.0, period=QUARTERS.labels(steps["period"])), **labels
    )

    by_line = {line: total / PERCENT_A_YEAR for line, total in rates.head(quarters).sum().row(0, named=True).items()}
    said = "Over {quarters} quarters the industry's loss rates are: {rates}."
    notes += [
        *loaded.notes,
        *remarks,
        *plan.notes,
        *implausible_funds(plan, funds.filter(PERIOD <= last)),
        *on_opening,
        *lending.notes(None if options.panel else origin.store.read(partial(_estimated_loans, period=last))),
        *on_model,
        background("line_rates", said, quarters=quarters, rates=[f"{k} {v:.1%}" for k, v in by_line.items()]),
        *_LIMITS,
    ]
    marts = {BANKS.mart: rows, QUARTERLY.mart: steps}
    view = QUARTERLY if options.paths else BANKS
    record = origin.record(scenario, banks=loaded.banks, macro=path.name, model=model.model_dump(mode="json"))
    result = Result(marts[view.mart], notes, view, marts=marts, settings=record, fingerprint=loaded.fingerprint)
    if fed is None:
        return result
    firms, found = fed_results.beside(rows, fed)
    notes = [*found, *fed_results.by_portfolio(model, by_line, fed), *notes]
    return replace(result, table=firms.select(AGAINST.tables[0]), notes=notes, view=AGAINST)


def _estimated_loans(marts: Marts, period: int) -> pl.DataFrame | None:
    """Format 1 estimated none."""
    rows = marts.scan("loan_categories")
    if "is_estimated" not in rows.collect_schema():
        return None
    rows = rows.filter("is_estimated", quarter=QUARTERS.label(period))
    return rows.group_by("category").agg(pl.col("loans").sum()).sort("category").collect()
