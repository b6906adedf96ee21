"""Tables as people really have them give the clean result, or a refusal that names the way in."""

import gzip
import io
import shlex
import zipfile

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dynprov.schemas import limits
from dynprov.schemas.errors import InputError
from dynprov.sources.tables.layout import TableFile
from dynprov.sources.tables.panel import read_panel
from support.tables import CLEAN, FORMATS, HEADER, LAYOUTS, PACKINGS, SPELLINGS, as_csv, as_stata, as_xlsx, zipped

# With alpha 0.01 and beta 0.005, each later quarter adds 0.01 x 100 + 0.005 x loans - provisions.
FUND = [0, 3.5, 6.5, 9]
QUARTERS = [row[1] for row in CLEAN]


@pytest.fixture
def simulate(tmp_path, cli):
    def run(data, flags=""):
        (tmp_path / "table").write_bytes(data)
        rates = ["--alpha", "0.01", "--beta", "0.005", "--format", "json"]
        return cli("simulate", "--panel", tmp_path / "table", *rates, *shlex.split(flags))

    return run


def with_periods(periods):
    return as_csv([HEADER, *([row[0], period, *row[2:]] for row, period in zip(CLEAN, periods, strict=True))])


def merge(cells):
    return lambda book: book.active.merge_cells(cells)


def set_cell(address, value, sheet=None):
    return lambda book: (book.create_sheet(sheet) if sheet else book.active).__setitem__(address, value)


ACROSS = [["Industry totals"], [None, *QUARTERS], ["Loans", 1000, 1100, 1200, 1300], ["Provisions", 2, 3, 4, 5]]
NEGATIVE = as_csv([HEADER, *([*row[:3], -row[3]] for row in CLEAN)])
DAYS = with_periods([17622, 17713, 17805, 17897])
CLEAN_ONES = {
    "year and quarter": (
        as_csv(
            [["bank", "year", "quarter", *HEADER[2:]], *(["A", 2008, n, 900 + 100 * n, n + 1] for n in (1, 2, 3, 4))]
        ),
        "",
    ),
    "year and month": (
        as_csv([["year", "month", *HEADER[2:]], *([2008, 3 * n, 900 + 100 * n, n + 1] for n in (1, 2, 3, 4))]),
        "",
    ),
    "yyyyq": (with_periods([20081, 20082, 20083, 20084]), ""),
    "yyyyqq": (with_periods([200801, 200802, 200803, 200804]), "--frequency quarter"),
    "days since 1960": (DAYS, "--epoch 1960"),
    "negative costs": (NEGATIVE, "--costs negative"),
    "periods across": (as_xlsx(ACROSS), ""),
    "across, with units": (
        as_csv([["item", "unit", *QUARTERS], ["Loans", "stock", *ACROSS[2][1:]], ["Provisions", "flow", 2, 3, 4, 5]]),
        "",
    ),
    "partly labelled": (
        as_stata([[*HEADER, "charter"], *([*row, row[3]] for row in CLEAN)], value_labels={"charter": {2: "State"}}),
        "",
    ),
    "merged cells": (as_xlsx([HEADER, *CLEAN], merge("A2:A5")), ""),
    "full-width digits": (
        with_periods(QUARTERS).decode().translate({48 + n: 0xFF10 + n for n in range(10)}).encode(),
        "",
    ),
    "zipped": (zipped({"panel.csv": with_periods(QUARTERS)}), ""),
    "far cell on another sheet": (as_xlsx([HEADER, *CLEAN], set_cell("XFD1048576", "x", "Other")), ""),
    "far cell on the same": (as_xlsx([HEADER, *CLEAN], set_cell("XFD1048576", "x")), ""),
}
REFUSED = {
    "days since 1960": (DAYS, "row 2, column period: '17622' counts days from an unknown start; give --epoch"),
    "an old Mac's days": (with_periods([38076, 38167, 38259, 38351]), "--epoch"),
    "yyyyqq": (with_periods([200801, 200802, 200803, 200804]), "could be a month or a quarter"),
    "fourth quarters": (with_periods([f"Q4 {year}" for year in range(1995, 1999)]), "--frequency year"),
    "negative costs": (NEGATIVE, "row 2 and 3 more: provisions is negative. If the table shows costs so, give --costs"),
    "an error": (as_xlsx([HEADER, *CLEAN], set_cell("D3", "#REF!")), "row 3, column provisions: '#REF!' is not a"),
    "an unsaved formula": (as_xlsx([HEADER, *CLEAN], set_cell("D3", "=D2+1")), "row 3, column provisions"),
    "a merged amount": (as_xlsx([HEADER, *CLEAN], merge("C2:C3")), "row 3, column loans: '1000' is merged"),
    "text across": (as_xlsx(ACROSS, set_cell("C4", "three")), "provisions of 2008Q2"),
    "two tables": (zipped({"a.csv": NEGATIVE, "b.csv": DAYS}), "a.csv and"),
    "a cut gzip": (gzip.compress(DAYS)[:40], "truncated or damaged"),
    "other digits": (as_csv([HEADER, *CLEAN, ["A", "2009Q1", "\u0661\u0662", 1]]), "row 6, column loans"),
    "a PDF": (b"%PDF-1.7 tables", "this is a PDF; save the table as"),
}


