"""What the engine makes of a rule's decision, and of the funds that result, on small cases worked by hand."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest
from pytest import approx

from dynprov.analyses.funds import run_scenario
from dynprov.schemas.errors import InputError
from dynprov.transforms.provisioning import holder_level, outcomes
from dynprov.transforms.provisioning.book import Book, Decision
from dynprov.transforms.provisioning.cycles import Cycle
from dynprov.transforms.provisioning.dataset import risk_weighted_assets
from dynprov.transforms.provisioning.paths import fund_steps, scenario_cohort, window
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.rows import PERIOD, QUARTER_END, ratio
from support.panels import QUARTER, YEAR, dataset, dates, fund, paths, series_rows


@pytest.mark.parametrize(
    ("decided", "cap", "expected"),
    [
        ({"locked": 3, "floor": 9}, 10, (3, 7, 7)),
        ({"locked": 3, "floor": 2, "ceiling": 5}, 10, (3, 2, 5)),
        ({"locked": 3, "ceiling": 8}, 10, (3, 0, 7)),
        ({"locked": 12}, 10, (10, 0, 0)),
        ({"locked": 3}, -4, (0, 0, 0)),
        ({"locked": -3, "floor": -2}, None, (0, 0, None)),
        ({"ceiling": -1}, None, (0, 0, 0)),
    ],
)
def test_the_locked_part_comes_first_under_a_cap_and_no_limit_is_negative(decided, cap, expected):
    rows = pl.select(**Decision(**decided).columns(), cap=pl.lit(cap, pl.Float64), account=0, provisions=0.0)
    assert fund_steps(rows).select("locked", "floor", "cap").row(0) == expected


def test_only_the_share_that_a_fund_pays_can_be_unabsorbed():
    data = dataset(series_rows(YEAR, loans=[1000] * 3, provisions=[0, 100, -8]), frequency=YEAR)
    rows = paths(data, "generic-release", rate=0.01, release_share=0.4, trigger=dates("2001:2002"))
    assert rows["unabsorbed_provision"].to_list() == [0, 40 - 10, 0]
    # Lending that shrinks asks for 300 here, of which 20 is provisions; and then for 100, with provisions released.
    shrinking = dataset(series_rows(YEAR, loans=[1000, 720, 612], provisions=[0, 20, -8]), frequency=YEAR)
    assert paths(shrinking, alpha=1.0, beta=0.0)["unabsorbed_provision"].to_list() == [0, 20, 0]


def made_up(**banks):
    """Paths from each bank's (period, fund, general provision, unabsorbed provision)."""
    rows = [(name, number, *row) for number, (name, own) in enumerate(banks.items()) for row in own]
    names = ["bank_id", "account", "period", "general_allowance", "general_provision", "unabsorbed_provision"]
    return pl.DataFrame(rows, names, orient="row").with_columns(
        pl.col("period").cast(pl.Int32), loans=100, specific_provision=1, departed_allowance=0, handed_allowance=0
    )


def test_a_fund_runs_dry_when_it_is_emptied_and_is_depleted_only_after_its_peak():
    rows = made_up(
        emptied=[(1, 5, 5, 0), (2, 0, -5, 0)],
        # Its locked part is at its highest in the period in which the rest falls short.
        short_at_peak=[(1, 4, 4, 0), (2, 5, 1, 3)],
        starts_empty=[(1, 0, 0, 0), (2, 5, 5, 0)],
    )
    summary = outcomes.summarise(rows).select("depleted_period", "first_depleted_period", "outcome")
    assert summary.rows() == [(2, 2, "depleted"), (None, 2, "refilled"), (None, None, "positive")]
    cycle = outcomes.summarise_cycles(rows, [Cycle(1, 1, 2, 2)]).select("depleted_period", "outcome")
    assert cycle.rows() == [(2, "depleted"), (2, "refilled"), (None, "positive")]


def test_in_a_cycle_a_fund_runs_dry_only_if_it_had_something_or_the_downturn_asks_for_it():
    rows = made_up(
        lasts=[(1, 9, 9, 0), (2, 8, -1, 0), (3, 7, -1, 0), (4, 6, -1, 0)],
        # It is new, and its first fund is inherited and at once spent.
        inherits=[(2, 0, -4, 0), (3, 0, 0, 0), (4, 0, 0, 0)],
        never_funded=[(1, 0, 0, 0), (2, 0, 0, 0), (3, 0, 0, 2), (4, 0, 0, 2)],
        twice=[(1, 2, 2, 0), (2, 0, -2, 0), (3, 5, 5, 1), (4, 0, -5, 1)],
    )
    found = outcomes.summarise_cycles(rows, [Cycle(1, 1, 4, 3)])
    assert found["depleted_period"].to_list() == [None, None, 3, 4]
    before_the_downturn = outcomes.summarise_cycles(rows, [Cycle(1, 1, 4, None)])
    assert before_the_downturn["depleted_period"].to_list() == [None, None, None, 2]


