"""Finding the header row of a table, below any titles."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

ROW = "#row"
ROWS_ABOVE_HEADER = 60
IsHeader = Callable[[list[str]], bool]


def plain_name(text: object) -> str:
    """`Charge-offs ` becomes `charge_offs`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", str(text)).casefold()).strip("_")


def has_columns(*groups: Iterable[str]) -> IsHeader:
    """A header test: one name from each group stands in the row."""
    wanted = [set(group) for group in groups]
    return lambda names: all(group.intersection(names) for group in wanted)


def header_row(rows: Iterable[Sequence[object]], is_header: IsHeader) -> int | None:
    found = (number for number, row in enumerate(rows) if is_header([plain_name(cell) for cell in row]))
    return next(found, None)
