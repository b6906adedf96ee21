"""One quarter of BankFind's rows, laid out as the Chicago Fed's file or as the CDR's. Both are marked SYNTHETIC."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from rehearsal.real import day_of
from support.chicago import write_xport
from support.filings import ROSTER_HEADER

_OBSERVATIONS, _CARD = b"HEADER RECORD*******OBS     HEADER RECORD", 80
_INCOME = {"4230": "ELNATR", "4340": "NETINC", "4635": "DRLNLS", "4605": "CRLNLS", "4460": "EQCDIV"}
_BALANCES = {"2170": "ASSET", "2122": "LNLSGR", "3123": "LNATRES", "3210": "EQ", "1407": "P9LNLS", "1403": "NALNLS"}
# The share of unused cells that hold a figure, which gives a zip of about 15 MB at the real size.
_FILLED = 0.05


def _filers(banks, quarter):
    """Those that file a Call Report, each under an id of its own."""
    is_thrift = pl.col("BKCLASS").is_in(["SB", "SL"]) & (quarter < "2012")
    banks = banks.filter(~is_thrift, pl.col("BKCLASS") != "OI").drop_nulls(["RSSDID", "EQ"])
    return banks.sort("ASSET", "CERT").unique("RSSDID", keep="last").sort("RSSDID")


def _balances(quarter):
    """By item number. What the FDIC's fields do not place is among the other loans."""
    property_loans = {"1415": "LNRECONS", "1460": "LNREMULT", "1480": "LNRENRES", "5367": "LNRERES"}
    estate = pl.sum_horizontal(*property_loans.values())
    if quarter >= "2008":
        property_loans = {"F159": "LNRECONS", "1460": "LNREMULT", "F161": "LNRENRES", "5367": "LNRERES"}
    other_consumer = pl.col("LNCON") - pl.col("LNCRCD")
    consumer = {"B538": "LNCRCD", "B539": other_consumer} if quarter >= "2001" else {"2008": "LNCRCD", "1975": "LNCON"}
    rest = {"1563" if quarter < "2010" else "J464": pl.col("LNLSGR") - estate - pl.col("LNCI") - pl.col("LNCON")}
    return _BALANCES | property_loans | consumer | rest | {"1410": estate, "1766": "LNCI"}


def _capital():
    total = pl.col("RBCT1J") + pl.col("RBCT2")
    weighted = pl.when(pl.col("RBCRWAJ") > 0).then(100 * total / pl.col("RBCRWAJ"))
    return {"8274": "RBCT1J", "3792": total, "A223": weighted}


def _cells(banks, prefix, items):
    """Whole numbers, without the items that the figures lack."""
    cells = banks.select(**{prefix + number: figure for number, figure in items.items()})
    return cells.select(column.round().cast(pl.Int64) for column in cells if column.count())