@pytest.mark.parametrize("case", CLEAN_ONES)
def test_the_clean_result(simulate, case):
    rows = simulate(*CLEAN_ONES[case]).table
    assert (rows["period"].to_list(), rows["general_allowance"].to_list()) == (QUARTERS, pytest.approx(FUND))


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_place_and_the_way_in(simulate, case):
    ran = simulate(REFUSED[case][0])
    assert (ran.code, REFUSED[case][1] in ran.err) == (2, True), ran.err


def test_one_quarter_of_each_year_is_a_year(simulate):
    rows = simulate(REFUSED["fourth quarters"][0], "--frequency year").table
    assert rows["period"].to_list() == ["1995", "1996", "1997", "1998"]
    assert rows["general_allowance"].to_list() == pytest.approx(FUND)


def test_releases_can_be_confirmed(simulate):
    assert simulate(NEGATIVE, "--costs positive").table["specific_provision"].to_list() == [-2, -3, -4, -5]


def test_a_year_that_ends_in_march(simulate):
    days = ["Jun-14", "Sep-14", "Dec-14", "Mar-15", "Jun-15", "Sep-15", "Dec-15", "Mar-16", "Jun-16"]
    data = as_csv([HEADER, *(["A", day, 1000, 10 * (n % 4 + 1)] for n, day in enumerate(days))])
    assert "start again after March" in simulate(data, "--ytd").err
    assert "--year-to-date --year-end 3" in simulate(data).err
    assert simulate(data, "--ytd --year-end 3").table["specific_provision"].to_list() == [10] * 9


def test_banks_that_provide_nothing_do_not_hide_the_end_of_the_year(simulate):
    days = ["Jun-14", "Sep-14", "Dec-14", "Mar-15", "Jun-15", "Sep-15", "Dec-15", "Mar-16", "Jun-16"]
    rows = ([bank, day, 1000, cost * (n % 4 + 1)] for bank, cost in (("A", 1), ("B", 0)) for n, day in enumerate(days))
    assert "start again after March" in simulate(as_csv([HEADER, *rows]), "--ytd").err


