"""Files from the FDIC, the CDR and FRED, in the forms in which people have them."""

import gzip
import io
import json
import zipfile

import pytest

from dynprov.schemas.errors import DynprovError
from support.filings import plain_quarter
from support.tables import as_csv, as_stata, as_xlsx, zipped
from support.warehouses import backfill, bank_quarter, mart

FIELDS = ["CERT", "REPDTE", "NAMEFULL", "ASSET", "LNLSGR", "LNATRES", "ELNATR", "EQ"]
ROWS = [[11, 20080331, "SYNTHETIC", 2000, 1000, 15, 2, 200], [11, 20080630, "SYNTHETIC", 2100, 1100, 16, 5, 210]]


def export(**changes):
    """Each change renames a field, and may give it other values."""
    columns = {name: (name, *column) for name, *column in zip(FIELDS, *ROWS, strict=True)}
    columns |= {name: (*new, *columns[name][len(new) :]) for name, new in changes.items()}
    return list(zip(*columns.values(), strict=True))


@pytest.fixture
def load(tmp_path):
    def run(files):
        for name, data in files.items():
            (tmp_path / name).write_bytes(data)
        backfill(tmp_path / "w", *(tmp_path / name for name in files))
        return tmp_path / "w"

    return run


EXPORTS = {
    "net loans": as_csv(export(LNLSGR=["LNLSNET", 985, 1084])),
    "quarterly provision": as_csv(export(ELNATR=["ELNATQ", 2, 3])),
    "risdate": as_csv(export(REPDTE=["RISDATE"])),
    "gzip": gzip.compress(as_csv(export())),
    "xlsx": as_xlsx(export()),
    "zipped Stata": zipped({"a.dta": as_stata(export())}),
    "gzipped JSON": gzip.compress(json.dumps([dict(zip(FIELDS, row, strict=True)) for row in ROWS]).encode()),
    "topic files": zipped(
        {
            "All_Reports_Loans.csv": as_csv(
                [row[:6] for row in export(CERT=["cert"], REPDTE=["repdte", "3/31/2008", "6/30/2008"])]
            ),
            "All_Reports_Income.csv": as_csv([(*row[:2], *row[6:]) for row in export()]),
            "All_Reports_readme.htm": b"<html></html>",
        }
    ),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_in_any_form(load, form):
    rows = mart(load({"export": EXPORTS[form]}), "bank_quarters")
    assert rows.select("loans", "allowance", "provisions").rows() == [(1000, 15, 2), (1100, 16, 3)]


def test_a_check_that_fails_for_want_of_a_field_names_it(load):
    with pytest.raises(DynprovError, match="loans: the input has no LNLSGR"):
        load({"a.csv": as_csv(export(LNLSGR=["DEP"]))})


def test_small_banks_farm_arrears_count_and_capital_that_is_not_filed_is_unknown(load):
    fields = [*FIELDS, "LNAG", "P9AG", "NAAG", "P9AGSM", "NAAGSM", "RBCT1J", "RBCT2", "RBCRWAJ"]
    rows = [
        [11, 20200331, *ROWS[0][2:], 300, None, None, 4, 6, 190, 0, None],
        [22, 20200331, *ROWS[0][2:], 300, 1, 2, None, None, 570, 40, 15.25],
        [33, 20200331, *ROWS[0][2:], 300, 1, 2, None, None, 570, 0, 15.25],
    ]
    root = load({"a.csv": as_csv([fields, *rows])})
    farms = mart(root, "loan_categories").filter(category="agriculture")
    assert farms.select("past_due_90", "nonaccrual").rows() == [(4, 6), (1, 2), (1, 2)]
    assert mart(root, "bank_quarters")["total_capital"].to_list() == [None, 610, 570]


def subset(*days):
    def part(codes, cells):
        head = [
            "Reporting Period End Date",
            "IDRSSD",
            "Financial Institution Name",
            "Financial Institution Filing Type",
        ]
        rows = ([day, 111, "SYNTHETIC", "051", *cells(n), ""] for n, day in enumerate(days, start=1))
        return as_csv([[*head, *codes, ""], [""] * 4 + ["CAPTION"] * len(codes) + [""], *rows], "\t")

    name = "FFIEC CDR Call Subset of Schedules 2017({} of 2).txt"
    balances = part(["RCON2170", "RCON3123", "RCON5369", "RCONB528"], lambda n: [2000, 15, 10, 990])
    return zipped({name.format(1): balances, name.format(2): part(["RIAD4230"], lambda n: [2 * n * n])})


def test_the_cdrs_yearly_subset_loads_and_never_displaces_a_full_download(tmp_path, load):
    backfill(tmp_path / "w", plain_quarter(tmp_path, "2017Q3", {111: {"RCON2122": 1234}}))
    root = load({"subset.zip": subset("2017-03-31", "2017-06-30", "2017-09-30")})
    assert mart(root, "bank_quarters").select("loans", "provisions").rows()[:2] == [(1000, 2), (1000, 6)]
    assert bank_quarter(root, 111, "2017Q3")["loans"] == 1234
    lacking = mart(root, "quality_findings").filter(quarter="2017Q1", check="missing_schedule")
    assert "get All Schedules" in lacking["message"].item()


def test_the_subset_loads_unzipped_too(tmp_path):
    zipfile.ZipFile(io.BytesIO(subset("2017-03-31", "2017-06-30"))).extractall(tmp_path / "unzipped")
    backfill(tmp_path / "w", tmp_path / "unzipped")
    assert mart(tmp_path / "w", "bank_quarters").select("loans", "provisions").rows() == [(1000, 2), (1000, 6)]


GDP = [["2008-01-01", 16000], ["2008-04-01", 16080]]
SERIES = {
    "both.csv": as_csv([["observation_date", "GDPC1", "USREC"], *([*row, 1] for row in GDP)]),
    "months.csv": as_csv([["DATE", "GDPC1", "USREC"], [*GDP[0], 1], ["2008-02-01", ".", 1], [*GDP[1], 1]]),
    "GDPC1 (1).csv": as_csv([["DATE", "VALUE"], *GDP]),
    "book.xlsx": as_xlsx(
        [["observation_date", "GDPC1"], *GDP], lambda book: book.create_sheet("README").append(["notes"])
    ),
}


@pytest.mark.parametrize("name", SERIES)
def test_freds_files_in_any_form(load, name):
    daily = as_csv([["observation_date", "USRECD"], ["2008-03-30", 1], ["2008-03-31", 1], ["2008-04-01", 1]])
    more = {} if b"USREC" in SERIES[name] else {"daily.csv": daily}
    rows = mart(load({"a.csv": as_csv(export()), name: SERIES[name], **more}), "macro_quarters")
    assert rows.select("quarter", "real_gdp", "recession").rows() == [("2008Q1", 16000, True), ("2008Q2", 16080, True)]


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (zipped({f"{bank}.xbrl.xml": b"<xbrl/>" for bank in range(1001)}), 'XBRL format; get "Call Reports -- Single'),
        (zipped({"BHCF20190331.txt": b"RSSD9001^BHCK2122\n1^2\n"}), "an FR Y-9 file"),
        (b"Call Date;Bank RSSD Identifier;MDRM #;Value\n20080331;1;RCON2122;5\n", "SDF format"),
        (b"CERT,NAME,CITY\n1,A,B\n", "an FDIC list with no report date"),
        (b"bank,period,loans,provisions\nA,2008Q1,1,1\n", "--panel"),
        (as_csv([["observation_date", "GDP"], *GDP]), "this is the series GDP, and a warehouse takes FRED's GDPC1"),
        (as_csv([["observation_date", "GDPC1"], [2007, 15000], [2008, 16000]]), "get it by quarter"),
        (b'CERT,REPDTE,LNLSGR\n1,20080331,"1,234"\n', "numbers with no separators"),
        (b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive; unpack it first"),
    ],
    ids=range(9),
)
def test_a_file_of_no_use_is_named_for_what_it_is(tmp_path, cli, data, said):
    (tmp_path / "file").write_bytes(data)
    ran = cli("backfill", "--input", tmp_path / "file", "--warehouse", tmp_path / "w", "--no-prefect")
    assert (ran.code, said in ran.err) == (2, True), ran.err


def test_an_export_at_the_apis_page_limit_or_in_a_code_page_is_remarked_on(tmp_path):
    rows = ([cert, 20080331, "SYNTH\u00c9TIC", *ROWS[0][3:]] for cert in range(1, 10_001))
    (tmp_path / "a.csv").write_bytes(as_csv([FIELDS, *rows]).decode().encode("cp1252"))
    notes = "\n".join(backfill(tmp_path / "w", tmp_path / "a.csv").notes)
    assert all(said in notes for said in ("exactly 10,000 rows, the limit", "Windows-1252", "is not the industry"))
