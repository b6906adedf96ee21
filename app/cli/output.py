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

MOST_ROWS_SHOWN = 300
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
    is_cut: bool = False,
    sections: Sequence[Sequence[str]] = (),
) -> None:
    """For people, a wide table can be printed as `sections`: a few of its columns at a time."""
    notes = list(notes)
    if format_of(out) != "table":
        show_parts([table], out)
        remark(notes)
        return
    if table.height > MOST_ROWS_SHOWN and not out.output:
        shown_rows = f"the first {MOST_ROWS_SHOWN} rows" if is_cut else f"{MOST_ROWS_SHOWN} of {table.height:,} rows"
        notes.append(f"Showing {shown_rows}; --format csv gives them all.")
        table = table.head(MOST_ROWS_SHOWN)
    shown = [column.name for column in table if column.count() or not (hide_empty and table.height)]
    parts = [_section(table, [name for name in section if name in shown]) for section in sections] or [table[shown]]
    fit = out.output is None and sys.stdout.isatty()
    _write(["\n".join(_render(part, fit=fit) for part in parts if part.height or not sections)], out)
    remark(notes)


def format_of(out: Output) -> str:
    from dynprov.warehouse import export

    return out.format or (out.output and export.format_of(out.output)) or "table"


def show_parts(parts: "Iterable[pl.DataFrame]", out: Output) -> None:
    """In a format for programs, without ever holding the whole."""
    from dynprov.warehouse import export

    if out.output:
        export.write_table(out.output, parts, format_of(out), {}, "")
    else:
        _write(export.text_parts(parts, format_of(out)), out)


def _write(texts: Iterable[str], out: Output) -> None:
    from dynprov.warehouse import export

    if out.output:
        export.write_file(out.output, "".join(texts).encode())
    else:
        sys.stdout.writelines(texts)
        sys.stdout.flush()


def _section(table: "pl.DataFrame", columns: list[str]) -> "pl.DataFrame":
    """The distinct rows that say something beyond their first column."""
    import polars as pl

    return (
        table[columns].filter(pl.any_horizontal(False, pl.col(columns[1:]).is_not_null())).unique(maintain_order=True)
    )


def _cell(value: object, column: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100_000 else f"{value + 0.0:,.6g}"
    if isinstance(value, int) and not isinstance(value, bool) and not _IS_IDENTIFIER.fullmatch(column):
        return f"{value:,}"
    return _CONTROL.sub(" ", str(value)).replace("\n", " ")


def _render(table: "pl.DataFrame", *, fit: bool) -> str:
    """No cell is ever cut. With `fit`, a table that is too wide for the terminal is folded."""
    cells = {column.name: [_cell(value, column.name) for value in column] for column in table}
    widths = {name: max(map(len, [name, *column])) for name, column in cells.items()}
    numbers = {name for name, kind in table.schema.items() if kind.is_numeric()}
    width = sum(widths.values()) + 2 * (len(widths) - 1)
    if fit and width > shutil.get_terminal_size().columns:
        return _folded(cells, numbers, width)
    padded = (
        [(str.rjust if name in numbers else str.ljust)(cell, widths[name]) for cell in (name, *column)]
        for name, column in cells.items()
    )
    header, *rows = ("  ".join(row).rstrip() for row in zip(*padded, strict=True))
    return "\n".join([header, "-" * width, *rows, ""])


def _folded(cells: dict[str, list[str]], numbers: set[str], width: int) -> str:
    """Headers fold at their underscores, and long text wraps."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    longest = max(
        30, shutil.get_terminal_size().columns // 3 if len(cells) > 2 else shutil.get_terminal_size().columns - 24
    )
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name in cells:
        grid.add_column(
            Text(name.replace("_", "_\n")),
            justify="right" if name in numbers else "left",
            max_width=longest,
            overflow="fold",
        )
    for row in zip(*cells.values(), strict=True):
        grid.add_row(*map(Text, row))
    buffer = io.StringIO()
    Console(file=buffer, width=width + 3 * len(cells), color_system=None).print(grid)
    return "".join(line.rstrip() + "\n" for line in buffer.getvalue().splitlines())
