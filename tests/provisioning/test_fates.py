"""What became of each bank, beside what became of its fund."""

import polars as pl
import pytest
from pytest import approx

from dynprov.analyses.funds import run_scenario
from dynprov.transforms.provisioning.dataset import Dataset
from dynprov.transforms.provisioning.fates import departures, lasted_counts, lasted_notes
from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.plausibility import many_implausible
from dynprov.transforms.provisioning.scenario import Scenario
from support.frames import Q1, Q2, Q3, Q4, frame, panel, placed
from support.panels import YEAR, dataset, series_rows

RATES = {"alpha": 0.0, "beta": 0.01}
OTHERS_FAIL = [("x", Q1 - 40), ("y", Q4)]
OTHERS_MERGE = [("p", "q", Q1 - 40, 1), ("r", "s", Q4, 1)]


def data_of(basis, *, last=Q2, failures=OTHERS_FAIL, mergers=OTHERS_MERGE):
    rows = [("leaver", period, basis if period == last else None) for period in range(Q1, last + 1)]
    rows += [("stayer", period, None) for period in range(Q1, Q4 + 1)]
    return Dataset(
        panel("exit_basis", *rows, loans=100.0, provisions=0.0).cast({"exit_basis": pl.String}),
        mergers=placed(*mergers) if mergers else None,
        failures=frame("bank_id period", *failures) if failures else None,
    )


def fates(data, **scenario):
    return dict(run_scenario(data, Scenario(parameters=RATES, **scenario)).summary().select("bank_id", "fate").rows())


@pytest.mark.parametrize(
    ("basis", "lists", "fate"),
    [
        pytest.param("merger", {}, "merged", id="a merger on record"),
        pytest.param("merger", {"failures": None}, "merged", id="the mergers' list tells failures apart"),
        pytest.param("failure", {"failures": None}, "failed", id="and so names them"),
        pytest.param(None, {"failures": [("leaver", Q4)]}, "failed", id="it fails long after its last report"),
        pytest.param("merger", {"failures": [("leaver", Q2 - 4)]}, "failed", id="it files on for a year"),
        pytest.param("merger", {"failures": [("leaver", Q2 - 5)]}, "merged", id="it was rescued long before"),
        pytest.param("presumed_merger", {}, "merged", id="presumed"),
        pytest.param("presumed_merger", {"failures": None}, None, id="presumed, but it may have failed"),
        pytest.param("unknown", {}, "closed", id="on neither list"),
        pytest.param("unknown", {"failures": None}, None, id="no failures are loaded"),
        pytest.param("unknown", {"mergers": None}, None, id="no mergers are loaded"),
        pytest.param("unknown", {"failures": [("x", Q3)]}, "closed", id="the failures just cover it"),
        pytest.param("unknown", {"failures": [("x", Q1), ("y", Q2)]}, None, id="the failures end before"),
        pytest.param("unknown", {"failures": [("x", Q4)]}, None, id="the failures begin after"),
        pytest.param("unknown", {"mergers": [("p", "q", Q1, 1), ("r", "s", Q3, 1)]}, None, id="the mergers end then"),
        pytest.param("missing", {}, None, id="missing"),
    ],
)
def test_a_fate_is_given_only_where_the_lists_can_tell(basis, lists, fate):
    assert fates(data_of(basis, **lists)) == {"leaver": fate, "stayer": "active"}


def test_a_fate_is_as_at_the_end_of_the_window_or_cycle():
    data = data_of("failure", failures=[("leaver", Q3)])
    assert [fates(data, window={"end": end})["leaver"] for end in ("2010Q2", "2010Q3")] == ["active", "failed"]
    simulation = run_scenario(data, Scenario(parameters=RATES), ["leaver"])
    cycles = simulation.cycles(simulation.find_cycles(["2010Q1", "2010Q3"]))
    assert cycles.select("last_quarter", "outcome", "fate").rows() == [
        ("2010Q1", "never_funded", "active"),
        ("2010Q3", "positive", "failed"),
    ]
    [note] = [note for note in simulation.notes if note.kind == "bank_gone"]
    assert (note.facts["period"], "adds no capital" in str(note)) == ("2010Q3", True)


