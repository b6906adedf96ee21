import json
import subprocess

import polars as pl
import pytest

import dynprov
from dynprov.schemas import limits
from dynprov.warehouse import sql as queries
from support.warehouses import COMMAND, mart, mart_bytes

ENDLESS = "FROM bank_quarters a, bank_quarters b, bank_quarters c, bank_quarters d"
COPY = "WITH x AS (COPY (SELECT 1) TO '{}')"
WRITERS = [
    f"{COPY} SELECT 1",
    f"/* é */ {COPY.lower()} SELECT 1",
    f"EXPLAIN ANALYZE {COPY} SELECT 1",
    f"EXPLAIN (ANALYZE) {COPY} SELECT 1",
    f"{COPY} PIVOT mergers ON merger_kind",
    f"SELECT 'éééé' FROM ({COPY} PIVOT mergers ON merger_kind)",
    f"FROM json_execute_serialized_sql(json_serialize_sql($${COPY} SELECT 1 AS a$$))",
    f"PIVOT (FROM json_execute_serialized_sql(json_serialize_sql($${COPY} SELECT 1 AS a$$))) ON a",
    "COPY mergers TO '{}'",
    "COPY (PIVOT mergers ON merger_kind) TO '{}'",
    "SELECT 1; COPY mergers TO '{}'",
    "FROM enable_logging(storage = 'file', storage_path = '{}')",
    "FROM enable_profiling(save_location = '{}')",
    "ATTACH '{}'",
    "EXPORT DATABASE '{}'",
]


@pytest.mark.parametrize("writer", WRITERS)
def test_a_query_cannot_write(tmp_path, cycle_copy, cli, writer):
    before = mart_bytes(cycle_copy)
    for target in (cycle_copy / "marts" / "revisions.parquet", tmp_path / "new.csv"):
        sql = writer.format(target)
        assert cli("query", sql, "--warehouse", cycle_copy).code == 2
        assert cli("export", sql, "--output", tmp_path / "out.csv", "--warehouse", cycle_copy).code == 2
        with pytest.raises(dynprov.InputError):
            dynprov.open_warehouse(cycle_copy).sql(sql)
    assert (mart_bytes(cycle_copy), list(tmp_path.iterdir())) == (before, [cycle_copy])


def test_pivot_and_a_users_own_file_are_read(tmp_path, cycle, cli):
    (tmp_path / "copy.csv").write_text("bank,kind,amount\nA,x,1\nA,y,2\nA,y,3\n")
    ask = dynprov.open_warehouse(cycle).sql
    assert ask(f"PIVOT '{tmp_path}/copy.csv' ON kind USING sum(amount)").to_dicts() == [{"bank": "A", "x": 1, "y": 5}]
    assert ask("PIVOT (SELECT quarter, banks FROM industry_quarters) ON quarter USING sum(banks)").row(0) == tuple(
        mart(cycle, "industry_quarters")["banks"]
    )
    assert ask(f"SELECT count(*) FROM industry_quarters, read_csv('{tmp_path}/copy.csv')").item() == 24 * 3
    for sql in ("SHOW TABLES", "DESCRIBE mergers", "SUMMARIZE mergers", "EXPLAIN FROM mergers", "SELECT 1; -- done"):
        ran = cli("query", sql, "--warehouse", cycle)
        assert ran.code == 0, (sql, ran.err)


def test_an_endless_result_is_fetched_only_as_far_as_it_is_shown_or_read(cycle, cli):
    ran = cli("query", f"SELECT a.bank_id {ENDLESS}", "--warehouse", cycle)
    assert (len(ran.out.splitlines()), "the first 300 rows" in ran.err) == (302, True)
    command = [*COMMAND, "query", f"SELECT a.loans {ENDLESS}", "--format", "csv", "--warehouse", cycle]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as reading:
        assert reading.stdout.readline() == b"loans\n"
        reading.stdout.close()
        assert (reading.wait(120), reading.stderr.read()) == (0, b"")


def test_what_must_be_held_whole_is_refused_past_its_limit(tmp_path, cycle, cli, monkeypatch):
    for name in ("QUERY_MEMORY_BYTES", "QUERY_DISK_BYTES", "RESULT_BYTES"):
        monkeypatch.setattr(limits, name, 64 * limits.MIB)
    with pytest.raises(dynprov.InputError, match="the result is over 64 MiB"):
        dynprov.open_warehouse(cycle).sql(f"SELECT a.loans, b.assets {ENDLESS}")
    ran = cli("export", f"SELECT a.name {ENDLESS} ORDER BY random()", "-o", tmp_path / "a.csv", "--warehouse", cycle)
    assert (ran.code, "more than 64 MiB of memory" in ran.err, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize("rows", [0, 1, 25])
def test_a_result_in_parts_is_one_table(tmp_path, cycle, cli, monkeypatch, rows):
    monkeypatch.setattr(queries, "_CELLS_A_PART", 200)
    sql, expected = f"SELECT range AS n FROM range({rows})", list(range(rows))
    assert cli("query", sql, "--format", "csv", "--warehouse", cycle).out.split() == ["n", *map(str, expected)]
    assert json.loads(cli("query", sql, "--format", "json", "--warehouse", cycle).out) == [{"n": n} for n in expected]
    assert cli("export", sql, "-o", tmp_path / "a.parquet", "--warehouse", cycle).code == 0
    assert pl.read_parquet(tmp_path / "a.parquet")["n"].to_list() == expected


def test_text_too_long_for_a_cell_is_refused_and_not_cut(tmp_path, cycle, cli):
    ran = cli("export", "SELECT repeat('x', 32768) AS long, 7", "-o", tmp_path / "a.xlsx", "--warehouse", cycle)
    assert (ran.code, "row 1, column long" in ran.err, list(tmp_path.iterdir())) == (2, True, [])
