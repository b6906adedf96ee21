"""What a reader looks for in a file."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from dynprov.sources.tables.headers import IsHeader, plain_name
from dynprov.sources.tables.layout import Layout

ITEM, VALUE = "item", "value"
# The names under which a period, or a part of one, may stand.
PERIOD_PARTS = ("period", "year", "quarter", "month")


@dataclass(frozen=True)
class Wanted:
    """`is_header` is given plain names, and `expected` says the same in words.

    With `items`, the names of its figures, the table may have its periods across or its items down. Its rows are then
    told apart by the `labels` that it has.
    """

    is_header: IsHeader
    expected: str
    items: Collection[str] = ()
    labels: Collection[str] = ()

    @property
    def is_series(self) -> bool:
        return VALUE in self.items


def renaming(layout: Layout, names: Iterable[str]) -> Mapping[str, str]:
    """Our name for each plain one. A column that has ours, and is not what the layout means by it, gives it up."""
    theirs = {plain_name(written): ours for ours, written in layout.columns.items()}
    return {name: theirs.get(name) or name + "_as_written" * (name in layout.columns) for name in names}
