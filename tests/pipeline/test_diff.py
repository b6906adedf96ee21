"""diff, on a warehouse in which one figure was amended by 77, and a scenario and an item were changed."""

import json
import shlex
import shutil

import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

import dynprov
from dynprov.warehouse import publish
from dynprov.warehouse.marts import shared_start
from support.warehouses import AMENDED_BANK, amended_zip, backfill, bank_quarter, copy_warehouse, mart, quarter_zip

pytestmark = pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")
BANK = str(AMENDED_BANK)


@pytest.fixture
def diff(cli, history):
    def run(*arguments, root=history.root):
        return cli("diff", *arguments, "--warehouse", root, "--format", "json")

    return run


@pytest.fixture
def root(tmp_path, history):
    return copy_warehouse(history.then, tmp_path / "w")


def test_each_change_is_placed_sized_and_given_its_own_cause(history, diff):
    ran, was = diff(), bank_quarter(history.then, BANK, "2005Q2")["net_income"]
    rows = {(row["mart"], row["column"]): row for row in ran.rows if row["kind"] in ("changed", "column added")}
    wanted = ("count", "bank_id", "name", "quarter", "old_value", "new_value", "difference", "cause", "cause_detail")
    assert [rows["bank_quarters", "net_income"][name] for name in wanted] == [
        *(1, BANK, "SYNTHETIC BANK 0050", "2005Q2", was, was + 77, 77, "amendment", "amended 2005Q2")
    ]
    assert [rows["industry_quarters", "net_income"][name] for name in ("bank_id", "difference")] == ["US", 77]
    assert [rows["bank_quarters", "gross"][name] for name in ("kind", "cause")] == ["column added", "setting"]
    fund = rows["provision_paths", "general_allowance"]
    assert (fund["scenario"], "changed scenario own" in fund["cause_detail"]) == ("own", True)
    assert ("bank_quarters", "loans") not in rows
    sizes = [
        abs(row["difference"]) for row in ran.rows if row["kind"] == "changed" and "dollars" in (row["unit"] or "")
    ]
    assert (len(sizes) > 8, sizes) == (True, sorted(sizes, reverse=True))
    assert f"From release {history.first} to release {history.second}" in ran.err


def test_ids_warehouses_and_copies_give_the_same_rows_and_python_does_too(tmp_path, history, diff, cli):
    copy = shutil.copytree(history.root / "marts", tmp_path / "copy")
    expected = diff().rows
    for sides in ([history.first], [history.first, history.second], [history.then, history.root], [history.then, copy]):
        assert diff(*sides).rows == expected
    turned = diff(history.second, history.first, "--mart", "bank_quarters").table
    assert set(turned.select("difference", "kind").rows()) == {(-77, "changed"), (None, "column removed")}

    flags = ["--by", "cell", "--bank", BANK, "--warehouse", history.root, "--output", tmp_path / "rows.parquet"]
    assert cli("diff", *flags).code == 0
    warehouse = dynprov.open_warehouse(history.root)
    for sides in ((), (history.first,), (dynprov.open_warehouse(history.then), history.root)):
        found = warehouse.diff(*sides, by="cell", banks=AMENDED_BANK)
        assert_frame_equal(found, pl.read_parquet(tmp_path / "rows.parquet"))


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--by bank", [("US", 1), (BANK, 1)]),
        ("--by quarter", [(BANK, 2)]),
        ("--by cell --bank US", [("US", 1)]),
        ("--by cell --bank 'bank 0050'", [(BANK, 1)]),
        ("--by cell --limit 1", [(BANK, 1)]),
        ("--quarter 2005Q1", []),
        ("--bank 9000001", []),
        ("--absolute-tolerance 77", []),
        ("--absolute-tolerance 76.9 --quarter 2005", [(BANK, 1), ("US", 1)]),
        ("--tolerance 0.001", [(BANK, 1)]),
    ],
)
def test_groups_filters_and_tolerances(diff, flags, expected):
    only = "--mart bank_quarters --mart industry_quarters --column net_income"
    found = [(row["bank_id"], row["count"]) for row in diff(*shlex.split(f"{only} {flags}")).rows]
    assert sorted(found) == sorted(expected)


