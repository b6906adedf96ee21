"""A run that finishes: unsound downloads, missing banks and superseded files."""

import shlex

import polars as pl
import pytest

from support.exports import row, write_export
from support.filings import day_of, edit_cells, plain_quarter, read_zip, write_zip
from support.warehouses import backfill, bank_quarter, mart, mart_bytes

QUARTERS = ("2016Q1", "2016Q2", "2016Q3", "2016Q4")
GIANT, BANKS = 1, range(1, 121)


def loans(bank, quarter):
    """The industry lends 1,200 more each quarter. The giant has 6% of it."""
    return (8000 if bank == GIANT else 1000) + 10 * QUARTERS.index(quarter)


def filing(folder, quarter, without=(), **changes):
    n = 1 + QUARTERS.index(quarter)
    cells = {"RCON2170": 20_000, "RIAD4230": 10 * n, "RIAD4460": 100 * n} | changes
    banks = {bank: {"RCON2122": loans(bank, quarter)} | cells for bank in BANKS if bank not in without}
    return plain_quarter(folder, quarter, banks)


def fdic_rows(quarters=QUARTERS):
    return [
        row(
            5000 + bank,
            quarter,
            RSSDID=bank,
            ASSET=20_000,
            LNLSGR=loans(bank, quarter),
            LNATRES=20,
            ELNATR=10 * n,
            EQCDIV=100 * n,
        )
        for n, quarter in enumerate(QUARTERS, 1)
        for bank in BANKS
        if quarter in quarters
    ]


@pytest.fixture
def serve(tmp_path, services):
    def offer(quarter, body=None, **changes):
        day = day_of(quarter)
        services.cdr[f"{day[:2]}/{day[2:4]}/{day[4:]}"] = (
            body or filing(tmp_path / "served", quarter, **changes).read_bytes()
        )

    for quarter in QUARTERS:
        offer(quarter)
    services.fdic = pl.DataFrame(fdic_rows())
    return offer


@pytest.fixture
def root(tmp_path):
    return tmp_path / "w"


@pytest.fixture
def run(root, cli):
    def command(name, *flags):
        window = ("--from", "2016Q1", "--to", "2016Q4") * (name == "backfill" and "--input" not in flags)
        return cli(name, *window, *flags, "--warehouse", root, *["--no-prefect"] * (name != "rebuild"))

    return command


def industry(root, column):
    return mart(root, "industry_quarters")[column].to_list()


def found(root, *checks):
    return mart(root, "quality_findings").filter(pl.col("check").is_in(checks)).select("quarter", "check").rows()


def without_roster(path):
    return write_zip(path, {name: b"no table" if "POR" in name else data for name, data in read_zip(path).items()})


def followed(cli, refusal):
    """Run the command that a refusal advises."""
    [command] = (line for line in refusal.err.splitlines() if line.strip().startswith("dynprov "))
    return cli(*shlex.split(command)[1:])


def plant_three(tmp_path, serve):
    serve("2016Q1", without_roster(filing(tmp_path, "2016Q1")).read_bytes())
    serve("2016Q2", RCON2170=5)
    serve("2016Q4", RIAD4230=48)


@pytest.mark.parametrize("flags", [(), ("--no-reconcile",)])
def test_the_fdic_serves_each_unsound_quarter_in_one_run(tmp_path, root, serve, run, flags):
    plant_three(tmp_path, serve)
    ran, faults = run("backfill", *flags), [("2016Q1", "unreadable"), ("2016Q2", "fails_checks")]
    faults += [("2016Q4", "sources_disagree")] * (not flags)
    assert ran.code == 0, ran.err
    assert found(root, "unreadable", "fails_checks", "sources_disagree") == faults
    assert industry(root, "source") == ["fdic", "fdic", "cdr", "cdr" if flags else "fdic"]
    assert industry(root, "provisions")[:3] == [1200] * 3
    assert all(f"set aside in {quarter}" in ran.out for quarter, _ in faults)
    breaks = mart(root, "series_breaks").filter(name="stand_in_source")
    assert breaks.select("quarter", "until").rows() == [("2016Q1", "2016Q2"), ("2016Q4", None)][: len(faults) - 1]


