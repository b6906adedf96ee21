"""Whether a search won, on both sides of each margin."""

import pytest

from dynprov.transforms.soundness.verdict import against_rivals, stability_note, verdict_note
from support.frames import frame

CHOSEN = {"cost": 0.008, "absorbed": 0.9, "net_absorbed": 0.9, "trial_absorbed": 0.25, "trial_net_absorbed": 0.125}
NAMES = "scenario cost trial_absorbed trial_net_absorbed"


def regimes(*rows):
    return frame(NAMES, *rows, ("dear", 0.02, 1.0, 1.0), absorbed=0.5, net_absorbed=0.4)


@pytest.mark.parametrize(
    ("gross", "net", "verdict"),
    [
        (0.239, 0.114, "won"),
        (0.239, 0.116, "mixed"),
        (0.239, 0.5, "mixed"),
        (0.241, 0.134, "drew"),
        (0.259, 0.116, "drew"),
        (0.261, 0.125, "lost"),
        (0.25, 0.136, "lost"),
    ],
)
def test_it_wins_only_by_a_point_both_gross_and_net(gross, net, verdict):
    assert against_rivals(CHOSEN, regimes(("rival", 0.008, gross, net)), None)["verdict"] == verdict


def test_an_unspent_budget_does_not_shut_out_a_rival():
    rows = regimes(("cheap", 0.001, 0.1, 0.1), ("gross", 0.01, 0.4, 0.0), ("net", 0.009, 0.3, 0.2))
    assert against_rivals(CHOSEN, rows, None)["verdict"] == "won"
    said = str(verdict_note(against_rivals(CHOSEN, rows, 0.01)))
    assert said.startswith("The search lost to a named rule. Out of sample, its setting absorbs 25% ")
    assert said.endswith("is gross, with funds of 1.00%: it absorbs 40%. Net it is net, with 0.90%: it absorbs 20%.")
    assert "had no rival" in str(verdict_note(against_rivals(CHOSEN, regimes(), None)))


def test_with_no_trial_it_claims_no_win():
    untried = CHOSEN | {"trial_absorbed": None, "trial_net_absorbed": None}
    note = verdict_note(against_rivals(untried, regimes(("rival", 0.008, None, None)), None))
    assert (note.facts["verdict"], note.facts["gross"], note.facts["rival_gross"]) == ("untried", 0.9, 0.5)
    assert str(note).startswith("The search was not tried out of sample")


@pytest.mark.parametrize(
    ("second", "moving"),
    [
        ((0.375, None, 4.0), ""),
        ((0.376, None, 4.0), "alpha is 0.25, 0.376"),
        ((0.25, None, None), "cap_loans is 4, none"),
    ],
)
def test_a_choice_is_stable_within_a_tenth_of_the_range_searched(second, moving):
    folds = frame("alpha beta cap_loans verdict", (0.25, None, 4.0, "won"), (*second, "mixed"))
    note = stability_note(folds, frame("alpha beta cap_loans", (0.0, None, None), (1.25, None, 5.0)))
    assert (note.facts["is_stable"], note.facts["won"], note.facts["lost"], moving in str(note)) == (
        not moving,
        1,
        0,
        True,
    )