def test_a_release_absorbs_no_provision_that_is_itself_a_release():
    rows = pl.DataFrame({"general_provision": [-5.0, -5, -5, 5], "specific_provision": [-2.0, 3, 8, 8]})
    assert rows.select(outcomes.absorbed()).to_series().to_list() == [0, 3, 5, 0]


def test_a_fund_pauses_while_its_bank_is_missing_but_for_what_it_handed_on_or_lost():
    rows = made_up(
        always=[(1, 1, 1, 0), (2, 2, 1, 0), (3, 3, 1, 0)], away=[(1, 20, 20, 0), (3, 15, 2, 0)], late=[(3, 4, 4, 0)]
    )
    is_leaving = (pl.col("bank_id") == "away") & (pl.col("period") == 1)
    totals = outcomes.roll_forward(
        rows.with_columns(departed_allowance=3 * is_leaving, handed_allowance=4 * is_leaving)
    )
    columns = ("opening_allowance", "general_provision", "departed_allowance", "paused_allowance", "general_allowance")
    assert totals.select(columns).rows() == [(0, 21, 0, 0, 21), (21, 1, 3, 13, 2), (2, 7, 0, -13, 22)]
    after_a_gap = outcomes.roll_forward(made_up(first=[(1, 7, 7, 0)], second=[(2, 0, 0, 0)], third=[(1, 1, 1, 0)]))
    assert after_a_gap["paused_allowance"].to_list() == [0, 0]


def test_a_bank_that_stops_filing_takes_its_fund_away():
    banks = (
        series_rows(YEAR, name, loans=[1000] * years, provisions=[0] * years) for name, years in (("A", 2), ("B", 3))
    )
    rows = paths(dataset(*banks, frequency=YEAR), "uruguay-2001", beta=0.01)
    assert rows["departed_allowance"].to_list() == [0, 20, 0, 0, 0]


def merged(**scenario):
    """A absorbs B in 2002, and its 500 of loans. A's own are a fifth cards."""
    own = {"cards": [200, 200, 320], "homes": [800, 800, 1280]}
    parts = [series_rows(YEAR, "A", kind, loans=loans, provisions=[0] * 3) for kind, loans in own.items()]
    data = dataset(*parts, series_rows(YEAR, "B", "homes", loans=[400, 500], provisions=[0, 0]), frequency=YEAR)
    acquired = pl.when(pl.col("period") == 2002).then(500).otherwise(0)
    mergers = pl.DataFrame([("A", "B", 2002, 500, "purchase")], dataset(*parts).known_mergers.schema, orient="row")
    data = replace(data, rows=data.rows.with_columns(acquired_loans=acquired), mergers=mergers)
    rates = {"alphas": {"cards": 0.1, "homes": 0.05}, "annual_betas": {"cards": 0.0, "homes": 0.0}, "uncapped": True}
    return run_scenario(data, Scenario(rule="spain", parameters=rates, **scenario)).paths.filter(bank_id="A")


def test_acquired_loans_come_off_each_category_in_proportion():
    assert merged()["general_allowance"][-1] == approx(0.1 * 120 + 0.05 * 480)
    assert merged(conventions={"exclude_acquired_loans": True})["general_allowance"][-1] == approx(0.1 * 20 + 0.05 * 80)


def test_an_inherited_fund_has_been_taxed():
    accounting = {"deductible_share_of_growth": 0.0}
    rows = merged(conventions={"hand_over_funds": True}, tax_rate=0.3, accounting=accounting)
    assert rows.select("inherited_allowance", "deferred_tax_asset").row(-1) == approx((5, 0.3 * (36 + 5)))


def test_a_negative_allowance_makes_no_room_in_tier_2():
    rows = series_rows(loans=[1000] * 2, provisions=[0] * 2, allowance=[4, -4], risk_weighted_assets=[800] * 2)
    assert paths(dataset(rows), scenario={"accounting": {}}, alpha=0.0, beta=0.0)["tier2_room"].to_list() == [6, 10]


def test_a_population_is_chosen_on_each_banks_first_period_in_the_window():
    sizes = {"at the bound": [1, 100, 1], "grows later": [500, 99, 500], "not named": [100] * 3}
    data = dataset(
        *(series_rows(bank=name, loans=[10] * 3, provisions=[0] * 3, assets=own) for name, own in sizes.items())
    )
    population = {"min_assets": 100, "banks": ["at the bound", "grows later"]}
    panel = scenario_cohort(data, Scenario(population=population, window={"start": "2000Q2"}))
    assert (panel.banks["bank_id"].unique().to_list(), panel.system["loans"].to_list()) == (["at the bound"], [10] * 3)
    with pytest.raises(InputError, match="names 'absent'"):
        scenario_cohort(data, Scenario(population={"banks": ["absent", "not named"]}))


