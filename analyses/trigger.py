"""Show when a trigger on growth switches on and off."""

from typing import Any, Literal

import polars as pl

from dynprov.analyses.data import load, with_files
from dynprov.analyses.results import Result, View
from dynprov.analyses.scenario_options import Series
from dynprov.analyses.scenarios import make_scenario
from dynprov.analyses.table_options import WarehouseData
from dynprov.schemas.declared import validated
from dynprov.schemas.options import option
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.triggers import FloatingAverageTrigger, GrowthTrigger
from dynprov.transforms.rows import first_that_holds

SIGNALS = View("period trigger growth long_average change_on_year gap is_base_effect")
_KINDS = (GrowthTrigger, FloatingAverageTrigger)
_FIELDS = {name: field for kind in _KINDS for name, field in kind.model_fields.items()}


def _as_in_triggers(name: str) -> Any:
    return option(_FIELDS[name].default, f"{_FIELDS[name].description}")


class Options(Series, WarehouseData):
    example = "--kind floating-average --of credit"
    python_only = ("recessions",)
    kind: Literal["growth", "floating-average"] = option("growth", "Peru's, or growth against its own average.")
    level: float = _as_in_triggers("level")
    rise: float = _as_in_triggers("rise")
    fall: float = _as_in_triggers("fall")
    skip_base_effects: bool = _as_in_triggers("skip_base_effects")
    of: Literal["gdp", "credit"] = _as_in_triggers("of")
    margin: float = _as_in_triggers("margin")
    long_months: int | None = option(
        None,
        "Length of the long average; else {} for growth, and {} for floating-average.".format(
            *(kind().long_months for kind in _KINDS)
        ),
    )
    every_period: bool = option(False, "Every period, not only the switches.", "--all")


def run(options: Options) -> Result:
    """On the series given, or on the warehouse's."""
    kind = GrowthTrigger if options.kind == "growth" else FloatingAverageTrigger
    trigger = validated(kind, options.given(GrowthTrigger) | options.given(FloatingAverageTrigger), "trigger")
    if (options.gdp or options.gdp_growth) and options.of != "credit":
        data = with_files(Dataset(pl.DataFrame()), make_scenario(None, {"files": options.files()}), options.layouts)
    else:
        data = load(options.origin).data
    growth = trigger.series(data)
    signals = trigger.signals(growth)
    states = {"unknown": pl.col("is_unknown"), "off": pl.col("downturn"), "on": ~pl.col("downturn")}
    rows = signals.select(
        growth.frequency.labels(signals["period"]),
        pl.col("^long_average|change_on_year|gap$"),
        pl.col("value").alias("growth"),
        first_that_holds(states).alias("trigger"),
        pl.col("^is_base_effect$"),
    )
    shown = rows if options.every_period else rows.filter(pl.col("trigger").ne_missing(pl.col("trigger").shift()))
    false_switches = trigger.false_switches(growth, signals) if isinstance(trigger, GrowthTrigger) else []
    return Result(shown, [*data.notes, *false_switches], SIGNALS)
