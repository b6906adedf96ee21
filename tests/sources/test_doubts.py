"""Figures that probably mean something else are read as they stand, with a doubt. Sound ones draw none."""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import dynprov
from dynprov.sources.tables.doubts import KINDS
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
    SWITCHES,
    YEAR,
    YEARLY,
    plain_funds,
)
from support.warehouses import PROJECT

SIMULATE = "simulate --alpha 0.02 --beta 0.005 --summary --notes --panel"
FIGURES, RUNNING = pl.col("loans", "provisions"), PROVISIONS.cum_sum().over(BANK, YEAR)
IS_BIRCH, IS_THEN = BANK == "Birch", PERIOD == "2016Q3"


def changed(where, rows=PANEL, **columns):
    return rows.with_columns(pl.when(where).then(value).otherwise(name).alias(name) for name, value in columns.items())


def doubts(table, **flags):
    return [note for note in dynprov.run("inspect", table, **flags).notes if note.kind in KINDS]


def of(ran):
    found = ran.rows
    funds = {row["bank_id"]: row["final_general_allowance"] for row in found["rows"]}
    return funds, [note for note in found["notes"] if note["kind"] in KINDS]


BLANKED = changed(IS_BIRCH & IS_THEN, loans=None, provisions=None)
PADDED = PANEL.filter(~(IS_BIRCH & (PERIOD < "2016")))
YEAR_IN_Q4 = PROVISIONS.sum().over(BANK, YEAR)
# Each has the table, its flags, the kind of doubt, the place that it names, and the table that was meant.
DOUBTFUL = {
    "running totals": (PANEL.with_columns(RUNNING), "", "running_total", "", PANEL),
    "those of one bank": (changed(IS_BIRCH, provisions=RUNNING), "", "running_total", "Birch", PANEL),
    "those of half years": (
        PANEL.with_columns(PROVISIONS.cum_sum().over(BANK, YEAR, QUARTER > 2)),
        "",
        "running_total",
        "",
        PANEL,
    ),
    "one bank's year ends in June": (
        changed(
            IS_BIRCH,
            PANEL.with_columns(RUNNING),
            provisions=PANEL.select(PROVISIONS.cum_sum().over(BANK, YEAR + (QUARTER > 2))).to_series(),
        ),
        "--ytd",
        "running_total",
        "Birch",
        PANEL,
    ),
    "dated the next day": (
        PANEL.with_columns(RUNNING, period=LAST_DAY.dt.offset_by("1d")),
        "--ytd --year-end 12",
        "running_total",
        "",
        PANEL,
    ),
    "the year in its last quarter": (
        changed(QUARTER == 4, provisions=YEAR_IN_Q4),
        "",
        "year_in_last_period",
        "2015Q4",
        PANEL,
    ),
    "and so for one bank": (
        changed(IS_BIRCH & (QUARTER == 4), provisions=YEAR_IN_Q4),
        "",
        "year_in_last_period",
        "Birch, 2015Q4",
        PANEL,
    ),
    "one bank's sign": (changed(IS_BIRCH, provisions=-PROVISIONS), "", "turned_sign", "Birch", PANEL),
    "one year's sign": (changed(YEAR == 2016, provisions=-PROVISIONS), "", "turned_sign", "2016Q1", PANEL),
    "one cell's unit": (changed(IS_BIRCH & IS_THEN, loans=LOANS * 1000), "", "level_break", "Birch, 2016Q3", PANEL),
    "a slipped digit": (changed(IS_BIRCH & IS_THEN, loans=LOANS / 10), "", "level_break", "Birch, 2016Q3", PANEL),
    "one provision's unit": (
        changed(IS_BIRCH & IS_THEN, provisions=PROVISIONS * 1000),
        "",
        "level_break",
        "Birch, 2016Q3",
        PANEL,
    ),
    "one bank's new unit": (
        changed(IS_BIRCH & (YEAR > 2016), loans=LOANS * 100, provisions=PROVISIONS * 100),
        "",
        "level_break",
        "Birch, 2017Q1",
        PANEL,
    ),
    "every bank's": (
        changed(YEAR > 2016, loans=LOANS / 1000, provisions=PROVISIONS / 1000),
        "--decimal .",
        "level_break",
        "2017Q1",
        PANEL,
    ),
    "provisions in thousands": (PANEL.with_columns(PROVISIONS / 1000), "--decimal .", "unit", "", PANEL),
    "zero for unknown": (
        changed(IS_BIRCH & IS_THEN, loans=0, provisions=0),
        "",
        "zero_for_unknown",
        "Birch, 2016Q3",
        BLANKED,
    ),
    "zeros before a bank's first report": (
        changed(IS_BIRCH & (PERIOD < "2016"), loans=0, provisions=0),
        "",
        "zero_for_unknown",
        "Birch, 2015Q1",
        PADDED,
    ),
    "a code for unknown": (
        changed(IS_BIRCH & (PERIOD == "2015Q1"), provisions=-999),
        "",
        "code_for_unknown",
        "Birch, 2015Q1",
        PANEL,
    ),
    "a stray stop": (changed(IS_BIRCH & IS_THEN, bank=pl.lit("Birch.")), "", "two_spellings", "Birch., 2016Q3", PANEL),
    "a legal form": (
        changed(IS_BIRCH & (YEAR > 2016), bank=pl.lit("Birch Bank plc")),
        "",
        "two_spellings",
        "Birch Bank plc, 2017Q1",
        PANEL,
    ),
    "another name": (
        changed(IS_BIRCH & (YEAR > 2016), bank=pl.lit("Silver")),
        "",
        "two_spellings",
        "Silver, 2017Q1",
        PANEL,
    ),
}