def banks(**figures):
    rows = (
        [bank, f"2008Q{n}", loans * (9 + n) // 10, cost * n] for bank, (loans, cost) in figures.items() for n in (1, 2)
    )
    return as_csv([HEADER, *rows])


def total_loans(ran):
    return ran.table.group_by("period", maintain_order=True).agg(pl.col("loans").sum())["loans"].to_list()


def test_a_total_is_known_by_its_figures(simulate):
    data = banks(Alpha=(1000, 2), Beta=(2000, 4), X999=(3000, 6))
    ran = simulate(data)
    assert (ran.code, "row 6: 'X999' looks like a total" in ran.err) == (2, True)
    assert total_loans(simulate(data, "--without X999")) == [3000, 3300]
    assert total_loans(simulate(data, "--keep-totals")) == [6000, 6600]


@pytest.mark.parametrize(
    "others",
    [
        {"X999": (3000, 60)},
        {"Banking sector": (3500, 7)},
        {"C": (700, 1), "D": (600, 1), "AB": (3000, 6), "CD": (1300, 2), "X999": (4300, 8)},
    ],
)
def test_what_is_probably_a_total_is_not_guessed(simulate, others):
    data = banks(Alpha=(1000, 2), Beta=(2000, 4), **others)
    ran = simulate(data)
    assert (ran.code, f"--without {shlex.quote(list(others)[-1])}" in ran.err) == (2, True), ran.err
    assert total_loans(simulate(data, " ".join(f"--without '{name}'" for name in others))) == [3000, 3300]


def test_a_category_that_is_the_sum_of_the_others_is_asked_about(simulate):
    shares = {"homes": 0.3, "cars": 0.7, "lending": 1}
    rows = (
        [*row[:2], row[2] * share, round(row[3] * share, 6), name] for row in CLEAN for name, share in shares.items()
    )
    data = as_csv([[*HEADER, "category"], *rows])
    assert "--without lending" in simulate(data).err
    assert simulate(data, "--without lending").table["general_allowance"].to_list() == pytest.approx(FUND)


@pytest.mark.parametrize("pack", ["workbook", "gzip"])
def test_what_unpacks_past_the_limit_is_refused(tmp_path, simulate, pack):
    buffer, blank = io.BytesIO(as_xlsx([HEADER, *CLEAN]) * (pack == "workbook")), bytes(limits.MIB)
    if pack == "gzip":
        buffer.write(gzip.compress(blank) * 513)
    else:
        with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as book, book.open("a", "w") as part:
            part.writelines([blank] * 513)
    ran = simulate(buffer.getvalue())
    assert (ran.code, "over the limit of 512 MiB" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("flag", "header", "values", "said"),
    [
        ("--gdp", "GDPC1_PC1", [2.5] * 8, "--gdp-growth"),
        ("--gdp", "value", [1.5 + n / 10 for n in range(20)], "--gdp-growth"),
        ("--gdp-growth", "value", [16000 + 80 * n for n in range(8)], "give levels with --gdp"),
        ("--gdp-growth", "value", [16 + n / 8 for n in range(12)], "give levels with --gdp"),
        ("--gdp-growth", "value", [0.025, 0.031, -0.01, 0.02], "is in percent"),
        ("--recessions", "value", [0, 1, 37.5], "row 4, column value"),
    ],
)
def test_a_series_of_the_wrong_kind_is_refused(tmp_path, simulate, flag, header, values, said):
    rows = ([f"{2005 + n // 4}Q{n % 4 + 1}", round(value, 3)] for n, value in enumerate(values))
    (tmp_path / "series.csv").write_bytes(as_csv([["observation_date", header], *rows]))
    ran = simulate(with_periods(QUARTERS), f"{flag} {tmp_path}/series.csv --decimal .")
    assert (ran.code, said in ran.err) == (2, True), ran.err


ALWAYS_READ = ("2008Q1", "Q1 2008", "20081", "200803", "date", "first day", "Mar-08", "31/03/2008", "days since 1899")


@pytest.mark.filterwarnings("ignore::pandas.errors.InvalidColumnName")
@settings(max_examples=250)
@given(
    st.integers(1987 * 4, 2022 * 4),
    st.lists(st.tuples(st.integers(1, 10**9), st.integers(0, 10**6)), min_size=10, max_size=18),
    *(st.sampled_from(list(ways)) for ways in (LAYOUTS, SPELLINGS, FORMATS, PACKINGS)),
)
def test_any_way_of_writing_a_table_gives_its_figures_or_a_refusal(
    tmp_path_factory, first, figures, layout, spelling, form, packing
):
    periods = range(first, first + len(figures) // 2)
    clean = [(bank, period, *figures.pop()) for bank in "AB" for period in periods]
    rows = LAYOUTS[layout]([(bank, (p // 4, p % 4 + 1), *rest) for bank, p, *rest in clean], SPELLINGS[spelling])
    path = tmp_path_factory.getbasetemp() / "written"
    path.write_bytes(PACKINGS[packing](FORMATS[form](rows)))
    try:
        table = read_panel(TableFile(path))
    except InputError:
        # Stata allows no such column names, and changes them.
        assert (layout, form) == ("across", "stata") or (layout != "apart" and spelling not in ALWAYS_READ)
    else:
        assert table.frequency.per_year == 4
        assert sorted(table.rows.select("bank_id", "period", "loans", "provisions").rows()) == clean


def test_twin_banks_are_not_both_taken_for_totals(simulate):
    ran = simulate(banks(Tiny=(10, 0), Alpha=(50000, 90), Beta=(50000, 90)))
    assert (ran.code, "--keep-totals" in ran.err) == (2, True)
