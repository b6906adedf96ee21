"""Which conclusions a table of choices supports."""

import pytest

from dynprov.reports import ranges
from dynprov.transforms.provisioning.conclusions import conclusions
from support.frames import frame

NAMES = "choice peak_general_allowance peak_quarter depleted_quarter downturn_share_absorbed outcome"
DRY = (100.0, "2007Q3", "2008Q4", 0.2, "depleted")
LASTING = (100.0, "2007Q3", None, 0.5, "positive")


def table(baseline, *others, choice="other"):
    return frame(NAMES, ("baseline", *baseline), *((choice, *row) for row in others), cycle=1, last_quarter="2011Q4")


def denied(*rows):
    notes = conclusions(table(*rows), 1, in_dollars=True)
    return {note.facts["claim"] for note in notes if note.kind == "does_not_hold"}


@pytest.mark.parametrize(
    ("baseline", "other", "expected"),
    [
        (DRY, DRY, set()),
        (DRY, (125.0, "2007Q3", "2008Q4", 0.49, "depleted"), set()),
        (DRY, (75.0, "2007Q3", "2008Q4", 0.0, "depleted"), set()),
        (DRY, (74.0, "2007Q2", "2008Q4", 0.5, "depleted"), {"peak", "peak_period", "absorbed"}),
        (DRY, (126.0, "2007Q3", "2009Q1", 0.2, "depleted"), {"peak", "dry_period"}),
        (DRY, (100.0, "2007Q3", None, 0.2, "positive"), {"runs_dry", "dry_period"}),
        pytest.param(DRY, (100.0, "2007Q3", None, 0.2, None), set(), id="a sum of funds has no say"),
        (LASTING, (100.0, "2007Q3", None, 0.9, "refilled"), set()),
        (LASTING, (100.0, "2007Q3", "2009Q1", 0.49, "depleted"), {"lasts", "absorbed"}),
        (LASTING, (0.0, "2007Q3", None, 0.5, "never_funded"), {"lasts", "peak"}),
    ],
)
def test_a_conclusion_holds_only_if_no_row_differs(baseline, other, expected):
    assert denied(baseline, other) == expected


def test_the_notes_give_the_range_and_the_choices_behind_it():
    rows = table(DRY, (60.0, "2007Q3", "2008Q2", 0.1, "depleted"), (110.0, "2007Q3", "2009Q1", 0.3, "depleted"))
    held, when, size = map(str, conclusions(rows, 1, in_dollars=True))
    assert held.endswith("the fund runs dry, peaks in 2007Q3, and absorbs under half of the downturn's provisions.")
    assert "runs dry in 2008Q4: the range is 2008Q2 to 2009Q1. Rows that differ: 2 of 3, in other." in when
    assert "within 25% of $100.0k: the range is $60.0k to $110.0k. Rows that differ: 1 of 3" in size
    assert "of 100: the range is 60 to 110" in str(conclusions(rows, 1, in_dollars=False)[-1])
    assert not any(note.is_important for note in conclusions(rows, 2, in_dollars=True))
    assert conclusions(rows.head(1), 1, in_dollars=True) == []


def test_the_headline_tells_sampling_error_from_choices():
    drawn = table(DRY, (10.0, "2007Q3", "2008Q1", 0.1, "depleted"), (900.0, *LASTING[1:]), choice="bootstrap")
    said = ranges.in_words(table(DRY, (150.0, *LASTING[1:])).vstack(drawn.slice(1)))
    assert "the peak is $100.0k to $150.0k, and a single fund runs out in 1 of 2 cases, in 2008Q4." in said
    assert "gives peaks of $10.0k to $900.0k" in said
