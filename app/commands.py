"""The list of commands, and how one is carried out.

A command is a module. Its docstring is its help, its `Options` are its flags and its Python arguments, and its `run`
gives the result. Those of `analyses` are in the Python API too.
"""

import ast
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dynprov.schemas.errors import InputError

if TYPE_CHECKING:
    from dynprov.analyses.results import Result

PURPOSES = {
    "Build the warehouse": "demo backfill update serve rebuild status doctor trust",
    "Ask what a rule would have done": "calibrate simulate sensitivity replicate failed cecl report",
    "Choose among rules": "rules compare trigger design",
    "Ask whether a buffer is enough": "stress project limits capital adequacy",
    "Look at the data": "query reconcile export dictionary explain banks inspect examples",
    "Cite and compare releases": "releases diff pin unpin prune",
}
COMMANDS = [name for names in PURPOSES.values() for name in names.split()]


def _command_line_file(name: str) -> Path:
    return Path(__file__).parent / "cli" / "commands" / f"{name}.py"


def is_analysis(name: str) -> bool:
    return name in COMMANDS and not _command_line_file(name).exists()


def module_of(name: str) -> ModuleType:
    return import_module(f"dynprov.{'analyses' if is_analysis(name) else 'cli.commands'}.{name}")


def summary_of(name: str) -> str:
    """Read and not imported, so that the list in --help loads no library."""
    from dynprov import analyses

    file = Path(analyses.__file__).with_name(f"{name}.py") if is_analysis(name) else _command_line_file(name)
    with file.open(encoding="utf-8") as source:
        return str(ast.literal_eval(source.readline()))


def perform(name: str, given: Mapping[str, Any], *, is_command_line: bool) -> "Result | None":
    from dataclasses import replace

    from dynprov.schemas.declared import validated
    from dynprov.schemas.notes import important
    from dynprov.schemas.options import options_of

    module = module_of(name)
    names = {
        one.name: one.flags[0] if one.flags and is_command_line else one.name for one in options_of(module.Options)
    }
    options = validated(module.Options, module.Options.spelt(given), name, names)
    if (idle := options.idle()) and is_command_line:
        raise InputError(idle)
    result: Result | None = module.run(options)
    more = [important("idle_option", "{cause}.", cause=idle)] if idle else []
    if result and getattr(options, "save", False):
        from dynprov.analyses.data import refuse_unsaved_layouts
        from dynprov.analyses.results import save
        from dynprov.flows.republish import publish_scenario
        from dynprov.warehouse.store import Store

        if result.scenario:
            refuse_unsaved_layouts(result.scenario, options.layouts)
        more += [save(Store(options.warehouse), result)] if result.marts else []
        more += [publish_scenario(options.warehouse, result.scenario, is_command_line)] if result.scenario else []
    if result and more:
        brief = result.brief and replace(result.brief, notes=[*result.brief.notes, *more])
        return replace(result, notes=[*result.notes, *more], brief=brief)
    return result
