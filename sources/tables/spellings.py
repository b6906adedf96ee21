"""What one written period may mean."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

from dynprov.schemas.periods import Frequency

_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:n]: month for month, name in enumerate(_MONTH_NAMES.split(), 1) for n in (3, 4, 9)}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_TIME_OF_DAY = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?$")
_YEARS = range(1800, 2200)
ORDERS = ("dmy", "mdy")


@dataclass(frozen=True)
class Reading:
    """A month (as year * 12 + month - 1), and the frequency or the day that the spelling itself shows, if any."""

    month: int
    frequency: Frequency | None = None
    day: date | None = field(default=None, compare=False)


def readings_of(text: str) -> dict[str, Reading]:
    """What the text means under each date order in which it means anything."""
    text = _TIME_OF_DAY.sub("", text.lower().lstrip("'").translate(_FULL_WIDTH)).strip()
    if (reading := _unambiguous(text)) is not None:
        return dict.fromkeys(ORDERS, reading)
    match = re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)", text)
    if match is None:
        return {}
    first, second, year = int(match[1]), int(match[2]), _year(match[3])
    options = {"dmy": _day(year, second, first), "mdy": _day(year, first, second)}
    return {order: reading for order, reading in options.items() if reading}


def _unambiguous(text: str) -> Reading | None:
    gap = r"[-_/:., ]*"
    if match := (
        re.fullmatch(rf"(?P<y>\d{{4}}){gap}(?:[qt]|qtr ?|quarter )0?(?P<q>[1-4])", text)
        or re.fullmatch(rf"[qt](?P<q>[1-4]){gap}(?P<y>\d{{4}}|\d\d)", text)
        or re.fullmatch(rf"(?P<q>[1-4])[qt]{gap}(?P<y>\d{{4}}|\d\d)", text)
    ):
        return Reading(_year(match["y"]) * 12 + int(match["q"]) * 3 - 1, Frequency.QUARTER)
    if re.fullmatch(r"\d{4}", text) and int(text) in _YEARS:
        return Reading(int(text) * 12 + 11, Frequency.YEAR)
    # 2009.3 is left out on purpose: it is March to some and the third quarter to others.
    for pattern in (
        r"(?P<y>\d{4})[-/. ](?P<m>\d\d?)[-/. ](?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)?",
        r"(?P<y>\d{4})(?:[-/ ]|-?m)(?P<m>\d\d?)",
        r"(?P<m>\d\d?)[-/.](?P<y>\d{4})",
        rf"(?:(?P<d>\d\d?){gap})?(?P<m>[a-z]+){gap}(?P<y>\d{{4}}|\d\d)",
        rf"(?P<m>[a-z]+){gap}(?P<d>\d\d?)[, ]+(?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}}){gap}(?P<m>[a-z]+)",
    ):
        if match := re.fullmatch(pattern, text):
            month = int(match["m"]) if match["m"].isdigit() else MONTHS.get(match["m"], 0)
            day = match.groupdict().get("d")
            return _day(_year(match["y"]), month, int(day) if day else None)
    return None


def _year(digits: str) -> int:
    """Two digits mean the latest such year that is not in the future."""
    if len(digits) == 4:
        return int(digits)
    year = 2000 + int(digits)
    return year if year <= date.today().year else year - 100


def _day(year: int, month: int, day: int | None) -> Reading | None:
    with suppress(ValueError):
        whole = date(year, month, 1 if day is None else day)
        if year in _YEARS:
            return Reading(year * 12 + month - 1, day=whole if day else None)
    return None