@pytest.mark.parametrize("case", DOUBTFUL)
def test_a_doubt_names_its_place_and_its_advice_settles_it(on_file, case):
    table, flags, kind, place, meant = DOUBTFUL[case]
    as_it_stands, [doubt, *_] = of(on_file(SIMULATE, table, flags))
    assert (doubt["kind"], f"table.csv{', ' * bool(place)}{place}" in doubt["text"]) == (kind, True), doubt["text"]
    assert of(on_file(SIMULATE, table, flags, doubt["facts"]["settle"])) == (approx(plain_funds(meant)), [])
    confirmed, left = of(on_file(SIMULATE, table, flags, doubt["facts"]["confirm"]))
    assert (confirmed, kind in [note["kind"] for note in left]) == (as_it_stands, False)


def sound(banks="ABCDEFGHIJKL", quarters=8):
    """Synthetic banks that provide about 0.8% of loans a year."""
    random = np.random.default_rng(7)
    rows = [
        (bank, f"{2005 + n // 4}Q{n % 4 + 1}", round(size * 1.02**n), round(size * random.uniform(0.001, 0.003)))
        for bank, size in zip(banks, random.uniform(1e5, 1e6, len(banks)), strict=True)
        for n in range(quarters)
    ]
    return pl.DataFrame(rows, ["bank", "period", "loans", "provisions"], orient="row")


def with_subtotal(members, at):
    summed = sound().filter(BANK.is_in(list(members))).drop("bank").group_by("period", maintain_order=True).sum()
    # A published sum is of unrounded figures.
    summed = summed.with_columns(LOANS + 1, bank=pl.lit("North")).select(sound().columns)
    return pl.concat([sound().filter(BANK < at), summed, sound().filter(BANK >= at)])


BY_CATEGORY = pl.concat(
    PANEL.with_columns(FIGURES * share, category=pl.lit(name)) for name, share in (("homes", 0.6), ("cars", 0.4))
)
TOLD = {
    "running totals of one bank": (sound("A").with_columns(RUNNING), {}, "give --year-to-date."),
    "of one year": (sound(quarters=4).with_columns(RUNNING), {}, "give --year-to-date."),
    "among banks that provide nothing": (sound().with_columns(RUNNING * (BANK < "E")), {}, "give --year-to-date."),
    "flows said to be running totals": (sound(), {"year_to_date": True}, "leave out --year-to-date"),
    "the stock held": (sound().with_columns(provisions=LOANS * 0.015 + PROVISIONS / 10), {}, "average 6.1% of loans"),
    "one bank's": (
        changed(BANK == "B", sound(), provisions=LOANS * 0.015),
        {},
        "B, 2005Q1: provisions are 6.0% of loans a year and hardly",
    ),
    "a stock by its name": (
        YEARLY.rename({"provisions": "loan_allowance"}),
        {"columns": {"provisions": "loan_allowance"}},
        "look like the allowance",
    ),
    "the allowance twice": (YEARLY.with_columns(allowance="provisions"), {}, "look like the allowance"),
    "a changeover of currency": (
        changed(YEAR < 2017, loans=LOANS * 1.96, provisions=PROVISIONS * 1.96),
        {},
        "2017Q1: loans are 0.519",
    ),
    "a bank's missing row": (PANEL.filter(~(IS_BIRCH & IS_THEN)), {}, "Birch, 2016Q3: it has no row"),
    "a category's": (
        BY_CATEGORY.filter(~(IS_BIRCH & IS_THEN & (pl.col("category") == "cars"))),
        {},
        "Birch, cars, 2016Q3: it has no row",
    ),
    "a subtotal below": (with_subtotal("CDE", "F"), {}, "--without North"),
    "a subtotal above": (with_subtotal("CDE", "C"), {}, "--without North"),
    "a subtotal in each period": (with_subtotal("AB", "C").sort("period", maintain_order=True), {}, "--without North"),
    "a subtotal of categories": (with_subtotal("CDE", "F").rename({"bank": "category"}), {}, "--without North"),
}


