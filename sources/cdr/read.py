"""One quarter of a bulk zip, as the codes that the catalogue asks for."""

import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import SYNTHETIC_MARK, Filings, Severity, bank_findings, finding, gather_findings
from dynprov.sources.archives import data_members, read_member
from dynprov.sources.cdr import subset
from dynprov.sources.cdr.dialect import ID, column_names, read_sheet, require_id_first
from dynprov.sources.cdr.members import README, ROSTER, Member, list_members, quarters_in
from dynprov.sources.text import decode_western

# Where a code stands on two schedules, the earlier one here is believed.
CORE_SCHEDULES = ("RC", "RCCI", "RCN", "RI", "RIA", "RIBI", "RIBII")
CAPITAL_SCHEDULES = ("RCR", "RCRI", "RCRIA", "RCRIB")

_ROSTER_COLUMNS = {
    "fdic_cert": "FDIC CERTIFICATE NUMBER",
    "name": "FINANCIAL INSTITUTION NAME",
    "state": "FINANCIAL INSTITUTION STATE",
    "form": "FINANCIAL INSTITUTION FILING TYPE",
}
_SUBMITTED = "LAST DATE/TIME SUBMISSION UPDATED ON"
_FORMS = ("031", "041", "051")
_HEADER_BYTES = 4096


@dataclass
class BulkQuarter:
    """One quarter of an open zip, with the findings made while reading it."""

    archive: zipfile.ZipFile
    name: str
    quarter: str

    def __post_init__(self) -> None:
        self.entries = data_members(self.archive)
        self.members = [member for member in list_members(self.archive) if member.quarter == self.quarter]
        if not quarters_in(self.members, self.name):
            raise InputError(f"{self.name}: holds no Call Report files for {self.quarter}")
        self.findings: list[pl.DataFrame] = []
        self.captions: dict[str, str] = {}
        self.banks = self._read_roster()

    def in_order_of_belief(self) -> list[Member]:
        known = (*CORE_SCHEDULES, *CAPITAL_SCHEDULES)
        schedules = [member for member in self.members if member.schedule != ROSTER]
        return sorted(schedules, key=lambda m: known.index(m.schedule) if m.schedule in known else len(known))

    def header(self, member: Member) -> list[str]:
        with self.archive.open(self.entries[member.name]) as stream:
            head = stream.read(_HEADER_BYTES)
            return column_names(head if b"\n" in head[2:] else head + stream.read())

    def read(self, member: Member, wanted: Collection[str] | None, *, as_text: bool = False) -> pl.DataFrame:
        """A member's columns, one row for each bank of the roster and in its order."""
        cells = self._read_sheet(member, wanted, as_text)
        roster = self.banks["rssd_id"].alias(ID).to_frame()
        if not cells[ID].equals(roster[ID]):
            absent, unlisted = roster.join(cells, on=ID, how="anti"), cells.join(roster, on=ID, how="anti")
            self.report(absent, "bank_missing_from_schedule", "warning", f"no row in {member.name}")
            self.report(unlisted, "bank_not_in_roster", "warning", f"in {member.name} but not in {ROSTER}")
            cells = roster.join(cells, on=ID, how="left", maintain_order="left")
        cells.drop_in_place(ID)
        return cells

    def report(self, rows: pl.DataFrame, check: str, severity: Severity, message: pl.Expr | str) -> None:
        named = rows.lazy().with_columns(quarter=pl.lit(self.quarter), bank_id=pl.col(ID).cast(pl.String))
        self.findings.append(bank_findings(named, check, severity, message).collect())

    def is_synthetic(self) -> bool:
        entry = self.entries.get(README)
        return entry is not None and decode_western(self.archive.read(entry)).startswith(SYNTHETIC_MARK)

    def _read_sheet(self, member: Member, wanted: Collection[str] | None, as_text: bool) -> pl.DataFrame:
        data = read_member(self.archive, self.entries[member.name])
        sheet = read_sheet(data, f"{self.name}: {member.name}", wanted, as_text=as_text)
        self.captions = sheet.captions | self.captions
        for bank, repair in sheet.repairs:
            self.findings.append(finding(self.quarter, "repair", "info", f"{member.name}: {repair}", bank=bank))
        return sheet.cells

    def _read_roster(self) -> pl.DataFrame:
        member = next(member for member in self.members if member.schedule == ROSTER)
        where = f"{self.name}: {member.name}"
        cells = self._read_sheet(member, set(_ROSTER_COLUMNS.values()), as_text=True)
        if lacking := [column for column in _ROSTER_COLUMNS.values() if column not in cells.columns]:
            raise InputError(f"{where}, line 1: no column {lacking[0].title()}")
        if cells.is_empty():
            raise InputError(f"{where}: lists no banks")
        text = pl.DataFrame({name: _unquoted(cells[column]) for name, column in _ROSTER_COLUMNS.items()})
        banks = text.select(
            cells[ID].alias("rssd_id"),
            pl.col("fdic_cert").cast(pl.Int64, strict=False).replace(0, None),
            "name",
            "state",
            pl.col("form").str.zfill(3),
            filer_type=pl.lit("call_report"),
        )
        if not set(banks["form"].unique()) <= set(_FORMS):
            bank, form = banks.filter(~pl.col("form").is_in(_FORMS).fill_null(False)).select("rssd_id", "form").row(0)
            raise InputError(f"{where}: bank {bank} has filing type {form!r}, not one of {', '.join(_FORMS)}")
        return banks


