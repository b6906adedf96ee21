"""Mergers and failures from BankFind, by download and as files."""

import json
from datetime import date

import polars as pl
import pytest

from dynprov.sources.fdic.replies import same_records
from support.exports import row, write_export, write_mergers
from support.warehouses import assert_same_marts, backfill, bank_quarter, mart

# By certificate: the top holder, and the year's provisions in 2009Q2 and 2009Q3. The RSSD id is 100 more.
BANKS = {
    1: (77, 200, 2100),
    2: (77, 1600, None),
    3: (88, 20, 530),
    4: (99, 500, None),
    5: (0, 20, 90),
    6: (0, 60, None),
    7: (0, 30, None),
    8: (0, 5, 9),
}
HISTORY = pl.DataFrame(
    [
        (223, 2, "1"),
        (810, 2, "1"),
        (223, 4, "3"),
        (224, 6, "5"),
        (211, 7, "8"),
        (712, 8, "1"),
        (225, 8, "3"),
        (223, None, ""),
    ],
    schema=["CHANGECODE", "OUT_CERT", "ACQ_CERT"],
    orient="row",
).with_columns(
    ID=pl.int_range(pl.len()).cast(pl.String), EFFDATE=pl.format("2009-08-1{}T00:00:00", pl.int_range(pl.len()))
)
FAILURES = pl.DataFrame(
    [
        ("1", "7", "SYNTHETIC SEVEN", "8/14/2009", "FAILURE", 2000, 310.6),
        ("2", "1", "SYNTHETIC ONE", "1/16/2009", "ASSISTANCE", 2000, None),
        ("3", None, "SYNTHETIC EARLY", "4/19/1934", "FAILURE", 374, None),
        ("4", "9", "SYNTHETIC NINE", "7/1/1988", "FAILURE", 50, None),
    ],
    schema=["ID", "CERT", "NAME", "FAILDATE", "RESTYPE", "QBFASSET", "COST"],
    orient="row",
)
PLACED = [
    ("102", "101", "pooling", "fdic", True),
    ("104", "103", "purchase", "fdic", True),
    ("106", "105", "pooling", "fdic", False),
    ("107", "108", "failure", "fdic", False),
]


def records(**more):
    return [
        row(cert, quarter, RSSDID=100 + cert, RSSDHCR=holder, ELNATR=year, NETINC=1) | more.get(f"{quarter}_{cert}", {})
        for cert, (holder, *years) in BANKS.items()
        for quarter, year in zip(("2009Q2", "2009Q3"), years, strict=True)
        if year is not None
    ]


def placed(root):
    columns = ("absorbed_bank_id", "bank_id", "merger_kind", "source", "is_inferred")
    return sorted(mart(root, "mergers").select(columns).rows())


@pytest.fixture
def export(tmp_path):
    return write_export(tmp_path / "e.csv", *records())


@pytest.fixture
def run(tmp_path, cli, services):
    services.fdic, services.history, services.failures = pl.DataFrame(records()), HISTORY, FAILURES
    window = {"backfill": ("--from", "2009Q2", "--to", "2009Q3", "--source", "fdic")}
    return lambda command: cli(command, *window.get(command, ()), "--warehouse", tmp_path / "w", "--no-prefect")


def test_a_download_places_mergers_and_infers_the_poolings(tmp_path, run):
    ran, root = run("backfill"), tmp_path / "w"
    assert (ran.code, placed(root), "2 poolings, 1 of them inferred" in ran.out) == (0, PLACED, True), ran.err
    flows = [bank_quarter(root, bank, "2009Q3")["provisions"] for bank in (101, 103, 105, 108)]
    assert flows == [2100 - 200 - 1600, 530 - 20, 90 - 20 - 60, 9 - 5]
    assert mart(root, "failures").select(
        "fdic_cert", "failure_date", "bank_id", "quarter", "assets", "estimated_cost"
    ).rows() == [
        (9, date(1988, 7, 1), None, "1988Q3", 50, None),
        (7, date(2009, 8, 14), "107", "2009Q3", 2000, 311),
    ]
    last_reports = mart(root, "bank_quarters").drop_nulls("exit_basis").select("bank_id", "exit_basis")
    assert last_reports.rows() == [("102", "merger"), ("104", "merger"), ("106", "merger"), ("107", "failure")]


def test_explain_says_that_a_pooling_was_inferred(tmp_path, run, cli):
    run("backfill")
    steps = cli(
        "explain", "provisions", "--bank", 101, "--quarter", "2009Q3", "--warehouse", tmp_path / "w", "--format", "json"
    ).rows
    assert steps[0]["working"].endswith("2,100 - 200 - 1,600 of bank 102 (pooled, inferred)")


def test_a_history_longer_than_a_reply_is_fetched_whole(tmp_path, run, services):
    services.most_rows = 1
    assert (run("backfill").code, placed(tmp_path / "w")) == (0, PLACED)


