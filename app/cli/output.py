"""Printing a result: a table for people, or CSV or JSON in full precision."""

import io
import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from dynprov.cli.options import Output

if TYPE_CHECKING:
    import polars as pl

_MOST_ROWS_SHOWN = 200
_IS_IDENTIFIER = re.compile(r"(?i).*(id|cert|year|revision|seed)")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def remark(notes: Iterable[str]) -> None:
    for note in notes:
        print(_CONTROL.sub(" ", note), file=sys.stderr)


def show(
    table: "pl.DataFrame",
    out: Output,
    notes: Iterable[str] = (),
    *,
    hide_empty: bool = True,
    sections: Sequence[Sequence[str]] = (),
) -> None:
    """For people, a wide table can be printed as `sections`: a few of its columns at a time."""
    from dynprov.warehouse import export

    ending = out.output.suffix.lower().lstrip(".") if out.output else ""
    chosen = out.format or (ending if ending in ("csv", "json") else "table")
    notes = list(notes)
    if chosen == "table":
        export.refuse_table_as(ending)
        if table.height > _MOST_ROWS_SHOWN and not out.output:
            notes.append(f"Showing {_MOST_ROWS_SHOWN} of {table.height:,} rows; --format csv gives them all.")
            table = table.head(_MOST_ROWS_SHOWN)
        shown = [column.name for column in table if column.count() or not (hide_empty and table.height)]
        parts = [table[[name for name in section if name in shown]] for section in sections or [shown]]
        text = "\n".join(_render(part, fit=out.output is None and sys.stdout.isatty()) for part in parts)
    else:
        text = export.to_csv(table) if chosen == "csv" else export.to_json(table)
    if out.output:
        export.write_file(out.output, text.encode())
    else:
        sys.stdout.write(text)
        sys.stdout.flush()
    remark(notes)


def _cell(value: object, column: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100_000 else f"{value + 0.0:,.6g}"
    if isinstance(value, int) and not isinstance(value, bool) and not _IS_IDENTIFIER.fullmatch(column):
        return f"{value:,}"
    return _CONTROL.sub(" ", str(value))


def _render(table: "pl.DataFrame", *, fit: bool) -> str:
    """No cell is ever cut. To fit a terminal, headers fold at their underscores and long text wraps."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = {column.name: [_cell(value, column.name) for value in column] for column in table}
    widths = {name: max(map(len, [name, *column])) for name, column in cells.items()}
    terminal = shutil.get_terminal_size().columns
    is_tight = fit and sum(widths.values()) + 2 * len(widths) > terminal
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name, kind in table.schema.items():
        header = Text(name.replace("_", "_\n") if is_tight else name)
        longest = max(40, terminal // 2) if is_tight else None
        grid.add_column(header, justify="right" if kind.is_numeric() else "left", max_width=longest, overflow="fold")
    for row in zip(*cells.values(), strict=True):
        grid.add_row(*map(Text, row))
    buffer = io.StringIO()
    Console(file=buffer, width=sum(widths.values()) + 3 * len(widths) + 1, color_system=None).print(grid)
    return "".join(line.rstrip() + "\n" for line in buffer.getvalue().splitlines())
