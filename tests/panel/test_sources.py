"""One panel from every source."""

import polars as pl
import pytest

from support.exports import row, write_export, write_mergers
from support.filings import plain_quarter
from support.warehouses import backfill, mart


def banks(root, *columns):
    return mart(root, "bank_quarters").select("bank_id", *columns).rows()


def findings(root, check):
    return mart(root, "quality_findings").filter(check=check).select("bank_id", "quarter").rows()


def test_the_best_source_serves_each_bank_and_the_other_adds_banks_ids_and_holders(tmp_path, cli):
    call_report = plain_quarter(tmp_path, "2009Q1", {1: {"RCON2122": 1001, "RIAD4230": 2, "RCON3123": 15}})
    export = write_export(
        tmp_path / "e.csv",
        row(5001, "2009Q1", RSSDID=1, BKCLASS="N", RSSDHCR=77, NAMEHCR="HOLDER"),
        row(6000, "2009Q1", RSSDID=60, BKCLASS="SB", LNLSGR=700),
    )
    for name, order in (("one", (call_report, export)), ("other", (export, call_report))):
        for path in order:
            backfill(tmp_path / name, path)
        assert banks(tmp_path / name, "source", "loans", "filer_type", "bank_class", "holder_id", "holder_name") == [
            ("1", "cdr", 1001, "call_report", "N", "holder:77", "HOLDER"),
            ("60", "fdic", 700, "thrift", "SB", None, None),
        ]
    for bank, file in (("1", "2009Q1.zip"), ("60", "e.csv"), ("US", "2009Q1.zip")):
        flags = ["--bank", bank, "--quarter", "2009Q1", "--warehouse", tmp_path / "one", "--format", "json"]
        assert cli("explain", "loans", *flags).rows[0]["raw_file"].endswith(f"/{file}")
    assert mart(tmp_path / "other", "revisions").select(
        "bank_id", "item", "old_value", "new_value", "change"
    ).rows() == [("1", "loans", 1000, 1001, "source_changed")]

    backfill(tmp_path / "one", export, source="fdic")
    assert banks(tmp_path / "one", "source", "loans") == [("1", "fdic", 1000), ("60", "fdic", 700)]


def test_exports_of_different_banks_add_up_and_a_newer_one_amends(tmp_path):
    root, path = tmp_path / "w", tmp_path / "export.csv"
    backfill(root, write_export(path, row(11, "2008Q1"), row(11, "2008Q2", LNLSGR=1100)))
    backfill(root, write_export(path, row(22, "2008Q1", LNLSGR=300, DRLNLS=4), row(22, "2008Q2", LNLSGR=330, DRLNLS=9)))
    assert banks(root, "loans") == [("cert:11", 1000), ("cert:11", 1100), ("cert:22", 300), ("cert:22", 330)]
    assert mart(root, "revisions").is_empty()
    backfill(root, write_export(path, row(11, "2008Q2", LNLSGR=1150)))
    assert banks(root, "loans") == [("cert:11", 1000), ("cert:11", 1150), ("cert:22", 300), ("cert:22", 330)]
    assert mart(root, "revisions").select("bank_id", "item", "new_value").rows() == [("cert:11", "loans", 1150)]
    assert not backfill(root, path).is_new


def test_exports_of_different_fields_are_joined_and_explain_names_each_file(tmp_path, cli):
    balances = write_export(tmp_path / "balances.csv", row(11, "2008Q1", bare=True, LNLSGR=1000, LNATRES=15))
    income = write_export(tmp_path / "income.csv", row(11, "2008Q1", bare=True, ELNATR=2))
    ids = write_export(
        tmp_path / "ids.csv",
        *(row(cert, q, bare=True, RSSDID=cert + 100) for cert in (11, 12) for q in ("2008Q1", "2008Q2")),
    )
    backfill(tmp_path / "w", balances, income, ids)
    assert banks(tmp_path / "w", "quarter", "loans", "allowance", "provisions") == [("111", "2008Q1", 1000, 15, 2)]
    flags = ["--bank", "111", "--quarter", "2008Q1", "--warehouse", tmp_path / "w", "--format", "json"]
    for column, file in (("loans", "balances.csv"), ("provisions_ytd", "income.csv")):
        assert cli("explain", column, *flags).rows[0]["raw_file"].partition("/")[2].partition("/")[2] == file

    backfill(tmp_path / "w", write_export(tmp_path / "later.csv", row(12, "2008Q2")))
    assert banks(tmp_path / "w", "quarter") == [("111", "2008Q1"), ("112", "2008Q2")]


def test_ids_alone_are_no_filings_and_two_values_in_one_run_are_not_guessed_between(tmp_path, cli):
    def run(*files):
        return cli(
            "backfill",
            *(part for file in files for part in ("--input", file)),
            "--warehouse",
            tmp_path / "w",
            "--no-prefect",
        )

    ran = run(write_export(tmp_path / "ids.csv", row(11, "2008Q1", bare=True, RSSDID=111)))
    assert (ran.code, "only ids" in ran.err) == (2, True)
    ran = run(
        write_export(tmp_path / "a.csv", row(11, "2008Q1")),
        write_export(tmp_path / "b.csv", row(11, "2008Q1", LNLSGR=900)),
    )
    assert (ran.code, "certificate 11 different LNLSGR for 2008Q1" in ran.err) == (2, True)