def test_the_lists_are_refreshed_by_update_and_kept_with_each_release(tmp_path, run, services, cli):
    root = tmp_path / "w"
    run("backfill")
    first = cli("releases", "--warehouse", root, "--format", "json").rows[0]["release"]
    assert "Nothing new" in run("update").out
    services.failures, services.history = FAILURES.with_columns(pl.col("COST") * 2), HISTORY.filter(CHANGECODE=224)
    assert run("update").code == 0
    assert (mart(root, "failures")["estimated_cost"].to_list(), placed(root)) == ([None, 621], PLACED[2:3])
    assert cli("rebuild", "--release", first, "--into", tmp_path / "then", "--warehouse", root).code == 0
    assert (mart(tmp_path / "then", "failures")["estimated_cost"].to_list(), placed(tmp_path / "then")) == (
        [None, 311],
        PLACED,
    )


def test_a_list_that_does_not_come_stops_nothing_and_the_last_one_stays(tmp_path, run, services):
    services.faults["history"] = ["html"] * 4
    ran = run("backfill")
    assert (ran.code, "history was not fetched" in ran.err, "pooled flows are not corrected" in ran.out) == (
        0,
        True,
        True,
    )
    assert (run("update").code, placed(tmp_path / "w")) == (0, PLACED)
    services.faults["history"] = ["html"] * 4
    ran = run("update")
    assert (ran.code, "history was not refreshed" in ran.err, placed(tmp_path / "w")) == (0, True, PLACED)


@pytest.mark.parametrize("form", ["csv", "json", "xlsx"])
def test_exports_give_the_same_marts_as_downloads(tmp_path, run, export, form):
    run("backfill")
    paths = [tmp_path / f"{name}.{form}" for name in ("events", "closed")]
    for path, rows in zip(paths, (HISTORY, FAILURES), strict=True):
        reply = json.dumps({"meta": {"total": rows.height}, "data": [{"data": record} for record in rows.to_dicts()]})
        path.write_text(reply) if form == "json" else {"csv": rows.write_csv, "xlsx": rows.write_excel}[form](path)
    backfill(tmp_path / "files", export, *paths)
    assert_same_marts(tmp_path / "w", tmp_path / "files")


def test_the_failed_bank_list_adds_failures_and_takes_no_figure_away(tmp_path, export):
    text = "Bank Name\xa0,Cert\xa0,Closing Date\xa0\r\nSynthetic Señor,4,7-Aug-09\r\nSynthetic Seven,7,14-Aug-09\r\n"
    (tmp_path / "banklist.csv").write_bytes(text.encode("cp1252"))
    FAILURES.write_csv(tmp_path / "failures.csv")
    backfill(tmp_path / "w", export, tmp_path / "failures.csv")
    backfill(tmp_path / "w", tmp_path / "banklist.csv")
    assert mart(tmp_path / "w", "failures").filter(quarter="2009Q3").select(
        "bank_id", "name", "failure_date", "estimated_cost"
    ).rows() == [
        ("104", "Synthetic Señor", date(2009, 8, 7), None),
        ("107", "SYNTHETIC SEVEN", date(2009, 8, 14), 311),
    ]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (FAILURES.drop("RESTYPE"), "no RESTYPE"),
        (FAILURES.with_columns(FAILDATE=pl.lit("soon")), "soon"),
        (HISTORY.drop("OUT_CERT"), "out_cert"),
        (HISTORY.with_columns(OUT_CERT=-2), "is not a certificate number"),
    ],
)
def test_a_bad_list_is_refused_with_its_cause(tmp_path, export, cli, rows, cause):
    rows.write_csv(tmp_path / "list.csv")
    ran = cli(
        "backfill", "--input", export, "--input", tmp_path / "list.csv", "--warehouse", tmp_path / "w", "--no-prefect"
    )
    assert (ran.code, "list.csv" in ran.err, cause in ran.err) == (2, True, True), ran.err


def test_the_nic_wins_for_its_events_and_bankfind_covers_the_rest(tmp_path, export):
    HISTORY.write_csv(tmp_path / "history.csv")
    nic = write_mergers(tmp_path / "nic.csv", (102, 101, 20090810, 1, 2), (104, 103, 20090812, 1, 1))
    backfill(tmp_path / "w", export, tmp_path / "history.csv", mergers=nic)
    assert placed(tmp_path / "w") == [
        ("102", "101", "purchase", "nic", False),
        ("104", "103", "pooling", "nic", False),
        *PLACED[2:],
    ]


def test_the_fdics_quarterly_income_shows_a_pooling_of_strangers(tmp_path):
    income = {"2009Q2_3": {"NETINC": 40}, "2009Q2_4": {"NETINC": 300}, "2009Q3_3": {"NETINC": 365, "NETINCQ": 25}}
    HISTORY.write_csv(tmp_path / "history.csv")
    backfill(tmp_path / "w", write_export(tmp_path / "e.csv", *records(**income)), tmp_path / "history.csv")
    assert placed(tmp_path / "w")[1] == ("104", "103", "pooling", "fdic", True)
    assert bank_quarter(tmp_path / "w", 103, "2009Q3")["provisions"] == 530 - 20 - 500


def test_fields_in_another_order_are_nothing_new(tmp_path):
    first, second, third = (tmp_path / name for name in "abc")
    for path, record in ((first, {"A": 1, "B": 2}), (second, {"B": 2, "A": 1}), (third, {"B": 1, "A": 2})):
        path.write_text(json.dumps({"data": [record]}))
    assert (same_records(first, second), same_records(first, third)) == (True, False)
