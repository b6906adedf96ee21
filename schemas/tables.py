"""Fields and tables. One definition feeds the pandera schemas, the Parquet metadata and the dictionary."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import polars as pl

from dynprov.schemas.catalogue import Catalogue, Item, standard_catalogue
from dynprov.schemas.declared import declared
from dynprov.schemas.filings import IDENTITY

AMOUNT_UNIT = "thousands of US dollars"
_TYPES: dict[str, pl.DataType] = {
    "text": pl.String(),
    "int": pl.Int64(),
    "float": pl.Float64(),
    "date": pl.Date(),
    "bool": pl.Boolean(),
}
_ITEM_TYPES = {"ratio": ("float", "fraction"), "date": ("date", ""), "flag": ("bool", "")}


@dataclass(frozen=True)
class Field:
    name: str
    type: str
    unit: str
    description: str

    @property
    def dtype(self) -> pl.DataType:
        return _TYPES[self.type]


@dataclass(frozen=True)
class Table:
    name: str
    description: str
    fields: tuple[Field, ...]
    key: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    non_negative: tuple[str, ...] = ()
    is_result: bool = False  # saved by an analysis, perhaps of a user's own banks
    is_the_industry: bool = False  # its rows are about US, though no column says so
    matched_by: tuple[str, ...] = ()

    @property
    def identity(self) -> tuple[str, ...]:
        """What makes a row the same row in another release."""
        return self.key or self.matched_by

    @property
    def schema(self) -> pl.Schema:
        return pl.Schema({field.name: field.dtype for field in self.fields})

    def conform(self, frame: pl.DataFrame, **constants: object) -> pl.DataFrame:
        """The table's columns, in its order and types. `constants` are the same in every row."""
        frame = frame.with_columns(pl.lit(value).alias(name) for name, value in constants.items())
        return frame.select(pl.col(field.name).cast(field.dtype) for field in self.fields)

    def rows(self, *parts: pl.DataFrame, **constants: object) -> pl.DataFrame:
        """The same for any number of parts, with null in the columns that they lack."""
        return self.conform(pl.concat([self.schema.to_frame(), *parts], how="diagonal_relaxed"), **constants)


def descriptions(fields: Iterable[Field]) -> dict[str, dict[str, str]]:
    """What a file says of its columns, in any format."""
    return {field.name: {"description": field.description, "unit": field.unit} for field in fields}


def year_to_date(flow: str) -> str:
    return f"{flow}_ytd"


def staged_name(name: str, item: Item) -> str:
    """The column that holds an item as it was filed."""
    return year_to_date(name) if item.kind == "flow" else name


def _item_field(name: str, item: Item) -> Field:
    kind, unit = _ITEM_TYPES.get(item.kind, ("int", AMOUNT_UNIT))
    return Field(name, kind, unit, item.description)


def _declared_fields(entries: Mapping[str, Sequence[str]]) -> dict[str, Field]:
    return {
        name: Field(name, kind, AMOUNT_UNIT if unit == "amount" else unit, description)
        for name, (kind, unit, description) in entries.items()
    }


@cache
def fields(catalogue: Catalogue) -> dict[str, Field]:
    known = _declared_fields(declared("tables")["fields"])
    for name, item in catalogue.items.items():
        known[name] = field = _item_field(name, item)
        if item.kind == "flow":
            filed = year_to_date(name)
            known[filed] = replace(field, name=filed, description=f"{item.description}, year to date, as filed")
            known[name] = replace(field, description=f"{item.description}, in the quarter")
    return known


@cache
def tables(catalogue: Catalogue) -> dict[str, Table]:
    groups = {
        "@levels": [name for name, item in catalogue.items.items() if item.kind != "flow"],
        "@stocks": catalogue.stocks,
        "@flows": catalogue.flows,
        "@flows_ytd": [year_to_date(name) for name in catalogue.flows],
    }
    own, standard = fields(catalogue), fields(standard_catalogue())

    def columns(entry: Mapping[str, Any]) -> tuple[Field, ...]:
        """A user's item may be named like a column of another mart, and must not redefine it."""
        named = standard | _declared_fields(entry.get("meanings", {}))
        spread = ([own[name] for name in groups[w]] if w in groups else [named[w]] for w in entry["columns"].split())
        return tuple(field for group in spread for field in group)

    return {
        name: Table(
            name,
            entry["description"],
            columns(entry),
            key=tuple(entry.get("key", "").split()),
            required=tuple(entry.get("required", "").split()),
            non_negative=tuple(entry.get("non_negative", "").split()),
            is_result=entry.get("is_result", False),
            is_the_industry=entry.get("is_the_industry", False),
            matched_by=tuple(entry.get("matched_by", "").split()),
        )
        for name, entry in declared("tables")["tables"].items()
    }


def table(name: str) -> Table:
    """A mart's definition, without the items that a user added."""
    return tables(standard_catalogue())[name]


@cache
def staged_table(catalogue: Catalogue) -> Table:
    known = fields(standard_catalogue())
    leading = [known[name] for name in ("bank_id", "quarter", "report_date", *IDENTITY, "source", "synthetic")]
    items = [_item_field(staged_name(name, item), item) for name, item in catalogue.entries]
    lineage = [known[name] for name in ("filled_items", "disputed_flows")]
    required = ("quarter", "report_date", "filer_type", "source", "synthetic")
    return Table("staged quarter", "One quarter's items", (*leading, *items, *lineage), ("bank_id",), required)
