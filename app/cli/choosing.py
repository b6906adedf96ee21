"""Commands that help to choose a rule: the best settings, and the rules beside CECL."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from dynprov.cli.options import DEFAULT_WAREHOUSE, Data, Output, Warehouse, command
from dynprov.cli.output import format_of, show
from dynprov.cli.saving import Save, given, notes_after_saving
from dynprov.cli.scenario_options import Choice, Rules, Scenarios, Setting
from dynprov.schemas.errors import InputError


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
    settings = validated(DesignSettings, given(searching), "design")
    found = analyses.design(data.origin(), rule.build(name=name), rule.downturn or (), settings)
    notes = notes_after_saving(found.analysis, data.warehouse, save)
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
    show(analysis.marts["cecl"], out, notes_after_saving(analysis, warehouse, save), "cecl")
