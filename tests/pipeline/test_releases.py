import json
import shlex
import shutil
import stat
import subprocess
from importlib.metadata import version

import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dynprov
from dynprov.transforms.panel import npl
from dynprov.warehouse import publish
from dynprov.warehouse.signatures import Signer, differences
from dynprov.warehouse.software import commit_of
from support.warehouses import AMENDED_BANK as BANK
from support.warehouses import assert_same_marts, backfill, bank_quarter, bytes_on_disk, copy_warehouse, mart


def test_releases_are_listed_with_what_changed(history, cli):
    root, _, first, second = history
    new, old = cli("releases", "--warehouse", root, "--format", "json").rows
    assert (new["release"], old["release"]) == (second, first)
    assert new["changes"] == "amended 2005Q2; 2 figures revised; changed scenario own; new item gross"
    assert old["changes"].startswith("added 2005Q1 to 2005Q2")


@pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")
def test_a_release_is_read_with_no_rebuild_and_no_raw_file(tmp_path, history, cli):
    root, then, first = copy_warehouse(history.root, tmp_path / "w"), history.then, history.first
    for name in ("raw", "staged", "marts", "scenarios"):
        shutil.rmtree(root / name)
    sql = f"SELECT net_income FROM bank_quarters WHERE bank_id = '{BANK}' AND quarter = '2005Q2'"
    figures = [cli("query", sql, "--release", one, "--warehouse", root, "--format", "json").rows for one in history[2:]]
    was = bank_quarter(then, BANK, "2005Q2")["net_income"]
    assert figures == [[{"net_income": was}], [{"net_income": was + 77}]]

    assert (
        cli("export", "bank_quarters", "-o", tmp_path / "a.parquet", "--release", first, "--warehouse", root).code == 0
    )
    assert pl.read_parquet(tmp_path / "a.parquet").equals(mart(then, "bank_quarters"))
    assert pq.read_metadata(tmp_path / "a.parquet").metadata[b"release"] == first.encode()

    cited, original = dynprov.open_warehouse(root, release=first), dynprov.open_warehouse(then)
    assert all(cited.mart(name).equals(mart(then, name)) for name in original.marts())
    assert (cited.sql(sql).item(), cited.citation()) == (was, original.citation())
    assert cited.simulate(banks=BANK).equals(original.simulate(banks=BANK))
    assert cited.report(scenario="own").name == f"report-{first}.html"


def test_an_unknown_release_is_never_taken_for_the_current_one(history, cli):
    for release in ("", "../marts", history.first[:-1]):
        ran = cli("query", "FROM mergers", "--release", release, "--warehouse", history.root)
        assert (ran.code, f"the latest is {history.second}" in ran.err) == (2, True)
        with pytest.raises(dynprov.InputError, match="no release"):
            dynprov.open_warehouse(history.root, release=release)


def test_releases_share_what_did_not_change_and_never_share_with_the_current_marts(tmp_path, history, cli):
    root = copy_warehouse(history.root, tmp_path / "w")
    before = bytes_on_disk(root / "releases", "*.parquet")
    assert [cli(*line.split(), "--warehouse", root).code for line in ("rebuild", "capital --save")] == [0, 0]
    added = bytes_on_disk(root / "releases", "*.parquet") - before
    assert added == (root / "marts" / "capital.parquet").stat().st_size
    saved = cli("releases", "--warehouse", root, "--format", "json").rows[0]
    folder = root / "releases" / saved["release"]
    assert saved["size_bytes"] == bytes_on_disk(folder)
    assert saved["own_bytes"] == sum(p.stat().st_size for p in folder.rglob("*.*") if p.stat().st_nlink == 1)

    (root / "marts" / "bank_quarters.parquet").write_bytes(b"written over in place")
    assert dynprov.open_warehouse(root, release=history.second).mart("bank_quarters").height


def test_a_clock_that_is_set_back_keeps_the_order(tmp_path, history, cli, monkeypatch):
    root = copy_warehouse(history.root, tmp_path / "w")
    monkeypatch.setattr(publish, "now", lambda: "2001-01-01T00:00:00+00:00")
    late = backfill(root, rebuild=True).release
    assert dynprov.open_warehouse(root).releases()["release"].to_list() == [late, history.second, history.first]


def test_a_release_names_its_software_and_gives_a_line_to_cite(history, cli):
    facts = dict(cli("releases", history.first, "--warehouse", history.root, "--format", "json").table.rows())
    assert [facts[name] for name in ("polars", "pyarrow", "numpy")] == list(
        map(version, ("polars", "pyarrow", "numpy"))
    )
    assert (len(facts["code"]), facts["dynprov_version"]) == (64, dynprov.__version__)
    assert facts["citation"].startswith(
        f"US bank loan losses and dynamic provisions (SYNTHETIC data), 2005Q1 to 2005Q2. Release {history.first}, "
    )
    assert (facts.get("commit") or facts["code"])[:12] in facts["citation"]
    assert facts["citation"] in cli("status", "--warehouse", history.then, "--format", "csv").out
    assert mart(history.root, "revisions")["release"].to_list() == [history.second] * 2


def test_the_commit_is_a_checkouts_own_or_the_one_stamped_in_the_package(tmp_path):
    def git(*arguments):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        return subprocess.check_output(["git", *who, *arguments], cwd=tmp_path, text=True).strip()

    (layer := tmp_path / "warehouse").mkdir()
    assert commit_of(layer) is None
    (layer / "commit.txt").write_text("abc\n")
    assert commit_of(layer) == "abc"
    for step in ("init -q", "add .", "commit -qm first", "tag -am one v1"):
        git(*step.split())
    assert commit_of(layer) == git("rev-parse", "HEAD")
    (layer / "commit.txt").write_text("changed")
    assert commit_of(layer) == f"{git('rev-parse', 'HEAD')}-dirty"