def test_the_screen_says_where_and_why(history, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    ran = cli("diff", "--warehouse", history.root, "--mart", "bank_quarters", "--exit-code")
    [line] = [line.split() for line in ran.out.splitlines() if " net_income " in line]
    assert {"bank_quarters", BANK, "2005Q2", "+77"} <= set(line)
    assert (ran.code, "Amendment: amended 2005Q2." in ran.err, max(map(len, ran.out.splitlines())) <= 100) == (
        1,
        True,
        True,
    )
    same = cli("diff", history.first, history.then, "--warehouse", history.root, "--exit-code")
    assert (same.code, "no figure differs" in same.out) == (0, True)


def test_a_runs_summary_says_what_moved_most(tmp_path, root, cycle_inputs, cli):
    was = bank_quarter(root, BANK, "2005Q2")["net_income"]
    ran = cli("backfill", "--input", amended_zip(cycle_inputs, tmp_path, 77), "--warehouse", root, "--no-prefect")
    [line] = [line for line in ran.out.splitlines() if "moved most" in line]
    assert f"bank_quarters.net_income of SYNTHETIC BANK 0050 ({BANK}) in 2005Q2: from {was:,} to {was + 77:,}" in line
    assert "moved most" not in cli("rebuild", "--warehouse", root).out


def test_new_quarters_items_and_results_are_told_apart(tmp_path, root, cycle_inputs, diff, cli):
    backfill(root, rebuild=True, all_items=True)
    before = dynprov.open_warehouse(root).releases()["release"][0]
    backfill(root, quarter_zip(cycle_inputs, "09302005"), amended_zip(cycle_inputs, tmp_path, 5))
    assert cli("capital", "--save", "--warehouse", root).code == 0
    rows = diff(before, root=root).table.select("mart", "column", "kind", "count", "cause").rows()
    filers = mart(root, "bank_quarters").filter(quarter="2005Q3").height
    assert {
        ("bank_quarters", None, "row added", filers, "new input"),
        ("call_items", None, "row added", filers, "new input"),
        ("call_items", "RIAD4340", "changed", 1, "amendment"),
        ("capital", None, "mart added", 1, "saved analysis"),
    } <= set(rows)
    assert diff(before, "--column", "RIAD4340", root=root).rows[0]["difference"] == 5


def test_other_code_and_libraries_are_named_and_a_saved_result_does_not_claim_the_marts(root, diff, cli, monkeypatch):
    real = publish.this_software()
    later = real.model_copy(
        update={"code": "f" * 64, "commit": "e" * 40, "libraries": real.libraries | {"polars": "9"}}
    )
    for module in ("dynprov.warehouse.publish", "dynprov.analyses.results"):
        monkeypatch.setattr(f"{module}.this_software", lambda: later)
    assert cli("capital", "--save", "--warehouse", root).code == 0
    saved = dynprov.open_warehouse(root).releases().row(0, named=True)
    facts = dict(cli("releases", saved["release"], "--warehouse", root, "--format", "json").table.rows())
    assert (saved["code"], facts["capital saved by"]) == (real.code, f"dynprov {real.version} (commit eeeeeeeeeeee)")
    backfill(root, rebuild=True)
    said = diff(root=root).err
    assert ("to commit eeeeeeeeeeee." in said, f"polars {pl.__version__} to 9." in said) == (True, True)
    assert "Setting" not in said


def test_an_item_may_come_to_rest_on_a_newer_one(root, diff):
    gross = '[items.gross]\ndescription = "Loans again"\ncall = "{}"\n'
    for text in (gross.format("2122"), gross.replace("gross", "base").format("2170") + gross.format("base")):
        (root / "settings.toml").write_text(text)
        backfill(root, rebuild=True)
    assert diff("--column", "gross", root=root).table["cause_detail"].unique().to_list() == ["changed item gross"]


def test_a_changed_file_of_a_scenario_is_a_setting(root, cycle_inputs, diff):
    (root / "scenarios" / "own.toml").write_text('name = "own"\nrule = "spain"\n[files]\ngdp = "own.gdp.data"\n')
    series = (cycle_inputs / "synthetic-GDPC1.csv").read_text()
    for text in (series, series + "\n"):
        (root / "scenarios" / "own.gdp.data").write_text(text)
        backfill(root, rebuild=True)
    assert "Setting: changed scenario own." in diff(root=root).err


def test_a_cell_planted_in_a_file_is_found_and_the_file_is_named(root, history, diff):
    path = root / "marts" / "loan_categories.parquet"
    rows = pl.read_parquet(path)
    rows.with_columns(rows["loans"].scatter(500, rows["loans"][500] + 1)).reverse().write_parquet(path)
    ran, cell = diff(history.first, root=root), rows.row(500, named=True)
    assert ran.table.select("bank_id", "quarter", "row", "difference", "cause").rows() == [
        (cell["bank_id"], cell["quarter"], f"category {cell['category']}", 1, "altered file")
    ]
    assert f"ALTERED: {path}" in ran.err
    path.write_bytes(b"no Parquet")
    ran = diff(history.first, root=root)
    assert (ran.code, "the mart loan_categories" in ran.err, ran.out) == (1, True, "")


def test_a_pruned_release_is_compared_by_its_columns(tmp_path, history, diff, cli):
    root = copy_warehouse(history.root, tmp_path / "w")
    assert cli("prune", history.first, "--warehouse", root).code == 0
    ran = diff("--mart", "bank_quarters", root=root)
    assert ran.table.select("column", "kind", "difference").rows() == [
        (name, "column changed", 77) for name in ("net_income", "net_income_ytd")
    ]
    assert "compared as wholes" in ran.err
    said = diff("--bank", "US", root=root).err
    assert ("Nothing is compared in bank_quarters" in said, "in the part that was compared" in said) == (True, True)


def test_what_cannot_be_compared_is_refused(tmp_path, history, diff):
    for arguments, said in (
        (["20990101-000000-abcdef"], "no folder, and no release"),
        ([tmp_path], "no marts in"),
        (["--mart", "banks"], "no mart 'banks'"),
        (["--mart", "mergers", "--column", "loans"], "no column 'loans' in mergers"),
        (["--bank", "1"], "no bank '1'"),
        (["--quarter", "soon"], "soon"),
        (["--tolerance", "-1"], "tolerance"),
        (["--tolerance", "nan"], "tolerance"),
    ):
        ran = diff(*arguments)
        assert (ran.code, said in ran.err) == (2, True), ran.err
    assert "has no release before" in diff(root=history.then).err
    assert json.loads(diff(history.first, history.first).out) == []


@pytest.mark.parametrize(("changed", "shared"), [(None, 8), (1, 0), (4, 4), (7, 4), (9, 8)])
def test_only_row_groups_of_the_same_bytes_are_passed_over(tmp_path, changed, shared):
    """The change keeps each whole group's size, least and greatest, so only its bytes show it."""
    values = [5, 2, 1, 9, 5, 1, 9, 2, 1, 2]
    for name, own in (("old", values), ("new", [3 if at == changed else v for at, v in enumerate([*values, 7])])):
        rows = pl.DataFrame({"first": range(len(own)), "last": own}).to_arrow()
        pq.write_table(rows, tmp_path / name, row_group_size=4, compression="none", use_dictionary=False)
    assert shared_start(tmp_path / "old", tmp_path / "new") == shared
