"""One small table, and the ways of writing it down."""

import bz2
import calendar
import gzip
import io
import zipfile
from datetime import date

import openpyxl
import pandas as pd

HEADER = ["bank", "period", "loans", "provisions"]
CLEAN = [["A", f"2008Q{n}", 900 + 100 * n, n + 1] for n in (1, 2, 3, 4)]


def as_csv(rows, separator=","):
    return "".join(separator.join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows).encode()


def as_xlsx(rows, change=lambda book: None):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(buffer)
    return buffer.getvalue()


def _as_frame(rows):
    frame = pd.DataFrame(rows[1:], columns=[str(name) for name in rows[0]])
    return frame.astype({name: str for name in frame if frame[name].dtype == object})


def as_stata(rows, **options):
    buffer = io.BytesIO()
    _as_frame(rows).to_stata(buffer, write_index=False, version=118, **options)
    return buffer.getvalue()


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


FORMATS = {
    "csv": as_csv,
    "semicolons": lambda rows: as_csv(rows, ";"),
    "xlsx": as_xlsx,
    "parquet": lambda rows: _as_frame(rows).to_parquet(),
    "stata": as_stata,
}
PACKINGS = {
    "plain": lambda data: data,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "zip": lambda data: zipped({"README.txt": b"notes", "folder/table": data}),
}


def _end(year, quarter):
    return date(year, 3 * quarter, calendar.monthrange(year, 3 * quarter)[1])


SPELLINGS = {
    "2008Q1": lambda year, quarter: f"{year}Q{quarter}",
    "Q1 2008": lambda year, quarter: f"Q{quarter} {year}",
    "20081": lambda year, quarter: year * 10 + quarter,
    "200801": lambda year, quarter: year * 100 + quarter,
    "2008-1": lambda year, quarter: f"{year}-{quarter}",
    "2008.1": lambda year, quarter: f"{year}.{quarter}",
    "200803": lambda year, quarter: year * 100 + 3 * quarter,
    "date": _end,
    "first day": lambda year, quarter: date(year, 3 * quarter - 2, 1),
    "Mar-08": lambda year, quarter: f"{_end(year, quarter):%b-%y}",
    "31/03/2008": lambda year, quarter: f"{_end(year, quarter):%d/%m/%Y}",
    "4/1/2008": lambda year, quarter: f"{3 * quarter - 2}/1/{year}",
    **{
        f"days since {start.year}": lambda year, quarter, start=start: (_end(year, quarter) - start).days
        for start in (date(1899, 12, 30), date(1904, 1, 1), date(1960, 1, 1), date(1970, 1, 1))
    },
}


def down(records, spell):
    return [HEADER, *([bank, spell(*period), *figures] for bank, period, *figures in records)]


def apart(records, spell):
    return [["bank", "year", "quarter", *HEADER[2:]], *([bank, *period, *rest] for bank, period, *rest in records)]


def across(records, spell):
    banks, periods = (sorted({record[place] for record in records}) for place in (0, 1))
    cells = {(bank, period): figures for bank, period, *figures in records}
    rows = [
        [bank, item, *(cells[bank, period][place] for period in periods)]
        for bank in banks
        for place, item in enumerate(("Loans", "Provisions"))
    ]
    return [["bank", "item", *(spell(*period) for period in periods)], *rows]


LAYOUTS = {"down": down, "apart": apart, "across": across}
