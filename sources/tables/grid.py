"""A table file, however it was saved, as named columns that remember their row numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any, NoReturn, TypeVar

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.sources.tables import reshaping
from dynprov.sources.tables.cells import AGAIN, Cells, as_labels, cells_of, listed
from dynprov.sources.tables.containers import NoTableError, read_file, unpacked
from dynprov.sources.tables.detection import detected
from dynprov.sources.tables.headers import ROW as ROW
from dynprov.sources.tables.layout import Layout, TableFile
from dynprov.sources.tables.sheets import sheets_of
from dynprov.sources.tables.wanted import ITEM, Wanted, renaming
from dynprov.sources.tables.workbooks import MERGED_MARK

Value = TypeVar("Value")


@dataclass(frozen=True)
class Grid:
    """`cells` has ROW, and the columns under our names or else their plain ones. Text is trimmed, and blank is null.

    `written` has their headings. `found` gathers what reading the cells goes on to detect, and `seen`
    those names of the layout that the cells have.
    """

    name: str
    cells: pl.DataFrame
    file: TableFile
    notes: tuple[Note, ...] = ()
    written: dict[str, str] = field(default_factory=dict)
    is_turned: bool = False
    found: dict[str, Any] = field(default_factory=dict)
    seen: set[str] = field(default_factory=set)

    @property
    def layout(self) -> Layout:
        return self.file.layout.filled(**self.found)

    @property
    def columns(self) -> list[str]:
        return [column for column in self.cells.columns if column != ROW]

    def only(self, rows: pl.Series) -> "Grid":
        return replace(self, cells=self.cells.filter(rows))

    def ways(self, *choices: dict[str, Any]) -> str:
        """The end of a refusal: what the user may say, to settle it."""
        if self.file.told_by == "nothing":
            return "write dates like 2009-09-30, and numbers with no separators"
        return f"give {' or '.join(self.file.how(**said) for said in choices)}"

    def fail(self, index: int, column: str, cause: str) -> NoReturn:
        if self.is_turned and "period" in self.cells:
            place = f"{column} of {self.cells['period'][index]}, in the rows from {self.cells[ROW][index]}"
            raise InputError(f"{self.name}, {place}: {cause}")
        raise InputError(f"{self.name}, row {self.cells[ROW][index]}, column {column}: {cause}")

    def refuse(self, wrong: pl.Series, column: str, cause: str | Callable[[str], str]) -> None:
        """Fail at the first row where `wrong` holds, quoting its cell. The cause may depend on that."""
        if (rows := wrong.arg_true()).len():
            text = str(cell := self.cells[column][rows[0]]).removesuffix(MERGED_MARK)
            said = cause if isinstance(cause, str) else cause(text)
            self.fail(rows[0], column, f"{'the empty cell' if cell is None else repr(text)} {said}")

    def find(self, *names: str) -> str | None:
        """The column that goes by one of these names. The first name wins; two of the others are ambiguous."""
        found = [name for name in names if name in self.cells.columns]
        can_say = self.file.told_by != "nothing"
        if len(found) > 1 and found[0] != names[0]:
            way = f"; {self.ways({'columns': {names[0]: found[0]}})}" * can_say
            raise InputError(f"{self.name}: both {found[0]} and {found[1]} could be the {names[0]} column{way}")
        if found and found[0] + AGAIN in self.cells.columns:
            raise InputError(f"{self.name}: two columns are called {found[0]}; rename one of them")
        return found[0] if found else None

    def notes_on(self, unused: list[str]) -> list[Note]:
        """With one on the columns that a reader passed over."""
        return [*self.notes, *[important("unused_columns", "Columns not used: {names}.", names=unused)] * bool(unused)]

    def need(self, *names: str) -> str:
        if column := self.find(*names):
            return column
        way = f"; {self.ways({'columns': {names[0]: 'NAME'}})}" * (self.file.told_by != "nothing")
        raise InputError(f"{self.name}: no column {names[0]}; its columns are {listed(self.columns)}{way}")

    def text(self, column: str) -> pl.Series:
        """A column of labels, none of them empty."""
        if self.cells[column].has_nulls():
            heading = "year" if self.cells[column].name in ("quarter", "month") and "year" in self.cells else column
            is_empty = self.cells[column].is_null()
            way = f"; if it repeats the one above, {self.ways({'fill_down': [self.written.get(heading) or heading]})}"
            can_fill = self.file.told_by != "nothing" and not is_empty[0]
            self.refuse(is_empty, column, "needs a value" + way * can_fill + self.if_outside(is_empty))
        return self.labels(column)

    def if_outside(self, wrong: pl.Series) -> str:
        """Advice for a lone wrong row at an edge, which is often one of units or of sums."""
        rows, can_say = self.cells[ROW], self.file.told_by != "nothing" and self.layout.header_rows
        if not can_say or self.is_turned or wrong.sum() != 1 or wrong[0] == wrong[-1]:
            return ""
        edge = {"first_row": rows[1]} if wrong[0] else {"last_row": rows[-2]}
        return f". If the row is no part of the table, {self.ways(edge)}"

    def labels(self, column: str) -> pl.Series:
        return as_labels(self.cells[column], self.name)


def read_grid(file: TableFile, wanted: Wanted, limit: int = limits.USER_TABLE_BYTES) -> Grid:
    """The one table in a file, known by its content."""
    first, *others = islice(read_each(file, partial(parse_grid, wanted=wanted, file=file), limit), 2)
    if others:
        raise InputError(f"{first.name} and {others[0].name} each hold a table; unzip it, and pass one")
    return first


def read_each(file: TableFile, parse: Callable[[bytes, str], Value], limit: int) -> Iterator[Value]:
    """What `parse` makes of a file, or of each file packed in it that holds such a table."""
    misses, is_found = [], False
    for inner, data in unpacked(file.parquet or read_file(file.path, file.name, limit), file.name, limit):
        try:
            value = parse(data, inner)
        except NoTableError as error:
            misses.append(error)
        else:
            is_found = True
            yield value
    if not is_found:
        raise misses[0] if misses else NoTableError(f"{file.name}: the zip holds no table")


def parse_grid(data: bytes, name: str, wanted: Wanted, file: TableFile) -> Grid:
    """Detection fills in the layout. From then on, only the layout says how the cells are taken."""
    notes: list[Note] = []
    sheet, layout = detected(list(sheets_of(data, name, file, notes)), wanted, name, file)
    cells = cells_of(sheet, layout, name)
    if layout.across:
        cells = reshaping.with_periods_down(cells, layout, name, file)
    else:
        names = renaming(layout, cells.written)
        frame = reshaping.with_whole_periods(cells.frame.rename(names), layout, name)
        cells = Cells(frame, {names[column]: text for column, text in cells.written.items()}, cells.notes)
    has_items = not wanted.is_series and (layout.across or ITEM in layout.columns)
    if has_items:
        cells = reshaping.with_items_across(cells, layout, wanted, name, file)
    is_turned = bool(layout.across or has_items)
    return Grid(name, cells.frame, replace(file, layout=layout), (*notes, *cells.notes), cells.written, is_turned)
