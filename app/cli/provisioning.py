"""Commands that calibrate and run provisioning rules."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from dynprov.cli.helping import rule_names
from dynprov.cli.options import DEFAULT_WAREHOUSE, Banks, Data, FileDialect, Output, Warehouse, command
from dynprov.cli.output import show
from dynprov.cli.scenario_options import Estimation, Gdp, GdpGrowth, Level, OneScenario, Rules, Scenarios, Setting
from dynprov.schemas.errors import InputError


@command("rule", "--from 2001Q1 --to 2012Q4 --by category")
def calibrate(
    estimation: Estimation,
    data: Data,
    out: Output,
    first: Annotated[
        str | None, Option("--from", metavar="PERIOD", help="Default: the paper's window, 1987Q2 to 1999Q4.")
    ] = None,
    last: Annotated[str | None, Option("--to", metavar="PERIOD")] = None,
    scenario: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Take the population and settings from here.")
    ] = None,
    risk_table: Annotated[
        Path | None, Option(metavar="FILE", help="Give Peru's rates for this table of PD and LGD.")
    ] = None,
    stress_percentile: Annotated[
        float | None, Option(metavar="N", help="Give Peru's rates from the banks' own losses. The IMF used 85.")
    ] = None,
    level: Level = None,
) -> None:
    """Estimate alpha and beta."""
    from dynprov.analyses import rulebook, simulation
    from dynprov.analyses.scenarios import make_scenario

    chosen = make_scenario(scenario, {"level": level, "calibration": estimation.settings(first, last)})
    if risk_table:
        result = rulebook.peru_rates(risk_table, data.dialect())
    elif stress_percentile is not None:
        result = rulebook.own_peru_rates(data.origin(), chosen, stress_percentile)
    else:
        result = simulation.calibrate(data.origin(), chosen)
    show(result.table, out, result.notes, "calibrations")


@command("rule", "--rule spain --bank US --cycles")
def simulate(
    setting: OneScenario,
    data: Data,
    out: Output,
    banks: Banks = None,
    summary: Annotated[bool, Option("--summary", help="One row a bank: peak and depletion.")] = False,
    cycles: Annotated[bool, Option("--cycles", help="One row for each bank and credit cycle.")] = False,
    accounting: Annotated[bool, Option("--accounting", help="Add Tier 2, tax and distributable profit.")] = False,
    name: Annotated[str | None, Option(help="The scenario's name. Default: the file's, or the rule's.")] = None,
    save: Annotated[bool, Option("--save", help="Publish this scenario in the marts, now and on every run.")] = False,
) -> None:
    """Work out each bank's fund under a rule, period by period."""
    from dynprov.analyses import simulation

    if save and (data.panel or not (name or setting.scenario)):
        raise InputError("--save needs --name or --scenario, and works on the warehouse, not on --panel")
    scenario = setting.build(name=name, accounting={} if accounting else None)
    if setting.downturn and "trigger" not in scenario.parameters and not cycles:
        raise InputError(f"--downturn: the rule {scenario.rule} has no trigger on the economy for it to replace")
    result = simulation.simulate(
        data.origin(), scenario, banks or (), summary=summary, cycles=cycles, downturns=setting.downturn or ()
    )
    if save:
        from dynprov.flows.commands import publish_scenario

        result.notes.append(publish_scenario(data.warehouse, scenario))
    show(
        result.table,
        out,
        result.notes,
        "summary" if summary else "cycles" if cycles else "paths",
        in_dollars=not data.panel,
    )


@command("rule", "--format csv")
def replicate(out: Output, warehouse: Warehouse = DEFAULT_WAREHOUSE) -> None:
    """Compute the Boston Fed paper's Table 1 from the warehouse."""
    from dynprov.analyses import simulation
    from dynprov.analyses.data import Origin

    result = simulation.replicate(Origin(warehouse))
    show(result.table, out, result.notes, "replicate")


@command("rule", "--rule boston-fed --rule spain --level holder")
def compare(
    setting: Setting,
    data: Data,
    out: Output,
    rules: Rules = None,
    scenarios: Scenarios = None,
    banks: Banks = None,
    cycles: Annotated[bool, Option("--cycles", help="One row for each rule and credit cycle.")] = False,
    paths: Annotated[
        bool, Option("--paths", help="One row for each rule and period: fund, cost, banks exhausted.")
    ] = False,
) -> None:
    """Set rules side by side, and name what the data lacks for the rest."""
    from dynprov.analyses import comparison

    chosen, downturns = setting.for_each(rules, scenarios), setting.downturn or ()
    result = comparison.compare(data.origin(), chosen, banks or (), downturns, cycles=cycles, by_period=paths)
    show(
        result.table,
        out,
        result.notes,
        "rule_paths" if paths else "rule_cycles" if cycles else "compare",
        in_dollars=not data.panel,
    )


@command("rule", "peru")
def rules(
    out: Output,
    name: Annotated[
        str | None, Argument(help="Show this rule's parameters and buckets.", autocompletion=rule_names)
    ] = None,
) -> None:
    """List the rules, with formula, parameters and source."""
    from dynprov.analyses import rulebook

    if name is None:
        show(
            rulebook.list_rules(),
            out,
            ["Every rule also takes cap_latent or cap_loans. `dynprov rules NAME` tells more."],
            "rules",
        )
    else:
        result = rulebook.describe_rule(name)
        show(result.table, out, result.notes)


@command("rule", "--kind floating-average --of credit")
def trigger(
    dialect: FileDialect,
    out: Output,
    warehouse: Warehouse = DEFAULT_WAREHOUSE,
    gdp: Gdp = None,
    gdp_growth: GdpGrowth = None,
    level: Annotated[float | None, Option(help="Threshold of 30-month average growth. Default: 5.")] = None,
    rise: Annotated[float | None, Option(help="Rise in 12-month average growth that turns it on. Default: 2.")] = None,
    fall: Annotated[float | None, Option(help="Fall that turns it off. Default: 4.")] = None,
    skip_base_effects: Annotated[
        bool, Option("--skip-base-effects", help="Do not turn off only because the year before was a rebound.")
    ] = False,
    kind: Annotated[
        Literal["growth", "floating-average"], Option(help="Peru's, or growth against its own average.")
    ] = "growth",
    of: Annotated[Literal["gdp", "credit"] | None, Option(help="What floating-average follows. Default: gdp.")] = None,
    margin: Annotated[float | None, Option(help="Points below that average at which it turns off. Default: 1.")] = None,
    long_months: Annotated[
        int | None, Option(help="Length of the long average. Default: 30, or 120 if floating.")
    ] = None,
    every_period: Annotated[bool, Option("--all", help="Every period, not only the switches.")] = False,
) -> None:
    """Show when a trigger on growth switches on and off."""
    from dynprov.analyses import rulebook
    from dynprov.analyses.data import Origin
    from dynprov.analyses.scenarios import make_scenario

    scenario = make_scenario(None, {"files": {"gdp": gdp and str(gdp), "gdp_growth": gdp_growth and str(gdp_growth)}})
    own = {"level": level, "rise": rise, "fall": fall, "skip_base_effects": skip_base_effects or None}
    own |= {"long_months": long_months, "margin": margin}
    settings = {name: value for name, value in {**own, "kind": kind, "of": of}.items() if value is not None}
    result = rulebook.growth_signals(
        Origin(warehouse, None, dialect.dialect()), scenario, settings, every_period=every_period
    )
    show(result.table, out, result.notes)
