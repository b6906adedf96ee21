"""The Chicago Fed's Call Report files, 1987 to 2010: one SAS XPORT file a quarter, zipped or not."""

import re
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from dynprov.schemas import limits
from dynprov.schemas.catalogue import FOREIGN_FORM
from dynprov.schemas.eras import COVERED
from dynprov.schemas.errors import InputError
from dynprov.schemas.filings import SYNTHETIC_MARK, Filings, finding, gather_findings
from dynprov.schemas.periods import quarter_end, quarter_of
from dynprov.sources import xport
from dynprov.sources.archives import data_members, is_zip, open_member, open_zip

_ID, _DATES, _CERT, _STATE = "RSSD9001", ("RSSD9999", "DATE"), "RSSD9050", "RSSD9200"
_NAMES = ("RSSD9017", "RSSD9010")
_CHARTER, _ENTITY, _LEVEL = "RSSD9048", "RSSD9331", "CALL8786"
_HOLDER = "RSSD9348"
_FOREIGN_DEPOSITS = "RCFN2200"
_ASSETS = ("RCFD2170", "RCON2170")
_INCOME = ("RIAD4340", "RIAD4230")
_STRUCTURE = (_ID, *_DATES, _CERT, _STATE, *_NAMES, _CHARTER, _ENTITY, _LEVEL, _HOLDER, _FOREIGN_DEPOSITS)

# Commercial, non-deposit trust, savings, cooperative and industrial banks: those that file with the CDR.
_BANK_CHARTERS = [200, 250, 300, 320, 340]
_COMMERCIAL_BANK = 1
_FIRST_CDR_FORMS = "2001Q1"


def xport_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo | None:
    found = [entry for name, entry in data_members(archive).items() if name.lower().endswith(".xpt")]
    if len(found) > 1:
        raise zipfile.BadZipFile("it holds several XPORT files; unzip it and pass the folder")
    return found[0] if found else None


@contextmanager
def open_reader(path: Path, name: str) -> Iterator[xport.Reader]:
    if not is_zip(path):
        with path.open("rb") as stream:
            yield xport.Reader(stream, name)
        return
    with open_zip(path, name) as archive:
        entry = xport_member(archive)
        if entry is None:
            raise InputError(f"{name}: holds no .xpt file")
        with open_member(archive, entry) as member:
            yield xport.Reader(member, name)


def quarter_in(path: Path, name: str) -> str:
    """The quarter of a file, from its own report date. It must agree with a name like call9706."""
    with open_reader(path, name) as reader:
        if _ID not in {variable.name for variable in reader.variables}:
            raise InputError(f"{name}: a SAS XPORT file, but not of Call Reports; it has no {_ID}")
        rows = reader.read({*_STRUCTURE, *_ASSETS, *_INCOME}, first_block_only=True)
    banks = rows.filter(_is_bank(rows))
    dates = _report_dates(banks if banks.height else rows).drop_nulls()
    named = re.match(r"cal[lp]?(\d\d)(03|06|09|12)\b", Path(name).name, re.IGNORECASE)
    by_name = f"{'19' if int(named[1]) >= 76 else '20'}{named[1]}Q{int(named[2]) // 3}" if named else None
    quarter = quarter_of(dates.mode()[0]) if dates.len() else by_name
    if quarter is None:
        raise InputError(f"{name}: has no report date ({' or '.join(_DATES)}), and its name gives none")
    if by_name not in (None, quarter):
        raise InputError(f"{name}: its name says {by_name}, but its report date is in {quarter}")
    first, last = COVERED["chicago"]
    if not first <= quarter <= (last or quarter):
        raise InputError(f"{name}: holds {quarter}; the Chicago files serve {first} to {last}")
    return quarter


def _report_dates(rows: pl.DataFrame) -> pl.Series:
    digits = (pl.col(c).cast(pl.Int64, strict=False).cast(pl.String) for c in _DATES if c in rows.columns)
    dates = (text.str.extract(r"^(\d{8})$").str.to_date("%Y%m%d", strict=False) for text in digits)
    return rows.with_columns(day=pl.coalesce(*dates, pl.lit(None, pl.Date)))["day"]


def _number(rows: pl.DataFrame, *columns: str) -> pl.Expr:
    found = (pl.col(column).cast(pl.Float64, strict=False) for column in columns if column in rows.columns)
    return pl.coalesce(*found, pl.lit(None, pl.Float64))


def _text(rows: pl.DataFrame, *columns: str) -> pl.Expr:
    return pl.coalesce(
        *(pl.col(column).cast(pl.String) for column in columns if column in rows.columns), pl.lit(None, pl.String)
    )


