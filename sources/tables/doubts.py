"""A doubt: the figures can be read as they stand, and probably mean something else. Nothing is changed for one."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import Note, important
from dynprov.schemas.periods import Frequency
from dynprov.sources.tables.layout import TableFile

ONE_BANK = "all"
KINDS = [
    "level_break",
    "zero_for_unknown",
    "code_for_unknown",
    "turned_sign",
    "stock",
    "unit",
    "running_total",
    "year_in_last_period",
    "missing_row",
    "two_spellings",
    "subtotal",
    "logged",
    "nominal",
    "annualised",
    "index",
]
_MOST_LISTED = 1_000
Place = Mapping[str, Any]


@dataclass(frozen=True)
class Doubt:
    """`places` has a row for each series that draws it: any `bank_id`, `category` and `period`, and facts for `said`.

    `settle` gives what the user would say of a place, if the doubt is right.
    """

    kind: str
    places: pl.DataFrame
    said: str
    settle: Callable[[Place], dict[str, Any]] | None = None


def fix_for(place: Place, **what: Any) -> dict[str, Any]:
    """A fix for the place's own series."""
    whose = {"bank": place.get("bank_id"), "category": place.get("category")}
    return {"fix": [{key: name for key, name in whose.items() if name not in (None, ONE_BANK)} | what]}


def as_notes(
    doubts: Iterable[Doubt], file: TableFile, name: str, frequency: Frequency, *, each: bool
) -> Iterator[Note]:
    """One for each kind of doubt, with its first place; or one for `each` place."""
    if unknown := set(file.layout.confirm) - set(KINDS):
        raise InputError(f"{name}: no doubt is of the kind {min(unknown)!r}; there are {', '.join(KINDS)}")
    for doubt in (doubt for doubt in doubts if doubt.kind not in file.layout.confirm):
        banks = doubt.places["bank_id"].n_unique() if "bank_id" in doubt.places else None
        for row in doubt.places.head(_MOST_LISTED if each else 1).to_dicts():
            place = row | {key: frequency.label(row[key]) for key in ("period", "until") if row.get(key) is not None}
            whose = [
                f"{{{key}}}" for key in ("bank_id", "category", "period") if place.get(key) not in (None, ONE_BANK)
            ]
            said = f"WARNING: {', '.join(['{file}', *whose])}: {doubt.said}"
            said += ", give {settle}." if doubt.settle else "."
            more = 0 if each else doubt.places.height - 1
            said += " So it is in {more:,} more; `dynprov inspect` lists them." * bool(more)
            facts = {
                "settle": doubt.settle and file.how(**doubt.settle(place)),
                "confirm": file.how(confirm=[doubt.kind]),
            }
            yield important(
                doubt.kind,
                f"{said} If it is right, give {{confirm}}.",
                file=name,
                more=more,
                banks=banks,
                **place,
                **facts,
            )
