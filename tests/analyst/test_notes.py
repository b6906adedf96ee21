import json
import subprocess
import sys
import warnings

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dynprov
from dynprov.schemas.notes import as_record, background, from_record, important

FLAGS = ["compare", "--rule", "boston-fed", "--rule", "spain"]


def test_the_background_is_one_line_until_it_is_asked_for(cycle, cli):
    brief, whole = (cli(*FLAGS, "--warehouse", cycle, "--format", "csv", *more) for more in ([], ["--notes"]))
    *shown, folded = brief.err.splitlines()
    assert_frame_equal(*(pl.read_csv(ran.out.encode()) for ran in (whole, brief)))
    assert whole.err.splitlines()[: len(shown)] == shown
    assert folded.startswith(f"--notes shows {len(whole.err.splitlines()) - len(shown)} more notes")
    assert ("printed parameters" in brief.err, "The downturn is" in brief.err) == (True, False)
    assert "The downturn is" in whole.err


def test_json_and_python_get_the_same_notes_as_data(tmp_path, cycle, cli):
    flags = [*FLAGS, "--warehouse", cycle]
    given = cli(*flags, "--format", "json", "--notes").rows
    assert_frame_equal(pl.DataFrame(given["rows"]), cli(*flags, "--format", "json").table)
    assert cli(*flags, "--notes", "--output", tmp_path / "o.json").code == 0
    assert json.loads((tmp_path / "o.json").read_text())["notes"] == given["notes"]
    [printed] = [note for note in given["notes"] if note["kind"] == "printed_rates"]
    assert (printed["weight"], printed["scenarios"], printed["facts"]["alpha"]) == (
        "important",
        ["boston-fed"],
        0.009756,
    )
    answer = dynprov.open_warehouse(cycle).run("compare", ["boston-fed", "spain"])
    assert [note.as_data() for note in answer.notes] == given["notes"]
    assert answer.table.height == 3


def test_a_warning_carries_its_note_and_the_background_is_silent_until_a_filter_asks(cycle):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dynprov.open_warehouse(cycle).simulate(bank="US", cycles=True)
    kinds = {one.message.note.kind: one.category for one in caught if isinstance(one.message, dynprov.DynprovWarning)}
    assert (kinds["printed_rates"], kinds["downturn"]) == (dynprov.DynprovWarning, dynprov.BackgroundWarning)
    script = f"import dynprov; dynprov.open_warehouse({str(cycle)!r}).simulate(bank='US', cycles=True)"
    said = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True).stderr
    assert ("printed parameters" in said, "The downturn is" in said) == (True, False)


@pytest.mark.parametrize("text", ["{0.__class__} {x}", "100%", "a\\b"])
def test_a_users_text_stays_text_through_a_manifest(text):
    notes = [
        important("a", "In {file}: {names}.", file=text, names=["x", text]),
        background("b", "{share:.0%}", share=0.5),
    ]
    assert list(map(str, notes)) == [f"In {text}: x, {text}.", "50%"]
    again = from_record(json.loads(json.dumps(as_record(notes))))
    assert (again, list(map(str, again))) == (notes, list(map(str, notes)))


def test_the_notes_of_formats_1_and_2_are_all_shown():
    notes = from_record({"notes": ["One.", "Two {x}."]})
    assert ([(str(note), note.is_important) for note in notes], len(set(notes))) == (
        [("One.", True), ("Two {x}.", True)],
        2,
    )
