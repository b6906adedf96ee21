"""The item catalogue: which codes make each item, for a source, a form and a quarter."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Literal, get_args

from pydantic import BeforeValidator, Field, StringConstraints, field_validator

from dynprov.schemas import formulas
from dynprov.schemas.declared import Strict, declared
from dynprov.schemas.errors import InputError
from dynprov.schemas.formulas import Formula
from dynprov.schemas.periods import shift_quarter

Source = Literal["cdr", "chicago", "fdic"]
# BankFind's lists of mergers and of failures.
EventList = Literal["history", "failures"]
EVENT_LISTS: tuple[EventList, ...] = get_args(EventList)
Forms = Literal["foreign", "domestic"]
FORMS: tuple[Forms, ...] = ("foreign", "domestic")
FOREIGN_FORM = "031"

CATEGORIES: dict[str, str] = {
    name: entry["description"] for name, entry in declared("categories")["categories"].items()
}
REMAINDER = "other"
CATEGORY_MEASURES: tuple[str, ...] = tuple(declared("categories")["fdic_prefixes"])
# A user's table may split these by category too.
BY_CATEGORY = (*CATEGORY_MEASURES, "provisions", "noncurrent")

QuarterText = Annotated[str, StringConstraints(pattern=r"^\d{4}Q[1-4]$")]
_CALL_CODE = re.compile(r"([A-Z]{4})?[A-Z0-9]{4}")


def category_column(measure: str, category: str) -> str:
    return f"{measure}__{category}"


def fdic_quarterly(flow: str) -> str:
    """The entry that holds the FDIC's own figure for a quarter's flow."""
    return f"{flow}_fdic_quarterly"


class Span(Strict):
    first: QuarterText = Field("0000Q1", alias="from")
    last: QuarterText = Field("9999Q4", alias="to")

    def holds(self, quarter: str) -> bool:
        return self.first <= quarter <= self.last


class Era(Span):
    all: str | None = None
    foreign: str | None = None
    domestic: str | None = None

    @field_validator("all", "foreign", "domestic")
    @classmethod
    def _holds_codes(cls, text: str) -> str:
        for name in formulas.names(formulas.parse(text)):
            if not (name.islower() or _CALL_CODE.fullmatch(name)):
                raise ValueError(f"{name} is not an item code like 2122 or RIAD4230")
        return text

    def text(self, forms: Forms) -> str | None:
        return (self.foreign if forms == "foreign" else self.domestic) or self.all


def _as_eras(value: object) -> object:
    if isinstance(value, str):
        return [{"all": value}]
    return [value] if isinstance(value, dict) else value


Eras = Annotated[tuple[Era, ...], BeforeValidator(_as_eras)]


class Item(Strict):
    description: str
    kind: Literal["stock", "flow", "ratio", "date", "flag", "check"] = "stock"
    call: Eras = ()
    chicago: Eras | None = None
    fdic: str | None = None
    fdic_quarterly: str | None = None
    fdic_scale: float = 1.0
    zero_is_blank: bool = False
    optional: bool = False
    false_before: QuarterText | None = None
    true_from: QuarterText | None = None


class _Collected(Span):
    forms: Forms | None = None
    codes: str


@dataclass(frozen=True)
class Catalogue:
    """Items in the order in which they can be worked out: a formula may name an earlier entry."""

    entries: tuple[tuple[str, Item], ...]

    @property
    def items(self) -> dict[str, Item]:
        """The published items."""
        return {name: item for name, item in self.entries if "__" not in name and item.kind != "check"}

    @property
    def flows(self) -> list[str]:
        return [name for name, item in self.items.items() if item.kind == "flow"]

    @property
    def stocks(self) -> list[str]:
        return [name for name, item in self.items.items() if item.kind == "stock"]

    def formulas(self, source: Source, quarter: str, forms: Forms) -> dict[str, Formula]:
        """The formula of every entry that the source can give, in full codes."""
        return self._formulas(source, self.era_of(quarter), forms)

    def era_of(self, quarter: str) -> str:
        """The first quarter of the era: all quarters of one era have the same formulas."""
        return max(start for start in self.era_starts if start <= quarter)

    def __hash__(self) -> int:
        """The names are enough to hash by, and much quicker than the entries."""
        return hash(tuple(name for name, _ in self.entries))

    @cache  # noqa: B019 - a process has one or two catalogues
    def _formulas(self, source: Source, quarter: str, forms: Forms) -> dict[str, Formula]:
        resolved: dict[str, Formula] = {}

        def spell(name: str) -> Formula | None:
            if name.islower():
                return name if name in resolved else None
            return name if source == "fdic" else _full_code(name, source, quarter, forms)

        for name, item in self.entries:
            text = _formula_text(item, source, quarter, forms)
            if text and (formula := formulas.rewrite(_parsed(text), spell)):
                resolved[name] = formula
        return resolved

    def codes(self, source: Source, quarter: str) -> set[str]:
        return {
            name
            for forms in FORMS
            for formula in self.formulas(source, quarter, forms).values()
            for name in formulas.names(formula)
            if not name.islower()
        }

    @cached_property
    def era_starts(self) -> set[str]:
        """The quarters in which some formula may differ from the quarter before."""
        spans = [
            *_collected().values(),
            *(era for _, item in self.entries for era in (*item.call, *(item.chicago or ()))),
        ]
        ends = {span.last for span in spans} - {Span().last}
        return {span.first for span in spans} | {shift_quarter(end, 1) for end in ends}

    def extended(self, added: Mapping[str, Item]) -> "Catalogue":
        """With a user's items. One that is named like an entry takes its place."""
        kept = {name: item for name, item in self.entries if name not in added}
        known = set(kept)
        for name, item in added.items():
            texts = [era.text(forms) for era in (*item.call, *(item.chicago or ())) for forms in FORMS]
            used = {part for text in (*texts, item.fdic) if text for part in formulas.names(_parsed(text))}
            if not used:
                raise InputError(f"items.{name}: give its codes in `call` or its field in `fdic`")
            if unknown := sorted(part for part in used if part.islower() and part not in known):
                raise InputError(f"items.{name}: {unknown[0]} is no earlier item; codes are upper case")
            known.add(name)
        return Catalogue((*kept.items(), *_with_quarterly(added).items()))


