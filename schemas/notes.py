"""What a result says beside its table. A note is a value, and becomes words only when it is shown."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from string import Formatter
from typing import Any, Literal

from dynprov.schemas.amounts import money

Weight = Literal["important", "background"]
# The kind of the line that says what a user's file was read as. It is never folded away.
READ = "read"
_TELLING_SHARE = 0.01


class _Words(Formatter):
    """A list is its items, and the format `$` is for thousands of dollars."""

    def format_field(self, value: Any, format_spec: str) -> str:
        parts = value if isinstance(value, list | tuple) else [value]
        return ", ".join(money(part) if format_spec == "$" else format(part, format_spec) for part in parts)


@dataclass(frozen=True)
class Note:
    """It has a `kind`, a `weight`, `facts`, and in a comparison the `scenarios` that it is about. `str` words it."""

    kind: str
    weight: Weight
    wording: str = field(repr=False, compare=False)
    facts: Mapping[str, Any] = field(hash=False)
    scenarios: tuple[str, ...] = ()

    def __str__(self) -> str:
        whose = f"{', '.join(self.scenarios)}: " if self.scenarios else ""
        return whose + _Words().format(self.wording, **self.facts)

    @property
    def is_important(self) -> bool:
        return self.weight == "important"

    def as_data(self) -> dict[str, Any]:
        own = {"kind": self.kind, "weight": self.weight, "facts": dict(self.facts)}
        return own | {"scenarios": list(self.scenarios), "text": str(self)}


def important(kind: str, wording: str, /, **facts: Any) -> Note:
    """A note that changes the answer, or is a part of it. `wording` has a {field} for each fact that it tells."""
    return Note(kind, "important", wording, facts)


def background(kind: str, wording: str, /, **facts: Any) -> Note:
    """A note on how the answer was reached."""
    return Note(kind, "background", wording, facts)


def by_share(share: float) -> Callable[..., Note]:
    """For what touches only this share of a result's rows."""
    return important if share >= _TELLING_SHARE else background


def by_weight(notes: Iterable[Note]) -> list[Note]:
    """Each note once, with the important ones first."""
    return sorted(dict.fromkeys(notes), key=lambda note: not note.is_important)


def as_record(notes: Iterable[Note]) -> dict[str, list[Any]]:
    """For a manifest, which has held the words under `notes` since format 1."""
    data = [note.as_data() for note in notes]
    return {"notes": [one.pop("text") for one in data], "note_facts": data}


def from_record(record: Mapping[str, Any]) -> list[Note]:
    """Formats 1 and 2 kept no weights, so none of their notes is folded away."""
    data = record.get("note_facts") or [
        {"kind": "saved", "weight": "important", "facts": {"text": text}} for text in record["notes"]
    ]
    return [
        Note(one["kind"], one["weight"], text.replace("{", "{{").replace("}", "}}"), one["facts"])
        for text, one in zip(record["notes"], data, strict=True)
    ]