def test_a_figure_from_before_an_amendment_comes_back(tmp_path, history, cli):
    root, then, first, _ = history
    ran = cli("rebuild", "--warehouse", root, "--release", first, "--into", tmp_path / "again")
    assert (ran.code, "has the same figures" in ran.out) == (0, True), ran.err
    now, again = (bank_quarter(where, BANK, "2005Q2")["net_income"] for where in (root, tmp_path / "again"))
    assert now - again == 77
    assert_same_marts(tmp_path / "again", then)
    assert first in cli("status", "--warehouse", tmp_path / "again", "--format", "csv").out


def test_a_release_comes_back_with_its_revisions_from_a_read_only_archive(tmp_path, history, cli):
    def tree(folder):
        return {path: (path.stat().st_mtime_ns, path.stat().st_mode) for path in (folder, *folder.rglob("*"))}

    root, into = copy_warehouse(history.root, tmp_path / "archive"), tmp_path / "again"
    subprocess.run(["chmod", "-R", "a-w", root], check=True)
    before = tree(root)
    assert cli("rebuild", "--warehouse", root, "--release", history.second, "--into", into).code == 0
    assert mart(into, "revisions").height == 2
    assert_same_marts(into, root)
    # Root may write anywhere, so the permissions are looked at too.
    assert (tree(root) == before, all(mode & stat.S_IWUSR for _, mode in tree(into).values())) == (True, True)
    assert cli("status", "--warehouse", into).code == 0


@pytest.mark.parametrize("is_pruned", [False, True])
def test_a_version_that_gives_other_figures_fails_and_says_where(tmp_path, history, cli, monkeypatch, is_pruned):
    root, first, into = copy_warehouse(history.root, tmp_path / "an archive"), history.first, tmp_path / "again"
    if is_pruned:
        cli("prune", first, "--warehouse", root)
    real = npl.with_ratios
    monkeypatch.setattr(npl, "with_ratios", lambda *rows: real(*rows).with_columns(pl.col("coverage") * 1.001))
    ran = cli("rebuild", "--warehouse", root, "--release", first, "--into", into)
    assert (ran.code, "THE FIGURES DIFFER in npl_measures." in ran.out, "npl_measures.coverage" in ran.out) == (
        1,
        True,
        True,
    )
    assert ("loans" in ran.out, len(ran.out.splitlines())) == (False, 4)
    assert json.loads((into / "marts" / "manifest.json").read_text())["release"] != first

    advice = [shlex.split(text)[1:] for text in ran.out.split("`")[1::2]]
    assert cli(*advice[0], "--format", "json").table["column"].to_list() == ["coverage"]
    assert len(advice) == 2 - is_pruned
    for _, _, *flags in advice[1:]:
        found = cli("query", "SELECT max(coverage) AS most FROM npl_measures", *flags, "--format", "json").rows
        assert found == [{"most": mart(history.then, "npl_measures")["coverage"].max()}]


def test_a_release_that_cannot_come_back_is_refused_and_nothing_is_overwritten(tmp_path, history, cli):
    root, then, first, second = history
    lost = shutil.copytree(root, tmp_path / "lost")
    (lost / next(then.glob("raw/**/*06302005.zip")).relative_to(then)).unlink()
    for warehouse, release, into, said in (
        (root, "../marts", tmp_path / "a", f"the latest is {second}"),
        (root, first, then, "a new or empty folder"),
        (lost, first, tmp_path / "a", "06302005.zip"),
    ):
        ran = cli("rebuild", "--warehouse", warehouse, "--release", release, "--into", into)
        assert (ran.code != 0, said in ran.err, (tmp_path / "a").exists()) == (True, True, False), ran.err


def test_reports_and_exports_carry_the_id(tmp_path, history, cli):
    root, _, _, release = history
    for suffix in ("csv", "json", "xlsx", "parquet", "dta"):
        assert cli("export", "industry_quarters", "--output", tmp_path / f"a.{suffix}", "--warehouse", root).code == 0
    assert cli("report", "--output", tmp_path / "a.html", "--warehouse", root).code == 0
    for name in ("a.csv-metadata.json", "a.json-metadata.json", "a.dta", "a.html"):
        assert release.encode() in (tmp_path / name).read_bytes(), name
    assert release.encode() in b"".join(pq.read_metadata(tmp_path / "a.parquet").metadata.values())
    assert release in str([list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx")])


def signed(*parts):
    schema = pa.schema({"name": pa.string(), "amount": pa.int64(), "rate": pa.float64()})
    signer = Signer(schema)
    for rows in parts:
        signer.add(pa.Table.from_pylist([dict(zip(schema.names, row, strict=True)) for row in rows], schema))
    return {"mart": signer.tally.signatures()}


ROW = st.tuples(
    st.none() | st.text("ab", max_size=2), st.none() | st.integers(-3, 3), st.sampled_from([None, 0.0, 0.01, 7e8])
)


@given(st.lists(ROW, min_size=1, max_size=6), ROW, st.integers(0, 5))
def test_a_signature_notices_just_the_changed_columns_however_the_rows_are_split(rows, other, at):
    at %= len(rows)
    found = differences(signed(rows[:at], rows[at:]), signed([*rows[:at], other, *rows[at + 1 :]]))
    changed = [name for name, old, new in zip(("name", "amount", "rate"), rows[at], other, strict=True) if old != new]
    assert found["column"].to_list() == changed
