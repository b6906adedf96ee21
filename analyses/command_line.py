"""A scenario, as the flags that give it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dynprov.analyses.scenario_options import OneScenario
from dynprov.analyses.table_options import Data
from dynprov.schemas.declared import inline_toml
from dynprov.schemas.options import as_many, options_of
from dynprov.transforms.provisioning.rules import DEFAULT_RULE
from dynprov.transforms.provisioning.scenario import Scenario

_FLAGS = {one.name: one.flags[0] for one in options_of(OneScenario) if one.flags}
# The settings that have a flag of their own. The rest go by --set and --with.
_OWN = {"level": "level", "tax_rate": "tax_rate", "window.start": "start", "window.end": "end"}
_OWN |= {"calibration.start": "calibrate_from", "calibration.end": "calibrate_to", "calibration.npl": "npl"}
_OWN |= {f"files.{name}": name for name in ("gdp", "gdp_growth", "recessions")}


def scenario_flags(scenario: Scenario) -> list[str] | None:
    """None for a rule that only Python has."""
    if (rule := scenario.own_rule.spelling if scenario.own_rule else scenario.rule) is None:
        return None
    document = scenario.document()
    words = ["--rule", rule] * (rule != DEFAULT_RULE)
    for name, value in document.get("parameters", {}).items():
        words += ["--set", f"{name}={inline_toml(value)}"]
    settings = {
        name: value for name, value in document.items() if name not in ("name", "description", "rule", "parameters")
    }
    for path, value in _paths(settings):
        words += [_FLAGS[_OWN[path]], str(value)] if path in _OWN else ["--with", f"{path}={inline_toml(value)}"]
    return words


def data_flags(options: Data) -> list[str] | None:
    """None for a frame."""
    if not all(isinstance(one, Path) for one in (*options.panel, *options.layout)):
        return None
    words, given = list[str](), options.given(Data)
    for one in (one for one in options_of(Data) if given.get(one.name)):
        value = given[one.name]
        values = (
            [f"{key}={one}" for key, own in value.items() for one in as_many(own)]
            if isinstance(value, Mapping)
            else as_many(value)
        )
        if not (one.name == "warehouse" and options.panel):
            words += one.flags[:1] if value is True else [word for each in values for word in (one.flags[0], str(each))]
    return words


def _paths(settings: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A category's name may hold any character, so `buckets` stays whole."""
    for name, value in settings.items():
        if isinstance(value, Mapping) and value and name != "buckets":
            yield from ((f"{name}.{key}", inner) for key, inner in value.items())
        else:
            yield name, value