def _level(rows: pl.DataFrame) -> pl.Expr:
    return _number(rows, _LEVEL).fill_null(2)


def _is_bank(rows: pl.DataFrame) -> pl.Expr:
    return pl.all_horizontal(
        _number(rows, _ID).is_not_null(),
        _level(rows).is_between(1, 2),
        _number(rows, _CHARTER).cast(pl.Int64, strict=False).is_in(_BANK_CHARTERS),
        _number(rows, *_ASSETS) > 0,
        # Branches of foreign banks share the commercial charter code, but file no income statement.
        _number(rows, *_INCOME).is_not_null() | (_number(rows, _ENTITY) == _COMMERCIAL_BANK),
    ).fill_null(False)


def _banks(rows: pl.DataFrame, name: str, quarter: str) -> pl.DataFrame:
    """Each bank's own report, with `rssd_id`. Of two, the consolidated one is kept. No other row is judged."""
    for column in (column for column in (_ID, _CHARTER) if column not in rows.columns):
        raise InputError(f"{name}: has no {column}, so banks cannot be told from other filers")
    is_bank = rows.select(_is_bank(rows)).to_series()
    if (strays := (is_bank & (_report_dates(rows) != quarter_end(quarter))).arg_true()).len():
        raise InputError(f"{name}, row {strays[0] + 1}: the report date is not the end of {quarter}")
    for column in (column for column in (_ID, _CERT, _HOLDER) if column in rows.columns):
        is_wild = rows[column].cast(pl.Float64, strict=False).abs() >= limits.AMOUNT
        if (wild := (is_bank & is_wild).arg_true()).len():
            raise InputError(f"{name}, row {wild[0] + 1}: {column} is no id or code; the file may be damaged")
    rows, level = rows.with_columns(rssd_id=_number(rows, _ID).cast(pl.Int64, strict=False)), _level(rows)
    # Chosen on a few columns, so that the thousands of others are copied once.
    keys = rows.select("rssd_id", level=level, is_bank=is_bank).with_row_index().filter("is_bank")
    if keys.is_empty():
        raise InputError(f"{name}: none of its {rows.height:,} rows is a bank's own report")
    return rows[keys.sort("rssd_id", "level", "index").filter(pl.col("rssd_id").is_first_distinct())["index"]]


def read_quarter(path: Path, name: str, quarter: str, codes: Collection[str]) -> Filings:
    with open_reader(path, name) as reader:
        rows = reader.read({*_STRUCTURE, *_ASSETS, *_INCOME, *codes})
    # Level 1 alone also marks several hundred domestic banks in 1985-88.
    is_foreign = (_number(rows, _LEVEL).fill_null(1) == 1) & _number(rows, _FOREIGN_DEPOSITS).is_not_null()
    domestic_form = "041" if quarter >= _FIRST_CDR_FORMS else "032-034"
    cells = _banks(rows, name, quarter).select(
        "rssd_id",
        _number(rows, _CERT).cast(pl.Int64).replace(0, None).alias("fdic_cert"),
        _text(rows, *_NAMES).alias("name"),
        _text(rows, _STATE).alias("state"),
        pl.when(is_foreign).then(pl.lit(FOREIGN_FORM)).otherwise(pl.lit(domestic_form)).alias("form"),
        pl.lit("call_report").alias("filer_type"),
        _number(rows, _HOLDER).cast(pl.Int64).alias("holder_rssd_id"),
        *(_number(rows, code).alias(code) for code in sorted(codes) if code in rows.columns),
    )
    left_out = rows.height - cells.height
    message = f"{left_out:,} of {rows.height:,} rows of {name} are not banks' own reports, and were left out"
    if strays := (_report_dates(rows) != quarter_end(quarter)).sum():
        message += f"; {strays:,} of them had another report date"
    findings = [finding(quarter, "population", "info", message, value=left_out)] if left_out else []
    if reader.has_more_data_sets:
        findings.append(finding(quarter, "extra_data_set", "warning", f"{name}: only its first data set was read"))
    return Filings("chicago", quarter, cells, gather_findings(findings), reader.label.startswith(SYNTHETIC_MARK))


def read_all_items(path: Path, name: str, quarter: str) -> tuple[pl.DataFrame, dict[str, str]]:
    """Every column for the banks, with whole numbers as integers, and the file's labels."""
    with open_reader(path, name) as reader:
        banks = _banks(reader.read(), name, quarter)
    # In place, since a second copy would be hundreds of megabytes.
    for place, kind in enumerate(banks.dtypes):
        column = banks.to_series(place)
        if kind == pl.Float64 and (whole := column.cast(pl.Int64, strict=False)).equals(column):
            banks.replace_column(place, whole)
    return banks, {variable.name: variable.label for variable in reader.variables}
