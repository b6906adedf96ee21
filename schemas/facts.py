"""The facts about a warehouse that more than one part looks up. Each value is the label that `status` shows."""

from enum import StrEnum


class Fact(StrEnum):
    GAPS = "gaps"
    CONFIRMED = "confirmed by a second source"
    DISPUTED = "sources disagree"
    UNCONFIRMED = "unconfirmed"
    UNCONFIRMED_ITEMS = "unconfirmed items"
    WITNESS = "FDIC's quarterly flows"
    BANKS_MISSING = "large banks missing"
    ITEMS_MISSING = "missing, or in part"
