import polars as pl
import pytest

from support.chicago import write_chicago_zip
from support.exports import as_export, row, write_export
from support.filings import edit_cells, plain_quarter, read_zip, write_zip
from support.warehouses import backfill, mart, mart_bytes, small_economy

NAME = "FFIEC CDR Call Bulk All Schedules {}.zip"


@pytest.fixture
def second_source(cycle):
    return as_export(mart(cycle, "bank_quarters").filter(pl.col("quarter") <= "2005Q2"))


@pytest.fixture
def run(tmp_path, cli):
    return lambda command, *flags: cli(
        command, *flags, "--warehouse", tmp_path / "w", *["--no-prefect"] * (command in ("backfill", "update"))
    )


def status(run):
    return dict(run("status", "--format", "json").table.rows())


def test_sources_are_compared_on_the_same_banks(tmp_path, run):
    filed = {1: {"RCON2122": 1000}, 2: {"RCON2122": 1500}, 3: {"RCON2122": 700}}
    export = [row(cert, "2009Q1", bare=True, LNLSGR=loans) for cert, loans in ((5001, 1001), (5002, 1480))]
    thrift = row(9, "2009Q1", BKCLASS="SB")
    backfill(
        tmp_path / "w", plain_quarter(tmp_path, "2009Q1", filed), write_export(tmp_path / "e.csv", *export, thrift)
    )
    [found] = run("reconcile", "--format", "json").rows
    columns = (
        "item",
        "source",
        "against",
        "ours",
        "theirs",
        "difference",
        "banks_compared",
        "banks_agreeing",
        "verdict",
    )
    assert [found[name] for name in columns] == ["loans", "cdr", "fdic", 2500, 2481, 19 / 2481, 2, 1, "agrees"]


def test_a_wrongly_scaled_item_is_not_published_unless_accepted(tmp_path, run, cycle_inputs, second_source):
    second_source.write_csv(tmp_path / "fdic.csv")
    backfill(tmp_path / "w", tmp_path / "fdic.csv")
    before = mart_bytes(tmp_path / "w")
    scaled = write_zip(
        tmp_path / "q.zip", edit_cells(read_zip(cycle_inputs / NAME.format("06302005")), "RIAD4340", lambda v: v * 10)
    )
    ran = run("backfill", "--input", scaled)
    assert (ran.code, "2005Q2: the sources disagree" in ran.err, "net_income_ytd is" in ran.err) == (2, True, True)
    assert mart_bytes(tmp_path / "w") == before

    assert run("backfill", "--input", scaled, "--accept", "2005Q2").code == run("rebuild").code == 0
    errors = mart(tmp_path / "w", "quality_findings").filter(severity="error")
    assert (errors.select("quarter", "check").rows(), status(run)["sources disagree"]) == (
        [("2005Q2", "sources_disagree")],
        "2005Q2",
    )


@pytest.mark.parametrize(("first", "second"), [("equity", "net_income"), ("tier1_capital", "equity")])
def test_a_chicago_file_with_two_codes_swapped_is_caught(tmp_path, run, first, second):
    quarter, banks = next(small_economy("1998Q1", "1998Q4").filings())
    theirs = banks.with_columns(
        report_date=pl.date(1998, 3, 31), provisions_ytd="provisions", net_income_ytd="net_income"
    )
    as_export(theirs).write_csv(tmp_path / "fdic.csv")
    swapped = banks.rename({first: second, second: first})
    ran = run("backfill", "--input", write_chicago_zip(swapped, quarter, tmp_path), "--input", tmp_path / "fdic.csv")
    assert (ran.code, "equity is" in ran.err) == (2, True), ran.err
    assert (
        run("backfill", "--input", write_chicago_zip(banks, quarter, tmp_path), "--input", tmp_path / "fdic.csv").code
        == 0
    )


def test_figures_on_the_wrong_banks_are_caught_though_the_totals_agree(tmp_path, run, cycle_inputs, second_source):
    second_source.with_columns(pl.col("EQ").reverse().over("REPDTE")).write_csv(tmp_path / "fdic.csv")
    ran = run("backfill", "--input", cycle_inputs, "--input", tmp_path / "fdic.csv", "--to", "2005Q1")
    assert (ran.code, "equity is" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("quarter", "field", "code"), [("2021Q1", "ELNATR", 0), ("2021Q1", "ELNLOS", 2), ("2018Q1", "ELNATR", 2)]
)
def test_only_the_wider_provision_is_excused(tmp_path, run, quarter, field, code):
    filed = plain_quarter(tmp_path, quarter, {bank: {"RIAD4230": 100} for bank in (1, 2)})
    export = write_export(tmp_path / "e.csv", *(row(cert, quarter, bare=True, **{field: 110}) for cert in (5001, 5002)))
    assert run("backfill", "--input", filed, "--input", export).code == code
    if code == 0:
        [found] = mart(tmp_path / "w", "reconciliation").to_dicts()
        assert (found["verdict"], "ELNATR also covers" in found["explanation"]) == ("explained", True)


def test_a_download_fetches_the_second_source_and_its_absence_stops_nothing(run, services, cycle_inputs, second_source):
    services.offer(cycle_inputs / NAME.format(day) for day in ("03312005", "06302005", "09302005"))
    services.fdic = second_source
    assert run("backfill", "--from", "2005Q1", "--to", "2005Q1", "--no-reconcile").code == 0
    assert (services.asked("fdic"), status(run)["unconfirmed"]) == ([], "2005Q1")

    services.faults["fdic"] = ["504"] * 4
    ran = run("backfill", "--from", "2005Q2")
    assert (ran.code, "rows for 2005Q2 were not fetched" in ran.err) == (0, True)
    assert status(run)["unconfirmed"] == "2005Q1 to 2005Q3"

    assert run("update", "--recent", "1").code == 0
    assert (status(run)["confirmed by a second source"], status(run)["unconfirmed"]) == ("2005Q1 to 2005Q2", "2005Q3")
    assert "Nothing new" in run("update").out


def test_an_unreadable_second_source_stops_nothing(run, services, cycle_inputs, second_source):
    services.offer([cycle_inputs / NAME.format("03312005")])
    services.fdic = second_source.with_columns(LNLSGR=pl.lit("many"))
    ran = run("backfill", "--from", "2005Q1", "--to", "2005Q1")
    assert (ran.code, "is not a number" in ran.err, status(run)["unconfirmed"]) == (0, True, "2005Q1")


def test_published_totals_in_any_unit(tmp_path, run):
    rows = [
        row(1, "2009Q1", LNLSGR=600_000),
        row(2, "2009Q1", LNLSGR=400_000, BKCLASS="SB"),
        row(3, "2009Q1", BKCLASS="OI"),
    ]
    backfill(tmp_path / "w", write_export(tmp_path / "e.csv", *(one | {"ASSET": 10**6} for one in rows)))
    (tmp_path / "t.csv").write_text("Quarter,Institutions,Total loans\n2009Q1,2,1250\n2009Q2,2,1300\n")
    ran = run("reconcile", "--totals", tmp_path / "t.csv", "--format", "json")
    assert ran.table.select("item", "ours", "theirs", "difference").rows() == [
        ("banks", 2, 2, 0),
        ("loans", 10**6, 1_250_000, -0.2),
    ]
    assert "in millions" in ran.err
    (tmp_path / "t.csv").write_text("quarter,loans\n2009Q1,31000\n")
    assert "--unit" in run("reconcile", "--totals", tmp_path / "t.csv").err
    assert (
        run("reconcile", "--totals", tmp_path / "t.csv", "--unit", "thousands", "--format", "json").rows[0]["theirs"]
        == 31000
    )
