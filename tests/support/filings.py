"""Small synthetic CDR files, written code by code and without the catalogue."""

import zipfile

import polars as pl

from dynprov.schemas.catalogue import standard_catalogue
from dynprov.sources.cdr.read import read_quarter
from dynprov.transforms.panel.normalise import normalise

ROSTER_HEADER = [
    '"IDRSSD"',
    "FDIC Certificate Number",
    "Financial Institution Name",
    "Financial Institution Address",
    "Financial Institution City",
    "Financial Institution State",
    "Financial Institution Filing Type",
    "Last Date/Time Submission Updated On",
]


def day_of(quarter):
    return {"1": "0331", "2": "0630", "3": "0930", "4": "1231"}[quarter[-1]] + quarter[:4]


def schedule_text(rows):
    """`rows` gives each bank's cells by code."""
    codes = list(dict.fromkeys(code for cells in rows.values() for code in cells))
    lines = [['"IDRSSD"', *codes], ["", *("CAPTION" for _ in codes)]]
    lines += [[str(bank), *(str(cells.get(code, "")) for code in codes)] for bank, cells in rows.items()]
    return "".join("\t".join(line) + "\t\r\n" for line in lines)


def members(quarter, schedules, forms=None, names=None):
    banks = dict.fromkeys(bank for rows in schedules.values() for bank in rows)
    roster = [ROSTER_HEADER] + [
        [
            str(b),
            str(b + 5000),
            (names or {}).get(b, f"SYNTHETIC {b}"),
            "1 MAIN ST",
            "TOWN",
            "OH",
            (forms or {}).get(b, "041"),
            "2020-01-01T00:00:00",
        ]
        for b in banks
    ]
    texts = {f"FFIEC CDR Call Bulk POR {day_of(quarter)}.txt": "".join("\t".join(row) + "\r\n" for row in roster)}
    for code, rows in schedules.items():
        code, _, part = code.partition("(")
        texts[f"FFIEC CDR Call Schedule {code} {day_of(quarter)}{part and '(' + part}.txt"] = schedule_text(rows)
    return {name: text.encode() for name, text in texts.items()}


def write_zip(path, contents):
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in contents.items():
            archive.writestr(name, data)
    return path


def read_zip(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def edit_cells(contents, code, change, bank=None):
    """Change a code wherever it stands, for one bank or for all."""
    edited = dict(contents)
    for name, data in contents.items():
        lines = [line.split("\t") for line in data.decode("latin-1").split("\r\n")]
        if code in lines[0]:
            at = lines[0].index(code)
            for line in lines[2:-1]:
                if line[at] and bank in (None, int(line[0])):
                    line[at] = str(change(int(line[at])))
            edited[name] = "\r\n".join("\t".join(line) for line in lines).encode("latin-1")
    return edited


def staged(folder, quarter, contents):
    """The normalised banks by id, and the findings."""
    path = write_zip(folder / "filing.zip", contents)
    catalogue = standard_catalogue()
    rows, findings = normalise(read_quarter(path, path.name, quarter, catalogue.codes("cdr", quarter)), catalogue)
    return {row["rssd_id"]: row for row in rows.to_dicts()}, findings


def messages(findings, check):
    return findings.filter(pl.col("check") == check)["message"].to_list()


def plain_quarter(folder, quarter, banks, **more):
    """A zip in which each bank gives only what differs from a quiet bank."""
    usual = {
        "RCON2122": 1000,
        "RCON2170": 2000,
        "RCON3123": 20,
        "RIAD4230": 0,
        "RIAD4635": 0,
        "RIAD4605": 0,
        "RIAD4340": 0,
        "RIAD9106": 0,
    }
    rows = {bank: usual | cells for bank, cells in banks.items()}
    by_prefix = {
        code: {b: {k: v for k, v in cells.items() if k.startswith(prefix)} for b, cells in rows.items()}
        for code, prefix in (("RC", "RC"), ("RI", "RIAD"))
    }
    return write_zip(folder / f"{quarter}.zip", members(quarter, by_prefix, **more))
