import polars as pl
import pytest

from support.chicago import write_chicago_zip
from support.filings import edit_cells, read_zip, write_zip
from support.warehouses import assert_same_marts, backfill, mart, mart_bytes, small_economy

NAME = "FFIEC CDR Call Bulk All Schedules {}.zip"


@pytest.fixture
def download(tmp_path, cli, services, cycle_inputs):
    """Run backfill against services that list 2005Q1 to 2005Q3."""
    services.offer(
        [
            *(cycle_inputs / NAME.format(day) for day in ("03312005", "06302005", "09302005")),
            *cycle_inputs.glob("*.csv"),
        ]
    )
    return lambda *flags: cli("backfill", "--from", "2005Q1", "--warehouse", tmp_path / "w", "--no-prefect", *flags)


def sources(root):
    return dict(mart(root, "industry_quarters").select("quarter", "source").rows())


def as_fdic(cycle):
    rows = mart(cycle, "bank_quarters").filter(pl.col("quarter") < "2006")
    day = pl.col("report_date").dt.strftime("%Y%m%d")
    return rows.select(CERT="fdic_cert", REPDTE=day, LNLSGR="loans", ASSET="assets", ELNLOS="provisions_ytd").reverse()


def test_downloads_give_the_same_marts_as_input(tmp_path, download, cycle_inputs, services):
    ran = download()
    assert (ran.code, "2005Q4 is not out yet" in ran.err) == (0, True), ran.err
    backfill(tmp_path / "from-files", *(p for p in cycle_inputs.iterdir() if "transf" not in p.name), last="2005Q3")
    assert_same_marts(tmp_path / "w", tmp_path / "from-files")
    assert ("Nothing new" in download().out, len(services.asked("cdr"))) == (True, 3)


@pytest.mark.parametrize("fault", ["empty", "html", "cut", "half", "504", "stall"])
def test_a_passing_fault_is_retried_and_nothing_bad_is_kept(tmp_path, download, services, monkeypatch, fault):
    monkeypatch.setenv("DYNPROV_STALL_SECONDS", "0.7")
    services.faults["cdr"] = [fault, fault]
    assert download("--to", "2005Q1").code == 0
    assert services.asked("cdr") == ["03/31/2005"] * 3
    assert [path.read_bytes() for path in (tmp_path / "w" / "raw").rglob("*.zip")] == [services.cdr["03/31/2005"]]


def test_retry_after_is_honoured(download, services):
    services.faults["cdr"] = ["429"]
    assert download("--to", "2005Q1").code == 0
    first, second = (moment for name, _, moment in services.requests if name == "cdr")
    assert second - first >= 1


def test_requests_keep_their_pace(download, services, monkeypatch):
    monkeypatch.setenv("DYNPROV_PAUSE_SECONDS", "0.3")
    assert download("--to", "2005Q2").code == 0
    first, second = (moment for name, _, moment in services.requests if name == "cdr")
    assert second - first >= 0.3


@pytest.mark.parametrize(
    ("faults", "tries", "cause"),
    [
        (["empty"] * 9, 4, "the reply was empty (tried 4 times)"),
        (["html"] * 9, 4, "web page"),
        (["stall", "504", "504", "504", "504"], 4, "504"),
        (["429 for a day"], 1, "a wait of 86400 s"),
        (["huge"], 1, "over the limit of 512 MiB"),
    ],
)
def test_a_lasting_fault_ends_in_a_clear_error(tmp_path, download, services, monkeypatch, faults, tries, cause):
    monkeypatch.setenv("DYNPROV_STALL_SECONDS", "0.7")
    services.faults["cdr"] = faults
    ran = download("--to", "2005Q1", "--source", "cdr")
    assert (ran.code, "2005Q1: cdr:" in ran.err, cause in ran.err, len(services.asked("cdr"))) == (
        1,
        True,
        True,
        tries,
    ), ran.err
    assert not list((tmp_path / "w" / "raw").rglob("*.zip"))


def test_each_quarter_falls_back_to_the_next_source_and_is_upgraded_later(
    tmp_path, download, services, cycle, monkeypatch
):
    monkeypatch.setenv("DYNPROV_PAGE_ROWS", "50")
    filings = dict(small_economy("2005Q1", "2010Q4").filings())
    services.offer([write_chicago_zip(filings["2005Q1"], "2005Q1", tmp_path)])
    services.faults["cdr"] = ["empty"] * 4
    withdrawn = services.cdr.pop("06/30/2005")
    services.fdic = as_fdic(cycle)
    ran = download("--to", "2005Q3")
    assert sources(tmp_path / "w") == {"2005Q1": "chicago", "2005Q2": "fdic", "2005Q3": "cdr"}, ran.err
    assert [offset for day, offset in services.asked("fdic") if day == "REPDTE:20050630"] == ["0", "50", "100"]
    expected = (
        mart(cycle, "bank_quarters").filter(pl.col("quarter") <= "2005Q3").select("bank_id", "loans", "provisions")
    )
    assert mart(tmp_path / "w", "bank_quarters").select(expected.columns).equals(expected)

    services.cdr["06/30/2005"] = withdrawn
    assert download("--to", "2005Q3").code == 0
    assert set(sources(tmp_path / "w").values()) == {"cdr"}


def test_fdic_pages_are_checked_against_their_total(download, services, cycle):
    services.fdic, services.fdic_extra_total = as_fdic(cycle), 1
    ran = download("--to", "2005Q1", "--source", "fdic")
    assert (ran.code, "counts 121 banks, but its pages held 120" in ran.err) == (1, True)


