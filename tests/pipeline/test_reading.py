import subprocess
import sys

import pytest

from support.warehouses import mart, mart_bytes


def test_query_gives_exact_numbers_and_nothing_else(cycle, cli):
    sql = "SELECT sum(loans) AS loans, 1 / 3 AS third FROM bank_quarters WHERE quarter = '2005Q1'"
    loans = mart(cycle, "bank_quarters").filter(quarter="2005Q1")["loans"].sum()
    assert cli("query", sql, "--warehouse", cycle, "--format", "json").rows == [{"loans": loans, "third": 1 / 3}]
    assert cli("query", sql, "--warehouse", cycle, "--format", "csv").out == f"loans,third\n{loans},{1 / 3}\n"
    assert f"{loans:,}" in cli("query", sql, "--warehouse", cycle).out


def test_output_takes_its_format_from_the_name(tmp_path, cycle, cli, monkeypatch):
    monkeypatch.setenv("DYNPROV_WAREHOUSE", str(cycle))
    ran = cli("query", "SELECT 1 AS a, 2 AS a, [3] AS b, INTERVAL 1 DAY AS c", "--output", tmp_path / "out.csv")
    assert (ran.out, (tmp_path / "out.csv").read_text()) == ("", "a,a_1,b,c\n1,2,[3],1 day\n")


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        ("SELECT * FROM nowhere", "The marts are bank_quarters"),
        ("SELEC 1", "syntax error"),
        ("COPY (SELECT 1) TO '{marts}/bank_quarters.parquet'", "only reads"),
        ("EXPLAIN ANALYZE COPY (SELECT 1) TO '{marts}/bank_quarters.parquet'", "only reads"),
        ("SELECT 1; SELECT 2", "one statement"),
    ],
)
def test_a_bad_query_is_explained(cycle, cli, sql, cause):
    before = mart_bytes(cycle)
    ran = cli("query", sql.format(marts=cycle / "marts"), "--warehouse", cycle)
    assert (ran.code, cause in ran.err, mart_bytes(cycle)) == (2, True, before), ran.err


def test_a_warehouse_may_have_any_name(tmp_path, cycle_copy, cli):
    odd = cycle_copy.rename(tmp_path / "o'brien [1] *=x")
    assert cli("query", "SELECT count(*) AS n FROM industry_quarters", "--warehouse", odd, "--format", "json").rows == [
        {"n": 24}
    ]
    assert cli("simulate", "--bank", "US", "--warehouse", odd, "--format", "json").table.height == 24


def test_status(cycle, cli):
    facts = {row["item"]: row["value"] for row in cli("status", "--warehouse", cycle, "--format", "json").rows}
    assert (facts["quarters"], facts["gaps"], facts["last run"].endswith("published")) == (
        "24: 2005Q1 to 2010Q4",
        "none",
        True,
    )


@pytest.mark.parametrize("command", [["status"], ["query", "SELECT 1"], ["simulate"], ["calibrate"], ["replicate"]])
def test_without_a_warehouse_commands_say_how_to_get_one(tmp_path, cli, command):
    ran = cli(*command, "--warehouse", tmp_path / "none")
    assert (ran.code, "dynprov backfill" in ran.err, (tmp_path / "none").exists()) == (2, True, False)


def test_a_newer_format_is_refused(cycle_copy, cli):
    manifest = cycle_copy / "marts" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 3', '"format_version": 99'))
    ran = cli("status", "--warehouse", cycle_copy)
    assert (ran.code, "upgrade dynprov" in ran.err) == (1, True)


def test_replicate_says_which_quarters_it_lacks(cycle, cli):
    ran = cli("replicate", "--warehouse", cycle)
    assert (ran.code, "lacks 1999Q4 to 2004Q4" in ran.err, "dynprov backfill --from" in ran.err) == (2, True, True)


@pytest.mark.parametrize("name", ["9000007", "cert:900007", "synthetic bank 0007", "bank 0007"])
def test_a_bank_is_found_by_id_certificate_or_name(cycle, cli, name):
    assert set(cli("simulate", "--bank", name, "--warehouse", cycle, "--format", "json").table["bank_id"]) == {
        "9000007"
    }


@pytest.mark.parametrize(
    ("name", "cause"), [("bank 001", "fits 10 banks"), ("900007", "cert:900007"), ("o'x%", "no bank")]
)
def test_an_unclear_bank_is_not_guessed(cycle, cli, name, cause):
    ran = cli("simulate", "--bank", name, "--warehouse", cycle)
    assert (ran.code, cause in ran.err) == (2, True), ran.err


@pytest.mark.parametrize(("arguments", "unloaded"), [(["--help"], "polars"), (["simulate", "--bank", "US"], "prefect")])
def test_commands_load_only_what_they_need(cycle, monkeypatch, arguments, unloaded):
    monkeypatch.setenv("DYNPROV_WAREHOUSE", str(cycle))
    code = f"import atexit, sys; atexit.register(lambda: print({unloaded!r} in sys.modules))"
    code += "; from dynprov.cli.main import main; main()"
    ran = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert (ran.returncode, ran.stdout.split()[-1]) == (0, "False")
