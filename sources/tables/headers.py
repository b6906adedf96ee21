"""The names of a table's columns."""

import re
import unicodedata
from collections.abc import Callable, Iterable

ROW = "#row"
ROWS_ABOVE_HEADER = 60
PERIOD_NAMES = (
    "period",
    "quarter",
    "date",
    "report_date",
    "observation_date",
    "time_period",
    "month",
    "year",
    "time",
    "fecha",
)
IsHeader = Callable[[list[str]], bool]


def plain_name(text: object) -> str:
    """`Charge-offs ` becomes `charge_offs`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", str(text)).casefold()).strip("_")


def has_columns(*groups: Iterable[str]) -> IsHeader:
    """A header test: one name from each group stands in the row."""
    wanted = [set(group) for group in groups]
    return lambda names: all(group.intersection(names) for group in wanted)
