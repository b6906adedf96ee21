"""The CDR's yearly "Subset of Schedules", turned into the members of a quarter's full download."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dynprov.schemas.errors import InputError
from dynprov.sources.archives import data_members, open_zip, read_member
from dynprov.sources.cdr.dialect import ID, column_names
from dynprov.sources.cdr.members import README, ROSTER, member_name
from dynprov.sources.text import decode_western

SCHEDULE = "SUBSET"
NAME = re.compile(
    r"(?i)FFIEC[ _]CDR[ _]Call[ _]Subset[ _]of[ _]Schedules[ _](?P<year>\d{4})"
    r" ?(?:\((?P<part>\d+)[ _]of[ _](?P<of>\d+)\))?\.txt"
)
_DATE = re.compile(r'(?m)^"?(?:(\d{4})-(0?3|0?6|0?9|12)-3[01]|(0?3|0?6|0?9|12)/3[01]/(\d{4}))"?\t')
_OPTIONAL = ("FDIC Certificate Number", "Financial Institution State")


def zip_name(quarter: str) -> str:
    return f"FFIEC CDR Call Bulk Subset of Schedules {quarter[:4]}.zip"


def _parts(archive: zipfile.ZipFile, name: str) -> list[tuple[list[str], dict[str, list[str]]]]:
    """Each part's heading lines, and its records by quarter, all without their first column."""
    found = {match: entry for member, entry in data_members(archive).items() if (match := NAME.fullmatch(member))}
    parts = []
    for match in sorted(found, key=lambda match: int(match["part"] or 1)):
        if int(match["of"] or 1) != len(found):
            raise InputError(
                f"{name}: holds {len(found)} parts of a download of {match['of'] or 1}; pass one whole year"
            )
        head, *pieces = _DATE.split(re.sub(r"\r\n?", "\n", decode_western(read_member(archive, found[match]))))
        heading = [line.partition("\t")[2] for line in head.strip("\n").split("\n")]
        if len(heading) > 2 or column_names(heading[0].encode())[0] != ID or not pieces:
            raise InputError(f"{name}: {match[0]}, line 1: expected the reporting period's end, and then {ID}")
        records: dict[str, list[str]] = {}
        for year, month, us_month, us_year, record in zip(*[iter(pieces)] * 5, strict=True):
            records.setdefault(f"{year or us_year}Q{int(month or us_month) // 3}", []).append(record.rstrip("\n"))
        parts.append((heading, records))
    return parts


def quarters_in(archive: zipfile.ZipFile, name: str) -> list[str]:
    return sorted({quarter for _, records in _parts(archive, name) for quarter in records})


@contextmanager
def open_quarter(path: Path, name: str, quarter: str) -> Iterator[zipfile.ZipFile]:
    """A full download as it is, or one quarter of a subset in that form."""
    with open_zip(path, name) as archive:
        if not (parts := _parts(archive, name)):
            yield archive
            return
        with zipfile.ZipFile(io.BytesIO(), "w") as made:
            if readme := data_members(archive).get(README):
                made.writestr(README, archive.read(readme))
            for number, (heading, records) in enumerate(parts, start=1):
                lines = [*heading, *records.get(quarter, ())]
                member = member_name(SCHEDULE, quarter).replace(".txt", f"({number} of {len(parts)}).txt")
                made.writestr(member, "\n".join(lines) + "\n")
                if number == 1:
                    lacking = [one for one in _OPTIONAL if one.upper() not in column_names(heading[0].encode())]
                    roster = ["\t".join([heading[0], *lacking]), *(line + "\t" * len(lacking) for line in lines[1:])]
                    made.writestr(member_name(ROSTER, quarter), "\n".join(roster) + "\n")
            yield made
