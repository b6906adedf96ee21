import re

import polars as pl
import pytest

from support.filings import read_zip
from support.warehouses import IS_LONG_RUN, backfill, real_zip


def is_same(cell, value):
    if value is None:
        return cell in ("", "CONF")
    if isinstance(value, bool):
        return cell == str(value).lower()
    if isinstance(value, str):
        return cell == value
    if isinstance(value, int):
        return int(cell) == value
    return float(cell[:-1]) == pytest.approx(100 * value, rel=1e-14) if cell.endswith("%") else float(cell) == value


@pytest.mark.parametrize(
    ("day", "quarter"), [("03312001", "2001Q1"), ("09302020", "2020Q3"), *[("12312016", "2016Q4")] * IS_LONG_RUN]
)
def test_call_items_equal_the_raw_cells(tmp_path, data, day, quarter):
    backfill(tmp_path, real_zip(data, day), all_items=True)
    items = pl.read_parquet(tmp_path / "marts" / "call_items" / f"{quarter}.parquet")
    seen = {"bank_id", "quarter", "report_date"}
    for name, contents in read_zip(real_zip(data, day)).items():
        if name == "Readme.txt":
            continue
        schedule = re.search(r" ([A-Z]+) \d{8}", name)[1]
        header, *lines = (line.split("\t") for line in contents.decode("latin-1").split("\r\n")[:-1])
        by_bank = {line[0]: line for line in lines if line[0]}
        assert len(by_bank) == items.height
        for code, cells in zip(
            header[1:], list(zip(*(by_bank[bank] for bank in items["bank_id"]), strict=True))[1:], strict=True
        ):
            if code:
                column = re.sub(r"\W", "_", code).lower() if schedule == "POR" else code
                column = f"{column}_{schedule}" if f"{column}_{schedule}" in items else column
                assert all(is_same(*pair) for pair in set(zip(cells, items[column].to_list(), strict=True))), (
                    name,
                    code,
                )
                seen.add(column)
    assert seen == set(items.columns)
    assert all(items[column].dtype != pl.String for column in ("RCON2170", "RIAD4230", "RCON2200"))