def test_it_is_tried_again_only_when_its_file_or_the_code_changes(tmp_path, root, serve, run):
    plant_three(tmp_path, serve)
    run("backfill")
    for command in ("backfill", "update"):
        ran = run(command)
        assert (ran.code, "Nothing new" in ran.out, "validate" in ran.err) == (0, True, False), ran.err
    before = mart(root, "bank_quarters")
    assert (run("rebuild").code, mart(root, "bank_quarters").equals(before)) == (0, True)

    serve("2016Q2")
    assert "(1 read, 3 unchanged)" in run("update", "--recent", "0").out
    assert industry(root, "source") == ["fdic", "cdr", "cdr", "fdic"]
    assert found(root, "fails_checks") == []

    # Other settings are another recipe, as other code is.
    (root / "settings.toml").write_text(
        '[items.salaries]\ndescription = "Salaries"\nkind = "flow"\ncall = "RIAD4135"\n'
    )
    ran = run("rebuild")
    assert ran.code == 0, ran.err
    assert ("has not changed" in ran.err, found(root, "sources_disagree")) == (
        False,
        [("2016Q4", "sources_disagree")],
    )


def test_a_release_with_files_set_aside_is_built_again(tmp_path, root, serve, run, cli):
    plant_three(tmp_path, serve)
    run("backfill")
    release = cli("releases", "--warehouse", root, "--format", "json").rows[0]["release"]
    assert run("rebuild", "--release", release, "--into", tmp_path / "again").code == 0
    for name in ("bank_quarters", "quality_findings"):
        assert mart(tmp_path / "again", name).equals(mart(root, name))


def test_a_file_that_was_set_aside_can_be_accepted_or_dropped(tmp_path, root, serve, run):
    plant_three(tmp_path, serve)
    run("backfill")
    assert run("rebuild", "--accept", "2016Q4", "--drop", "2016Q1").code == 0
    assert (industry(root, "source"), industry(root, "provisions")[-1]) == (["fdic", "cdr", "cdr"], 120 * 18)


def test_a_miss_on_a_side_item_only_marks_it(root, serve, run):
    serve("2016Q2", RIAD4460=230)
    ran = run("backfill")
    assert (ran.code, industry(root, "source"), found(root, "item_unconfirmed")) == (
        0,
        ["cdr"] * 4,
        [("2016Q2", "item_unconfirmed")],
    )
    assert "dividends_ytd (2016Q2)" in ran.out


@pytest.mark.parametrize("fault", [{"RCON2170": 5}, {"RIAD4230": 99}])
def test_a_published_quarter_keeps_its_last_good_version(root, serve, run, fault):
    run("backfill")
    before = mart(root, "bank_quarters")
    serve("2016Q3", **fault)
    ran = run("update")
    assert (ran.code, "the last good version stays" in ran.out, mart(root, "bank_quarters").equals(before)) == (
        0,
        True,
        True,
    )
    assert "Nothing new" in run("update").out


def test_where_no_source_is_sound_one_command_gets_past_every_fault(tmp_path, root, serve, run, services, cli):
    plant_three(tmp_path, serve)
    services.fdic = pl.DataFrame(fdic_rows(["2016Q3", "2016Q4"]))
    ran = run("backfill")
    assert (ran.code, "2016Q1: " in ran.err, "loans_within_assets" in ran.err, (root / "marts").exists()) == (
        2,
        True,
        True,
        False,
    )
    assert (followed(cli, ran).code, industry(root, "source")) == (0, ["cdr", "fdic"])


def test_the_users_own_files_stop_the_run_with_every_fault(tmp_path, root, run, cli):
    folder = tmp_path / "my files"
    without_roster(filing(folder, "2016Q1")), filing(folder, "2016Q2", RCON2170=5)
    filing(folder, "2016Q3"), filing(folder, "2016Q4", RIAD4230=48)
    write_export(folder / "fdic.csv", *fdic_rows())
    ran = run("backfill", "--input", folder)
    assert (ran.code, [f"  {quarter}: " in ran.err for quarter in QUARTERS]) == (2, [True, True, False, True]), ran.err
    assert (followed(cli, ran).code, industry(root, "quarter")) == (0, ["2016Q3"])


def test_one_slow_first_reply_does_not_drop_a_service(root, serve, run, services, monkeypatch):
    monkeypatch.setenv("DYNPROV_CDR_PATIENCE_SECONDS", "1")
    services.faults["cdr page"] = ["stall"]
    assert (run("backfill").code, industry(root, "source")) == (0, ["cdr"] * 4)


