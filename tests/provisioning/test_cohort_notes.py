"""What a cohort says of itself, and which of its holders' rows are disturbed, on both sides of each threshold."""

from dataclasses import replace

import polars as pl
import pytest
from pytest import approx

from dynprov.analyses.funds import run_scenario
from dynprov.transforms.panel.breaks import unmeasured_breaks
from dynprov.transforms.provisioning import holder_level, replication
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.scenario import Scenario
from support.frames import Q1, Q2, Q3, Q4, frame, panel, placed
from support.panels import QUARTER, dataset, fund, series_rows


def caveats(data, last):
    return {note.kind: note.facts for note in scenario_cohort(data, Scenario()).caveats(data.periods[0], last, [])}


@pytest.mark.parametrize(("last", "is_said"), [(Q2, False), (Q3, False), (Q4, True)])
def test_mergers_end_early_if_the_window_runs_two_periods_past_them(last, is_said):
    rows = panel("loans", *(("a", period, 9) for period in (Q1, Q2, Q3, Q4)), provisions=0)
    data = Dataset(rows, mergers=placed(("x", "y", Q2, 1)), breaks=unmeasured_breaks())
    assert ("mergers_end_early" in caveats(data, last)) == is_said


def test_thin_provisions_are_told_at_their_thinnest():
    rows = [("known", Q1, 98, 1), ("known", Q2, 97, 1), ("blank", Q1, 2, None), ("blank", Q2, 3, None)]
    assert caveats(Dataset(panel("loans provisions", *rows)), Q2)["thin_provisions"]["share"] == approx(0.03)


def test_guessed_holders_are_told_at_their_most():
    rows = [("a", Q1, 90, "filed"), ("b", Q1, 10, "carried"), ("a", Q2, 70, "filed"), ("b", Q2, 30, "carried")]
    assert holder_level.notes(panel("loans holder_basis", *rows), Q1, Q2, QUARTER)[-1].facts["share"] == approx(0.3)


@pytest.mark.parametrize(
    ("small", "is_restated"),
    [
        pytest.param([(21, "H", 0), (21, "H", 0)], False, id="nothing happens"),
        pytest.param([(20, "H", 0), (20, "H", 5)], False, id="a bank with a fiftieth buys another"),
        pytest.param([(21, "H", 0), (21, "H", 5)], True, id="a larger one does"),
        pytest.param([(21, None, 0), (21, "H", 0)], True, id="it joins"),
        pytest.param([(21, "H", 0), (21, None, 0)], True, id="it leaves"),
        pytest.param([(19, "H", 0), (19, None, 0)], False, id="a smaller one leaves"),
        pytest.param([(11, None, 0), (11, "H", 5)], True, id="a slight one joins and buys"),
    ],
)
def test_a_holders_row_is_disturbed_past_a_fiftieth_of_its_loans(small, is_restated):
    rows = [("large", period, 980, "H", 0) for period in (Q1, Q2)]
    rows += [("small", period, *row) for period, row in zip((Q1, Q2), small, strict=True)]
    banks = panel("loans holder_id acquired_loans", *rows, provisions=0, name="N", holder_name="N", is_restated=False)
    holders = scenario_cohort(Dataset(banks), Scenario(level="holder")).banks
    assert holders.filter(bank_id="H")["is_restated"].to_list() == [False, is_restated]


def test_acquired_loans_are_no_lending():
    data = dataset(series_rows(loans=[100, 200], provisions=[0, 0], acquired_loans=[0, 70]))
    scenario = {"conventions": {"exclude_acquired_loans": True}}
    assert fund(replace(data, mergers=placed()), scenario=scenario, alpha=0.1, beta=0.0) == approx([0, 3])


def test_spains_yearly_beta_is_spread_over_the_quarters():
    data = dataset(series_rows(category="medium", loans=[10_000] * 2, provisions=[0, 0]))
    assert fund(data, "spain") == approx([0, 10_000 * 0.0065 / 4])


@pytest.mark.parametrize(("blind", "is_important"), [(1, False), (2, True)])
def test_an_unknown_trigger_matters_from_a_hundredth_of_the_rows(blind, is_important):
    rows = series_rows(loans=[100] * 150, provisions=[1] * (150 - blind) + [None] * blind)
    scenario = Scenario(rule="generic-release", parameters={"trigger": {"kind": "provision-trend"}})
    [note] = [note for note in run_scenario(dataset(rows), scenario).notes if note.kind == "unknown_trigger"]
    assert (note.facts["rows"], note.is_important) == (blind, is_important)


def test_the_verdict_on_tarp_adds_up_the_companies():
    rows = frame(
        "bank_id peak_general_allowance tarp covers_tarp", ("a", 6, 5, True), ("b", 3, 2, True), ("c", 1, 13, False)
    )
    rows = rows.with_columns(parameters=pl.lit("implied"), depleted_quarter=None, holder_peak_general_allowance=None)
    facts = next(iter(replication.tarp_verdicts(rows))).facts
    assert (facts["share"], facts["covering"], facts["lasting"]) == (0.5, 2, 3)


def test_a_window_may_be_one_month_long():
    assert Scenario(window={"start": "2001-03", "end": "2001-03"}).window.end == "2001-03"