def test_one_bad_quarter_does_not_waste_the_others(tmp_path, download, services):
    withdrawn = services.cdr.pop("06/30/2005")
    ran = download()
    assert (ran.code, "2005Q2: cdr: not listed" in ran.err, (tmp_path / "w" / "marts").exists()) == (1, True, False)
    assert "(0 read, 2 unchanged)" in download("--skip", "2005Q2").out
    services.cdr["06/30/2005"] = withdrawn
    assert "(1 read, 2 unchanged)" in download().out
    assert sorted(services.asked("cdr")) == ["03/31/2005", "06/30/2005", "09/30/2005"]


def test_with_no_service_at_all_the_run_gives_up_and_says_so(tmp_path, cli):
    ran = cli("backfill", "--warehouse", tmp_path / "w", "--no-prefect")
    assert (ran.code, "no connection" in ran.err, "stopped answering" in ran.err) == (1, True, True)


def test_fred_never_fails_a_run(tmp_path, download, services):
    services.faults["fred"] = ["html"] * 4
    ran = download("--to", "2005Q1")
    macro = mart(tmp_path / "w", "macro_quarters")
    assert (
        ran.code,
        "GDPC1 was not refreshed" in ran.err,
        macro["real_gdp"].count(),
        macro["recession"].count() > 0,
    ) == (0, True, 0, True)


@pytest.mark.parametrize(("date_column", "missing"), [("DATE", "."), ("observation_date", "")])
def test_both_of_freds_layouts_load(tmp_path, cycle_inputs, date_column, missing):
    (tmp_path / "gdp").write_text(
        f"{date_column},GDPC1\n2005-01-01,100.0\n2005-04-01,102.0\n2005-07-01,{missing}\n2005-10-01,99.125\n"
    )
    backfill(tmp_path / "w", tmp_path / "gdp", cycle_inputs / NAME.format("03312005"))
    rows = mart(tmp_path / "w", "macro_quarters").select("quarter", "real_gdp", pl.col("gdp_growth").round(9)).rows()
    assert rows == [("2005Q1", 100, None), ("2005Q2", 102, 0.02), ("2005Q3", None, None), ("2005Q4", 99.125, None)]


@pytest.fixture
def update(tmp_path, cli, download):
    assert download().code == 0
    return lambda *flags: cli("update", "--warehouse", tmp_path / "w", "--no-prefect", *flags)


def test_an_update_with_only_a_new_readme_changes_nothing(tmp_path, update, services, cycle_inputs):
    before = mart_bytes(tmp_path / "w")
    repacked = read_zip(cycle_inputs / NAME.format("06302005")) | {"Readme.txt": b"SYNTHETIC, as of next month"}
    services.cdr["06/30/2005"] = write_zip(tmp_path / "again.zip", repacked).read_bytes()
    ran = update()
    assert (ran.code, "Nothing new" in ran.out, mart_bytes(tmp_path / "w")) == (0, True, before)


def test_an_update_takes_the_new_quarter(tmp_path, update, services, cycle_inputs):
    services.offer([cycle_inputs / NAME.format("12312005")])
    assert "(1 read, 3 unchanged)" in update("--recent", "1").out
    assert services.asked("cdr")[3:] == ["09/30/2005", "12/31/2005"]
    assert mart(tmp_path / "w", "revisions").is_empty()


def test_an_amendment_changes_exactly_the_rows_that_it_should(tmp_path, update, services, cycle_inputs):
    root, bank = tmp_path / "w", 9000050
    before = mart(root, "bank_quarters")
    amended = edit_cells(read_zip(cycle_inputs / NAME.format("06302005")), "RIAD4340", lambda v: v + 100, bank)
    services.cdr["06/30/2005"] = write_zip(tmp_path / "amended.zip", amended).read_bytes()
    assert "(1 read, 2 unchanged)" in update().out

    def moved(quarter, by):
        return ((pl.col("bank_id") == str(bank)) & (pl.col("quarter") == quarter)) * by

    expected = before.with_columns(
        net_income_ytd=pl.col("net_income_ytd") + moved("2005Q2", 100),
        net_income=pl.col("net_income") + moved("2005Q2", 100) + moved("2005Q3", -100),
    )
    assert mart(root, "bank_quarters").equals(expected)
    revised = mart(root, "revisions").select(
        "revision", "quarter", "bank_id", "item", pl.col("new_value") - pl.col("old_value"), "change"
    )
    assert revised.rows() == [
        (1, "2005Q2", str(bank), "net_income", 100, "amended"),
        (1, "2005Q2", str(bank), "net_income_ytd", 100, "amended"),
        (1, "2005Q3", str(bank), "net_income", -100, "knock_on"),
    ]
    assert len(list((root / "raw").rglob("*06302005.zip"))) == 2

    services.offer([cycle_inputs / NAME.format("06302005")])
    ran = update()
    assert ("add --accept 2005Q2" in ran.err, mart(root, "bank_quarters").equals(expected)) == (True, True)
    update("--accept", "2005Q2")
    assert mart(root, "bank_quarters").equals(before)
    assert mart(root, "revisions")["revision"].to_list() == [1, 1, 1, 2, 2, 2]


def test_a_held_quarter_is_not_traded_for_a_worse_source(tmp_path, update, services, cycle):
    services.fdic = as_fdic(cycle).filter(pl.col("REPDTE") < "20051231")
    services.faults["cdr"] = ["504"] * 4
    ran = update()
    assert (ran.code, "2005Q1 was kept as it is" in ran.err, set(sources(tmp_path / "w").values())) == (
        1,
        True,
        {"cdr"},
    )