def test_thrifts_get_paths_and_stay_out_of_the_system_unless_they_are_asked_for():
    data = dataset(*(series_rows(bank=name, loans=[loans], provisions=[0]) for name, loans in (("A", 10), ("T", 7))))
    data = replace(data, rows=data.rows.with_columns(filer_type=pl.Series(["call_report", "thrift"])))
    for filers, banks, loans in ((None, ["A", "T"], 10), (["thrift"], ["T"], 7)):
        panel = scenario_cohort(data, Scenario(population={"filers": filers}))
        assert (panel.banks["bank_id"].to_list(), panel.system["loans"].item()) == (banks, loans)


@pytest.mark.parametrize(
    ("periods", "end", "first"), [(3, None, 8000), (2, None, 7998), (9, "1999Q4", 7998), (2, "2005", 7998)]
)
def test_a_warehouses_funds_start_in_2000_if_the_window_reaches_it(periods, end, first):
    rows = series_rows(loans=[10] * periods, provisions=[0] * periods).with_columns(pl.col("period") - 2)
    assert window(replace(dataset(rows), is_warehouse=True), Scenario(window={"end": end}))[0] == first


def test_a_gap_and_a_late_start_are_said():
    data = dataset(series_rows(loans=[10] * 3, provisions=[0] * 3).filter(pl.col("period") != 8001))
    for start, count in (("2000Q1", 1), ("1999Q4", 2)):
        notes = run_scenario(data, Scenario(parameters={"alpha": 0.0, "beta": 0.0}, window={"start": start})).notes
        assert (len(notes), "no data for 2000Q2" in str(notes[0])) == (count, True)
    assert Scenario(window={"start": "2000-03", "end": "2000-03"}).window.end == "2000-03"


def test_a_rate_that_is_estimated_below_0_is_taken_as_0():
    data = dataset(series_rows(loans=[1000] * 4, provisions=[-1, -2, -3, -6]))
    assert fund(data, "uruguay-2001", {"calibration": {"start": "2000Q1"}}) == [1, 3, 6, 12]


def test_noncurrent_loans_are_those_past_due_and_those_in_nonaccrual():
    rows = series_rows(loans=[1000], provisions=[0], past_due_90=[3], nonaccrual=[40])
    assert dataset(rows).rows["noncurrent"].item() == 43
    assert dataset(rows.with_columns(noncurrent=7.0)).rows["noncurrent"].item() == 7


def test_small_helpers():
    ends = pl.DataFrame({"period": [8000, 8001, 8002, 8007]}).select(QUARTER_END).to_series().to_list()
    assert ends == [date(2000, 3, 31), date(2000, 6, 30), date(2000, 9, 30), date(2001, 12, 31)]
    assert [pl.select(ratio(pl.lit(1), pl.lit(below))).item() for below in (4, 0, -4)] == [0.25, None, None]
    capital = pl.DataFrame({"risk_weighted_assets": [90, None], "total_capital": 12, "total_capital_ratio": 0.125})
    assert capital.select(risk_weighted_assets()).to_series().to_list() == [90, 96]
    growing = dataset(series_rows(loans=[100, 90, 120, 105, 110, 135], provisions=[0] * 6))
    assert growing.yearly_credit_growth.values["value"].drop_nulls().to_list() == approx([10, 50])


def test_a_column_with_nothing_in_it_is_lacking_and_a_name_is_that_of_the_windows_last_period():
    rows = series_rows(loans=[10] * 3, provisions=[0] * 3, equity=[None] * 3).with_columns(name=pl.Series(list("abc")))
    panel = scenario_cohort(dataset(rows), Scenario())
    named = panel.named(rows.select("bank_id"), 8000, 8001)
    assert (panel.has("loans"), panel.has("equity"), named["name"][0]) == (True, False, "b")


@pytest.mark.parametrize(("share", "is_said"), [(20, False), (21, True)])
def test_holders_that_are_guessed_are_remarked_on_past_a_fiftieth_of_loans(share, is_said):
    holders = pl.DataFrame(
        {"period": 8000, "loans": [share, 500, 500 - share], "holder_basis": ["carried", None, None]}
    )
    said = holder_level.notes(holders, 8000, 8000, QUARTER)
    assert ["up to 2% of loans" in note for note in map(str, said[1:])] == [True] * is_said


def test_a_stock_is_phased_in_no_further_than_its_target():
    data = dataset(series_rows(loans=[1000] * 4, provisions=[0] * 4))
    book = Book(scenario_cohort(data, Scenario()), 8000, 8003)
    due = book.phased_in(pl.lit(12.0), PERIOD > 8000, 6)
    assert book.evaluate(book.cohort.banks).select(due).collect().to_series().to_list() == [0, 6, 12, 12]
