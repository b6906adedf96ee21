"""Charts of one frame's figures by quarter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from dynprov.reports import charts
from dynprov.reports.blocks import Chart

AVERAGED = "Four-quarter moving average."


@dataclass(frozen=True)
class Timeline:
    rows: pl.DataFrame
    shaded: Sequence[int] = ()

    def __call__(
        self, name: str, title: str, lines: Mapping[str, pl.Expr], unit: str, caption: str = "", is_wide: bool = False
    ) -> list[Chart]:
        """The chart of those lines that have a figure, if any has."""
        if not (known := {label: line for label, line in lines.items() if self.rows.select(line.count()).item()}):
            return []
        return [Chart(name, title, caption, charts.over_time(self.rows, known, unit, self.shaded), is_wide)]
