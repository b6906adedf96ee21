"""The files of a bulk download, known by their names."""

import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import IO

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import quarter_end, quarter_of
from dynprov.sources.archives import data_members

ROSTER = "POR"
README = "Readme.txt"

_NAME = re.compile(
    r"FFIEC CDR Call (?:Bulk|Schedule) (?P<schedule>[A-Z]+) (?P<month>\d\d)(?P<day>\d\d)(?P<year>\d{4})"
    r" ?(?:\((?P<part>\d+) of (?P<parts>\d+)\))?\.txt",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Member:
    name: str
    schedule: str
    quarter: str
    part: int
    parts: int


def zip_name(quarter: str) -> str:
    return f"FFIEC CDR Call Bulk All Schedules {quarter_end(quarter):%m%d%Y}.zip"


def member_name(schedule: str, quarter: str) -> str:
    kind = "Bulk" if schedule == ROSTER else "Schedule"
    return f"FFIEC CDR Call {kind} {schedule} {quarter_end(quarter):%m%d%Y}.txt"


def parse_name(name: str) -> Member | None:
    match = _NAME.fullmatch(name.replace("_", " "))
    if match is None:
        return None
    try:
        day = date(int(match["year"]), int(match["month"]), int(match["day"]))
    except ValueError:
        day = None
    if day is None or day != quarter_end(quarter_of(day)):
        raise InputError(f"{name}: the date in its name is not the end of a quarter")
    part, parts = int(match["part"] or 1), int(match["parts"] or 1)
    return Member(name, match["schedule"].upper(), quarter_of(day), part, parts)


def list_members(archive: zipfile.ZipFile) -> list[Member]:
    return [member for name in sorted(data_members(archive)) if (member := parse_name(name))]


def quarters_in(members: list[Member], name: object) -> list[str]:
    quarters = sorted({member.quarter for member in members})
    for quarter in quarters:
        if not any(member.schedule == ROSTER and member.quarter == quarter for member in members):
            raise InputError(f"{name}: lacks {member_name(ROSTER, quarter)}, the list of banks")
    return quarters


def pack(files: Iterable[Path], target: Path | IO[bytes], name: object) -> None:
    """Zip an unzipped download again. The same files give the same bytes, and so the same checksum."""
    files = sorted(files)
    limits.refuse_over(sum(path.stat().st_size for path in files), limits.UNZIPPED_BYTES, str(name))
    with zipfile.ZipFile(target, "w") as archive:
        for path in files:
            archive.writestr(zipfile.ZipInfo(path.name), path.read_bytes(), zipfile.ZIP_DEFLATED, 1)
