"""Commands that judge one balance sheet: its capital after a shock, and its allowance."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

from typer import Option

from dynprov.cli.options import DEFAULT_WAREHOUSE, FileDialect, Output, ScenarioName, Warehouse, command
from dynprov.cli.output import show
from dynprov.cli.saving import Save, given, notes_after_saving
from dynprov.schemas.errors import InputError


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
        analysis = analyses.capital(origin, given(shock), bank, quarter, scenario, credit, country)
    elif credit and not (given(shock) or quarter):
        analysis = analyses.timeline(origin, credit, bank, scenario, country)
    else:
        raise InputError("--timeline needs --credit FILE, and takes no --quarter or figures of a single shock")
    [(mart, rows)] = analysis.marts.items()
    show(rows, out, notes_after_saving(analysis, warehouse, save), mart)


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

    settings = validated(AdequacySettings, given(options), "adequacy")
    analysis = analyses.adequacy(loans, exposures, loss_probabilities, land_values, settings, dialect.dialect())
    rows = (
        analyses.exposure_table(analysis.marts["adequacy_exposures"]) if exposure_table else analysis.marts["adequacy"]
    )
    show(rows, out, notes_after_saving(analysis, warehouse, save), None if exposure_table else "adequacy")