def _unquoted(text: pl.Series) -> pl.Series:
    """Text without padding, or the quotes that a spreadsheet puts around a cell with a comma."""
    if text.str.contains(r'^["\s]|\s$|[\t\n]').any():
        cell = pl.first().str.replace_all(r"[\t\n]", " ").str.strip_chars()
        inner = cell.str.extract(r'^"((?:[^"]|"")*)"$').str.replace_all('""', '"', literal=True)
        return text.to_frame().select(pl.coalesce(inner.str.strip_chars(), cell).replace("", None)).to_series()
    return text


def read_quarter(path: Path, name: str, quarter: str, codes: Collection[str]) -> Filings:
    with subset.open_quarter(path, name, quarter) as archive:
        bulk = BulkQuarter(archive, name, quarter)
        found: dict[str, pl.Series] = {}
        for member in _usable_members(bulk):
            is_known = member.schedule in CORE_SCHEDULES or member.schedule in CAPITAL_SCHEDULES
            header = bulk.header(member)
            if is_known:
                require_id_first(header, f"{name}: {member.name}")
            wanted = set(header).intersection(codes) - (set() if is_known else set(found))
            if not wanted:
                continue
            for written in bulk.read(member, wanted):
                column = _as_numbers(written, bulk, member) if written.dtype == pl.String else written.cast(pl.Float64)
                earlier = found.get(column.name)
                found[column.name] = column if earlier is None else _reconciled(earlier, column, bulk, member)
        cells = bulk.banks.hstack(list(found.values()))
        return Filings("cdr", quarter, cells, gather_findings(bulk.findings), bulk.is_synthetic())


def latest_submission(path: Path, quarter: str) -> str | None:
    """When a bank last filed or amended in this version of the quarter, if the file says."""
    with suppress(InputError, OSError), subset.open_quarter(path, path.name, quarter) as archive:
        bulk = BulkQuarter(archive, path.name, quarter)
        roster = bulk.read(next(one for one in bulk.members if one.schedule == ROSTER), {_SUBMITTED}, as_text=True)
        if _SUBMITTED in roster:
            return max(roster[_SUBMITTED].str.extract(r"(\d{4}-\d\d-\d\dT[\d:]{8})").drop_nulls(), default=None)
    return None


def _usable_members(bulk: BulkQuarter) -> Iterator[Member]:
    """The members of whole schedules: part of a schedule would give part of a total."""
    parts: dict[str, list[Member]] = {}
    for member in bulk.in_order_of_belief():
        parts.setdefault(member.schedule, []).append(member)
    whole = [code for code, found in parts.items() if len({m.part for m in found}) == found[0].parts]
    lacking = [code for code in CORE_SCHEDULES if code not in whole]
    if not set(whole) & set(CAPITAL_SCHEDULES):
        lacking.append("RCR")
    if subset.SCHEDULE in whole:
        message = (
            f"Schedule RCCI, and all but RC, RI and RCN, are not in {bulk.name}; get All Schedules for those items"
        )
        bulk.findings.append(finding(bulk.quarter, "missing_schedule", "warning", message, subject="Schedule RCCI"))
        lacking = []
    for code in lacking:
        cause = "lacks one of its parts" if code in parts else "is missing"
        message = f"Schedule {code} {cause} in {bulk.name}; its items are null"
        bulk.findings.append(finding(bulk.quarter, "missing_schedule", "warning", message, subject=f"Schedule {code}"))
    return (member for code in whole for member in parts[code])


def _as_numbers(written: pl.Series, bulk: BulkQuarter, member: Member) -> pl.Series:
    """Text cells as Float64. A percent becomes a fraction; a withheld or unreadable cell is NaN, and is reported."""
    code, text = written.name, pl.col("text")
    plain = text.str.strip_suffix("%").cast(pl.Float64, strict=False)
    number = pl.when(plain.abs() < limits.AMOUNT).then(
        pl.when(text.str.ends_with("%")).then(plain / 100).otherwise(plain)
    )
    cells = pl.DataFrame({ID: bulk.banks["rssd_id"], "text": written.str.strip_chars(' "')})
    cells = cells.with_columns(number.otherwise(pl.when(text != "").then(float("nan"))).alias(code))
    if (is_lost := cells[code].is_nan()).any():
        withheld = text.str.to_uppercase() == "CONF"
        bulk.report(cells.filter(is_lost, withheld), "withheld", "info", f"{code} is withheld")
        message = pl.format("{} holds '{}', which is not a number", pl.lit(f"{member.name}: {code}"), text)
        bulk.report(cells.filter(is_lost, ~withheld), "unreadable_cell", "warning", message)
    return cells[code]


def _reconciled(earlier: pl.Series, later: pl.Series, bulk: BulkQuarter, member: Member) -> pl.Series:
    """One column for a code that stands on two schedules."""
    if earlier.equals(later):
        return earlier
    both = pl.DataFrame({ID: bulk.banks["rssd_id"], "kept": earlier, "other": later})
    if (differing := both.filter((pl.col("kept") - pl.col("other")).fill_nan(0) != 0)).height:
        amounts = (pl.col(name).cast(pl.String).str.strip_suffix(".0") for name in ("kept", "other"))
        message = pl.format(f"{later.name} is {{}} here, and {{}} on Schedule {member.schedule}", *amounts)
        bulk.report(differing, "schedules_disagree", "warning", message)
    return earlier.fill_null(later)
