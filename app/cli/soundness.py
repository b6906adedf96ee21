"""Commands that ask whether a buffer would have been enough."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

from typer import Option

from dynprov.cli.options import DEFAULT_WAREHOUSE, Banks, Data, FileDialect, Output, ScenarioName, Warehouse, command
from dynprov.cli.output import format_of, show
from dynprov.cli.scenario_options import Choice, OneScenario, Rules, Scenarios, Setting
from dynprov.schemas.errors import InputError

if TYPE_CHECKING:
    from dynprov.analyses.results import Analysis

Save = Annotated[bool, Option("--save", help="Also publish the result in the warehouse's marts.")]


def _given(options: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(options).items() if value is not None}


def _notes(analysis: "Analysis", warehouse: Path, save: bool) -> list[str]:
    """The analysis's notes, after saving it if that was asked for."""
    from dynprov.analyses import results
    from dynprov.warehouse.store import Store

    return [*analysis.notes, *([results.save(Store(warehouse), analysis)] if save else [])]


@dataclass
class MonteCarlo:
    title: ClassVar = "The Monte Carlo"
    draws: Annotated[int | None, Option(help="Cycles for each bank. Default: 20,000.")] = None
    seed: Annotated[int | None, Option(help="Default: 0.")] = None
    opening_stock: Annotated[float | None, Option(help="Provisions at the start, over loans. Default: 0.015.")] = None
    residuals: Annotated[Literal["extreme-value", "bootstrap"] | None, Option(help="Default: extreme-value.")] = None
    tail: Annotated[
        Literal["right", "left"] | None, Option(help="Side of the long tail. Default: right, towards losses.")
    ] = None
    provisions: Annotated[
        Literal["lagged", "fitted", "history"] | None, Option(help="How provisions follow write-offs. Default: lagged.")
    ] = None
    fund_follows: Annotated[
        Literal["simulated", "history"] | None, Option(help="Which provisions the fund pays. Default: simulated.")
    ] = None
    per_loan: Annotated[bool, Option("--per-loan", help="Fit write-offs over loans, not their amount.")] = False
    infer_write_offs: Annotated[
        bool, Option("--infer-write-offs", help="Use provisions less the change in the allowance.")
    ] = False
    min_periods: Annotated[int | None, Option(help="Shortest history to simulate. Default: 12.")] = None
    significance: Annotated[float | None, Option(help="Level of the unit-root test. Default: 0.1.")] = None


@command("enough", "--replay 2008Q1:2011Q4 --bank US")
def stress(
    monte_carlo: MonteCarlo,
    setting: OneScenario,
    data: Data,
    out: Output,
    banks: Banks = None,
    dask: Annotated[
        str | None, Option(metavar="ADDRESS", help="Spread banks over this Dask cluster, or `local`.")
    ] = None,
    densities: Annotated[
        bool, Option("--densities", help="Print how the largest banks' buffers are distributed.")
    ] = False,
    replay: Annotated[
        str | None, Option(metavar="FROM:TO", help="Instead, apply this past downturn to the latest loans and funds.")
    ] = None,
    losses: Annotated[
        Literal["provisions", "charge-offs"] | None, Option(help="Which rates --replay applies. Default: provisions.")
    ] = None,
    save: Save = False,
) -> None:
    """Test each bank's buffer: in a Monte Carlo, or against a past downturn."""
    from dynprov.analyses import soundness
    from dynprov.schemas.declared import validated
    from dynprov.transforms.soundness.monte_carlo import StressSettings

    if (replay and (monte_carlo != MonteCarlo() or dask or densities)) or (losses and not replay):
        raise InputError("--replay draws nothing, so it takes no option of the Monte Carlo; --losses is only for it")
    if replay:
        analysis = soundness.replay(data.origin(), setting.build(), banks or (), replay, losses or "provisions")
    else:
        settings = validated(StressSettings, _given(monte_carlo), "stress")
        analysis = soundness.stress(data.origin(), setting.build(), banks or (), settings, dask)
    mart = "replay" if replay else "stress_densities" if densities else "stress"
    show(
        analysis.marts[mart],
        out,
        _notes(analysis, data.warehouse, save),
        view=mart,
        in_dollars=not data.panel,
    )


@dataclass
class CapSearch:
    max_latent: Annotated[
        float | None, Option(help="Largest cap to try, as a multiple of latent loss. Default: 4.")
    ] = None
    max_loans: Annotated[float | None, Option(help="Largest cap to try, as a share of loans. Default: 0.04.")] = None
    tolerance: Annotated[float | None, Option(help="How much more loss is still nearly as good. Default: 0.05.")] = None
    weights: Annotated[
        Literal["banks", "loans"] | None, Option(help="Count banks equally, or by loans. Default: banks.")
    ] = None