@pytest.mark.parametrize("case", TOLD)
def test_one_doubt_says_what_it_is(case):
    rows, flags, said = TOLD[case]
    [doubt] = doubts(rows, **flags)
    assert said in str(doubt)


def test_sound_tables_draw_no_doubt():
    assert doubts(sound()) == doubts(PANEL) == doubts(YEARLY) == doubts(BY_CATEGORY) == []
    assert doubts(sound().with_columns(RUNNING), year_to_date=True) == []
    assert (
        doubts(with_subtotal("CDE", "F"), keep_totals=True) == doubts(with_subtotal("CDE", "F"), without="north") == []
    )
    assert doubts(changed((BANK == "A") & (PERIOD == "2005Q1"), sound(), loans=1)) == []
    assert doubts(changed((BANK == "A") & (PERIOD > "2006"), sound(), loans=LOANS * 7)) == []
    assert doubts(PROJECT / "examples" / "synthetic-lending-cycle.csv") == []


LEVEL = pl.col("gdp")
ANNUALISED = GDP.select("period", change=(100 * ((1 + LEVEL.pct_change()) ** 4 - 1)).round(4))


@pytest.mark.parametrize(
    ("flag", "table", "kind"),
    [
        ("--gdp", GDP.with_columns(LEVEL.log().round(6)), "logged"),
        ("--gdp", GDP.with_columns(LEVEL.cum_sum().over(YEAR).round(2)), "running_total"),
        ("--gdp", changed(YEAR > 2012, GDP, gdp=(LEVEL * 1.18).round(2)), "level_break"),
        ("--gdp-growth", ANNUALISED, "annualised"),
    ],
)
def test_a_doubt_about_gdp_is_settled_by_its_advice(on_file, flag, table, kind):
    [doubt] = [note for note in on_file(f"trigger --notes {flag}", table).rows["notes"] if note["kind"] in KINDS]
    settled = on_file(f"trigger {flag}", table, doubt["facts"]["settle"])
    assert (doubt["kind"], settled.table.select("period", "trigger").rows(), "WARNING" in settled.err) == (
        kind,
        SWITCHES,
        False,
    )


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (GDP.rename({"period": "observation_date", "gdp": "GDP"}), "its name is that of nominal GDP"),
        (GDP.with_columns(unit=pl.lit("Current prices")), "its name is that of nominal GDP"),
        (GDP.with_columns(LEVEL * 1.012 ** pl.int_range(40)), "as nominal GDP may"),
        (pl.DataFrame({"period": GDP["period"][4:], "gdp": GROWTH}).with_columns(LEVEL + 100), "stays near 100"),
    ],
)
def test_what_is_not_real_gdp(table, said):
    [doubt] = doubts(table, kind="gdp")
    assert said in str(doubt)


def test_a_slump_is_no_break():
    assert doubts(changed(PERIOD == "2013Q2", GDP, gdp=LEVEL * 0.8), kind="gdp") == doubts(GDP, kind="gdp") == []


def test_the_real_series_draw_no_doubt(data):
    levels = pl.read_csv(data / "macro" / "GDPC1.csv")
    growth = levels.select(pl.nth(0), growth=100 * pl.nth(1).pct_change(4))
    for start in range(0, levels.height - 40, 40):
        assert doubts(levels.slice(start), kind="gdp") == doubts(growth.slice(start), kind="gdp-growth") == []
    assert doubts(data / "macro" / "USREC.csv") == doubts(data / "macro" / "chile-imacec.csv", kind="gdp-growth") == []
    assert [note.kind for note in doubts(data / "credit" / "GDP.csv")] == ["nominal"]


def test_few_of_the_fdics_banks_draw_a_doubt_and_running_totals_are_told_from_flows(data):
    names = {"bank": "CERT", "period": "REPDTE", "loans": "LNLSGR", "provisions": "ELNATR", "allowance": "LNATRES"}
    filed = pl.concat(
        pl.read_parquet(path).select(**names).cast({"period": pl.String}) for path in (data / "fdic").glob("*.parquet")
    )
    rows = filed.filter(YEAR > 1995, LOANS >= 0).sort("bank", "period")
    flows = rows.with_columns(PROVISIONS.diff().fill_null(PROVISIONS).over(BANK, YEAR))
    for table, flags in ((rows, {"year_to_date": True}), (flows, {})):
        assert 0 < len({note.facts["bank_id"] for note in doubts(table, **flags)}) < 0.02 * rows["bank"].n_unique()
    ran = dynprov.run("simulate", panel=flows, alpha=0.01, beta=0.002, bank="total", summary=True)
    assert len([note for note in ran.notes if note.kind in KINDS]) <= 8
    for year in (1996, 2004, 2008):
        running, own = (table.filter(YEAR.is_between(year, year + 1)) for table in (rows, flows))
        assert "give --year-to-date." in str(doubts(running)[0])
        assert "leave out --year-to-date" in str(doubts(own, year_to_date=True)[0])
