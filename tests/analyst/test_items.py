import polars as pl
import pytest

from support.chicago import write_chicago_zip
from support.filings import members, plain_quarter, write_zip
from support.warehouses import backfill, bank_quarter, mart, small_economy

SETTINGS = """
[items.deposits]
description = "Deposits in domestic offices"
call = "RCON2200"

[items.salaries]
description = "Salaries and benefits"
kind = "flow"
call = [{ from = "2001Q1", all = "RIAD4135" }]
"""


def test_every_item_is_kept_in_its_type_and_queried_across_quarters(tmp_path, cli):
    core = {"RCON2122": 1000, "RIAD4230": 1}
    cells = {
        "RCON2200": 7,
        "RCOA7205": "9.81%",
        "RCON6724": "true",
        "RCONLG24": "CONF",
        "TEXT4461": 'a\n\n"b\tc',
        "RSSD9220": "01234",
    }
    first = members(
        "2016Q1",
        {"RC": {1: core | cells, 2: core | {"RCONLG24": 5, "TEXT4461": "007"}}, "RCK": {1: {"RCON2200": 8}, 2: {}}},
    )
    write_zip(tmp_path / "in" / "a.zip", first)
    backfill(tmp_path / "w", tmp_path / "in", all_items=True)
    backfill(tmp_path / "w", plain_quarter(tmp_path, "2016Q2", {1: {"RCON2200": 9}, 2: {"RCONLG24": 0.5}}))

    items = pl.read_parquet(tmp_path / "w" / "marts" / "call_items" / "2016Q1.parquet")
    assert items.select(*cells, "RCON2200_RCK").rows() == [
        (7, pytest.approx(0.0981), True, None, 'a\n\n"b\tc', "01234", 8),
        (None, None, None, 5, "007", None, None),
    ]
    sql = "SELECT quarter, sum(RCON2200) AS deposits, sum(RCONLG24) AS other FROM call_items GROUP BY 1 ORDER BY 1"
    assert cli("query", sql, "--warehouse", tmp_path / "w", "--format", "json").table.rows() == [
        ("2016Q1", 7, 5),
        ("2016Q2", 9, 0.5),
    ]
    assert "RCONLG24" in cli("dictionary", "lg24", "--warehouse", tmp_path / "w").out


def test_the_chicago_files_give_all_their_columns_too(tmp_path):
    [(quarter, banks), _] = small_economy("1990Q1", "1990Q2").filings()
    backfill(tmp_path / "w", write_chicago_zip(banks, quarter, tmp_path, columns=200), all_items=True)
    items = pl.read_parquet(tmp_path / "w" / "marts" / "call_items" / "1990Q1.parquet")
    assert (items.shape, items["RCFD2122"].dtype, items["RCFD2122"].sum()) == (
        (120, 203),
        pl.Int64,
        banks["loans"].sum(),
    )


def test_a_user_adds_items_with_year_to_date_handling(tmp_path, cli):
    root = tmp_path / "w"
    for quarter, salaries in (("2016Q1", 10), ("2016Q2", 25)):
        plain_quarter(tmp_path / "in", quarter, {1: {"RCON2200": 700, "RIAD4135": salaries}})
    backfill(root, tmp_path / "in")
    (root / "settings.toml").write_text(SETTINGS)
    assert cli("rebuild", "--warehouse", root).code == 0
    row = bank_quarter(root, 1, "2016Q2")
    assert (row["deposits"], row["salaries"], row["salaries_ytd"], mart(root, "industry_quarters")["salaries"][1]) == (
        700,
        15,
        25,
        15,
    )
    assert "RIAD4135" in cli("dictionary", "salaries", "--warehouse", root).out
    assert cli("capital", "--save", "--warehouse", root).code == 0
    assert "salaries_ytd" in (root / "marts" / "datapackage.json").read_text()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("items.deposits", "items.loans", "the name loans is taken"),
        ('kind = "flow"', "", 'say kind = "flow"'),
        ('"RCON2200"', '"RCON2200 +"', "cannot read the formula"),
        ('"RCON2200"', '"RCON22"', "RCON22 is not an item code"),
        ('"RCON2200"', '"rcon2200"', "codes are upper case"),
        ('call = "RCON2200"', "", "give its codes"),
    ],
)
def test_a_wrong_item_is_refused(tmp_path, cli, old, new, cause):
    (tmp_path / "settings.toml").write_text(SETTINGS.replace(old, new))
    ran = cli("rebuild", "--warehouse", tmp_path)
    assert (ran.code, "settings.toml" in ran.err, cause in ran.err) == (2, True, True), ran.err


def test_the_dictionary_gives_codes_by_form_and_era_with_coverage(cycle, cli):
    rows = cli("dictionary", "tier1_capital", "--warehouse", cycle, "--format", "json").table.filter(
        source="cdr", forms="031"
    )
    assert rows.select("first_quarter", "last_quarter", "codes", "coverage").rows() == [
        ("2001Q1", "2013Q4", "RCFD8274", 1),
        ("2014Q1", "2014Q4", "RCFA8274 | RCFD8274", None),
        ("2015Q1", None, "RCFA8274", None),
    ]
    assert set(cli("dictionary", "RIAD4635", "--warehouse", cycle, "--format", "json").table["field"]) == {
        "charge_offs"
    }
    assert cli("dictionary", "no such thing", "--warehouse", cycle).code == 2