@command("enough", "--weights loans --cycles")
def limits(
    search: CapSearch,
    setting: OneScenario,
    data: Data,
    out: Output,
    banks: Banks = None,
    curves: Annotated[bool, Option("--curves", help="Print the loss at every cap.")] = False,
    cycles: Annotated[bool, Option("--cycles", help="Print the best caps for each credit cycle.")] = False,
    save: Save = False,
) -> None:
    """Find the best cap on the fund, for five attitudes to risk."""
    from dynprov.analyses import soundness
    from dynprov.schemas.declared import validated
    from dynprov.transforms.soundness.fund_limits import LimitSettings

    if setting.cap_latent is not None or setting.cap_loans is not None:
        raise InputError("limits chooses the cap; set the range to try with --max-latent and --max-loans")
    if curves and cycles:
        raise InputError("give --curves or --cycles, not both")
    settings = validated(LimitSettings, _given(search), "limits")
    analysis = soundness.limits(data.origin(), setting.build(), banks or (), setting.downturn or (), settings)
    show(
        analysis.marts["limit_curves" if curves else "limit_cycles" if cycles else "limits"],
        out,
        _notes(analysis, data.warehouse, save),
        "limits",
    )


@dataclass
class Searching:
    as_of: Annotated[
        str | None, Option(metavar="PERIOD", help="Choose on the data to here, and try the choice on what follows.")
    ] = None
    budget: Annotated[float | None, Option(help="Choose what absorbs most for this share of loans in good years.")] = (
        None
    )
    target: Annotated[float | None, Option(help="Choose the cheapest that absorbs this share of a downturn.")] = None
    net: Annotated[bool, Option("--net", help="Judge by what is absorbed less what is saved during the downturn.")] = (
        False
    )
    points: Annotated[int | None, Option(help="How many settings to try, at least. Default: 10,000.")] = None
    max_alpha: Annotated[float | None, Option(help="Default: 0.105.")] = None
    max_beta: Annotated[float | None, Option(help="Per period. Default: three times average provisions.")] = None
    max_cap: Annotated[float | None, Option(help="Largest cap short of none, over loans. Default: 0.063.")] = None


@command("rule", "--as-of 2007Q4 --end 2011Q4 --budget 0.01")
def design(
    searching: Searching,
    rule: Choice,
    data: Data,
    out: Output,
    every_point: Annotated[bool, Option("--all", help="Print every setting that was tried.")] = False,
    name: Annotated[str, Option(help="The name of the chosen scenario.")] = "design",
    write_scenario: Annotated[Path | None, Option(metavar="FILE.toml", help="Write the chosen scenario here.")] = None,
    save: Annotated[bool, Option("--save", help="Publish the result, and any chosen scenario, in the marts.")] = False,
) -> None:
    """Search a rule's alpha, beta and cap for the best trade of cost against losses absorbed."""
    from dynprov.analyses import design as analyses
    from dynprov.schemas.declared import validated
    from dynprov.transforms.soundness.design import DesignSettings

    if write_scenario and searching.budget is None and searching.target is None:
        raise InputError("--write-scenario needs --budget or --target to choose by")
    settings = validated(DesignSettings, _given(searching), "design")
    found = analyses.design(data.origin(), rule.build(name=name), rule.downturn or (), settings)
    notes = _notes(found.analysis, data.warehouse, save)
    if write_scenario:
        found.write_chosen(write_scenario)
        notes.append(f"Wrote {write_scenario}.")
    if found.chosen and save and not data.panel:
        from dynprov.flows.commands import publish_scenario

        notes.append(publish_scenario(data.warehouse, found.chosen))
    rows = found.points if every_point else found.analysis.marts["design"]
    if format_of(out) == "table" and not (every_point or out.wide or out.output):
        rows = analyses.thinned(rows)
        notes.append("Only some points of the frontier are shown; --wide has them all.")
    show(rows, out, notes, "design")


@command("rule", "--rule spain --rule boston-fed")
def cecl(
    setting: Setting,
    out: Output,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    rules: Rules = None,
    scenarios: Scenarios = None,
    save: Save = False,
) -> None:
    """Set what banks filed as they moved to CECL beside what each rule would have held and released."""
    from dynprov.analyses import cecl as analyses
    from dynprov.analyses.data import Origin

    analysis = analyses.cecl(Origin(warehouse), setting.for_each(rules, scenarios), setting.downturn or ())
    show(analysis.marts["cecl"], out, _notes(analysis, warehouse, save), "cecl")


