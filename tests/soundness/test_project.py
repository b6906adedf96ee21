"""`project` on a synthetic table and scenario, beside a plain loop."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import dynprov
from dynprov.schemas.loss_model import loss_model
from support.browser import marks_by_chart, opened
from support.tables import as_xlsx
from support.warehouses import mart

pytestmark = pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")

MODEL = """
[lines.homes]
categories = ["residential"]
workbook = "Homes"
constant = 0.2
persistence = 0.5
drivers = {house_price_fall = 0.1}
average = 0.8
[lines.cards]
categories = ["credit_cards"]
workbook = "Cards"
fed = "credit_card_loan"
constant = 2
persistence = 0.5
drivers = {unemployment_on_year = 1}
average = 6
[lines.all]
constant = 1
persistence = 0
average = 1
"""
GDP, JOBLESS, HOMES = "Real GDP growth", "Unemployment rate", "House Price Index (Level)"
JOBLESS_PATH = [5, 7, 9, 10, 10, 9.5, 9, 8.5, 8, 8, 8, 8, 8]
HOMES_PATH = [95, 90, 85, 80, 76, 72, 72, 72, 74, 76, 78, 80, 82]
GDP_PATH = [-8, -8, -4, -2, 2, 2, 2, 2, 2, 2, 2, 2, 2]
# Loans and a quarter's net charge-offs. Together they lose 0.4% a year on homes, and 4% on cards.
BOOKS = {
    "safe": {"residential": (3000, 1), "credit_cards": (500, 3)},
    "bold": {"residential": (1000, 3), "credit_cards": (1500, 17)},
}
ALLOWANCES = {"safe": 200, "bold": 40}


def quarters(year, count):
    return [f"{year + at // 4} Q{at % 4 + 1}" for at in range(count)]


def macro(year, name, gdp, jobless, homes):
    rows = {"Scenario Name": name, "Date": quarters(year, len(jobless)), GDP: gdp, JOBLESS: jobless, HOMES: homes}
    return pl.DataFrame(rows, strict=False).with_columns(
        pl.lit(100).alias("Commercial Real Estate Price Index (Level)")
    )


def calm(year, years):
    return macro(year, "Actual", [3] * 4 * years, [4] * 4 * years, [100] * 4 * years)


def severe(year):
    return macro(year, "Supervisory Severely Adverse", GDP_PATH, JOBLESS_PATH, HOMES_PATH)


PANEL = pl.DataFrame(
    [
        (period, bank, category, loans, 1.0, lost + 1, 1, ALLOWANCES[bank])
        for bank, book in BOOKS.items()
        for category, (loans, lost) in book.items()
        for period in quarters(2017, 12)
    ],
    ["period", "bank", "category", "loans", "provisions", "charge_offs", "recoveries", "allowance"],
    orient="row",
)


def plain_rates(homes=0.4, cards=4.0):
    jobless, prices, rates = [4] * 4 + JOBLESS_PATH, [100] * 4 + HOMES_PATH, []
    for at in range(13):
        homes = 0.2 + 0.5 * homes + 0.1 * max(0, 100 * (1 - prices[at + 4] / prices[at]))
        cards = 2 + 0.5 * cards + max(0, jobless[at + 4] - jobless[at])
        rates.append({"residential": homes / 400, "credit_cards": cards / 400})
    return rates


def plain_bank(bank, factor, fund, beta):
    """Its losses and provisions, and what an uncapped fund pays, in each of nine quarters."""
    lost = [factor * sum(loans * rates[kind] for kind, (loans, _) in BOOKS[bank].items()) for rates in plain_rates()]
    accrual, allowance, rows = beta * sum(loans for loans, _ in BOOKS[bank].values()), ALLOWANCES[bank], []
    for at in range(9):
        needed = max(ALLOWANCES[bank], sum(lost[at + 1 : at + 5]))
        provision, allowance = lost[at] + needed - allowance, needed
        before, fund = fund, max(0, fund + accrual - provision)
        rows.append((lost[at], provision, max(0, before - fund), fund))
    return rows


@pytest.fixture
def project(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(MODEL)

    def run(*flags, path=None, history=None, panel=PANEL, rule=("--alpha", 0, "--beta", 0.004)):
        frames = {
            "macro": severe(2020) if path is None else path,
            "history": calm(2005, 15) if history is None else history,
        }
        for name, rows in (frames | {"panel": panel}).items():
            rows.write_csv(tmp_path / f"{name}.csv")
        files = "--macro macro.csv --macro-history history.csv --panel panel.csv --model model.toml"
        return cli("project", *files.split(), *rule, *flags, "--format", "json")

    return run


# Each lost 4 and 20 a quarter, where the industry's rates give 8 and 16.
@pytest.mark.parametrize(("bank", "factor", "fund"), [("safe", 0.75, 11 * (14 - 2)), ("bold", 1.125, 11 * (10 - 2))])
def test_a_banks_path_is_that_of_a_plain_loop(project, bank, factor, fund):
    expected = plain_bank(bank, factor, fund, 0.004)
    columns = ("net_charge_offs", "specific_provision", "absorbed_provision", "general_allowance")
    path = project("--paths", "--bank", bank).table
    assert path["period"][0] == "2020Q1"
    assert path.select(columns).to_numpy() == approx(np.array(expected))

    [row] = project().table.filter(bank_id=bank).to_dicts()
    lost, provisions, absorbed, funds = zip(*expected, strict=True)
    covered = funds.index(0) if 0 in funds else 9
    assert (row["factor"], row["opening_fund"], row["loss_rate"] * row["loans"]) == approx((factor, fund, sum(lost)))
    assert (row["specific_provision"], row["absorbed_provision"]) == approx((sum(provisions), sum(absorbed)))
    assert (row["periods_covered"], row["dry_period"]) == (covered, [*path["period"], None][covered])


def test_a_short_record_counts_for_less_and_a_wild_one_is_bounded(project):
    young = project(panel=PANEL.filter(pl.col("period") >= "2019")).table
    assert dict(young.select("bank_id", "factor").rows()) == approx({"safe": 1 - 0.25 / 3, "bold": 1 + 0.125 / 3})
    tiny = PANEL.filter(bank="bold").with_columns(pl.col("loans") // 100, bank=pl.lit("tiny"))
    recovering = PANEL.filter(bank="safe").with_columns(bank=pl.lit("lucky"), charge_offs=pl.lit(0, pl.Int64))
    factors = dict(project(panel=pl.concat([PANEL, tiny, recovering])).table.select("bank_id", "factor").rows())
    assert (factors["tiny"], factors["lucky"]) == (2.5, 0.5)


def test_later_filings_and_later_history_move_nothing(project):
    later = PANEL.filter(pl.col("period") >= "2019").with_columns(
        pl.col("period").str.replace("2019", "2020"), pl.col("loans", "charge_offs") * 2
    )
    ran = project(panel=pl.concat([PANEL, later]), history=calm(2005, 17))
    assert (ran.rows, "runs past the scenario's start" in ran.err) == (project().rows, True)


def test_data_that_ends_early_starts_from_its_latest_quarter(project):
    ran = project(path=severe(2024), history=calm(2005, 19))
    assert "starts from 2023Q4, which the data lacks. It is run from 2019Q4, 16 quarters earlier" in ran.err
    assert ran.rows == project().rows


def test_what_stands_for_missing_figures_is_said(project):
    ran = project("--bank", "safe", panel=PANEL.drop("charge_offs", "recoveries", "allowance"))
    lost = [3000 * rates["residential"] + 500 * rates["credit_cards"] for rates in plain_rates(0.8, 6)]
    [row] = ran.rows
    assert (row["net_charge_offs"], row["factor"]) == approx((sum(lost[:9]), 1))
    assert all(words in ran.err for words in ("long averages", "no charge-offs on record", "give no allowance"))

    ran = project("--bank", "safe", panel=PANEL.with_columns(pl.col("category").replace({"residential": "ships"})))
    assert "67% of loans take the rate of all loans, since no line of the model names their category: ships" in ran.err
    cards = sum(rates["credit_cards"] for rates in plain_rates()[:9])
    assert ran.rows[0]["net_charge_offs"] / ran.rows[0]["factor"] == approx(3000 * 9 / 400 + 500 * cards)


def test_a_table_with_no_categories_takes_one_line(project):
    whole = PANEL.group_by("period", "bank").agg(pl.exclude("category").sum())
    rows = project(panel=whole).table
    # Of 6,000 in loans, 24 are lost in a quarter.
    factors = {"safe": 0.5 + 0.5 * 4 / 14, "bold": 0.5 + 0.5 * 20 / 10}
    assert dict(rows.select("bank_id", "loss_rate").rows()) == approx({k: v * 9 / 400 for k, v in factors.items()})


def test_a_trigger_follows_the_scenarios_gdp(project, tmp_path):
    calm(2005, 15).select("Date", recession=0).write_csv(tmp_path / "recessions.csv")
    rule = ("--rule", "generic-release", "--recessions", "recessions.csv")
    late = severe(2020).with_columns(pl.Series(GDP, [2, 2, -1, -1, *[2] * 9]))
    paid = project("--paths", "--bank", "safe", path=late, rule=rule).table["absorbed_provision"]
    assert (paid > 0).to_list() == [False, False, True, True, *[False] * 5]

    # Growth on the year falls by 4 points, on its 12-month average, only in the scenario's fourth quarter.
    rule = ("--rule", "generic-release", "--set", 'trigger={kind="growth", level=2}')
    paid = project("--paths", "--bank", "safe", rule=rule).table["absorbed_provision"]
    on_year = [
        np.prod([(1 + g / 100) ** 0.25 for g in ([3] * 20 + GDP_PATH)[at - 3 : at + 1]]) - 1 for at in range(10, 29)
    ]
    is_off = [np.mean(on_year[at - 9 : at + 1]) < 0.02 for at in range(10, 19)]
    assert (paid > 0).arg_max() == is_off.index(True) > 0


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 3), min_size=13, max_size=13))
def test_a_steeper_rise_in_unemployment_never_loses_less(tmp_path_factory, steps):
    folder = tmp_path_factory.mktemp("steeper")
    calm(2015, 5).write_csv(folder / "history.csv")

    def lost(path):
        path.write_csv(folder / "macro.csv")
        files = {"macro": folder / "macro.csv", "macro_history": folder / "history.csv"}
        return dynprov.open_panel(PANEL).project(**files, alpha=0.0, beta=0.004)["loss_rate"]

    assert (lost(severe(2020).with_columns(pl.col(JOBLESS) + np.cumsum(steps))) >= lost(severe(2020)) - 1e-12).all()


@pytest.mark.parametrize(
    "spelt",
    [
        lambda rows: rows.with_columns(pl.col("Date").str.replace(r"(\d+) (Q\d)", "$2 $1")),
        lambda rows: rows.rename({HOMES: "House price index", JOBLESS: "Unemployment Rate"}).drop("Scenario Name"),
        lambda rows: rows.rename({"Date": "period", GDP: "gdp_growth", JOBLESS: "unemployment", HOMES: "house_prices"}),
        lambda rows: rows.reverse(),
    ],
)
def test_a_path_is_read_in_any_spelling(project, spelt):
    ran = project(path=spelt(severe(2020)), history=spelt(calm(2005, 15)))
    assert ran.table.drop("macro").equals(project().table.drop("macro"))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"path": severe(2020).drop(HOMES)}, "macro.csv: it lacks the variable 'House Price Index'"),
        ({"path": severe(2020).filter(pl.col("Date") != "2021 Q2")}, "macro.csv: it skips 2021Q2"),
        ({"path": pl.concat([severe(2020)] * 2)}, "row 15, column date: '2020 Q1' repeats a quarter"),
        ({"path": severe(2020).with_columns(pl.col(JOBLESS) / 100)}, "write 4.5, and not 0.045"),
        ({"path": severe(2020).with_columns(pl.col(HOMES) - 90)}, "row 3, column house_price_index_level"),
        ({"path": severe(2020).with_columns(pl.col(GDP) * 100)}, "is no growth rate"),
        (
            {"path": severe(2020).with_columns(pl.when(pl.col("Date") != "2020 Q3").then(JOBLESS))},
            "macro.csv: it has no 'Unemployment rate' for 2020Q3",
        ),
        (
            {"history": calm(2005, 14)},
            "history.csv, the history of macro.csv: it has no 'Real GDP growth' for 2019Q1 to",
        ),
        ({"path": severe(2020).with_columns(Date=pl.int_range(2020, 2033))}, "its periods are years"),
        (
            {"panel": PANEL.filter(pl.col("period").str.ends_with("4")).with_columns(pl.col("period").str.head(4))},
            "has years",
        ),
    ],
)
def test_an_unsound_path_gets_a_message(project, files, message):
    ran = project(**files)
    assert (ran.code, message in ran.err) == (2, True), ran.err


def test_a_messages_advice_works(project, tmp_path):
    short = severe(2020).head(5)
    assert "give --quarters 5" in project(path=short).err
    lost = [row[0] for row in plain_bank("safe", 0.75, 0, 0)]
    assert project("--quarters", 5, "--bank", "safe", path=short).rows[0]["net_charge_offs"] == approx(sum(lost[:5]))

    renamed = severe(2020).rename({HOMES: "HPI"})
    assert '`"macro.csv".columns = {house_prices = "NAME"}`' in project(path=renamed).err
    (tmp_path / "layout.toml").write_text('"macro.csv".columns = {house_prices = "HPI"}')
    assert project("--layout", "layout.toml", path=renamed).rows == project().rows


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("house_price_fall", "oil", "oil is no driver"),
        ("persistence = 0\n", "persistence = 1\n", "lines.all.persistence"),
        ("[lines.all]", "[lines.rest]", "it needs [lines.all]"),
        ('["credit_cards"]', '["residential"]', "residential is in two lines"),
    ],
)
def test_an_unsound_model_gets_a_message(project, tmp_path, old, new, message):
    (tmp_path / "model.toml").write_text(MODEL.replace(old, new))
    ran = project()
    assert (ran.code, "model.toml" in ran.err, message in ran.err) == (2, True, True), ran.err


def results(**firms):
    rows = [("12/31/2019", None, "All", "Supervisory Severely Adverse", 9.0, 5.0, 15.0)]
    for scenario, scale in (("Supervisory Severely Adverse", 1), ("Supervisory Adverse", 0.5)):
        rows += [
            ("12/31/2019", at, name, scenario, 1.0, rate * scale, 0.0)
            for at, (name, rate) in enumerate(firms.items(), 1)
        ]
    names = "dt_exercise_quarter id_rssd disclosure_legal_name scenario_name loss_total_loan_amt loss_total_loan_rate"
    return pl.DataFrame(rows, [*names.split(), "loss_credit_card_loan_rate"], orient="row")


def test_against_the_feds_results(project, tmp_path):
    results(Safe=3.0, Bold=9.0, Third=1.0, Foreign=4.0).write_csv(tmp_path / "fed.csv")
    third = PANEL.filter(bank="bold", category="credit_cards").with_columns(bank=pl.lit("third"))
    holders = pl.col("bank").replace({"safe": "holder:1", "bold": "holder:2", "third": "holder:3"})
    panel = pl.concat([PANEL, third]).with_columns(holder=holders)
    ran = project("--against", "fed.csv", panel=panel)
    ours = dict(project("--level", "holder", panel=panel).table.select("bank_id", "loss_rate").rows())
    assert {row["name"]: (row["loss_rate"], row["fed_loss_rate"], row["fed_losses"]) for row in ran.rows} == {
        "Safe": (ours["holder:1"], 0.03, 1e6),
        "Bold": (ours["holder:2"], 0.09, 1e6),
        "Third": (ours["holder:3"], 0.01, 1e6),
        "Foreign": (None, 0.04, 1e6),
    }
    # Our ranks are 1, 2, 3 and the Fed's 2, 3, 1. Its rates on our loans give (105 + 225 + 15) / 7,500.
    assert "and the Fed's 4.6%. The rank correlation is -0.50." in ran.err
    assert ("For 3 of the Fed's 4 firms" in ran.err, "the id of Foreign" in ran.err, "and 15.0%" in ran.err) == (
        True,
    ) * 3

    other_year = project("--against", "fed.csv", panel=panel, path=severe(2021), history=calm(2005, 16))
    assert "no exercise starts from 2020Q4" in other_year.err
    baseline = severe(2020).with_columns(pl.lit("Baseline").alias("Scenario Name"))
    assert "the scenario's file is of Baseline" in project("--against", "fed.csv", panel=panel, path=baseline).err


@pytest.fixture
def industry(tmp_path):
    """A synthetic workbook and history for 1991 to 2010, whose losses follow MODEL exactly."""
    random = np.random.default_rng(3)
    jobless = 6 + 2 * np.sin(np.arange(84) / 4) + random.normal(0, 0.2, 84)
    prices = 100 * np.exp(0.25 * np.sin(np.arange(84) / 5))
    rates = {"Homes": [0.4] * 4, "Cards": [4.0] * 4}
    for at in range(4, 84):
        rates["Homes"].append(0.2 + 0.5 * rates["Homes"][-1] + 0.1 * max(0, 100 * (1 - prices[at] / prices[at - 4])))
        rates["Cards"].append(2 + 0.5 * rates["Cards"][-1] + max(0, jobless[at] - jobless[at - 4]))
    rows = [["Synthetic"], [None, None, *(quarter.replace(" ", "") for quarter in quarters(1990, 84))]]
    for title, loans in (("Homes", 3000), ("Cards", 1000)):
        # The first year was not collected.
        lost = [0] * 4 + [loans * rate / 400 for rate in rates[title][4:]]
        figures = {"Total charge-offs": lost, "Net charge-offs": lost, "Average outstanding": [loans] * 84}
        rows += [[None, f"  {title}"], *([None, label, *values] for label, values in figures.items())]
    (tmp_path / "qbp.xlsx").write_bytes(as_xlsx(rows, lambda book: setattr(book.active, "title", "Loan Performance")))
    macro(1990, "Actual", [2] * 84, jobless, prices).write_csv(tmp_path / "history.csv")
    (tmp_path / "model.toml").write_text(MODEL.replace("constant = 2", "constant = 9").replace("= 0.1", "= 0"))
    files = ["--fit", tmp_path / "qbp.xlsx", "--macro-history", tmp_path / "history.csv"]
    return ["project", *files, "--model", tmp_path / "model.toml", "--format", "json"], rates


def test_a_fit_finds_the_true_model_and_a_backtest_scores_it(tmp_path, cli, industry):
    command, rates = industry
    ran = cli(*command, "--backtest", "2008:2010", "--write-model", tmp_path / "found.toml")
    found = loss_model(tmp_path / "found.toml")
    cards, homes = found.lines["cards"], found.lines["homes"]
    assert (found.first, found.last, cards.average) == (
        "1991Q1",
        "2006Q4",
        approx(np.mean(rates["Cards"][4:68]), abs=1e-3),
    )
    # The penalty trades some of a weight for persistence, so compare what a lasting push leads to.
    assert cards.constant / (1 - cards.persistence) == approx(4, rel=0.05)
    assert cards.drivers["unemployment_on_year"] / (1 - cards.persistence) == approx(2, rel=0.1)
    assert homes.drivers["house_price_fall"] / (1 - homes.persistence) == approx(0.2, rel=0.1)

    total = ran.rows[0]
    both = 0.75 * np.array(rates["Homes"]) + 0.25 * np.array(rates["Cards"])
    actual, recent, average = both[72:], both[68:72].mean(), both[4:68].mean()
    assert (total["line"], total["beats_both"]) == ("total", True)
    assert [total[f"{name}_loss_rate"] for name in ("actual", "recent", "average")] == approx(
        [actual.sum() / 400, recent * 12 / 400, average * 12 / 400], rel=1e-3
    )
    assert total["recent_error"] == approx(np.sqrt(np.mean((actual - recent) ** 2)) / 100)
    assert total["projected_loss_rate"] == approx(total["actual_loss_rate"], rel=0.05)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--backtest 1996", "a fit needs 24 in a row"),
        ("--backtest 2010:2011", "history.csv: it has no 'Unemployment rate' for 2011Q1 to 2011Q4"),
        ("--backtest 2008 --bank US", "it takes no banks"),
        ("", "give a scenario as --macro FILE"),
    ],
)
def test_a_backtest_that_cannot_be_run(cli, industry, flags, message):
    ran = cli(*industry[0], *flags.split())
    assert (ran.code, message in ran.err) == (2, True), ran.err


def test_a_fit_that_has_seen_the_downturn_says_so(cli, industry):
    assert "has seen some of the quarters" in cli(*industry[0], "--backtest", "2008", "--fit-to", "2008Q1").err
    assert "has seen" not in cli(*industry[0], "--backtest", "2008", "--fit-to", "2007Q4").err


def test_a_saved_projection_is_in_the_report(tmp_path, cli, cycle_copy):
    severe(2011).write_csv(tmp_path / "macro.csv")
    calm(2005, 6).write_csv(tmp_path / "history.csv")
    files = ["--macro", tmp_path / "macro.csv", "--macro-history", tmp_path / "history.csv"]
    assert cli("project", *files, "--save", "--warehouse", cycle_copy).code == 0
    funds = (
        mart(cycle_copy, "provision_paths").filter(quarter="2010Q4").select("bank_id", opening_fund="general_allowance")
    )
    assert dict(mart(cycle_copy, "project").select(funds.columns).rows()) == approx(dict(funds.rows()))
    assert cli("report", "--bank", "9000001", "--warehouse", cycle_copy, "--output", tmp_path / "r.html").code == 0
    with opened(tmp_path / "r.html") as page:
        paid = mart(cycle_copy, "project_paths").filter(pl.col("absorbed_provision") > 0, bank_id="9000001")
        assert marks_by_chart(page)["projection"] == 9 + paid.height
        assert "In 9 quarters of the scenario Supervisory Severely Adverse" in page.inner_text("main")
        assert "This is not the Fed's model" in page.inner_text("main")
