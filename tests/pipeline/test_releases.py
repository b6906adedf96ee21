import json
import shutil

import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dynprov.transforms.panel import npl
from dynprov.warehouse.signatures import Signer, differences
from support.filings import edit_cells, read_zip, write_zip
from support.warehouses import assert_same_marts, backfill, bank_quarter, mart, quarter_zip

BANK = 9000050


@pytest.fixture(scope="module")
def history(tmp_path_factory, cycle_inputs):
    """A warehouse whose 2005Q2 was amended and whose scenario and settings changed, and a copy from before."""
    folder = tmp_path_factory.mktemp("history")
    root, own = folder / "w", folder / "w" / "scenarios" / "own.toml"
    own.parent.mkdir(parents=True)
    own.write_text('name = "own"\nrule = "spain"\n')
    first = backfill(root, cycle_inputs, last="2005Q2").release
    shutil.copytree(root, folder / "then")
    own.write_text('name = "own"\nrule = "peru"\n')
    (root / "settings.toml").write_text('[items.gross]\ndescription = "Loans again"\ncall = "2122"\n')
    amended = edit_cells(read_zip(quarter_zip(cycle_inputs, "06302005")), "RIAD4340", lambda v: v + 77, bank=BANK)
    second = backfill(root, write_zip(folder / "amended.zip", amended)).release
    return root, folder / "then", first, second


def test_releases_are_listed_with_what_changed(history, cli):
    root, _, first, second = history
    new, old = cli("releases", "--warehouse", root, "--format", "json").rows
    assert (new["release"], old["release"]) == (second, first)
    assert new["changes"] == "amended 2005Q2; 2 figures revised; changed scenario own; new item gross"
    assert old["changes"].startswith("added 2005Q1 to 2005Q2")


def test_a_figure_from_before_an_amendment_comes_back(tmp_path, history, cli):
    root, then, first, _ = history
    ran = cli("rebuild", "--warehouse", root, "--release", first, "--into", tmp_path / "again")
    assert (ran.code, "has the same figures" in ran.out) == (0, True), ran.err
    now, again = (bank_quarter(where, BANK, "2005Q2")["net_income"] for where in (root, tmp_path / "again"))
    assert now - again == 77
    assert_same_marts(tmp_path / "again", then)
    assert first in cli("status", "--warehouse", tmp_path / "again", "--format", "csv").out


def test_a_release_comes_back_with_its_revisions(tmp_path, history, cli):
    root, _, _, second = history
    assert cli("rebuild", "--warehouse", root, "--release", second, "--into", tmp_path).code == 0
    assert mart(tmp_path, "revisions").height == 2
    assert_same_marts(tmp_path, root)


def test_a_version_that_gives_other_figures_says_so_and_takes_another_id(tmp_path, history, cli, monkeypatch):
    root, _, first, _ = history
    real = npl.with_ratios
    monkeypatch.setattr(npl, "with_ratios", lambda *rows: real(*rows).with_columns(pl.col("coverage") * 1.001))
    ran = cli("rebuild", "--warehouse", root, "--release", first, "--into", tmp_path)
    assert (ran.code, "THE FIGURES DIFFER" in ran.out, "coverage" in ran.out, "loans" in ran.out) == (
        0,
        True,
        True,
        False,
    )
    assert json.loads((tmp_path / "marts" / "manifest.json").read_text())["release"] != first


def test_a_release_that_cannot_come_back_is_refused_and_nothing_is_overwritten(tmp_path, history, cli):
    root, then, first, second = history
    lost = shutil.copytree(root, tmp_path / "lost")
    next(lost.glob("raw/**/*06302005.zip")).unlink()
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
