"""Show how a table or series is read, and what is doubtful in it."""

from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import polars as pl

from dynprov.analyses.data import SERIES_KINDS
from dynprov.analyses.results import Result, written
from dynprov.analyses.table_options import Describing, FileOrFrame, as_file
from dynprov.schemas import limits
from dynprov.schemas.declared import inline_toml
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import READ, Note, important
from dynprov.schemas.options import option, options_of
from dynprov.sources.tables.containers import NoTableError
from dynprov.sources.tables.detection import likeliest
from dynprov.sources.tables.doubts import KINDS
from dynprov.sources.tables.grid import read_each
from dynprov.sources.tables.layout import Layout, TableFile
from dynprov.sources.tables.panel import read_panel
from dynprov.sources.tables.series import read_series
from dynprov.sources.tables.sheets import sheets_of
from dynprov.sources.tables.workbooks import EXACT_SUFFIX, MERGED_MARK
from dynprov.warehouse.export import write_file

_ROWS_SHOWN, _COLUMNS_SHOWN = 8, 12


class Options(Describing):
    example = "examples/synthetic-lending-cycle.csv --write-layout layout.toml"
    file: FileOrFrame = option(..., "A table of banks, or a series.", metavar="FILE", place="argument")
    kind: Literal["panel", "gdp", "gdp-growth", "recessions"] | None = option(
        None, "The flag that the file is meant for; else the first that it suits.", "--as"
    )
    write_layout: Path | None = option(
        None, "Write the layout here, to edit and give as --layout.", metavar="FILE.toml"
    )

    @property
    def main_files(self) -> list[TableFile]:
        return [as_file(self.file)]


def run(options: Options) -> Result:
    [file] = options.layouts.main
    kind, failure, notes = options.kind or "panel", None, list[Note]()
    try:
        kind, rows, layout, notes = _read(file, options.kind)
    except InputError as error:
        (rows, layout), failure = _as_it_lies(file, error), error
    # A series is often given beside a panel, and its layout must not pass for the panel's.
    text = "".join([f"[{inline_toml(file.path.name)}]\n"] * (kind != "panel") + _lines(layout.said()))
    facts = {"kind_of_file": kind, "layout": layout.said()}
    notes = [*notes, important("layout", f"It is read as {'your table' if kind == 'panel' else f'--{kind}'}.", **facts)]
    if options.write_layout:
        write_file(options.write_layout, (text + _unsaid(layout)).encode())
        notes.append(written(options.write_layout))
    lead = [str(note) for note in notes if note.kind == READ] or [
        "It cannot be read as it is. Its first rows are below."
    ]
    told = [note for note in notes if note.kind not in (READ, "layout")]
    told += [important("no_doubts", "Nothing in it is doubtful.")] * (
        not failure and not any(n.kind in KINDS for n in told)
    )
    brief = Result(
        rows.head(_ROWS_SHOWN * (2 if failure else 1)),
        told,
        text="\n".join([*lead, "", text.strip() or "# It needs no layout."]),
    )
    return Result(rows, notes, brief=brief, failure=failure)


def _read(file: TableFile, kind: str | None) -> tuple[Any, pl.DataFrame, Layout, list[Note]]:
    """A file that has no table of banks may be a series. If it is neither, the likelier refusal stands."""
    refusals: list[InputError] = []
    if kind in (None, "panel"):
        try:
            table = read_panel(file, each_doubt=True)
        except InputError as error:
            if kind or not (isinstance(error, NoTableError) or file.layout.columns.keys() == {"value"}):
                raise
            refusals.append(error)
        else:
            rows = table.rows.with_columns(table.frequency.labels(table.rows["period"])).rename({"bank_id": "bank"})
            labels = [name for name in ("bank", "category", "period") if name in rows.columns]
            return "panel", rows.select(*labels, pl.exclude(labels)), table.layouts[0], table.notes
    for flag in [kind] if kind else ("recessions", "gdp", "gdp-growth"):
        try:
            found = read_series(file, SERIES_KINDS[flag.replace("-", "_")], each_doubt=True)
        except InputError as error:
            refusals.append(error)
        else:
            values = found.series.values
            return flag, values.with_columns(found.series.frequency.labels(values["period"])), found.layout, found.notes
    if kind or isinstance(refusals[-1], NoTableError):
        raise refusals[0]
    raise InputError(f"as a table of banks, {refusals[0]}\nAs a series, {refusals[-1]}")


def _as_it_lies(file: TableFile, error: InputError) -> tuple[pl.DataFrame, Layout]:
    """The first rows under their numbers, and a layout to start from."""
    with suppress(InputError):
        sheets = next(
            read_each(file, lambda data, name: list(sheets_of(data, name, file, [])), limits.USER_TABLE_BYTES)
        )
        sheet, row = likeliest(sheets)
        width = min(max(map(len, sheet.head), default=0), _COLUMNS_SHOWN)
        cells = [[cell.removesuffix(MERGED_MARK) for cell in [*own, *[""] * width][:width]] for own in sheet.head]
        rows = pl.DataFrame(cells, [f"column_{place + 1}" for place in range(width)], orient="row")
        rows = rows.with_columns(pl.all().str.replace(rf"(\d){EXACT_SUFFIX}$", "$1")).with_row_index("row", 1)
        return rows, sheet.layout if file.layout.header_rows or not row or sheet.is_framed else sheet.layout.filled(
            header_rows=(row,)
        )
    raise error


def _lines(said: dict[str, Any]) -> list[str]:
    return [f"{key} = {inline_toml(value)}\n" for key, value in said.items()]


def _unsaid(layout: Layout) -> str:
    """Every other key, as a comment."""
    others = (one for one in options_of(Layout) if one.name not in layout.said())
    return "".join(["\n# It may also say:\n", *(f"# {one.name}: {one.field.description}\n" for one in others)])