def test_a_missing_giant_is_filled_from_the_second_source(root, serve, run):
    serve("2016Q2", without=[GIANT])
    ran = run("backfill")
    assert (industry(root, "credit_growth"), bank_quarter(root, GIANT, "2016Q2")["source"]) == (
        [None, 1200, 1200, 1200],
        "fdic",
    )
    assert (found(root, "bank_filled", "bank_missing"), "large banks filled in" in ran.out) == (
        [("2016Q2", "bank_filled")],
        True,
    )


@pytest.mark.parametrize("lacking", [["2016Q2"], ["2016Q2", "2016Q3"], ["2016Q4"]])
def test_with_no_second_source_the_quarter_is_partial_and_has_no_growth(tmp_path, root, run, cli, lacking):
    for quarter in QUARTERS:
        filing(tmp_path / "in", quarter, without=[GIANT] * (quarter in lacking))
    ran = run("backfill", "--input", tmp_path / "in")
    assert (found(root, "bank_missing"), "SYNTHETIC 1 " in ran.out) == ([(lacking[0], "bank_missing")], True)
    assert found(root, "partial_quarter") == [(quarter, "partial_quarter") for quarter in lacking]
    for before, quarter, growth in zip(QUARTERS, QUARTERS[1:], industry(root, "credit_growth")[1:], strict=False):
        assert growth == (None if quarter in lacking else 1190 if before in lacking else 1200)
    rates = ("--set", "alpha=0.5", "--set", "beta=0.01", "--start", "2016Q2")
    fund = cli("simulate", "--bank", "US", *rates, "--warehouse", root, "--format", "json")
    assert (fund.table["general_provision"].abs().max() < 1000, lacking[0] in fund.err) == (True, True)


def test_a_giant_whose_loans_turn_up_in_another_bank_is_presumed_merged(tmp_path, root):
    filing(tmp_path / "in", "2016Q1")
    path = filing(tmp_path / "in", "2016Q2", without=[GIANT])
    write_zip(path, edit_cells(read_zip(path), "RCON2122", lambda own: own + 8010, bank=2))
    backfill(root, tmp_path / "in")
    assert (found(root, "merger_presumed", "bank_missing"), industry(root, "credit_growth")) == (
        [("2016Q2", "merger_presumed")],
        [None, 1200],
    )


def test_a_partial_file_does_not_replace_a_whole_quarter_unasked(tmp_path, root, run):
    backfill(root, *(filing(tmp_path / "in", quarter) for quarter in QUARTERS))
    before, partial = mart_bytes(root), filing(tmp_path, "2016Q4", without=[GIANT])
    ran = run("backfill", "--input", partial)
    assert (ran.code, "SYNTHETIC 1 " in ran.err, "--accept 2016Q4" in ran.err, mart_bytes(root)) == (
        2,
        True,
        True,
        before,
    )
    assert (run("backfill", "--input", partial, "--accept", "2016Q4").code, industry(root, "credit_growth")[-1]) == (
        0,
        None,
    )


def test_an_older_file_undoes_an_amendment_only_on_request(tmp_path, root, run):
    first, amended = filing(tmp_path / "first", "2016Q1"), filing(tmp_path / "amended", "2016Q1", RIAD4230=11)
    backfill(root, first)
    backfill(root, amended)
    ran = run("backfill", "--input", first)
    assert (ran.code, "add --accept 2016Q1" in ran.err, industry(root, "provisions")) == (0, True, [1320])
    assert (run("backfill", "--input", first, "--accept", "2016Q1").code, industry(root, "provisions")) == (0, [1200])


def test_a_file_with_earlier_submissions_is_known_to_be_older(tmp_path, root, run):
    amended = filing(tmp_path / "amended", "2016Q1", RIAD4230=11)
    write_zip(
        amended, {name: data.replace(b"2020-01-01T", b"2021-06-01T", 1) for name, data in read_zip(amended).items()}
    )
    backfill(root, amended)
    ran = run("backfill", "--input", filing(tmp_path / "first", "2016Q1"))
    assert ("is older than what is published" in ran.err, industry(root, "provisions")) == (True, [1320])