def test_a_holder_has_its_largest_banks_fate_or_has_merged_if_that_bank_files_on():
    rows = panel(
        "loans holder_id holder_basis exit_basis",
        ("big", Q1, 9, "holder:fails", "filed", "failure"),
        ("small", Q1, 1, "holder:fails", "filed", "merger"),
        ("sold", Q1, 5, "holder:sells", "filed", None),
        ("sold", Q2, 5, "holder:buys", "filed", None),
        ("lost", Q1, 5, "holder:lost", "carried", None),
        ("lost", Q2, 5, None, "unknown", None),
        provisions=0.0,
    )
    gone = departures(scenario_cohort(Dataset(rows), Scenario(level="holder"))).filter(gone_from=Q2)
    assert dict(gone.select("bank_id", "fate").rows()) == {
        "holder:fails": "failed",
        "holder:sells": "merged",
        "holder:lost": None,
    }


def test_counts_of_funds_that_lasted_tell_the_banks_that_did_not():
    lasted = pl.Series(["active", "failed", "merged", "merged", None])
    assert list(lasted_counts(lasted).values()) == [5, 1, 2]
    assert list(lasted_counts(pl.Series(["active", "merged"])).values()) == [2, 0, 1]
    assert list(lasted_counts(pl.Series(["active", None])).values()) == [2, None, None]
    [note] = lasted_notes(lasted)
    assert "5 in all, 1 failed, 2 merged, 1 left for no known reason" in str(note)
    assert (note.is_important, lasted_notes(pl.Series(["active"]))) == (True, [])


def bank(name, equity, loans=(1000, 1000, 1000), last_equity=15):
    """At a beta of 1%, its fund peaks at 20 in its third year, and is 15 in its last."""
    return series_rows(YEAR, name, loans=[*loans, 1000], provisions=[0, 0, 0, 15], equity=[99, 99, equity, last_equity])


@pytest.mark.parametrize(
    ("facts", "is_noted"),
    [
        ({"equity": 40}, False),
        ({"equity": 39}, True),
        ({"equity": -5}, False),
        ({"equity": 99, "loans": (1000, 900, 100)}, False),
        ({"equity": 99, "loans": (1000, 901, 99)}, True),
    ],
)
def test_a_fund_is_implausible_at_over_half_of_equity_or_a_tenth_of_loans(facts, is_noted):
    simulation = run_scenario(dataset(bank("A", **facts), frequency=YEAR), Scenario(parameters=RATES))
    assert [note.kind for note in simulation.notes] == ["implausible_funds"] * is_noted


def test_the_share_of_equity_is_at_the_peak_and_the_note_counts_the_last_period():
    data = dataset(bank("A", 25), bank("B", 80), bank("C", 0, last_equity=12), frequency=YEAR)
    simulation = run_scenario(data, Scenario(parameters=RATES))
    assert simulation.summary()["peak_share_of_equity"].to_list() == [0.8, 0.25, None]
    [note] = simulation.notes
    expected = {"banks": 1, "funds": 3, "median_share_of_equity": 1, "over_equity": 1, "over_loans": 0}
    assert ({name: note.facts[name] for name in expected}, note.is_important) == (approx(expected), True)


@pytest.mark.parametrize(("sound", "is_noted"), [(18, True), (19, False)])
def test_a_comparison_speaks_of_it_when_over_one_fund_in_twenty_is_too_large(sound, is_noted):
    rows = frame("account general_allowance", (0, 60), *((n + 1, 1) for n in range(sound)), loans=1000, equity=100)
    assert bool(many_implausible(rows)) == is_noted


@pytest.mark.parametrize("advice", ["--cap-loans 0.03", "--by group"])
def test_the_advice_on_implausible_funds_works(tmp_path, cli, advice):
    """Large banks provide 4% a year, and small ones nothing, so one rate gives the small a fund of a fifth of loans."""
    rows = [
        {"bank": f"{size} {n}", "period": year, "loans": loans, "assets": loans, "equity": loans / 10}
        | {"provisions": rate * loans, "charge_offs": rate * loans}
        for size, loans, rate in (("large", 2e7, 0.04), ("small", 5e4, 0.0))
        for n in range(2)
        for year in range(2000, 2010)
    ]
    pl.DataFrame(rows).write_csv(path := tmp_path / "synthetic.csv")
    command = ["simulate", "--panel", path, "--summary"]
    said = cli(*command).err
    assert ("2 of 4 funds peak at over half" in said, advice in said) == (True, True)
    followed = cli(*command, *advice.split())
    assert (followed.code, "funds peak" in followed.err) == (0, False)
