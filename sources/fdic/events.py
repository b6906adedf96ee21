"""BankFind's `history` of mergers, its `failures`, and the FDIC's failed bank list. They name banks by certificate."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.catalogue import EventList
from dynprov.schemas.errors import InputError
from dynprov.sources.fdic.replies import Page, parse_export
from dynprov.sources.tables.containers import NoTableError
from dynprov.sources.tables.grid import Grid, read_each
from dynprov.sources.tables.headers import IsHeader, has_columns
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.numbers import read_numbers
from dynprov.sources.tables.periods import read_dates

# The events that end a charter, by CHANGECODE. Poolings hide among those with no kind. Every other code is about
# branches, a partial sale, or the buyer's side of one of these.
MERGER_KINDS = {
    211: "failure",
    213: "purchase",
    215: "failure",
    216: "failure",
    217: "failure",
    221: None,
    222: None,
    223: None,
    224: "pooling",
}
_FAILURE, _ASSISTANCE = "FAILURE", "ASSISTANCE"


@dataclass(frozen=True)
class Layout:
    """`fields` are what a download asks for."""

    fields: tuple[str, ...]
    is_header: IsHeader
    read: Callable[[Grid], pl.DataFrame]


def _certificates(grid: Grid, column: str) -> pl.Series:
    """Null where there is none, which BankFind writes as a blank or 0."""
    numbers = read_numbers(grid, [grid.need(column)])[column]
    grid.refuse((numbers < 0) | (numbers != numbers.round()), column, "is not a certificate number")
    return numbers.cast(pl.Int64).replace(0, None)


def _mergers(grid: Grid) -> pl.DataFrame:
    codes = read_numbers(grid, [grid.need("changecode")])["changecode"]
    grid.refuse(codes.is_null(), "changecode", "needs a value")
    is_merger = codes.is_in([float(code) for code in MERGER_KINDS])
    grid = grid.only(is_merger)
    rows = pl.DataFrame(
        {
            "absorbed_cert": _certificates(grid, "out_cert"),
            "acquirer_cert": _certificates(grid, "acq_cert"),
            "merger_date": read_dates(grid, grid.need("effdate")),
            "merger_kind": codes.filter(is_merger).cast(pl.Int64).replace_strict(MERGER_KINDS, return_dtype=pl.String),
        }
    )
    return rows.drop_nulls("absorbed_cert")


def _failures(grid: Grid) -> pl.DataFrame:
    """The failed bank list has only failures, and neither their assets nor their cost."""
    day = grid.need("faildate", "closing_date")
    if day == "faildate":
        if not grid.find("restype"):
            raise InputError(f"{grid.name}: it has no RESTYPE, which tells a failure from assistance; export that too")
        kinds = grid.text("restype").str.to_uppercase()
        grid.refuse(~kinds.is_in([_FAILURE, _ASSISTANCE]), "restype", f"is neither {_FAILURE} nor {_ASSISTANCE}")
        grid = grid.only(kinds == _FAILURE)
    amounts = read_numbers(grid, filter(None, map(grid.find, ("qbfasset", "cost"))))
    name = grid.find("name", "bank_name")

    def amount(column: str) -> pl.Series | None:
        return amounts[column].round() if column in amounts else None

    rows = pl.DataFrame({"fdic_cert": _certificates(grid, "cert"), "failure_date": read_dates(grid, day)})
    rows = rows.with_columns(
        name=grid.labels(name) if name else None, assets=amount("qbfasset"), estimated_cost=amount("cost")
    )
    return rows.cast({"name": pl.String, "assets": pl.Int64, "estimated_cost": pl.Int64}).drop_nulls("fdic_cert")


LAYOUTS: dict[EventList, Layout] = {
    "history": Layout(
        ("ID", "CHANGECODE", "EFFDATE", "OUT_CERT", "ACQ_CERT"), has_columns(["changecode"], ["effdate"]), _mergers
    ),
    "failures": Layout(
        ("ID", "CERT", "NAME", "FAILDATE", "RESTYPE", "QBFASSET", "COST"),
        has_columns(["cert"], ["faildate", "closing_date"]),
        _failures,
    ),
}


def download_name(kind: EventList) -> str:
    return f"fdic-{kind}.json"


def read_list(kind: EventList, path: Path, name: str) -> tuple[pl.DataFrame, dict[str, Page]]:
    """The events of a file or of the tables packed in it, and what each table says of its size."""
    layout, expected = LAYOUTS[kind], ", ".join(LAYOUTS[kind].fields[1:])

    def parse(data: bytes, inner: str) -> tuple[pl.DataFrame, str, Page]:
        grid, page = parse_export(data, inner, layout.is_header, expected)
        if not layout.is_header(grid.columns):
            raise NoTableError(f"{inner}: not BankFind's {kind}; it needs the fields {expected}")
        return layout.read(grid), inner, page

    tables = list(read_each(TableFile.fixed(name, path), parse, limits.USER_TABLE_BYTES))
    return pl.concat(rows for rows, _, _ in tables), {inner: page for _, inner, page in tables}
