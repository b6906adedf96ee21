"""Printing a result: a table for people, or CSV or JSON in full precision; and then its notes."""

import json
import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from dynprov.reports.screen import print_result, remark
from dynprov.schemas.disk import writing_to
from dynprov.schemas.notes import READ, Note, by_weight
from dynprov.schemas.options import BaseOptions, option

if TYPE_CHECKING:
    import polars as pl

    from dynprov.analyses.results import Result

MOST_ROWS_SHOWN = 300
_USUAL_SCREEN = (120, 24)


class Printing(BaseOptions):
    title: ClassVar[str] = "Output"
    format: Literal["table", "csv", "json"] | None = option(None, "Else a table, or as --output's name ends.")
    output: Path | None = option(None, "Write here, not to stdout.", metavar="FILE")
    wide: bool = option(False, "In a table, show every column, and amounts in thousands.")
    notes: bool = option(False, 'Show the background notes too. JSON becomes {"rows": ..., "notes": ...}.')

    @property
    def kind(self) -> str:
        from dynprov.warehouse import export

        return self.format or (self.output and export.format_of(self.output)) or "table"


def show(result: "Result", out: Printing, *, in_dollars: bool = True, is_query: bool = False) -> None:
    """A query's result is cut already, and shown as it is."""
    is_brief = out.kind == "table" and not (out.wide or out.output)
    shown, hints = result.brief if is_brief and result.brief else result, []
    if shown.table is None:
        print_result(shown.text)
    elif out.kind != "table":
        show_parts([shown.table], out, shown.notes)
    else:
        print_result(shown.text and f"{shown.text}\n\n")
        hints = _show_table(shown.table, shown if is_brief else None, out, in_dollars=in_dollars, is_query=is_query)
    show_notes(shown.notes, out, hints)
    if result.failure:
        raise result.failure


def show_notes(notes: Iterable[Note], out: Printing, hints: Iterable[str] = ()) -> None:
    ordered = sorted(by_weight(notes), key=lambda note: note.kind != READ)
    folded = [] if out.notes else [note for note in ordered if not note.is_important and note.kind != READ]
    if len(folded) > 1:
        ordered = ordered[: -len(folded)]
        hints = [f"--notes shows {len(folded)} more notes, on method and background.", *hints]
    remark([*map(str, ordered), *hints])


def _show_table(
    table: "pl.DataFrame", brief: "Result | None", out: Printing, *, in_dollars: bool, is_query: bool
) -> list[str]:
    """Gives hints on how to see what is left out."""
    from dynprov.cli import tables

    hints, screen = [], shutil.get_terminal_size(_USUAL_SCREEN).columns
    if table.height > MOST_ROWS_SHOWN and not out.output:
        shown_rows = f"the first {MOST_ROWS_SHOWN} rows" if is_query else f"{MOST_ROWS_SHOWN} of {table.height:,} rows"
        hints.append(f"Showing {shown_rows}; --format csv gives them all.")
        table = table.head(MOST_ROWS_SHOWN)
    table = table[[column.name for column in table if column.count() or is_query or not table.height]]
    if brief and brief.view:
        text, left_out = tables.main_columns(table, brief.view, screen, in_dollars=in_dollars)
        hints += [f"--wide shows {left_out} more column{'s' * (left_out > 1)}, and more digits."] * bool(left_out)
    else:
        has_screen = not out.output and (sys.stdout.isatty() or "COLUMNS" in os.environ)
        text = tables.whole(table, screen if has_screen else None)
    _write([text], out)
    return hints


def show_parts(parts: "Iterable[pl.DataFrame]", out: Printing, notes: Iterable[Note]) -> None:
    """In a format for programs, without ever holding the whole."""
    from itertools import chain

    from dynprov.warehouse import export

    if out.notes and out.kind == "json":
        data = json.dumps([note.as_data() for note in by_weight(notes)], default=str)
        _write(chain([f'{{"notes": {data},\n"rows": '], export.text_parts(parts, "json"), ["}\n"]), out)
    elif out.output:
        export.write_table(out.output, parts, out.kind, {}, None)
    else:
        _write(export.text_parts(parts, out.kind), out)


def _write(texts: Iterable[str], out: Printing) -> None:
    from dynprov.warehouse import export

    if out.output:
        export.write_file(out.output, "".join(texts).encode())
    else:
        with writing_to("the output"):
            sys.stdout.writelines(texts)
            sys.stdout.flush()
