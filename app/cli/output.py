"""Printing a result: a table for people, or CSV or JSON in full precision."""

import os
import shutil
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from dynprov.cli.options import Output
from dynprov.reports.screen import for_screen
from dynprov.schemas.disk import writing_to

if TYPE_CHECKING:
    import polars as pl

MOST_ROWS_SHOWN = 300
_USUAL_SCREEN = (120, 24)


def remark(notes: Iterable[str]) -> None:
    for note in notes:
        print(for_screen(note, sys.stderr), file=sys.stderr)


def show(
    table: "pl.DataFrame",
    out: Output,
    notes: Iterable[str] = (),
    view: str | None = None,
    *,
    in_dollars: bool = True,
    is_query: bool = False,
) -> None:
    """`view` names the main columns, in data/views.toml. A query's result is cut already, and shown as it is."""
    from dynprov.cli import tables

    notes = list(notes)
    if format_of(out) != "table":
        show_parts([table], out)
        remark(notes)
        return
    is_brief = view and not (out.wide or out.output)
    if is_brief and "lacks" in table:
        unsupported = table.drop_nulls("lacks").unique("scenario", maintain_order=True)
        notes += [f"Not run: {name}, since {cause}." for name, cause in unsupported.select("scenario", "lacks").rows()]
        table = table.filter(table["lacks"].is_null())
    if table.height > MOST_ROWS_SHOWN and not out.output:
        shown_rows = f"the first {MOST_ROWS_SHOWN} rows" if is_query else f"{MOST_ROWS_SHOWN} of {table.height:,} rows"
        notes.append(f"Showing {shown_rows}; --format csv gives them all.")
        table = table.head(MOST_ROWS_SHOWN)
    table = table[[column.name for column in table if column.count() or is_query or not table.height]]
    screen = shutil.get_terminal_size(_USUAL_SCREEN).columns
    if view and is_brief:
        text, left_out = tables.main_columns(table, view, screen, in_dollars=in_dollars)
        notes += [f"--wide shows {len(left_out)} more column{'s' * (len(left_out) > 1)}, and more digits."] * bool(
            left_out
        )
    else:
        has_screen = not out.output and (sys.stdout.isatty() or "COLUMNS" in os.environ)
        text = tables.whole(table, screen if has_screen else None)
    _write([text], out)
    remark(notes)


def format_of(out: Output) -> str:
    from dynprov.warehouse import export

    return out.format or (out.output and export.format_of(out.output)) or "table"


def show_parts(parts: "Iterable[pl.DataFrame]", out: Output) -> None:
    """In a format for programs, without ever holding the whole."""
    from dynprov.warehouse import export

    if out.output:
        export.write_table(out.output, parts, format_of(out), {}, None)
    else:
        _write(export.text_parts(parts, format_of(out)), out)


def _write(texts: Iterable[str], out: Output) -> None:
    from dynprov.warehouse import export

    if out.output:
        export.write_file(out.output, "".join(texts).encode())
    else:
        with writing_to("the output"):
            sys.stdout.writelines(texts)
            sys.stdout.flush()
