import csv
import json

import openpyxl
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.warehouses import mart, mart_bytes

NAMES = """SELECT name, -assets AS assets, '-5' AS "=x" FROM bank_quarters
    WHERE quarter = '2007Q1' ORDER BY bank_id LIMIT 4"""


def test_formulas_stay_text_in_a_workbook(tmp_path, hostile, cli):
    assert cli("export", NAMES, "--output", tmp_path / "n.xlsx", "--warehouse", hostile).code == 0
    sheet = openpyxl.load_workbook(tmp_path / "n.xlsx")["data"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][2:]] == [
        ("=1+1", "s"),
        ("{=1+1}", "s"),
        ("@SUM(A1)", "s"),
    ]
    assert (sheet["B2"].data_type, sheet["C1"].data_type) == ("n", "s")


def test_formulas_stay_text_in_csv_and_numbers_stay_numbers(tmp_path, hostile, cli):
    assert cli("export", NAMES, "--output", tmp_path / "n.csv", "--warehouse", hostile).code == 0
    header, _, formula, _, function = csv.reader((tmp_path / "n.csv").read_text().splitlines())
    assert (header[2], formula[0], function[0], int(formula[1]) < 0, formula[2]) == (
        "'=x",
        "'=1+1",
        "'@SUM(A1)",
        True,
        "-5",
    )


READERS = {
    "csv": pd.read_csv,
    "xlsx": lambda path: pd.read_excel(path, engine="openpyxl"),
    "parquet": pd.read_parquet,
    "dta": pd.read_stata,
}


@pytest.mark.parametrize("ending", READERS)
@pytest.mark.parametrize("name", ["bank_quarters", "provision_paths"])
def test_a_mart_comes_back_as_it_went_out(tmp_path, hostile, cli, name, ending):
    path = tmp_path / f"out.{ending}"
    assert cli("export", name, "--output", path, "--warehouse", hostile).code == 0
    back, original = READERS[ending](path), mart(hostile, name)
    assert list(back.columns) == original.columns
    numbers = original.select(pl.selectors.numeric()).cast(pl.Float64)
    assert_frame_equal(pl.from_pandas(back[numbers.columns].astype(float)), numbers, rel_tol=1e-14)
    assert list(pd.to_datetime(back["report_date"]).dt.date) == original["report_date"].to_list()


@pytest.mark.parametrize(
    ("what", "name", "cause"),
    [
        ("nowhere", "a.csv", "the marts are"),
        ("mergers", "a.txt", "give --format"),
        ("SELECT * FROM range(1048576)", "a.xlsx", "do not fit a sheet"),
    ],
)
def test_what_cannot_be_exported_is_said(tmp_path, hostile, cli, what, name, cause):
    ran = cli("export", what, "--output", tmp_path / name, "--warehouse", hostile)
    assert (ran.code, cause in ran.err, (tmp_path / name).exists()) == (2, True, False)


def test_an_export_never_overwrites_a_mart(hostile, cli):
    before = mart_bytes(hostile)
    ran = cli("export", "SELECT 1", "--output", hostile / "marts" / "bank_quarters.parquet", "--warehouse", hostile)
    assert (ran.code, mart_bytes(hostile)) == (2, before)


def test_the_datapackage_describes_every_mart(cycle):
    resources = json.loads((cycle / "marts" / "datapackage.json").read_text())["resources"]
    assert {resource["path"] for resource in resources} == {path.name for path in (cycle / "marts").glob("*.parquet")}
    for resource in resources:
        assert [field["name"] for field in resource["schema"]["fields"]] == mart(cycle, resource["name"]).columns
