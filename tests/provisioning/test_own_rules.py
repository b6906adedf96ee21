"""A user's rule: from a file, an object or a package."""

import hashlib
import json
import runpy
import shlex
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from pytest import approx

import dynprov
from dynprov import rules
from dynprov.analyses import own_rules
from support.warehouses import PROJECT, mart

pytestmark = pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")
EXAMPLE = PROJECT / "examples" / "own_rule.py"
HEAD = "from dynprov.rules import *\nimport polars as pl\nclass Mine(Rule):\n    name = 'mine'\n"
DECIDES = HEAD + "    def decide(self, book):\n        return "
TABLE = pl.DataFrame(
    {"period": [2000, 2001, 2002, 2003], "loans": [1000, 1200, 1100, 1100], "provisions": [0, 2, 3, 41]}
)


@pytest.fixture(autouse=True)
def trusts_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "own-data"))


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The example, as a package that names it in an entry point."""
    (info := tmp_path / "site" / "slow-1.2.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: slow\nVersion: 1.2\n")
    (info / "entry_points.txt").write_text("[dynprov.rules]\nslow-release = slow_rule:SlowRelease\n")
    shutil.copy(EXAMPLE, tmp_path / "site" / "slow_rule.py")
    monkeypatch.syspath_prepend(tmp_path / "site")
    own_rules._installed.cache_clear()
    yield info
    own_rules._installed.cache_clear()


def test_the_public_names():
    names = "LOANS PROVISIONS Alpha Beta Book Decision GrowthTrigger Note RecessionTrigger Rule Share Trigger"
    assert rules.__all__ == [*names.split(), "background", "important", "ratio"]


def test_the_example_is_the_same_from_a_file_a_class_an_object_or_a_package(installed):
    kind, table = runpy.run_path(str(EXAMPLE))["SlowRelease"], dynprov.open_panel(TABLE)
    for rule in (EXAMPLE, str(EXAMPLE), kind, "slow-release"):
        # 2001 saves 0.1 x 200 + 12 - 2; 2002 saves 11 - 3, as shrinking releases nothing; 2003 draws half of 41 - 11.
        assert table.simulate(rule, alpha=0.1, beta=0.01)["general_allowance"].to_list() == approx([0, 30, 38, 23])
    assert table.simulate(kind(alpha=0.1, beta=0.5, drawn=0.1), beta=0.01)["general_allowance"][-1] == approx(35)
    assert table.compare([kind(alpha=0.1, beta=0.01), "alpha-only"], alpha=0.1)["rule"].to_list() == [
        "none",
        "slow-release",
        "alpha-only",
    ]
    assert table.compare()["rule"][-1] == dynprov.run("rules").table["rule"][-1] == "slow-release"


@pytest.mark.parametrize(
    "line",
    [
        "simulate --summary",
        "compare",
        "design --points 8",
        "stress --draws 20 --bank US",
        "stress --replay 2009",
        "limits",
    ],
)
def test_a_copy_of_a_rule_gives_that_rules_answer_in_every_analysis(cycle, cli, tmp_path, line):
    rates = "    alpha: Alpha = None\n    beta: Beta = None\n"
    decision = (
        "Decision(book.weighted_growth(book.alpha) + book.weighted(book.beta), 1,"
        " latent_loss=book.weighted(book.alpha))"
    )
    (file := tmp_path / "copy.py").write_text(DECIDES + decision + "\n" + rates)
    own, usual = (
        cli(*line.split(), "--rule", rule, "--warehouse", cycle, "--format", "json").table
        for rule in (file, "boston-fed")
    )
    assert "mine" in own["scenario"]
    if "kind" in own:
        own = own.filter(pl.col("scenario").ne_missing("mine"))
    assert_frame_equal(
        own.drop("scenario", "rule", strict=False), usual.drop("scenario", "rule", strict=False), rel_tol=1e-12
    )


def test_a_rule_may_have_a_trigger_and_notes_of_its_own():
    class Rainy(rules.Rule):
        name = "rainy"
        trigger: rules.Trigger = rules.GrowthTrigger()

        def decide(self, book):
            return rules.Decision(10.0, sp_share=pl.when(self.trigger.downturn(book)).then(1.0))

        def remarks(self, book):
            return [rules.important("own", "{periods} periods a year.", periods=book.per_year)]

    table, notes = dynprov.open_panel(TABLE).run("simulate", Rainy(trigger=rules.RecessionTrigger()), downturn="2003")
    assert (table["general_allowance"].to_list(), notes[0].facts) == ([10, 20, 30, 0], {"periods": 1})


def test_the_report_leads_with_a_rule_that_is_not_published(tmp_path, cycle):
    warehouse = dynprov.open_warehouse(cycle)
    page = warehouse.report(tmp_path / "r.html", rule=EXAMPLE, bank=9000001).read_text()
    peak = warehouse.simulate(EXAMPLE, bank=9000001, cycles=True).row(0, named=True)["peak_quarter"]
    for said in (
        "Had the slow-release rule applied",
        f"saved by {peak}",
        "are in no mart",
        hashlib.sha256(EXAMPLE.read_bytes()).hexdigest(),
    ):
        assert said in page


def test_a_rule_with_no_latent_loss_gets_caps_on_loans_alone(tmp_path, cycle, cli):
    (file := tmp_path / "r.py").write_text(DECIDES + "Decision(0.002 * LOANS, sp_share=1)")
    flags = ["--rule", file, "--warehouse", cycle, "--format", "json"]
    assert cli("limits", *flags).table["unit"].unique().to_list() == ["loans"]
    assert "decides no latent_loss" in cli("simulate", "--cap-latent", "1", *flags).err
    assert cli("simulate", "--cap-loans", "0.01", *flags).code == 0


@pytest.mark.parametrize(
    ("code", "said"),
    [
        ("class X(:", "r.py, line 1: SyntaxError"),
        ("\nimport absent", "r.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit(0)", "r.py, line 1: SystemExit"),
        ("", "needs one subclass of Rule with a `name`, and has 0"),
        (HEAD + "class Other(Mine):\n    name = 'other'", "and has 2"),
        (HEAD, "has no method `decide`"),
        (DECIDES.replace("'mine'", "'Spain'") + "1", "the name Spain is taken"),
        (DECIDES.replace("'mine'", "'../up'") + "1", "needs a `name` of letters"),
        (DECIDES + "LOANS", "must return a Decision"),
        (DECIDES + "1 / 0", "r.py, line 6: ZeroDivisionError"),
        (DECIDES + "Decision(pl.col('absent'))", "ColumnNotFoundError"),
        (DECIDES + "Decision(LOANS / (LOANS - 1200))", "of inf in 2001; divide with `ratio`"),
        (DECIDES + "Decision(floor=float('nan'))", "floor of nan in 2000"),
        (DECIDES + "Decision(draw_share=1.01)", "a share from 0 to 1"),
        (DECIDES + "Decision(draw_share=-0.01)", "a share from 0 to 1"),
    ],
)
def test_a_faulty_rule_is_named_with_its_place_and_cause(tmp_path, cli, code, said):
    (tmp_path / "r.py").write_text(code)
    TABLE.write_csv(tmp_path / "t.csv")
    ran = cli("simulate", "--rule", tmp_path / "r.py", "--panel", tmp_path / "t.csv")
    assert (ran.code, said in ran.err, len(ran.err.splitlines())) == (2, True, 1), ran.err


def test_the_advice_to_use_ratio_works_and_an_infinite_limit_is_none(tmp_path):
    (file := tmp_path / "r.py").write_text(
        DECIDES + "Decision(ratio(LOANS, 1200 - LOANS), max_flow=float('inf'), ceiling=float('inf'))"
    )
    assert dynprov.open_panel(TABLE).simulate(file)["general_allowance"].to_list() == approx([5, 5, 16, 27])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_rule_saved_on_windows_is_the_same_rule(tmp_path, encoding):
    (file := tmp_path / "my rule.PY").write_text(EXAMPLE.read_text(), encoding=encoding, newline="\r\n")
    assert dynprov.open_panel(TABLE).simulate(file, alpha=0.1, beta=0.01)["general_allowance"][-1] == approx(23)


def test_a_chosen_scenario_names_the_rules_file(tmp_path, cycle):
    warehouse = dynprov.open_warehouse(cycle)
    chosen = warehouse.design(EXAMPLE, points=27, budget=0.01, write_scenario=tmp_path / "s.toml")
    assert warehouse.compare(scenario=tmp_path / "s.toml")["good_year_share_of_loans"][-1] == approx(chosen["cost"][0])


def test_an_object_is_not_saved_but_its_package_is(cycle_copy, installed):
    warehouse = dynprov.open_warehouse(cycle_copy)
    with pytest.raises(dynprov.InputError, match="put it in a file of its own"):
        warehouse.simulate(runpy.run_path(str(EXAMPLE))["SlowRelease"], name="mine", save=True)
    assert not list(cycle_copy.glob("scenarios/*"))
    warehouse.simulate("slow-release", name="mine", save=True)
    code = json.loads((cycle_copy / "marts" / "manifest.json").read_text())["parameters"]["mine"]["rule_code"]
    assert (code["origin"], code["source"]) == ("slow_rule:SlowRelease of slow 1.2", EXAMPLE.read_text())


def test_a_broken_package_is_named(installed, cli):
    (installed / "entry_points.txt").write_text("[dynprov.rules]\nslow-release = gone:Rule\n")
    ran = cli("rules")
    assert (ran.code, "gone:Rule of slow 1.2: ModuleNotFoundError" in ran.err) == (2, True)
    assert cli("rules", "spain").code == 0


def test_a_saved_rule_is_recorded_and_runs_only_in_a_build_that_trusts_it(tmp_path, monkeypatch, cycle_copy, cli):
    monkeypatch.setenv("DYNPROV_WAREHOUSE", str(cycle_copy))
    (file := tmp_path / "mine.py").write_text(
        f"{EXAMPLE.read_text()}\nopen({str(mark := tmp_path / 'ran')!r}, 'w').close()\n"
    )
    source, checksum = file.read_text(), hashlib.sha256(file.read_bytes()).hexdigest()

    def runs_code(line, code=0):
        mark.unlink(missing_ok=True)
        own_rules._defined_by.cache_clear()
        runs_code.ran = cli(*shlex.split(line))
        assert runs_code.ran.code == code, runs_code.ran.err
        return mark.exists()

    assert runs_code(f"simulate --rule {file} --set drawn=0.4 --name mine --summary --save")
    file.unlink()
    funds, manifest = (
        mart(cycle_copy, "provision_paths"),
        json.loads((cycle_copy / "marts" / "manifest.json").read_text()),
    )
    assert manifest["parameters"]["mine"]["rule_code"] == {
        "origin": "mine.rule.py",
        "sha256": checksum,
        "source": source,
    }
    kept = cycle_copy / "releases" / manifest["release"] / "scenarios" / "mine.rule.py"
    assert kept.read_text() == source
    assert checksum in cli("releases", manifest["release"], "--format", "csv").out

    reading = [
        "status",
        "query 'FROM provision_summary'",
        "diff",
        "releases",
        "capital --bank US --scenario mine",
        "compare --rule spain",
    ]
    assert not any(map(runs_code, [*reading, f"report --scenario mine --output {tmp_path / 'r.html'}"]))
    assert "Had the mine rule applied" in (tmp_path / "r.html").read_text()
    assert not runs_code(tracing := "explain general_allowance --quarter 2009Q4 --scenario mine", code=2)
    assert runs_code(f"{tracing} {runs_code.ran.err.rpartition('give ')[2]}")
    assert runs_code(f"rebuild --release {manifest['release']} --into {tmp_path / 'again'}")

    # Another user gets the warehouse.
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "others-data"))
    assert not runs_code(f"simulate --scenario {kept.with_name('mine.toml')}", code=2)
    assert not runs_code("rebuild", code=2)
    assert not runs_code(runs_code.ran.err.rpartition("`dynprov ")[2].partition("`")[0])
    assert runs_code("rebuild")
    assert mart(cycle_copy, "provision_paths").equals(funds)
    (cycle_copy / "scenarios" / kept.name).write_text(source + "# altered")
    assert not runs_code("rebuild", code=2)