def _with_quarterly(items: Mapping[str, Item]) -> dict[str, Item]:
    return dict(items) | {
        fdic_quarterly(name): Item(description=item.description, kind="check", fdic=item.fdic_quarterly)
        for name, item in items.items()
        if item.fdic_quarterly and item.kind == "flow"
    }


_parsed = cache(formulas.parse)


def _formula_text(item: Item, source: Source, quarter: str, forms: Forms) -> str | None:
    if source == "fdic":
        return item.fdic
    eras = item.chicago if source == "chicago" and item.chicago is not None else item.call
    return next((era.text(forms) for era in eras if era.holds(quarter)), None)


@cache
def _collected() -> dict[tuple[str, Forms], _Collected]:
    entries = [_Collected.model_validate(entry) for entry in declared("items")["collected"]]
    return {
        (code, forms): entry
        for entry in entries
        for code in entry.codes.split()
        for forms in FORMS
        if entry.forms in (None, forms)
    }


def _full_code(name: str, source: Source, quarter: str, forms: Forms) -> Formula | None:
    code = name if len(name) == 8 else ("RCFD" if forms == "foreign" else "RCON") + name
    span = _collected().get((code, forms)) or _collected().get((code[4:], forms))
    if span and not span.holds(quarter):
        return None
    if source == "chicago" and forms == "domestic" and len(name) == 4:
        # The Chicago Fed copies RCON into RCFD for domestic banks, and keeps some totals only there.
        return formulas.Operation("|", ("RCFD" + name, code))
    return code


def _category_entries() -> dict[str, Item]:
    declaration = declared("categories")
    entries = {}
    for measure, prefix in declaration["fdic_prefixes"].items():
        for category, entry in declaration["categories"].items():
            fdic, call = entry["fdic"], entry.get(measure, ())
            item = Item(
                description=entry["description"],
                kind="flow" if measure in ("charge_offs", "recoveries") else "stock",
                call=call,
                fdic=fdic.replace("{}", prefix) if isinstance(fdic, str) else fdic.get(measure),
            )
            if measure != "loans":
                eras = tuple(era.model_copy(update={"first": declaration["detail_from"]}) for era in item.call)
                item = item.model_copy(update={"call": eras})
            entries[category_column(measure, category)] = item
        total = " + ".join(category_column(measure, category) for category in CATEGORIES)
        entries[f"{measure}_lines"] = Item(
            description="The sum of the category lines",
            kind="check",
            call=(Era(all=total, first=declaration["detail_from"]),),
        )
    return entries


@cache
def standard_catalogue() -> Catalogue:
    items = {name: Item.model_validate(entry) for name, entry in declared("items")["items"].items()}
    return Catalogue((*_category_entries().items(), *_with_quarterly(items).items()))
