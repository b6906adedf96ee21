"""What the rules are, and the parts that they are built from: triggers and Peru's rates."""

import json
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import BaseModel

from dynprov.analyses.data import Needs, Origin, Result, load, with_files
from dynprov.schemas.declared import validated
from dynprov.sources.tables.grid import ROW, Dialect, read_grid
from dynprov.sources.tables.headers import has_columns
from dynprov.sources.tables.numbers import read_numbers
from dynprov.transforms.provisioning import loss_rates
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.paths import scenario_panel
from dynprov.transforms.provisioning.rules import RULES, rule_named
from dynprov.transforms.provisioning.rules.base import CAP_SETTINGS, Rule
from dynprov.transforms.provisioning.rules.triggered import Peru, Risk
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.triggers import FloatingAverageTrigger, GrowthTrigger

_BUCKET_NAMES = ("category", "bucket", "loan_type")


def list_rules() -> pl.DataFrame:
    return pl.DataFrame(
        {
            "rule": rule.name,
            "formula": rule.formula,
            "cap": ", ".join(f"{name} {value}" for name, value in rule.default_cap.items()) or "none",
            "parameters": ", ".join(name for name in rule.model_fields if name not in CAP_SETTINGS),
            "source": rule.source,
        }
        for rule in RULES.values()
    )


def describe_rule(name: str) -> Result:
    rule: type[Rule] = rule_named(name)
    rows = []
    for parameter, field in sorted(rule.model_fields.items(), key=lambda item: item[0] in CAP_SETTINGS):
        default = rule.default_cap.get(parameter, field.default)
        default = default.model_dump() if isinstance(default, BaseModel) else default
        description = (
            field.description
            or "what marks a downturn: growth, floating-average, recessions, dates, provision-trend or thresholds"
        )
        rows.append((parameter, description, None if default is None else json.dumps(default)))
    rows += [
        (f"[buckets] {bucket}", "the Call Report categories put in it", names)
        for bucket, names in rule.usual_buckets.items()
    ]
    table = pl.DataFrame(rows, schema=dict.fromkeys(("parameter", "meaning", "default"), pl.String), orient="row")
    return Result(table, [f"{rule.name}: {rule.formula}", f"Source: {rule.source}."])


def growth_signals(origin: Origin, scenario: Scenario, settings: dict[str, Any], *, every_period: bool) -> Result:
    """Where a trigger on growth switches, on the series given or on the warehouse's."""
    trigger = validated(GrowthTrigger if settings["kind"] == "growth" else FloatingAverageTrigger, settings, "trigger")
    has_own = (scenario.files.gdp or scenario.files.gdp_growth) and settings.get("of") != "credit"
    data = with_files(Dataset(pl.DataFrame()), scenario, origin.dialect) if has_own else load(origin).data
    growth = trigger.series(data)
    signals = trigger.signals(growth)
    state = (
        pl.when("is_unknown")
        .then(pl.lit("unknown"))
        .when("downturn")
        .then(pl.lit("off"))
        .when(~pl.col("downturn"))
        .then(pl.lit("on"))
    )
    is_perus = isinstance(trigger, GrowthTrigger)
    rows = signals.select(
        growth.frequency.labels(signals["period"]),
        "long_average",
        "change_on_year" if is_perus else "gap",
        growth="value",
        trigger=state,
        **({"is_base_effect": "is_base_effect"} if is_perus else {}),
    )
    shown = rows if every_period else rows.filter(pl.col("trigger").ne_missing(pl.col("trigger").shift()))
    return Result(shown, trigger.false_switches(growth, signals) if isinstance(trigger, GrowthTrigger) else [])


def own_peru_rates(origin: Origin, scenario: Scenario, percentile: float) -> Result:
    """Fixed and variable rates from the percentiles of the banks' own losses."""
    validated(Peru, {"stress_percentile": percentile}, "calibrate")
    loaded = load(origin, Needs.of(scenario, measures=loss_rates.MEASURES))
    rates, notes = loss_rates.percentile_rates(scenario_panel(loaded.data, scenario), scenario.calibration, percentile)
    category = pl.col("column").str.extract("__(.*)").fill_null("all loans")
    rows = rates.select(category.alias("category"), "banks", "stress_rate", "fixed_rate", "variable_rate")
    return Result(rows, [*loaded.notes, *notes])


def peru_rates(path: Path, dialect: Dialect) -> Result:
    """Fixed and variable rates from a table of median and stress PD and LGD."""
    columns = list(Risk.model_fields)
    grid = read_grid(path, has_columns(*([column] for column in columns)), ", ".join(columns), dialect)
    numbers = read_numbers(grid, [grid.need(column) for column in columns], percent=0.01)
    for column in numbers:
        grid.refuse(column > 1, column.name, "is above 1; write a fraction, or add % to a percentage")
    risks = [
        validated(Risk, row, f"{path}, row {at}") for at, row in zip(grid.cells[ROW], numbers.to_dicts(), strict=True)
    ]
    rates = {rate: pl.Series([getattr(risk, rate) for risk in risks]) for rate in ("fixed_rate", "variable_rate")}
    return Result(
        numbers.select(grid.text(grid.need(*_BUCKET_NAMES)).alias("category"), *columns, **rates), list(grid.notes)
    )
