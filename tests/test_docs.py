"""The commands, Python and settings in the README and docs run as they are typed."""

import re
import shlex
import shutil
import tomllib

import pytest

from dynprov.analyses.dictionary import as_markdown
from dynprov.schemas.settings import Settings
from dynprov.transforms.provisioning.scenario import Scenario
from support.warehouses import PROJECT, run_command

pytestmark = [pytest.mark.xdist_group("docs"), pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
# These download, or need what was downloaded. Other tests run them on local servers and real filings.
NEEDS_DOWNLOADS = re.compile(r"dynprov (update|serve|replicate|backfill(?!.*--input))")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    ran = run_command("demo", "--no-prefect", cwd=folder)
    assert (ran.returncode, (folder / "data" / "report.html").exists()) == (0, True), ran.stderr
    return folder / "data"


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text()], ids=lambda page: page.stem)
def test_a_page_runs(tmp_path, monkeypatch, cli, demo, cycle_inputs, page):
    for source, name in ((demo, "data"), (PROJECT / "examples", "examples"), (cycle_inputs, "downloads")):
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
        (Settings if "[items." in text else Scenario).model_validate(tomllib.loads(text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_data_dictionary_is_current():
    assert (PROJECT / "docs" / "data-dictionary.md").read_text() == as_markdown()