def chicago_rows(banks, quarter, rows):
    """The banks, then Edge corporations and foreign branches up to `rows`."""
    banks = _filers(banks, quarter)
    balances = _balances(quarter) | (_capital() if quarter >= "1996" else {})
    has_foreign_offices, is_savings = pl.col("ASSET") > 20_000_000, pl.col("BKCLASS") == "SI"
    table = banks.select(
        *(cell for prefix in ("RCFD", "RCON") for cell in _cells(banks, prefix, balances)),
        *_cells(banks, "RIAD", _INCOME),
        RSSD9001="RSSDID",
        RSSD9017=pl.col("NAMEFULL").str.head(40),
        RSSD9050="CERT",
        RSSD9200="STALP",
        RSSD9348=pl.col("RSSDHCR").fill_null(0),
        RSSD9048=pl.when(is_savings).then(300).otherwise(200),
        RSSD9331=pl.when(is_savings).then(10).otherwise(1),
        CALL8786=pl.when(has_foreign_offices).then(1).otherwise(2),
        RCFN2200=pl.when(has_foreign_offices).then(pl.col("ASSET") // 10),
    )
    number = pl.int_range(max(rows - table.height, 10))
    others = pl.select(
        RSSD9001=8_000_000 + number,
        RSSD9017=pl.lit("SYNTHETIC EDGE CORPORATION OR BRANCH ...."[:40]),
        RSSD9200=pl.lit("NY"),
        RSSD9048=200 + 200 * (number % 2),
        RSSD9331=9,
        CALL8786=2,
        RCFD2170=50_000,
        RCFD2122=20_000,
    )
    dated = {"DATE" if quarter.startswith("1997") else "RSSD9999": int(day_of(quarter))}
    return pl.concat([table, others], how="diagonal_relaxed").with_columns(**dated)


def _written(frame):
    """A file by pyreadstat: its header, and its rows as bytes."""
    with tempfile.TemporaryDirectory() as folder:
        data = write_xport(Path(folder) / "part.xpt", frame).read_bytes()
    start = data.index(_OBSERVATIONS) + _CARD
    width = (len(data) - start) // len(frame)
    return data[:start], np.frombuffer(data, np.uint8, len(frame) * width, start).reshape(len(frame), width)


@functools.cache
def _unused(columns):
    random = np.random.default_rng(0)
    figures = random.integers(1, 50_000, (500, columns)) * (random.random((500, columns)) < _FILLED)
    frame = pd.DataFrame(figures.astype(float), columns=[f"FILL{number:04d}" for number in range(columns)])
    return frame.head(1), _written(frame)[1]


def chicago_members(table, quarter, columns):
    """pyreadstat is slow on a table of the real size, so the unused columns are written once and spliced in."""
    frame = table.with_columns(pl.exclude(pl.String).cast(pl.Float64)).to_pandas()
    names, unused = _unused(columns - frame.shape[1])
    # The last row has the longest texts, which set the widths.
    header, _ = _written(pd.concat([frame.tail(1).reset_index(drop=True), names], axis=1))
    body = np.hstack([_written(frame)[1], unused[np.arange(len(frame)) % len(unused)]]).tobytes()
    return {f"CALL{day_of(quarter)[2:6]}.XPT": header + body + b" " * (-len(body) % _CARD)}


def chicago_name(quarter):
    return f"call{day_of(quarter)[2:6]}-zip.zip"


def cdr_members(banks, quarter):
    """Every bank is on form 041."""
    banks, day = _filers(banks, quarter), day_of(quarter)
    balances, income = _cells(banks, "RCON", _balances(quarter)), _cells(banks, "RIAD", _INCOME)
    sheet = ["RCON2170", "RCON3123", "RCON3210"]
    schedules = {
        "RC": balances.select(sheet),
        "RCCI": balances.drop(*sheet, "RCON1410"),
        "RCR" if quarter < "2015" else "RCRI": _cells(banks, "RCON" if quarter < "2015" else "RCOA", _capital()),
        "RI": income.drop(["RIAD4230"] * (quarter >= "2019")),
        "RIBII": income.select("RIAD4230"),
    }

    def text(lines, rows, end):
        body = rows.write_csv(separator="\t", include_header=False, quote_style="never", line_terminator=end)
        return ("".join("\t".join(line) + end for line in lines) + body).encode("latin-1", "replace")

    roster = banks.select(
        "RSSDID", "CERT", "NAMEFULL", address=pl.lit(""), city=pl.lit(""), state="STALP", form=pl.lit("041"),
        submitted=pl.lit(f"{day[:4]}-{day[4:6]}-{day[6:]}T23:59:59"),
    )  # fmt: skip
    stamp = day[4:] + day[:4]
    return {
        "Readme.txt": b"SYNTHETIC file, laid out from the FDIC's figures.\r\n",
        f"FFIEC CDR Call Bulk POR {stamp}.txt": text([ROSTER_HEADER], roster, "\r\n"),
    } | {
        f"FFIEC CDR Call Schedule {code} {stamp}.txt": text(
            [['"IDRSSD"', *cells.columns], ["", *cells.columns]], banks.select("RSSDID", *cells), "\t\r\n"
        )
        for code, cells in schedules.items()
    }


def cdr_name(quarter):
    day = day_of(quarter)
    return f"FFIEC CDR Call Bulk All Schedules {day[4:]}{day[:4]}.zip"
