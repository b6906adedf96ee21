"""Cut and altered files are read or refused, and nothing else. DYNPROV_FUZZ_ROUNDS makes the run longer."""

import os
import random
from contextlib import suppress

import pandas as pd
import pytest

from dynprov.schemas.catalogue import standard_catalogue
from dynprov.schemas.errors import InputError
from dynprov.sources import chicago, fred
from dynprov.sources.cdr.read import read_quarter
from dynprov.sources.fdic import financials as fdic
from dynprov.sources.recognise import recognise
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.panel import read_panel
from support.chicago import write_xport
from support.filings import plain_quarter, read_zip
from support.tables import CLEAN, FORMATS, HEADER, SPELLINGS, across, apart, as_csv, as_xlsx, zipped

ROUNDS = int(os.environ.get("DYNPROV_FUZZ_ROUNDS", 60))
SPLINTERS = [b"\t", b"\n", b"\r", b'"', b",", b";", b"\0", b"\xff", b"-", b"9" * 25, b"1e999", b"%", b" ", b"Q", b"."]
RECORDS = [(bank, (2008, n), 1000 * n, n) for bank in "AB" for n in (1, 2, 3, 4)]
EXPORT = [["CERT", "REPDTE", "LNLSGR", "RSSDID"], [11, 20080331, 1000, 111], [22, 20080331, 3000, 222]]


def spoil(data, chance):
    for _ in range(chance.randint(1, 3)):
        at, size = chance.randrange(len(data) + 1), chance.choice([1, 1, 2, 8, 80])
        piece = chance.choice([b"", chance.randbytes(size), chance.choice(SPLINTERS), data[max(0, at - size) : at]])
        data = (
            data[:at]
            if chance.random() < 0.1
            else data[:at] + piece + data[at + chance.choice([0, len(piece), size]) :]
        )
    return data


def spoil_inside(members, chance):
    chosen = chance.choice([name for name in members if "theme" not in name and "docProps" not in name])
    return zipped(members | {chosen: spoil(members[chosen], chance)})


def read_table(path):
    read_panel(TableFile(path))


def read_export(path):
    rows = fdic.read_export(path, "a", ["LNLSGR"]).rows
    fdic.quarter_filings([rows.filter(quarter=rows["quarter"][0])], ["a"], rows["quarter"][0])


def case(kind, folder):
    """A whole file, or a zip's members; and its reader."""
    codes = standard_catalogue().codes
    if kind == "cdr":
        members = read_zip(plain_quarter(folder, "2008Q1", {1: {}, 2: {}, 3: {}}))
        return members, lambda path: read_quarter(path, "a", "2008Q1", codes("cdr", "2008Q1"))
    if kind == "xport":
        row = {"RSSD9001": 1, "RSSD9999": 19970630, "RSSD9048": 200, "RCFD2122": 1000, "RCFD2170": 2000, "RIAD4340": 1}
        data = write_xport(folder / "a.xpt", pd.DataFrame([row], dtype=float)).read_bytes()
        return data, lambda path: chicago.read_quarter(path, "a", "1997Q2", codes("chicago", "1997Q2"))
    (folder / "a.xlsx").write_bytes(as_xlsx([HEADER, *CLEAN], lambda book: book.active.merge_cells("A2:A5")))
    return {
        "csv": (as_csv([HEADER, *CLEAN]), read_table),
        "across": (as_csv(across(RECORDS, SPELLINGS["date"])), read_table),
        "apart": (as_csv(apart(RECORDS, None)), read_table),
        "xlsx": ((folder / "a.xlsx").read_bytes(), read_table),
        "sheet": (read_zip(folder / "a.xlsx"), read_table),
        "stata": (FORMATS["stata"]([HEADER, *CLEAN]), read_table),
        "export": (as_csv(EXPORT), read_export),
        "json": (b'{"meta":{"total":1},"data":[{"data":{"CERT":11,"REPDTE":"20080331","LNLSGR":1000}}]}', read_export),
        "series": (
            b"DATE,GDPC1,USREC\n2008-01-01,160,1\n2008-04-01,161,1\n",
            lambda path: fred.read_us_series(path, "a"),
        ),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["cdr", "xport", "csv", "across", "apart", "xlsx", "sheet", "stata", "export", "json", "series"]
)
def test_a_spoilt_file_is_read_or_refused(tmp_path, kind):
    (whole, read), path = case(kind, tmp_path), tmp_path / "spoilt"
    path.write_bytes(zipped(whole) if isinstance(whole, dict) else whole)
    read(path)
    for seed in range(ROUNDS):
        path.write_bytes((spoil_inside if isinstance(whole, dict) else spoil)(whole, random.Random(seed)))
        for step in (lambda path: recognise(path, "a"), read):
            with suppress(InputError):
                step(path)
