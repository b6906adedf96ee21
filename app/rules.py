"""What it takes to write a provisioning rule. `examples/own_rule.py` is one."""

from dynprov.schemas.notes import Note, background, important
from dynprov.transforms.provisioning.book import LOANS, PROVISIONS, Book, Decision
from dynprov.transforms.provisioning.rules.base import Alpha, Beta, Rule
from dynprov.transforms.provisioning.settings import Share
from dynprov.transforms.provisioning.triggers import GrowthTrigger, RecessionTrigger, Trigger
from dynprov.transforms.rows import ratio

__all__ = [
    "LOANS",
    "PROVISIONS",
    "Alpha",
    "Beta",
    "Book",
    "Decision",
    "GrowthTrigger",
    "Note",
    "RecessionTrigger",
    "Rule",
    "Share",
    "Trigger",
    "background",
    "important",
    "ratio",
]
