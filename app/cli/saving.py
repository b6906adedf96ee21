"""What the commands with `--save` share."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from dynprov.analyses.results import Analysis

Save = Annotated[bool, Option("--save", help="Also publish the result in the warehouse's marts.")]


def given(options: Any) -> dict[str, Any]:
    return {name: value for name, value in asdict(options).items() if value is not None}


def notes_after_saving(analysis: "Analysis", warehouse: Path, save: bool) -> list[str]:
    """The analysis's notes, after saving it if that was asked for."""
    from dynprov.analyses import results
    from dynprov.warehouse.store import Store

    return [*analysis.notes, *([results.save(Store(warehouse), analysis)] if save else [])]