def test_adding_ids_later_renames_banks_and_revises_nothing(tmp_path):
    backfill(tmp_path / "w", write_export(tmp_path / "e.csv", row(11, "2008Q1"), row(11, "2008Q2")))
    outcome = backfill(tmp_path / "w", write_export(tmp_path / "ids.csv", row(11, "2008Q2", bare=True, RSSDID=111)))
    assert banks(tmp_path / "w") == [("111",), ("111",)]
    assert (
        mart(tmp_path / "w", "revisions").height,
        any("lack" in n and "published banks" in n for n in outcome.notes),
    ) == (0, False)


def test_a_bank_that_a_new_version_lacks_is_named(tmp_path):
    backfill(tmp_path / "w", plain_quarter(tmp_path, "2009Q1", {1: {}, 2: {}}))
    outcome = backfill(tmp_path / "w", plain_quarter(tmp_path, "2009Q1", {1: {}}))
    assert any("2009Q1 lack 1 of the published banks (2)" in note for note in outcome.notes)
    assert set(mart(tmp_path / "w", "revisions")["change"]) == {"bank_removed"}


@pytest.fixture(scope="module")
def changing_ids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ids")
    quarters = ("1989Q2", "1989Q3", "1989Q4")
    ids = {
        # Certificate and RSSD id by quarter, and provisions a quarter.
        "shares an id": ([(11, 111), (11, 111), (11, 222)], 3),
        "has it first": ([(22, 222)] * 3, 9),
        "new id twice": ([(33, 331), (33, 332), (33, 333)], 4),
        "new certificate": ([(44, 444), (45, 444), (45, 444)], 5),
        "new both": ([(55, 555), (56, 556), (56, 556)], 6),
    }
    rows = (
        row(cert, quarter, RSSDID=rssd, NAMEFULL=name, ELNATR=pace * int(quarter[-1]))
        for name, (keys, pace) in ids.items()
        for quarter, (cert, rssd) in zip(quarters, keys, strict=True)
    )
    mergers = write_mergers(folder / "m.csv", (555, 556, 19890801, 9, 0))
    backfill(folder / "w", write_export(folder / "e.csv", *rows), mergers=mergers)
    return folder / "w"


def test_a_bank_keeps_one_history_when_its_id_changes_or_is_shared(changing_ids):
    histories = mart(changing_ids, "bank_quarters").group_by("bank_id", "name").agg("provisions").sort("bank_id")
    assert histories.rows() == [
        ("111", "shares an id", [None, 3, 3]),
        ("222", "has it first", [None, 9, 9]),
        ("333", "new id twice", [None, 4, 4]),
        ("444", "new certificate", [None, 5, 5]),
        ("556", "new both", [None, 6, 6]),
    ]
    assert findings(changing_ids, "shared_rssd_id") == [("111", "1989Q4")]
    assert findings(changing_ids, "id_changed") == [("333", "1989Q2"), ("556", "1989Q2"), ("333", "1989Q3")]


def test_an_earlier_id_still_finds_the_bank(changing_ids, cli):
    assert cli("banks", "331", "--warehouse", changing_ids, "--format", "json").table["bank_id"].to_list() == ["333"]


def test_a_merger_file_that_places_nothing_says_why(tmp_path):
    export = write_export(tmp_path / "e.csv", row(11, "2008Q1"), row(22, "2008Q1"), row(22, "2008Q2"))
    outcome = backfill(tmp_path / "w", export, mergers=write_mergers(tmp_path / "m.csv", (111, 222, 20080501, 1, 1)))
    assert any(
        "No merger in m.csv could be placed" in note and "100% of the rows lack" in note for note in outcome.notes
    )


def test_an_export_cut_at_the_page_limit_is_not_the_industry(tmp_path):
    rows = (
        row(cert, quarter, ASSET=2_000_000, LNLSGR=1_000_000, LNATRES=15_000)
        for cert in range(1, 5001)
        for quarter in ("2008Q1", "2008Q2")
    )
    outcome = backfill(tmp_path / "w", write_export(tmp_path / "e.csv", *rows))
    assert any("exactly 10,000 rows" in note for note in outcome.notes)
    assert findings(tmp_path / "w", "part_of_the_industry") == [(None, "2008Q1"), (None, "2008Q2")]


def test_categories_do_not_jump_at_a_change_of_source(tmp_path, cli):
    def call_report(quarter, farms):
        return plain_quarter(tmp_path, quarter, {1: {"RCON1766": 1000 - farms, "RCON1590": farms}})

    export = write_export(
        tmp_path / "e.csv",
        *(row(5001, q, LNCI=lent, ELNATR=0) for q, lent in (("2016Q2", 700), ("2016Q3", 750), ("2017Q1", 600))),
    )
    backfill(tmp_path / "w", call_report("2016Q1", 100), call_report("2016Q4", 400), export)
    rows = mart(tmp_path / "w", "loan_categories")
    # The farm share moves evenly from 10% to 40%, but can never pass what the export leaves unsplit.
    assert rows.filter(category="agriculture").select("loans", "is_estimated").rows() == [
        (100, False),
        (200, True),
        (250, True),
        (400, False),
        (400, True),
    ]
    assert rows.filter(category="other").select("quarter", "loans").rows() == [("2016Q2", 100)]
    assert not rows.filter(category="commercial")["is_estimated"].any()
    flags = ["--category", "agriculture", "--bank", "1", "--quarter", "2016Q2", "--warehouse", tmp_path / "w"]
    assert "ESTIMATED" in cli("explain", "loans", *flags).out
    changes = mart(tmp_path / "w", "series_breaks").filter(name="source_change")
    assert changes["quarter"].to_list() == ["2016Q2", "2016Q4", "2017Q1"]
    assert changes.select(pl.col("items").str.contains("charge_offs").all()).item()