@dataclass
class ShockOptions:
    title: ClassVar = "The shock"
    fund: Annotated[float | None, Option(help="The fund before the shock. Default: 1.25.")] = None
    beta: Annotated[float | None, Option(help="Average provisions a year, as a fraction of loans. Default: 0.01.")] = (
        None
    )
    provisions: Annotated[float | None, Option(help="Specific provisions in the year. Default: 2.")] = None
    earnings: Annotated[float | None, Option(help="Earnings before provisions and tax. Default: 3.")] = None
    capital: Annotated[float | None, Option(help="Total capital before the shock. Default: 10.")] = None
    risk_weighted_assets: Annotated[float | None, Option("--risk-weighted-assets", "--rwa", help="Default: 100.")] = (
        None
    )
    loans: Annotated[float | None, Option(help="Default: the risk-weighted assets.")] = None
    tax_rate: Annotated[float | None, Option("--tax-rate", "--tax", help="Default: 0.25.")] = None
    buffer: Annotated[float | None, Option(help="A countercyclical buffer, in percent of risk-weighted assets.")] = None


@command("enough", "--bank US --quarter 2008Q4")
def capital(
    shock: ShockOptions,
    dialect: FileDialect,
    out: Output,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    bank: Annotated[str | None, Option(metavar="ID", help="Take the inputs from this bank's filings and fund.")] = None,
    quarter: Annotated[
        str | None,
        Option("--quarter", metavar="QUARTER", help="The shock is the year to this quarter. Default: the last."),
    ] = None,
    scenario: ScenarioName = "boston-fed",
    credit: Annotated[
        Path | None, Option(metavar="FILE", help="Credit and nominal GDP, or the BIS's file, for Basel's buffer guide.")
    ] = None,
    country: Annotated[str | None, Option(metavar="CODE", help="Which country of the BIS's file. Default: US.")] = None,
    timeline: Annotated[bool, Option("--timeline", help="Print the credit gap and buffer for every period.")] = False,
    save: Save = False,
) -> None:
    """The capital ratio after a shock, by payout and by the fund's share in capital."""
    from dynprov.analyses import capital as analyses
    from dynprov.analyses.data import Origin

    origin = Origin(warehouse, None, dialect.dialect())
    if country and not credit:
        raise InputError("--country chooses a series in the file given with --credit")
    if not timeline:
        analysis = analyses.capital(origin, _given(shock), bank, quarter, scenario, credit, country)
    elif credit and not (_given(shock) or quarter):
        analysis = analyses.timeline(origin, credit, bank, scenario, country)
    else:
        raise InputError("--timeline needs --credit FILE, and takes no --quarter or figures of a single shock")
    [(mart, rows)] = analysis.marts.items()
    show(rows, out, _notes(analysis, warehouse, save), mart)


@dataclass
class AdequacyOptions:
    allowance: Annotated[float | None, Option(help="The allowance to judge, in the files' unit.")] = None
    probability: Annotated[float | None, Option(help="Accepted chance that losses exceed it. Default: 0.05.")] = None
    correlation: Annotated[float | None, Option(help="Between territories. Default: 0.75.")] = None
    selling_costs: Annotated[float | None, Option(help="Share of the collateral's value. Default: 0.1.")] = None
    market_rate: Annotated[
        float | None, Option(help="Count the interest that restructured loans give up below this rate.")
    ] = None


@command(
    "enough",
    "--allowance 2000 \\\n"
    "    --loans examples/adequacy/synthetic-loans.csv \\\n"
    "    --land-values examples/adequacy/synthetic-land-values.csv \\\n"
    "    --loss-probabilities examples/adequacy/synthetic-loss-probabilities.csv",
)
def adequacy(
    loss_probabilities: Annotated[Path, Option(metavar="FILE", help="Chance of loss by category and land value.")],
    land_values: Annotated[Path, Option(metavar="FILE", help="Chance of each land value, by territory.")],
    options: AdequacyOptions,
    dialect: FileDialect,
    out: Output,
    loans: Annotated[
        Path | None, Option(metavar="FILE", help="A row a loan: territory, category, amount, collateral.")
    ] = None,
    exposures: Annotated[
        Path | None, Option(metavar="FILE", help="Or exposures summed by category and land value.")
    ] = None,
    exposure_table: Annotated[
        bool, Option("--exposure-table", help="Print exposure by category and land value.")
    ] = False,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    save: Save = False,
) -> None:
    """Judge an allowance with Fischer and Pederson's loss model."""
    from dynprov.analyses import adequacy as analyses
    from dynprov.schemas.declared import validated
    from dynprov.transforms.soundness.adequacy import AdequacySettings

    settings = validated(AdequacySettings, _given(options), "adequacy")
    analysis = analyses.adequacy(loans, exposures, loss_probabilities, land_values, settings, dialect.dialect())
    rows = (
        analyses.exposure_table(analysis.marts["adequacy_exposures"]) if exposure_table else analysis.marts["adequacy"]
    )
    show(rows, out, _notes(analysis, warehouse, save), None if exposure_table else "adequacy")
