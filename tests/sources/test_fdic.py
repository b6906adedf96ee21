import json

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.filings import plain_quarter
from support.warehouses import backfill, mart

ROWS = [
    {
        "CERT": cert,
        "REPDTE": day,
        "NAMEFULL": f"SYNTHETIC, {cert}",
        "BKCLASS": kind,
        "LNLSGR": 1000 * n,
        "ELNATR": 7 * n,
        "RBCRWAJ": 12.5,
    }
    for n, day in enumerate(["20090331", "20090630"], start=1)
    for cert, kind in [(5001, "N"), (5002, "SB"), (5003, "OI")]
]


def reply(rows, total=None):
    return json.dumps({"meta": {"total": total or len(rows)}, "data": [{"data": row, "score": 0} for row in rows]})


WRITERS = {
    "csv": lambda path: pl.DataFrame(ROWS).write_csv(path),
    "european csv": lambda path: (
        pl.DataFrame(ROWS).rename(str.lower).write_csv(path, separator=";", decimal_comma=True)
    ),
    "api reply": lambda path: path.write_text(reply(ROWS)),
    "list": lambda path: path.write_text(json.dumps(ROWS)),
    "json lines": lambda path: pl.DataFrame(ROWS).write_ndjson(path),
}


@pytest.fixture(scope="module")
def from_parquet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fdic")
    pl.DataFrame(ROWS).write_parquet(folder / "export")
    backfill(folder / "w", folder / "export")
    return folder / "w"


def test_fields_become_items(from_parquet):
    rows = mart(from_parquet, "bank_quarters").filter(quarter="2009Q2")
    assert rows.select("bank_id", "filer_type", "loans", "provisions", "charge_offs", "total_capital_ratio").rows() == [
        ("cert:5001", "call_report", 2000, 7, None, 0.125),
        ("cert:5002", "thrift", 2000, 7, None, 0.125),
        ("cert:5003", "foreign_branch", 2000, 7, None, 0.125),
    ]


def test_the_industry_is_the_call_report_filers_and_shows_the_rest(from_parquet):
    row = mart(from_parquet, "industry_quarters").row(1, named=True)
    assert (row["banks"], row["loans"], row["charge_offs"], row["other_filers"], row["other_filers_loans"]) == (
        1,
        2000,
        None,
        2,
        4000,
    )


@pytest.mark.parametrize("way", WRITERS)
def test_every_format_is_known_by_content(tmp_path, from_parquet, way):
    WRITERS[way](tmp_path / "export")
    backfill(tmp_path / "w", tmp_path / "export")
    assert_frame_equal(mart(tmp_path / "w", "bank_quarters"), mart(from_parquet, "bank_quarters"))


def test_pages_of_a_reply_must_all_be_there(tmp_path, cli, from_parquet):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "1.json").write_text(reply(ROWS[:4], total=6))
    ran = cli("backfill", "--input", tmp_path / "in", "--warehouse", tmp_path / "w", "--no-prefect")
    assert (ran.code, "6 records and only 4" in ran.err) == (2, True)
    (tmp_path / "in" / "2.json").write_text(reply(ROWS[4:], total=6))
    backfill(tmp_path / "w", tmp_path / "in")
    assert_frame_equal(mart(tmp_path / "w", "bank_quarters"), mart(from_parquet, "bank_quarters"))


def test_a_filing_links_the_certificate_and_outranks_the_export(tmp_path):
    pl.DataFrame(ROWS).write_parquet(tmp_path / "export")
    backfill(tmp_path / "w", plain_quarter(tmp_path, "2009Q1", {1: {"RIAD4230": 5}}))
    backfill(tmp_path / "w", tmp_path / "export")
    rows = mart(tmp_path / "w", "bank_quarters").filter(fdic_cert=5001)
    assert rows.select("bank_id", "source", "provisions", "flow_basis").rows() == [
        ("1", "cdr", 5, "first_quarter"),
        ("1", "fdic", 9, "difference_across_sources"),
    ]
    assert mart(tmp_path / "w", "industry_quarters")["source"].to_list() == ["cdr", "fdic"]


def test_the_wider_provision_of_2019_is_flagged(tmp_path):
    pl.DataFrame(ROWS[:1]).with_columns(REPDTE=pl.lit("20190331")).write_csv(tmp_path / "export.csv")
    backfill(tmp_path / "w", tmp_path / "export.csv")
    assert "wider_provision" in mart(tmp_path / "w", "quality_findings")["check"]
