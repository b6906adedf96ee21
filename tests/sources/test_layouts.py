"""However a table lies, it gives the clean result: by detection, or once a refusal's advice is followed."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import dynprov
from support.lenders import (
    BANK,
    GDP,
    GROWTH,
    LAST_DAY,
    LOANS,
    PANEL,
    PERIOD,
    PROVISIONS,
    QUARTER,
    QUARTERS,
    SWITCHES,
    YEAR,
    YEARLY,
    plain_funds,
)
from support.tables import as_csv, as_xlsx

SIMULATE = "simulate --alpha 0.02 --beta 0.005 --summary --panel"
LONG = PANEL.unpivot(index=["bank", "period"], variable_name="item", value_name="amount")
ACROSS = LONG.pivot("period", index=["bank", "item"])
RUNNING = PANEL.with_columns(PROVISIONS.cum_sum().over(BANK, YEAR))
HALVES = PANEL.group_by("bank", year=YEAR, half=(QUARTER + 1) // 2, maintain_order=True).agg(
    LOANS.last(), PROVISIONS.sum(), date=LAST_DAY.last()
)
SECTORS = PANEL.select(
    "period", "loans", "provisions", category=BANK.replace({"Alder": "Industry", "Birch": "Services"})
)
SUMMED = (
    PANEL.group_by("period", maintain_order=True).agg(LOANS.sum(), PROVISIONS.sum()).with_columns(bank=pl.lit("all"))
)


def funds(ran):
    return dict(ran.table.select("bank_id", "final_general_allowance").rows())


def listed(rows):
    return [rows.columns, *map(list, rows.rows())]


def years_over_quarters(rows, labels):
    years = [quarter[:4] if quarter.endswith("1") else None for quarter in rows.columns[labels:]]
    upper = [*rows.columns[:labels], *(year and int(year) for year in years)]
    return [["A title"], [], upper, [None] * labels + [quarter[4:] for quarter in rows.columns[labels:]], *rows.rows()]


def of_categories(**shares):
    parts = (
        SUMMED.select("period", pl.col("loans", "provisions") * share, category=pl.lit(name))
        for name, share in shares.items()
    )
    return pl.concat(parts, how="vertical_relaxed")


def with_cell(text, column="provisions"):
    """On a row that no fund depends on."""
    is_first = (BANK == "Alder") & (PERIOD == "2015Q1")
    return PANEL.with_columns(
        pl.when(is_first).then(pl.lit(text)).otherwise(pl.col(column).cast(pl.String)).alias(column)
    )


SPANISH = pl.format("{}.{}", QUARTER.replace_strict({1: "Mar", 2: "Jun", 3: "Set", 4: "Dic"}), YEAR)
BY_ITEM_AND_YEAR = YEARLY.pivot("period", index="bank", separator=" ").rename({"bank": "Company"})
DETECTED = {
    "carets": (PANEL.write_csv(separator="^"), "", PANEL),
    "a heading on two lines": (PANEL.rename({"loans": "Gross\nloans"}), "", PANEL),
    "notes beside periods across": (ACROSS.with_columns(Notes=pl.lit("audited")), "", PANEL),
    "years merged over quarters": (as_xlsx(years_over_quarters(ACROSS, 2)), "", PANEL),
    "items in rows": (
        LONG.with_columns(pl.col("item").replace({"provisions": "Impairment"})),
        "--column provisions=Impairment",
        PANEL,
    ),
    "items in rows, with an amount that could be a year": (
        with_cell("1996").unpivot(index=["bank", "period"]).sort("variable", descending=True),
        "",
        PANEL,
    ),
    "fiscal years and quarters": (
        PANEL.with_columns(fiscal_year=YEAR, fiscal_quarter=QUARTER).drop("period"),
        "",
        PANEL,
    ),
    "a period in two named columns": (
        PANEL.with_columns(a=YEAR, b=QUARTER).drop("period"),
        "--column year=a --column quarter=b",
        PANEL,
    ),
    "spanish months": (PANEL.with_columns(period=SPANISH), "", PANEL),
    "roman quarters": (
        PANEL.with_columns(
            period=pl.format("{}-{}", YEAR, QUARTER.replace_strict([1, 2, 3, 4], ["I", "II", "III", "IV"]))
        ),
        "",
        PANEL,
    ),
    "provisional periods": (PANEL.with_columns(PERIOD.replace({"2017Q4": "2017Q4 (p)"})), "", PANEL),
    "not disclosed": (with_cell("n.d."), "", PANEL),
    "a full-width name": (
        PANEL.with_columns(pl.when(PERIOD == "2016Q2").then(BANK.replace({"Alder": "\uff21lder"})).otherwise(BANK)),
        "",
        PANEL,
    ),
    "industry as a sector": (SECTORS, "", SUMMED),
    "items with their years": (BY_ITEM_AND_YEAR, "--column bank=Company", YEARLY),
    "items over years": (
        as_csv(
            [["bank", "Loans", "", "", "Provisions", "", ""], ["", *[2015, 2016, 2017] * 2], *BY_ITEM_AND_YEAR.rows()]
        ),
        "",
        YEARLY,
    ),
    "fiscal years across": (
        "Item,FY2015,FY2016,FY2017\nTotal assets,31200,33450,35100\nLoans,10900,12100,13300\nProvisions,94,98,114\n",
        "",
        YEARLY.head(3).with_columns(bank=pl.lit("all")),
    ),
    "split years": (YEARLY.with_columns(period=pl.format("{}-{}", PERIOD - 1, PERIOD - 2000)), "", YEARLY),
    "years that end apart": (
        YEARLY.with_columns(period=pl.date(PERIOD, pl.when(BANK == "Birch").then(3).otherwise(12), 31)),
        "",
        YEARLY,
    ),
    "half years": (HALVES.drop("year", "half"), "", HALVES),
    "named half years": (
        HALVES.select("bank", "loans", "provisions", period=pl.format("H{} {}", "half", "year")),
        "",
        HALVES,
    ),
}


@pytest.mark.parametrize("case", DETECTED)
def test_a_table_is_read_as_it_lies(on_file, case):
    contents, flags, clean = DETECTED[case]
    ran = on_file(SIMULATE, contents, flags)
    assert (funds(ran), "WARNING" in ran.err) == (approx(plain_funds(clean)), False)


HALF_RUNNING = PANEL.with_columns(PROVISIONS.cum_sum().over(BANK, YEAR, QUARTER > 2))
NEXT_DAY = RUNNING.with_columns(period=LAST_DAY.dt.offset_by("1d"))
TWO_BASES = pl.concat([PANEL.with_columns(basis=pl.lit("solo")), PANEL.with_columns(LOANS * 2, basis=pl.lit("group"))])
WITH_YEARS = pl.concat([PANEL, YEARLY.select(PANEL.columns).cast({"period": pl.String})])
# Each has the table, the flags that are refused, the advice, and any flag that it takes away.
REFUSED = {
    "a total and some of its parts": (
        of_categories(**{"Total loans": 1, "Homes": 0.2, "Cars": 0.1}),
        "",
        "--keep 'category=Total loans'",
        SUMMED,
    ),
    "shares that make one the sum of the rest": (
        of_categories(commercial=0.5, homes=0.3, cars=0.2),
        "",
        "--keep-totals",
        SUMMED,
    ),
    "a total under a code": (
        pl.concat([PANEL, SUMMED.select(PANEL.columns).with_columns(bank=pl.lit("X9"))]),
        "",
        "--without X9",
        PANEL,
    ),
    "totals for each half year": (HALF_RUNNING, "--year-to-date", "--flows half-year-to-date", PANEL),
    "dated the next day": (NEXT_DAY, "--ytd", "--dated-next-day", PANEL),
    "two bases": (TWO_BASES, "", "--keep basis=solo", PANEL),
    "two bases in rows": (TWO_BASES.unpivot(index=["bank", "period", "basis"]), "", "--keep basis=solo", PANEL),
    "banks under another heading": (ACROSS.rename({"bank": "lender"}), "", "--column bank=lender", PANEL),
    "years among quarters": (WITH_YEARS, "", "--frequency quarter", PANEL),
    "a dash": (with_cell("-"), "", "--zero=-", PANEL),
    "a word for unknown": (with_cell("withheld"), "", "--unknown withheld", PANEL),
    "a column of sums among the periods": (ACROSS.with_columns(Total=7), "", '`skip_columns = ["Total"]`', PANEL),
    "a row of sums": (PANEL.write_csv() + "Total,,7,7\n", "", "`last_row = 37`", PANEL),
    "a named row of sums": (PANEL.write_csv() + "Sum,Alder,7,7\n", "", "`last_row = 37`", PANEL),
    "a row of units": (PANEL.write_csv().replace("\n", "\n,,0,0\n", 1), "", "`first_row = 3`", PANEL),
    "names on first rows only": (
        PANEL.with_columns(pl.when(PERIOD == "2015Q1").then(BANK)),
        "",
        '`fill_down = ["bank"]`',
        PANEL,
    ),
    "years on first quarters only": (
        PANEL.with_columns(year=pl.when(QUARTER == 1).then(YEAR), quarter=QUARTER).drop("period"),
        "",
        '`fill_down = ["year"]`',
        PANEL,
    ),
    "two names for loans": (
        PANEL.rename({"loans": "total_loans"}).with_columns(gross_loans=1),
        "",
        "--column loans=total_loans",
        PANEL,
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusals_advice_leads_to_the_clean_result(on_file, case):
    contents, flags, advice, clean = REFUSED[case]
    refused = on_file(SIMULATE, contents, flags)
    assert (refused.code, advice in refused.err, "table.csv" in refused.err) == (2, True, True), refused.err
    ran = on_file(SIMULATE, contents, "" if "in place of" in refused.err else flags, advice)
    assert (funds(ran), "WARNING" in ran.err) == (approx(plain_funds(clean)), False)


@pytest.mark.parametrize(
    ("contents", "advice", "own"),
    [
        (PANEL.write_csv(separator="@"), "--delimiter CHARACTER", ("CHARACTER", "@")),
        (PANEL.rename({"loans": "cartera"}), "--column loans=NAME", ("NAME", "cartera")),
        (
            PANEL.with_columns(PERIOD.replace({"2017Q4": "latest"})),
            '`periods = {latest = "PERIOD"}`',
            ("PERIOD", "2017Q4"),
        ),
        (ACROSS.rename({"2017Q4": "latest"}), '`periods = {latest = "PERIOD"}`', ("PERIOD", "2017Q4")),
        (LONG.with_columns(restated=0, filed="amount").drop("amount"), "--column value=NAME", ("NAME", "filed")),
    ],
)
def test_advice_with_a_blank_for_the_user_to_fill(on_file, contents, advice, own):
    refused = on_file(SIMULATE, contents)
    assert (refused.code, advice in refused.err) == (2, True), refused.err
    assert funds(on_file(SIMULATE, contents, advice.replace(*own))) == approx(plain_funds())


def test_years_that_are_centred_over_their_quarters_are_not_guessed(on_file):
    title, blank, upper, *rest = years_over_quarters(ACROSS, 2)
    ran = on_file(SIMULATE, as_xlsx([title, blank, [*upper[:2], None, *upper[2:-1]], *rest]))
    assert (ran.code, "is no period" in ran.err) == (2, True), ran.err


def test_a_layout_says_where_the_table_lies(on_file):
    rows = [["Lending"], ["period", "loans", "provisions", "by quarter"], *PANEL.rows(), ["Sum", "", 1, 2], ["a", "b"]]
    names = "`columns = {period = 'column_1', bank = 'column_2', loans = 'column_3', provisions = 'column_4'}`"
    assert funds(on_file(SIMULATE, as_csv(rows), f"`first_row = 3` `last_row = 38` {names}")) == approx(plain_funds())


def test_several_files_are_joined_each_by_its_own_layout(tmp_path, on_file):
    """A year is split between two files, of which one is in thousands; and the loans are in a third."""
    is_early = PERIOD < "2016Q3"
    RUNNING.filter(is_early).drop("loans").with_columns(PROVISIONS * 1000).write_csv(tmp_path / "early.csv")
    (tmp_path / "loans.xlsx").write_bytes(as_xlsx(listed(ACROSS.filter(item="loans"))))
    command = SIMULATE.replace("--panel", "--ytd --panel early.csv --panel loans.xlsx --panel")
    ran = on_file(command, RUNNING.filter(~is_early), '`"early.csv".multiply = 0.001`')
    assert (funds(ran), "Read early.csv, loans.xlsx, table.csv: 3 banks" in ran.err) == (approx(plain_funds()), True)
    clash = on_file(command, RUNNING.with_columns(LOANS + 1), '`"early.csv".multiply = 0.001`')
    assert "loans.xlsx, row 2, and table.csv, row 2, differ in loans for Alder in 2015Q1" in clash.err


def test_a_file_for_each_bank(tmp_path, on_file):
    PANEL.filter(BANK != "Cedar").write_csv(tmp_path / "others.csv")
    command, cedar = SIMULATE.replace("--panel", "--panel others.csv --panel"), PANEL.filter(bank="Cedar").drop("bank")
    advice = '`"table.csv".bank = "NAME"`'
    assert advice in on_file(command, cedar).err
    assert funds(on_file(command, cedar, advice.replace("NAME", "Cedar"))) == approx(plain_funds())


@pytest.mark.parametrize(
    ("advice", "said"),
    [
        ("`colour = 1`", "colour: no such setting"),
        ("`'other.csv'.decimal = ','`", "'other.csv' is no key of a layout, and no file that this command reads"),
        ("`fix = [{bank = 'Oak', multiply = 2}]`", "the fix with bank Oak, multiply 2.0 fits no figure"),
        ("`fix = [{bank = 'Alder'}]`", "a fix needs one of"),
        ("`rename = {Oak = 'Alder'}`", "rename 'Oak': no bank or category has that name"),
        ("--keep bank=Oak", "no row has 'Oak' in bank; it has Alder, Birch, Cedar"),
        ("--keep colour=red", "names the column 'colour'"),
        ("--column equity=capital", "no column 'capital' for equity"),
        ("--confirm all", "no doubt is of the kind 'all'"),
        ("--header-row 90", "found no header row"),
        ("--ytd --flows year-in-last-period", "not both"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(on_file, advice, said):
    ran = on_file(SIMULATE, PANEL, advice)
    assert (ran.code, said in ran.err) == (2, True), ran.err


def test_the_total_counts_no_entry_gap_or_exit_as_lending(on_file):
    """Alder enters in its second year, Birch skips a quarter, and Cedar leaves: each still lends what it did."""
    absent = {"Alder": QUARTERS[:4], "Birch": ["2016Q3"], "Cedar": QUARTERS[10:]}
    rows = PANEL.filter(~pl.any_horizontal((BANK == bank) & PERIOD.is_in(own) for bank, own in absent.items()))
    ran = on_file("simulate --alpha 1 --beta 0 --bank total --summary --panel", rows.with_columns(provisions=0))
    assert funds(ran) == {"total": 7 * 300 + 9 * 100 + 9 * 50}


# A series.
BY_DATE = GDP.select(observation_date=pl.date(YEAR, 3 * QUARTER - 2, 1), gdp="gdp")
LEVEL = pl.col("gdp")
GDP_ACROSS = GDP.with_columns(series=pl.lit("Real GDP"), line=1).pivot("period", index=["line", "series"])
GDP_YEARS = GDP.group_by(period=YEAR.cast(pl.String), maintain_order=True).agg(LEVEL.sum().round(2))
ON_YEAR = pl.DataFrame({"period": GDP["period"][4:], "growth": GROWTH})
SEASONS = QUARTER.replace_strict([1, 2, 3, 4], [0.92, 1.01, 1.05, 1.02])
SERIES = {
    "sdmx": (
        "--gdp",
        GDP.select(flow=pl.lit("X"), TIME_PERIOD=PERIOD.str.replace("Q", "-Q"), OBS_VALUE="gdp", OBS_FLAG=None),
        "",
    ),
    "vintage columns": (
        "--gdp",
        BY_DATE.select(date="observation_date", id=pl.lit("GDPC1"), value="gdp", realtime_start=pl.lit("2020-01-05")),
        "",
    ),
    "one of two sheets": (
        "--gdp",
        as_xlsx(listed(GDP), lambda book: book.copy_worksheet(book.active)),
        "--sheet Sheet",
    ),
    "years merged over quarters": ("--gdp", as_xlsx(years_over_quarters(GDP_ACROSS.drop("line"), 1)), ""),
    "two header rows": (
        "--gdp",
        as_csv(
            [
                [name[:4] for name in GDP_ACROSS.columns],
                ["line", "seri", *(q[4:] for q in GDP["period"])],
                *GDP_ACROSS.rows(),
            ]
        ),
        "",
    ),
    "years and then quarters": (
        "--gdp",
        as_csv([["Title", "Output"], ["Notes", ""], *GDP_YEARS.rows(), *GDP.rows()]),
        "",
    ),
    "with seasons, in billions": ("--gdp", GDP.with_columns((LEVEL * SEASONS / 200).round(4)), ""),
    "lines of HTML": (
        "--gdp-growth",
        as_csv([["A&ntilde;o", "Var"], *ON_YEAR.rows()]).decode().replace("\n", "<br>"),
        "",
    ),
    "fred's growth on the quarter": (
        "--gdp-growth",
        BY_DATE.select("observation_date", GDPC1_PCH=(100 * LEVEL.pct_change()).round(4)),
        "",
    ),
    "fred's annualised growth": (
        "--gdp-growth",
        BY_DATE.select("observation_date", A191RL1Q225SBEA=(100 * ((1 + LEVEL.pct_change()) ** 4 - 1)).round(4)),
        "",
    ),
}


def switches(ran):
    return ran.table.select("period", "trigger").rows()


@pytest.mark.parametrize("case", SERIES)
def test_a_series_is_read_as_it_lies(on_file, case):
    flag, contents, flags = SERIES[case]
    ran = on_file(f"trigger {flag}", contents, flags)
    assert (switches(ran), "WARNING" in ran.err) == (SWITCHES, False)


TWO_COUNTRIES = pl.concat(
    [GDP_ACROSS.with_columns(series=pl.lit("South")), GDP_ACROSS.with_columns(series=pl.lit("North"))]
)


@pytest.mark.parametrize(
    ("flag", "contents", "advice"),
    [
        ("--gdp", TWO_COUNTRIES, "--keep series=South"),
        ("--gdp", GDP.with_columns(prices=LEVEL / 9), "--column value=gdp"),
        ("--gdp", GDP.select("period", growth_of_output=LEVEL / 100), "--figures level"),
        ("--gdp-growth", ON_YEAR.with_columns(pl.col("growth") + 100), "--figures index"),
        (
            "--gdp-growth",
            ON_YEAR.with_columns(
                pl.when(PERIOD == "2014Q4").then(0.24).otherwise(pl.col("growth") / 100).alias("growth")
            )
            .head(35)
            .vstack(ON_YEAR.tail(1).with_columns(growth=0.06)),
            "--multiply 100",
        ),
        (
            "--gdp-growth",
            GDP.select("period", growth_qoq=(100 * LEVEL.pct_change()).round(4)),
            "--figures growth-on-period",
        ),
    ],
)
def test_a_series_refusal_leads_to_the_switches(on_file, flag, contents, advice):
    refused = on_file(f"trigger {flag}", contents)
    assert (refused.code, advice in refused.err) == (2, True), refused.err
    assert switches(on_file(f"trigger {flag}", contents, advice)) == SWITCHES


TRIGGERED = "simulate --rule generic-release --set 'trigger={kind=\"growth\"}' --summary --panel panel.csv --decimal ,"


@pytest.fixture
def european(tmp_path):
    rows = (f"{quarter};{10 + at // 10}.{at % 10}00;20" for at, quarter in enumerate(GDP["period"][16:]))
    (tmp_path / "panel.csv").write_text("\n".join(["period;loans;provisions", *rows]))


def test_a_series_beside_a_panel_keeps_its_own_mark_and_takes_its_own_layout(on_file, european):
    assert funds(on_file(f"{TRIGGERED} --gdp", GDP)) == {"all": approx(123)}
    advice = '`"table.csv".columns = {value = "gdp"}`'
    assert advice in on_file(f"{TRIGGERED} --gdp", GDP.with_columns(prices=1)).err
    assert funds(on_file(f"{TRIGGERED} --gdp", GDP.with_columns(prices=1), advice)) == {"all": approx(123)}


def test_spells_of_recession_are_given_as_downturns(tmp_path, on_file):
    PANEL.write_csv(tmp_path / "panel.csv")
    command = "simulate --rule generic-release --end 2016Q4 --summary"
    assert (
        "--downturn FROM:TO"
        in on_file(f"{command} --panel panel.csv --recessions", "peak,trough\n2016-03-01,2016-12-01\n").err
    )
    assert funds(on_file(f"{command} --downturn 2016Q2:2016Q4 --panel", PANEL)) == {
        "Alder": 38,
        "Birch": 21,
        "Cedar": 13,
    }


def test_a_scenario_is_saved_only_with_a_series_that_needs_no_layout(cycle_copy, on_file, cli):
    save = f"simulate --warehouse {cycle_copy} --rule peru --start 2009Q1 --name mine --save"
    logged = GDP.with_columns(LEVEL.log())
    refused = on_file(f"{save} --gdp", logged, "--figures log")
    assert (refused.code, "dynprov inspect table.csv --output FILE.csv" in refused.err) == (2, True)
    assert not (cycle_copy / "scenarios").exists() or not list((cycle_copy / "scenarios").iterdir())
    assert cli("inspect", "table.csv", "--figures", "log", "--output", "plain.csv").code == 0
    assert cli(*save.split(), "--gdp", "plain.csv").code == 0


# One panel, in many layouts.
SPELT = {
    "2015Q1": PERIOD,
    "Q1 2015": pl.format("Q{} {}", QUARTER, YEAR),
    "date": LAST_DAY.cast(pl.String),
    "Mar.2015": SPANISH,
    "31/03/2015": LAST_DAY.dt.strftime("%d/%m/%Y"),
}
COVERING = {
    "period": PROVISIONS,
    "year-to-date": PROVISIONS.cum_sum().over(BANK, YEAR),
    "half-year-to-date": PROVISIONS.cum_sum().over(BANK, YEAR, QUARTER > 2),
    "year-in-last-period": pl.when(QUARTER == 4).then(PROVISIONS.sum().over(BANK, YEAR)).otherwise(PROVISIONS),
}


def _long(rows):
    return rows.unpivot(index=["bank", "period"], variable_name="line", value_name="amount")


SHAPES = {
    "down": lambda rows: listed(rows),
    "reversed": lambda rows: listed(rows.reverse().select(reversed(rows.columns))),
    "items in rows": lambda rows: listed(_long(rows)),
    "across": lambda rows: listed(_long(rows).pivot("period", index=["bank", "line"])),
    "items and periods across": lambda rows: listed(rows.pivot("period", index="bank", separator=" ")),
}
SAVING = {separator: lambda rows, own=separator: as_csv(rows, own) for separator in ",;\t|^"} | {"xlsx": as_xlsx}


@settings(max_examples=120)
@given(
    st.lists(st.integers(10, 60), min_size=36, max_size=36),
    *(st.sampled_from(list(ways)) for ways in (SPELT, COVERING, SHAPES, SAVING)),
    *(st.booleans() for _ in range(4)),
)
def test_one_panel_in_any_layout_gives_one_answer(
    tmp_path_factory, provisions, spelling, covers, shape, saving, is_negative, is_scaled, is_renamed, has_title
):
    clean = PANEL.with_columns(provisions=pl.Series(provisions))
    rows = clean.with_columns(COVERING[covers] * (-1 if is_negative else 1)).with_columns(period=SPELT[spelling])
    rows = rows.with_columns(pl.col("loans", "provisions") * (1000 if is_scaled else 1))
    columns = {"loans": "Cartera bruta", "provisions": "Dotaciones"} if is_renamed else {}
    table = [["Lending, by bank"], []] * has_title + SHAPES[shape](rows.rename(columns))
    (path := tmp_path_factory.getbasetemp() / "laid-out").write_bytes(SAVING[saving](table))
    layout = {"flows": covers, "costs": "negative" if is_negative else "positive", "columns": columns}
    layout |= {"multiply": 0.001} if is_scaled else {}
    layout |= {"year_end": 12} if covers != "period" else {}
    found = dynprov.run("simulate", panel=path, layout=layout, alpha=0.02, beta=0.005, summary=True).table
    assert dict(found.select("bank_id", "final_general_allowance").rows()) == approx(plain_funds(clean))
