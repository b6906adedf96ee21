"""A panel saved in many ways gives the clean result, or a message that names the row."""

from datetime import date

import openpyxl
import pandas as pd
import pytest

HEADER = ["bank", "period", "loans", "provisions"]
QUARTERS = [(2009, 3), (2009, 4), (2010, 1), (2010, 2)]
FIGURES = {
    "Cañada": [(1234567.5, 1500), (1300000, -250.25), (1350000, 1.125), (1400000, 4000)],
    "B": [(900, 1), (950, 2), (990, 3), (1000, 4)],
}
RATES = ["--alpha", "0.01", "--beta", "0.002", "--format", "json"]


def last_day(year, quarter):
    return date(year, 3 * quarter, 30 + (quarter in (1, 4)))


def rows(period=lambda year, quarter: f"{year}Q{quarter}", number=lambda value: value):
    return [
        [bank, period(*when), *map(number, figures)]
        for bank, history in FIGURES.items()
        for when, figures in zip(QUARTERS, history, strict=True)
    ]


def text(table=None, separator=",", header=HEADER):
    def cell(value):
        return f'"{value}"' if separator in str(value) else str(value)

    return "".join(separator.join(map(cell, row)) + "\n" for row in [header, *(table or rows())])


def european(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def with_periods(period):
    return text(rows(period=period))


SAVED = {
    "utf-8 with a mark": text().encode("utf-8-sig"),
    "utf-16": text(separator="\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-le"),
    "windows": text().replace("\n", "\r\n").encode("cp1252"),
    "old mac lines": text().replace("\n", "\r"),
    "pipes": text(separator="|"),
    "excel's hint": "sep=;\n" + text(separator=";"),
    "decimal commas": text(rows(number=lambda value: str(value).replace(".", ",")), ";"),
    "european thousands": text(rows(number=european), ";"),
    "quoted european": text(rows(number=european)),
    "thousands": text(rows(number="{:,}".format)),
    "spaces for thousands": text(rows(number=lambda value: european(value).replace(".", "\u202f")), ";"),
    "apostrophes": text(rows(number=lambda value: f"{value:,}".replace(",", "'"))),
    "accounting": text(rows(number=lambda value: f"(${-value:,})" if value < 0 else f" ${value:,} ")),
    "true minus": text().replace("-", "\u2212"),
    "titles, blanks and notes": 'Loans, by "bank"\nin pesos,,,\n\n'
    + text().replace("\nB", "\n\n,,,\n  \nB", 1)
    + "\nSource: central bank\n",
    "case and spaces": text(header=[" BANK", "Quarter ", "Loans", "PROVISIONS"]).replace("B,2010", "b ,2010"),
    "trailing separators": text().replace("\n", ",\n"),
    "spaces after commas": text().replace(",", ", "),
    "Q3-2009": with_periods(lambda year, quarter: f"Q{quarter}-{year}"),
    "2009 q3": with_periods(lambda year, quarter: f"{year} q{quarter}"),
    "2009-09": with_periods(lambda year, quarter: f"{year}-{3 * quarter:02d}"),
    "30/09/2009": with_periods(lambda *when: f"{last_day(*when):%d/%m/%Y}"),
    "9/30/09": with_periods(lambda *when: f"{last_day(*when):%m/%d/%y}".lstrip("0")),
    "30-Sep-2009": with_periods(lambda *when: f"{last_day(*when):%d-%b-%Y}"),
    "first day, with a time": with_periods(lambda year, quarter: f"{year}-{3 * quarter - 2:02d}-01 00:00:00"),
    "day numbers": with_periods(lambda *when: (last_day(*when) - date(1899, 12, 30)).days),
}


@pytest.fixture
def simulate(tmp_path, cli):
    def run(contents, *flags):
        if contents is not None:
            (tmp_path / "panel").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return cli("simulate", "--panel", tmp_path / "panel", *RATES, *flags)

    return run


@pytest.fixture
def clean(simulate):
    return simulate(text()).rows


def test_the_clean_panel(clean):
    assert [(row["bank_id"], row["period"], row["specific_provision"]) for row in clean[4:6]] == [
        ("Cañada", "2009Q3", 1500),
        ("Cañada", "2009Q4", -250.25),
    ]
    assert clean[5]["general_allowance"] == pytest.approx(654.325 + 2600 + 250.25)


@pytest.mark.parametrize("way", SAVED)
def test_text_however_it_was_saved(simulate, clean, way):
    assert simulate(SAVED[way]).rows == clean


def test_a_workbook_with_a_title_dates_and_a_notes_sheet(tmp_path, simulate, clean):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in [["Loans by bank"], [], HEADER, *rows(period=last_day)]:
        sheet.append([None, *row])
    book.save(tmp_path / "panel")
    assert simulate(None).rows == clean
    book.copy_worksheet(sheet)
    book.save(tmp_path / "panel")
    assert "choose one with --sheet" in simulate(None).err
    assert simulate(None, "--sheet", "data").rows == clean


def test_parquet_and_stata(tmp_path, simulate, clean):
    frame = pd.DataFrame(rows(period=lambda *when: pd.Timestamp(last_day(*when))), columns=HEADER)
    frame.to_parquet(tmp_path / "panel")
    assert simulate(None).rows == clean
    for version in (114, 118):
        frame.to_stata(tmp_path / "panel", convert_dates={"period": "tq"}, version=version, write_index=False)
        assert simulate(None).rows == clean


def test_other_names_and_encodings_by_flag(simulate, clean):
    russian = text(header=["банк", "period", "кредиты", "provisions"]).replace("Cañada", "Canada").encode("cp1251")
    ran = simulate(russian, "--encoding", "cp1251", "--column", "bank=банк", "--column", "loans=Кредиты")
    assert [row["general_allowance"] for row in ran.rows] == [row["general_allowance"] for row in clean]


def test_year_to_date_flows(simulate):
    ran = simulate(
        "period,loans,provisions\n2009Q3,100,9\n2009Q4,100,12\n2010Q1,100,2\n2010Q3,100,8\n", "--year-to-date"
    )
    assert ran.table["specific_provision"].to_list() == [None, 3, 2, None]


def test_a_panel_that_looks_cumulative_gets_a_warning(simulate):
    lines = [f"{2000 + n // 4}Q{n % 4 + 1},100,{n % 4 + 1}" for n in range(12)]
    assert "--year-to-date" in simulate("\n".join(["period,loans,provisions", *lines])).err


ONE_BANK = "period;loans;provisions\n"
REFUSED = [
    (
        ONE_BANK + "2009Q1;1;1\n2009Q2;1;1\nQ1-2009;2;2\n",
        "row 4, column period: the period Q1-2009 is a duplicate of row 2",
    ),
    (
        ONE_BANK + "01/03/2009;1;1\n01/06/2009;1;1\n",
        "row 2, column period: '01/03/2009' could be day first or month first",
    ),
    (
        ONE_BANK + "31/03/2009;1;1\n06/30/2009;1;1\n",
        "row 3, column period: '06/30/2009' is not a date in the order dmy",
    ),
    (ONE_BANK + "2009Q1;1;1\n2009;1;1\n", "row 3, column period: '2009' is a year"),
    (ONE_BANK + "2009-06;1;1\n2009-11;1;1\n", "5 months apart"),
    (ONE_BANK + "2009Q1;1;1\nTotal;1;1\n", "row 3, column period: 'Total' is not a period"),
    (
        ONE_BANK + "2009Q1;1,234;1\n2009Q2;980;1\n",
        "row 2, column loans: '1,234' could hold a decimal mark or a thousands",
    ),
    (
        ONE_BANK + "2009Q1;1.5;1\n2009Q2;1,5;1\n",
        "row 3, column loans: '1,5' and '1.5' in row 2 use different decimal marks",
    ),
    (ONE_BANK + "\n2009Q1;12 apples;1\n", "row 3, column loans: '12 apples' is not a number"),
    (ONE_BANK + "2009Q1;100;5%\n", "'5%' is not a number"),
    (ONE_BANK + "2009Q1;100;-\n", "could mean zero or unknown"),
    (ONE_BANK + "2009Q1;1e999;1\n", "too large"),
    (ONE_BANK + "2009Q1;-5;1\n", "is negative"),
    (ONE_BANK + "2009Q1;1;1\n2009Q2;1", "row 3: 2 cells, where the header has 3"),
    ("period,loans,provisions\n2009Q1,1,1\n2009Q2,1,200,5\n", "row 3: 4 cells"),
    ('period,loans,provisions,note\n2009Q1,1,1,"open\n2009Q2,1,1,x\n', "row 2: a quote is never closed"),
    ("period,loans,loans,provisions\n2009Q1,1,2,1\n", "two columns are called loans"),
    (
        "bank,period,loans,provisions\nA,2009Q1,1,1\nTotal,2009Q1,1,1\n",
        "row 3, column bank: 'Total' looks like a total",
    ),
    ("bank,period,loans,provisions\nA,2009Q1,1,1\n,2009Q2,1,1\n", "row 3, column bank: the empty cell needs a value"),
    ("period,credit,provisions\n2009Q1,1,1\n", "--column loans=NAME"),
    (ONE_BANK, "has no rows"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
]


@pytest.mark.parametrize(("contents", "cause"), REFUSED)
def test_what_is_unclear_is_never_guessed(simulate, contents, cause):
    ran = simulate(contents)
    assert (ran.code, "panel" in ran.err, cause in ran.err) == (2, True, True), ran.err


def test_flags_settle_what_the_file_cannot(simulate):
    contents = ONE_BANK + "01/03/2009;1,234;1\n01/06/2009;980;1\n"
    ran = simulate(contents, "--date-order", "dmy", "--decimal", ".")
    assert ran.table.select("period", "loans").rows() == [("2009Q1", 1234), ("2009Q2", 980)]


def test_a_figure_repeated_on_every_category_is_remarked_on(simulate):
    lines = ["period,category,loans,provisions,equity,net_income", "2009,homes,900,4,50,", "2009,cards,100,4,50,5"]
    ran = simulate("\n".join(lines))
    assert ran.table.select("loans", "specific_provision", "roe_without_rule").row(0) == (1000, 8, 0.1)
    assert "provisions is the same in all of a bank's categories, and was added up" in ran.err
    assert "equity is the same in all of a bank's categories, and was counted once" in ran.err


def test_one_stray_byte_does_not_spoil_the_rest(simulate, clean):
    assert simulate(text().encode() + b"Source: \x93the bank\x94\n").rows == clean
