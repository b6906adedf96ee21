"""What one written period may mean."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise

from dynprov.schemas.periods import Frequency

# In English, Spanish, Portuguese, French, German and Italian.
_MONTH_NAMES = (
    "january enero janeiro janvier januar gennaio",
    "february febrero fevereiro février fevrier februar febbraio",
    "march marzo março mars märz mrz",
    "april abril avril aprile",
    "may mayo maio mai maggio",
    "june junio junho juni giugno",
    "july julio julho juli luglio",
    "august agosto août aout",
    "september septiembre setiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro décembre decembre dezember dicembre",
)
MONTHS = {name[:n]: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split() for n in (3, 4, 10)}
MONTHS |= {"juin": 6, "juil": 7, "juillet": 7}
ROMAN = {"i": "q1", "ii": "q2", "iii": "q3", "iv": "q4"}
# Marks for provisional, revised or estimated figures.
_FOOTNOTE = re.compile(r"(?<=\d)\s*(\([a-z]{1,4}\.?\)|\[[a-z]\]|\*+|[pr])$")
_SPLIT_YEAR = re.compile(r"(?i)(?:fy ?)?((?:19|20)\d\d)[-/\u2013]((?:19|20)?\d\d)")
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
    text = _FOOTNOTE.sub("", _TIME_OF_DAY.sub("", text.lower().lstrip("'").translate(_FULL_WIDTH)).strip())
    text = re.sub(r"^fy ?(?=\d{4})|(?<=[^\W\d]) de(?= \d)", "", text)
    text = re.sub(r"(?<=^\d{4})[-_/:. ]+(i{1,3}|iv)$", lambda match: ROMAN[match[1]], text)
    if short := re.fullmatch(r"fy ?'?(\d\d)", text):
        text = str(_year(short[1]))
    if (reading := _unambiguous(text)) is not None:
        return dict.fromkeys(ORDERS, reading)
    match = re.fullmatch(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)", text)
    if match is None:
        return {}
    first, second, year = int(match[1]), int(match[2]), _year(match[3])
    options = {"dmy": _day(year, second, first), "mdy": _day(year, first, second)}
    return {order: reading for order, reading in options.items() if reading}


def split_year(text: str) -> int | None:
    """The year in which one like `2014-15` ends."""
    match = _SPLIT_YEAR.fullmatch(text)
    return int(match[1]) + 1 if match and str(int(match[1]) + 1).endswith(match[2]) else None


def is_period(text: str) -> bool:
    """Whether it may be one, alone or as the rest of its column shows."""
    is_numbered = re.fullmatch(r"(19|20)\d\d([-/. ]0?)[1-4](e0)?", text)
    return len(text) < 40 and bool(is_numbered or split_year(text) or readings_of(text))


def are_day_numbers(texts: list[str]) -> set[str]:
    """Those numbers, if they are a month, a quarter or a year apart, or are like 20093 and follow one another."""
    steps = {abs(int(later) - int(earlier)) for earlier, later in pairwise(texts)}
    are_quarters = steps <= {1, 7} and all(re.fullmatch(r"(19|20)\d\d[1-4]", text) for text in texts)
    is_even = any(steps <= set(range(least, most + 1)) for least, most in ((28, 31), (89, 92), (365, 366)))
    return set(texts) if steps and (are_quarters or is_even) else set()


def _unambiguous(text: str) -> Reading | None:
    gap = r"[-_/:., ]*"
    if match := (
        re.fullmatch(rf"(?P<y>\d{{4}}){gap}(?:[qt]|qtr ?|quarter )0?(?P<q>[1-4])", text)
        or re.fullmatch(rf"[qt](?P<q>[1-4]){gap}(?P<y>\d{{4}}|\d\d)", text)
        or re.fullmatch(rf"(?P<q>[1-4])[qt]{gap}(?P<y>\d{{4}}|\d\d)", text)
    ):
        return Reading(_year(match["y"]) * 12 + int(match["q"]) * 3 - 1, Frequency.QUARTER)
    if match := re.fullmatch(rf"(?P<y>\d{{4}}){gap}[hs](?P<h>[12])", text) or re.fullmatch(
        rf"[hs](?P<h>[12]){gap}(?P<y>\d{{4}})", text
    ):
        return Reading(int(match["y"]) * 12 + int(match["h"]) * 6 - 1, Frequency.HALF_YEAR)
    if re.fullmatch(r"\d{4}", text) and int(text) in _YEARS:
        return Reading(int(text) * 12 + 11, Frequency.YEAR)
    # 2009.3 is left out on purpose: it is March to some and the third quarter to others.
    for pattern in (
        r"(?P<y>\d{4})[-/. ](?P<m>\d\d?)[-/. ](?P<d>\d\d?)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)?",
        r"(?P<y>\d{4})(?:[-/ ]|-?m)(?P<m>\d\d?)",
        r"(?P<m>\d\d?)[-/.](?P<y>\d{4})",
        rf"(?:(?P<d>\d\d?){gap})?(?P<m>[^\W\d_]+){gap}(?P<y>\d{{4}}|\d\d)",
        rf"(?P<m>[^\W\d_]+){gap}(?P<d>\d\d?)[, ]+(?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}}){gap}(?P<m>[^\W\d_]+)",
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
