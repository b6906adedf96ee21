import io

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest

from dynprov.schemas.errors import InputError
from dynprov.sources import xport
from dynprov.sources.synthetic.forms import write_bulk_zip
from support.chicago import write_chicago_zip, write_xport
from support.warehouses import backfill, mart, small_economy


def read(data):
    return xport.Reader(io.BytesIO(data), "test.xpt").read()


@pytest.mark.parametrize("name", ["Alfalfa", "cars", "sample", "test2_Z", "xxx"])
def test_files_written_by_sas_read_as_pyreadstat_reads_them(data, name):
    path = data / "xport" / f"{name}.xpt"
    theirs, _ = pyreadstat.read_xport(str(path), disable_datetime_conversion=True)
    ours = read(path.read_bytes())
    assert ours.shape == theirs.shape
    for column, (_, expected) in zip(ours, theirs.items(), strict=True):
        if column.dtype == pl.String:
            assert column.fill_null("").to_list() == list(expected)
        else:
            np.testing.assert_allclose(column.to_numpy(), expected.astype(float), rtol=1e-15)


def test_a_real_file_of_three_data_sets_gives_only_the_first(data):
    whole = (data / "xport" / "test2.xpt").read_bytes()
    reader = xport.Reader(io.BytesIO(whole), "test2.xpt")
    assert (reader.read().height, reader.has_more_data_sets) == (2, True)


@pytest.mark.parametrize("rows", [1, 3, 10, 5000])
def test_a_second_data_set_is_never_more_rows(tmp_path, rows, monkeypatch):
    monkeypatch.setattr(xport, "_BLOCK_BYTES", 640)
    first = write_xport(tmp_path / "a.xpt", pd.DataFrame({"X": np.arange(rows, dtype=float)})).read_bytes()
    second = write_xport(tmp_path / "b.xpt", pd.DataFrame({"X": [-1.0, -2.0]})).read_bytes()
    assert read(first + second[240:])["X"].to_list() == list(range(rows))


def test_zero_missing_and_a_windows_apostrophe(tmp_path):
    frame = pd.DataFrame({"X": [0.0, np.nan, -123456789012.0, 0.1], "NAME": ["PEOPLE~S", "", "B", "C"]})
    rows = read(write_xport(tmp_path / "a.xpt", frame).read_bytes().replace(b"~S", b"\x92S")).rows()
    assert rows == [(0.0, "PEOPLE\u2019S"), (None, None), (-123456789012.0, "B"), (0.1, "C")]


@pytest.mark.parametrize("cut", [100, 700, -30, -80])
def test_a_cut_file_is_refused(tmp_path, cut):
    whole = write_xport(
        tmp_path / "a.xpt", pd.DataFrame(np.ones((9, 31)), columns=[f"X{n}" for n in range(31)])
    ).read_bytes()
    with pytest.raises(InputError, match=r"test\.xpt: the XPORT file (ends|is cut)"):
        read(whole[:cut])


BANK = {
    "RSSD9999": 19870331,
    "RSSD9048": 200,
    "CALL8786": 2,
    "RCFD2170": 900,
    "RCFD2122": 500,
    "RCFD3123": 5,
    "RIAD4230": 0,
    "RIAD4340": 3,
}


def test_forms_codes_and_population(tmp_path):
    rows = [
        BANK | {"RSSD9001": 1, "CALL8786": 1},
        BANK | {"RSSD9001": 2, "CALL8786": 1, "RCFN2200": 0, "RCON2122": 300},
        BANK | {"RSSD9001": 2, "RCFD2122": 300},
        BANK | {"RSSD9001": 3, "RSSD9048": 300, "RCFD2122": None, "RCON2122": 70, "RCON1407": 1, "RCON1403": 2},
        BANK | {"RSSD9001": 4, "RSSD9048": 400},
        BANK | {"RSSD9001": 5, "RSSD9331": 9, "RIAD4230": None, "RIAD4340": None},
        BANK | {"RSSD9001": 6, "CALL8786": 3},
    ]
    backfill(tmp_path / "w", write_xport(tmp_path / "unnamed", pd.DataFrame(rows, dtype=float)))
    assert mart(tmp_path / "w", "bank_quarters").select(
        "bank_id", "quarter", "form", "loans", "provisions", "noncurrent"
    ).rows() == [
        ("1", "1987Q1", "032-034", 500, 0, None),
        ("2", "1987Q1", "031", 500, 0, None),
        ("3", "1987Q1", "032-034", 70, 0, 3),
    ]


def test_files_of_1997_give_their_date_in_another_column(tmp_path):
    row = BANK | {
        "RSSD9001": 1,
        "RSSD9999": None,
        "DATE": 19970630,
        "RCON1211": 4,
        "RCON1219": 5,
        "RCON1597": 3,
        "RIAD9106": 40197,
    }
    backfill(tmp_path / "w", write_xport(tmp_path / "call9706.xpt", pd.DataFrame([row], dtype=float)))
    assert mart(tmp_path / "w", "bank_quarters").select("quarter", "past_due_90", "flow_basis").row(0) == (
        "1997Q2",
        9,
        "push_down",
    )


@pytest.mark.parametrize(
    ("name", "day", "cause"),
    [("call8706.xpt", 19870331, "its name says 1987Q2"), ("call1103.xpt", 20110331, "serve 1984Q1 to 2010Q4")],
)
def test_a_file_of_the_wrong_date_is_refused(tmp_path, name, day, cause):
    path = write_xport(tmp_path / name, pd.DataFrame([BANK | {"RSSD9001": 1, "RSSD9999": day}], dtype=float))
    with pytest.raises(InputError, match=cause):
        backfill(tmp_path / "w", path)


def test_the_history_from_1987_recovers_the_planted_rates_across_the_seam(tmp_path):
    economy = small_economy("1987Q1", "2001Q2", alpha=0.0123, beta=0.0021, window=("1987Q2", "1999Q4"))
    (tmp_path / "in").mkdir()
    for quarter, banks in economy.filings():
        (write_chicago_zip if quarter < "2001Q1" else write_bulk_zip)(banks, quarter, tmp_path / "in")
    backfill(tmp_path / "w", tmp_path / "in")
    [rates] = mart(tmp_path / "w", "calibrations").to_dicts()
    assert (rates["window"], rates["observations"], rates["basis"]) == ("1987Q2 to 1999Q4", 51, "estimated")
    assert (rates["alpha"], rates["beta"]) == pytest.approx((0.0123, 0.0021), rel=1e-3)
    assert mart(tmp_path / "w", "industry_quarters")["banks_entering"].sum() == 0
    assert mart(tmp_path / "w", "bank_quarters")["synthetic"].all()
    assert mart(tmp_path / "w", "quality_findings")["check"].unique().to_list() == ["population"]


def test_only_a_banks_row_can_fail_a_file(tmp_path):
    stray = BANK | {"RSSD9001": 1e30, "RSSD9048": 400, "RSSD9999": 19861231}
    rows = pd.DataFrame([stray, stray, BANK | {"RSSD9001": 1}], dtype=float)
    backfill(tmp_path / "w", write_xport(tmp_path / "call8703.xpt", rows))
    assert mart(tmp_path / "w", "bank_quarters")["bank_id"].to_list() == ["1"]
    rows = pd.DataFrame([BANK | {"RSSD9001": n, "RSSD9999": 19861231 if n == 3 else 19870331} for n in (1, 2, 3)])
    with pytest.raises(InputError, match="row 3: the report date"):
        backfill(tmp_path / "other", write_xport(tmp_path / "call8703.xpt", rows.astype(float)))
