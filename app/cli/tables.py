"""Tables for people: cells that can be read, in lines that fit the screen. Rich's own take seconds when wide."""

import re
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any

import polars as pl
from rich.cells import cell_len

from dynprov.analyses.results import View
from dynprov.schemas.amounts import file_size, money
from dynprov.schemas.catalogue import standard_catalogue
from dynprov.schemas.tables import AMOUNT_UNIT, fields

_IS_IDENTIFIER = re.compile(r"(?i).*(id|cert|year|revision|seed)")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_GAP = "  "
# Longer text wraps, down to this width, where the screen is short of room.
_NARROWEST_TEXT = 18

_LONGEST_WORD = 32
_MOST_TELLING = 2


@dataclass(frozen=True)
class _Column:
    name: str
    cells: list[str]
    is_number: bool

    @cached_property
    def widest(self) -> int:
        """A header folds at its underscores."""
        return max(map(cell_len, [*re.findall(r"[^_]+_?", self.name), *self.cells, ""]))

    @cached_property
    def narrowest(self) -> int:
        longest_word = max((cell_len(word) for cell in self.cells for word in cell.split()), default=0)
        return min(self.widest, max(_NARROWEST_TEXT, min(longest_word, _LONGEST_WORD)))


def _plain(value: object, column: str, digits: int = 6) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value + 0.0:,.{digits}g}"
    if isinstance(value, int) and not isinstance(value, bool) and not _IS_IDENTIFIER.fullmatch(column):
        return f"{value:,}"
    return _CONTROL.sub(" ", str(value))


def _columns(table: pl.DataFrame, writers: Mapping[str, Callable[[Any], str]]) -> list[_Column]:
    def cell(value: object, name: str) -> str:
        return "" if value is None else writers[name](value) if name in writers else _plain(value, name)

    return [_Column(c.name, [cell(value, c.name) for value in c], c.dtype.is_numeric()) for c in table]


def _writers(table: pl.DataFrame, view: View, *, in_dollars: bool) -> dict[str, Callable[[Any], str]]:
    units = {name: field.unit for name, field in fields(standard_catalogue()).items()} | view.units
    writers: dict[str, Callable[[Any], str]] = {}
    for name, kind in table.schema.items():
        unit = units.get(name, "") if kind.is_numeric() else "text"
        if unit in (AMOUNT_UNIT, "amount") and in_dollars:
            writers[name] = money
        elif unit == "bytes":
            writers[name] = file_size
        elif unit.startswith("fraction"):
            writers[name] = lambda fraction: f"{fraction + 0.0:.2%}"
        elif kind.is_float() and unit != "exact":
            writers[name] = lambda number: _plain(number, "", 4)
    return writers


def _width(columns: Sequence[_Column]) -> int:
    return sum(column.narrowest + len(_GAP) for column in columns) - len(_GAP)


def _folded(name: str, width: int) -> list[str]:
    lines = [""]
    for word in re.findall(r"[^_]*_|[^_]+", name):
        lines += [word] if lines[-1] and len(lines[-1] + word) > width else [lines.pop() + word]
    return [part for line in lines for part in textwrap.wrap(line, max(width, 1))] or [""]


def _laid_out(columns: Sequence[_Column], screen: int | None) -> str:
    """With no screen, nothing folds or wraps."""
    widths = [max(len(column.name), column.widest) for column in columns]
    if screen:
        spare, whole = screen - _width(columns), widths
        widths = [column.narrowest for column in columns]
        # Room goes to the cells first, and then to the headers.
        for wanted in ([column.widest for column in columns], whole):
            while spare > 0 and (short := [at for at, width in enumerate(widths) if width < wanted[at]]):
                widths[min(short, key=widths.__getitem__)] += 1
                spare -= 1

    def lines(cells: Sequence[list[str]]) -> Iterator[str]:
        for line in zip_longest(*cells, fillvalue=""):
            placed = zip(columns, line, widths, strict=True)
            padded = (
                cell.rjust(width) if column.is_number else cell + " " * (width - cell_len(cell))
                for column, cell, width in placed
            )
            yield _GAP.join(padded).rstrip()

    headers = [_folded(column.name, width) for column, width in zip(columns, widths, strict=True)]
    text = [*lines([[""] * (max(map(len, headers)) - len(header)) + header for header in headers])]
    text.append("-" * (sum(widths) + len(_GAP) * (len(widths) - 1)))
    for row in zip(*(column.cells for column in columns), strict=True):
        text += lines(
            [
                [cell] if len(cell) <= width else textwrap.wrap(cell, width, break_on_hyphens=False)
                for cell, width in zip(row, widths, strict=True)
            ]
        )
    return "\n".join([*text, ""])


def whole(table: pl.DataFrame, screen: int | None) -> str:
    """Every column. What does not fit goes on in further tables, each led by the first column again."""
    if not table.width:
        return ""
    first, *others = _columns(table, {})
    blocks = [[first]]
    for column in others:
        if screen and len(blocks[-1]) > 1 and _width([*blocks[-1], column]) > screen:
            blocks.append([first])
        blocks[-1].append(column)
    return "\n".join(_laid_out(block, screen) for block in blocks)


def main_columns(table: pl.DataFrame, view: View, screen: int, *, in_dollars: bool) -> tuple[str, int]:
    """As many of a view's columns as fit, and the number of columns that are not shown."""
    writers, parts = _writers(table, view, in_dollars=in_dollars), view.tables
    texts, shown = [], set[str]()
    for part in parts:
        rows = table.select(name for name in part if name in table)
        # Among several tables, a row belongs to those in which it has one of the first columns of their own.
        own = [name for name in rows.columns if sum(name in other for other in parts) == 1]
        if len(parts) > 1:
            rows = rows.filter(pl.any_horizontal(False, pl.col(own[:_MOST_TELLING]).is_not_null())).unique(
                maintain_order=True
            )
        fitting: list[_Column] = []
        for column in _columns(rows, writers):
            if _width([*fitting, column]) <= screen or not fitting:
                fitting.append(column)
        if fitting and (rows.height or len(parts) == 1):
            texts.append(_laid_out(sorted(fitting, key=lambda column: table.get_column_index(column.name)), screen))
            shown |= {column.name for column in fitting}
    return "\n".join(texts), table.width - len(shown)
