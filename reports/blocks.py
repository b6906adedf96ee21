"""What a report is made of."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from dynprov.schemas.notes import Note, by_weight

# Each column's heading. With a format beside it, the column is a number.
Columns = Mapping[str, str | tuple[str, Callable[[Any], str]]]


@dataclass(frozen=True)
class Text:
    text: str
    is_aside: bool = False


@dataclass(frozen=True)
class ToRun:
    """Stands where data is lacking, and says how to get it."""

    lacks: str
    command: str


@dataclass(frozen=True)
class Notes:
    """What a careful reader needs, folded away."""

    items: list[str]


@dataclass(frozen=True)
class Figures:
    """Headline numbers: each a value, and what it is."""

    items: list[tuple[str, str]]


@dataclass(frozen=True)
class Grid:
    header: list[str]
    rows: list[list[str]]
    is_number: list[bool]

    @classmethod
    def of(cls, frame: pl.DataFrame, columns: Columns) -> "Grid":
        """Columns with nothing in them are left out."""
        columns = {name: how for name, how in columns.items() if frame[name].count()}
        described = {name: (how, str) if isinstance(how, str) else how for name, how in columns.items()}
        cells = [
            ["" if value is None else write(value) for value in frame[name]] for name, (_, write) in described.items()
        ]
        numbers = [not isinstance(how, str) for how in columns.values()]
        return cls(
            [heading for heading, _ in described.values()], [list(row) for row in zip(*cells, strict=True)], numbers
        )


@dataclass(frozen=True)
class Chart:
    """`spec` is Vega-Lite. `name` names its picture files."""

    name: str
    title: str
    caption: str
    spec: dict[str, Any]
    is_wide: bool = False


@dataclass(frozen=True)
class Choice:
    """One entry of a picker. `series` has, for each of the picker's charts, the columns that it draws."""

    label: str
    group: str
    text: str
    grid: Grid
    series: dict[str, dict[str, list[Any]]]


@dataclass(frozen=True)
class Picker:
    """The reader picks an entry on the page. `charts` are drawn for the first."""

    label: str
    choices: list[Choice]
    charts: list[Chart]


Block = Text | ToRun | Notes | Figures | Grid | Chart | Picker


def note_blocks(notes: Iterable[Note]) -> list[Block]:
    """The important ones in the open, and the rest folded away."""
    ordered = by_weight(notes)
    folded = Notes([str(note) for note in ordered if not note.is_important])
    return [*(Text(str(note), is_aside=True) for note in ordered if note.is_important), folded]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]

    @property
    def is_line(self) -> bool:
        """A section that has nothing to show yet takes a line."""
        return all(isinstance(block, ToRun) for block in self.blocks)


@dataclass(frozen=True)
class Report:
    title: str
    subtitle: str
    is_synthetic: bool
    sections: list[Section] = field(default_factory=list)
    release: str = ""

    @property
    def charts(self) -> list[Chart]:
        return [block for section in self.sections for block in section.blocks if isinstance(block, Chart)]

    @property
    def picker(self) -> Picker | None:
        return next((block for section in self.sections for block in section.blocks if isinstance(block, Picker)), None)
