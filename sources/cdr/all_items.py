"""Every item of every schedule, each in the type that its cells have."""

from pathlib import Path

import polars as pl

from dynprov.sources.cdr.dialect import is_text_column
from dynprov.sources.cdr.members import ROSTER
from dynprov.sources.cdr.read import BulkQuarter
from dynprov.sources.cdr.subset import open_quarter
from dynprov.sources.tables.headers import plain_name

_WITHHELD = "CONF"


def read_all_items(path: Path, name: str, quarter: str) -> tuple[pl.DataFrame, dict[str, str]]:
    """rssd_id and a column for each code, and the captions. Withheld cells are null, and percents fractions.

    A code that stands on two schedules is one column. If they differ, the later one is kept as CODE_SCHEDULE.
    """
    with open_quarter(path, name, quarter) as archive:
        bulk = BulkQuarter(archive, name, quarter)
        roster = next(member for member in bulk.members if member.schedule == ROSTER)
        columns = {plain_name(column.name): column for column in bulk.read(roster, None, as_text=True)}
        captions = {plain: f"{ROSTER}: {column.name.title()}" for plain, column in columns.items()}
        for member in bulk.in_order_of_belief():
            for column in _typed(bulk.read(member, None)):
                earlier = columns.get(column.name)
                if earlier is None or not earlier.equals(column):
                    label = column.name if earlier is None else f"{column.name}_{member.schedule}"
                    columns[label], captions[label] = column, f"{member.schedule}: {bulk.captions[column.name].strip()}"
    return pl.DataFrame({"rssd_id": bulk.banks["rssd_id"], **columns}), captions


def _typed(cells: pl.DataFrame) -> pl.DataFrame:
    written = [column.name for column in cells if column.dtype == pl.String and column.null_count() < cells.height]
    if not written:
        return cells
    known = pl.col(written)
    cells = cells.with_columns(pl.when(known != _WITHHELD).then(known))
    unsettled = cells.select(name for name in written if not is_text_column(name))
    # Most of these were read as text only because a neighbour was.
    whole = unsettled.cast(pl.Int64, strict=False)
    typed = (
        as_whole
        if as_whole.null_count() == text.null_count() and not text.name.startswith("RSSD")
        else _narrowest(text)
        for text, as_whole in zip(unsettled, whole, strict=True)
    )
    return cells.with_columns(typed)


def _narrowest(text: pl.Series) -> pl.Series:
    """A zero in front marks a code, such as a postal one, which stays text."""
    values = text.drop_nulls()
    if values.is_in(["true", "false"]).all():
        return text == "true"
    if values.str.contains(r"^(0|-?[1-9]\d{0,17})$").all():
        return text.cast(pl.Int64)
    if values.str.contains(r"^-?(\d*\.\d+|\d{1,15}\.?)([eE][-+]?\d\d?)?%?$").all() and not text.name.startswith("RSSD"):
        numbers = text.str.strip_suffix("%").cast(pl.Float64)
        return (numbers / 100).zip_with(text.str.ends_with("%").fill_null(False), numbers)
    return text
