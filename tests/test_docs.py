"""The commands, Python and settings in the README and docs run as they are typed."""

import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import yaml

import dynprov
from dynprov.analyses.layouts import Layouts
from dynprov.cli.flags import flags_of
from dynprov.commands import COMMANDS
from dynprov.schemas.loss_model import LossModel
from dynprov.schemas.settings import Settings
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.warehouse.store import Store
from support.warehouses import PROJECT, backfill, behind_proxy, mart, run_command

pytestmark = [pytest.mark.xdist_group("docs"), pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
GENERATOR = runpy.run_path(str(PROJECT / "docs" / "generate.py"))
# These download, or need what was downloaded. Other tests run them on local servers and real filings.
NEEDS_DOWNLOADS = re.compile(r"dynprov (doctor|update|serve|replicate|cecl|project|backfill(?!.*--input))")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Under Prefect with no setup, and behind a proxy that cannot reach this machine."""
    folder = tmp_path_factory.mktemp("demo")
    ran = run_command("demo", cwd=folder, env=behind_proxy())
    assert (ran.returncode, "Traceback" in ran.stderr, "SYNTHETIC" in ran.stdout) == (0, False, True), ran.stderr
    assert (folder / "data" / "report.html").exists()
    return folder / "data"


def test_the_demo_gives_way_to_real_filings(tmp_path, cli, demo, cycle_inputs):
    root = shutil.copytree(demo, tmp_path / "data")
    assert mart(root, "provision_summary").filter(bank_id="US")["outcome"].item() == "depleted"
    assert mart(root, "quality_findings").is_empty()
    release = backfill(root, cycle_inputs, last="2005Q1").release
    assert mart(root, "industry_quarters")["quarter"].to_list() == ["2005Q1"]
    assert cli("releases", "--warehouse", root, "--format", "json").table["release"].to_list() == [release]
    assert len(list(root.glob("raw/*/*"))) == len(Store(root).manifest().inputs.raw_files())
    assert {path.name[:6] for path in root.glob("staged/*/*")} == {"2005Q1"}
    assert (len(list(root.glob("checks/*"))), (root / "report.html").exists()) == (1, False)
    assert cli("demo", "--warehouse", root, "--no-prefect").code == 2


def test_a_pinned_release_of_the_demo_stays(tmp_path, cli, demo, cycle_inputs):
    root = shutil.copytree(demo, tmp_path / "data")
    pinned = Store(root).manifest().release_id
    assert cli("pin", pinned, "--warehouse", root).code == 0
    real = backfill(root, cycle_inputs, last="2005Q1").release
    assert cli("releases", "--warehouse", root, "--format", "json").table["release"].to_list() == [real, pinned]
    assert [
        cli(*words, "--warehouse", root).code for words in (["status"], ["query", "FROM stress", "--release", pinned])
    ] == [0, 0]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(sh|python|toml)", page.read_text())], ids=lambda page: page.stem
)
def test_a_page_runs(tmp_path, monkeypatch, cli, demo, cycle_inputs, page):
    for source, name in ((demo, "data"), (cycle_inputs, "downloads")):
        shutil.copytree(source, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        if line.startswith("dynprov") and not NEEDS_DOWNLOADS.match(line):
            ran = cli(*shlex.split(line.partition(" > ")[0])[1:])
            assert ran.code == 0, (line, ran.err)
        elif line.startswith("make"):
            assert f"\n{line.split()[1]}:" in (PROJECT / "Makefile").read_text()
    for code in blocks(page, "python"):
        exec(code, {"__name__": "example"})
    for text in blocks(page, "toml"):
        if page.stem == "own-table":
            Layouts.of([tomllib.loads(text)], {}, [], [Path("gdp.csv")])
        elif page.stem == "project":
            LossModel.model_validate(tomllib.loads(text))
        else:
            (Settings if "[items." in text else Scenario).model_validate(tomllib.loads(text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub("[.,]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", GENERATOR["PAGES"])
def test_a_generated_page_is_current(name):
    assert (PROJECT / "docs" / name).read_text() == GENERATOR["PAGES"][name](), "run `make docs`"


def test_every_flag_is_in_the_reference():
    page = (PROJECT / "docs" / "commands.md").read_text()
    assert not [
        flag
        for name in COMMANDS
        for one in flags_of(name)
        for flag in one.flags
        if not re.search(rf"{flag}[ ,`]", page)
    ]


def test_the_tutorial_shows_what_its_commands_print(demo, cli, monkeypatch):
    monkeypatch.chdir(demo.parent)
    monkeypatch.setenv("COLUMNS", GENERATOR["TUTORIAL_WIDTH"])
    shown = GENERATOR["tutorial"](lambda words: (ran := cli(*words)).out + ran.err)
    assert (PROJECT / "docs" / "tutorial.md").read_text() == shown, "run `make docs`"


def test_the_citation_names_this_version():
    assert yaml.safe_load((PROJECT / "CITATION.cff").read_text())["version"] == dynprov.__version__
