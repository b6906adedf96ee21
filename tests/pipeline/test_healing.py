"""A warehouse's files are deleted, cut short or zeroed. DYNPROV_EVERY_FILE=1 rebuilds after every harm to each."""

import json
import os
import shutil

import polars as pl
import pytest

from dynprov.warehouse import health
from dynprov.warehouse.store import Store
from support.warehouses import (
    IS_LONG_RUN,
    amended_zip,
    assert_same_marts,
    backfill,
    bytes_on_disk,
    copy_warehouse,
    mart,
    quarter_zip,
)


def zero_the_middle(path):
    with path.open("r+b") as stream:
        size = path.stat().st_size
        stream.seek(size // 3)
        stream.write(bytes(size // 3 + 1))


HARMS = {
    "deleted": os.unlink,
    "cut": lambda path: os.truncate(path, path.stat().st_size // 2),
    "zeroed": zero_the_middle,
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory, cycle_inputs):
    """Two releases, the second with an amendment; a scenario, an added item and all items."""
    folder = tmp_path_factory.mktemp("whole")
    root = folder / "w"
    (root / "scenarios").mkdir(parents=True)
    (root / "scenarios" / "own.toml").write_text('name = "own"\nrule = "spain"\n')
    (root / "settings.toml").write_text('[items.gross]\ndescription = "Loans again"\ncall = "2122"\n')
    backfill(root, *(quarter_zip(cycle_inputs, day) for day in ("03312005", "06302005")), all_items=True)
    backfill(root, amended_zip(cycle_inputs, folder, 77))
    return root


@pytest.fixture
def root(tmp_path, whole):
    return shutil.copytree(whole, tmp_path / "w")


def release_folder(root, which):
    releases = sorted(
        Store(root).release_folders(), key=lambda folder: folder.name == Store(root).manifest().release_id
    )
    return releases[{"old": 0, "new": 1}[which]]


def test_every_harm_to_every_kept_file_is_found(root):
    assert health.faults(Store(root)) == []
    for path in [
        path
        for folder in ("checks", "marts", "raw", "releases")
        for path in (root / folder).rglob("[!.]*")
        if path.is_file()
    ]:
        data = path.read_bytes()
        for harm in HARMS.values():
            harm(path)
            assert [fault.path for fault in health.faults(Store(root))] == [path]
            path.write_bytes(data)


RESTORED = [
    ("marts/manifest.json", "deleted"),
    ("marts/manifest.json", "zeroed"),
    ("marts/revisions.parquet", "zeroed"),
    ("marts/bank_quarters.parquet", "zeroed"),
    ("marts/datapackage.json", "cut"),
    ("marts/call_items/2005Q1.parquet", "deleted"),
    ("{new}/manifest.json", "cut"),
    ("{new}/revisions.parquet", "deleted"),
    ("{new}/provision_paths.parquet", "zeroed"),
    ("{old}/call_items/2005Q1.parquet", "cut"),
    ("{old}/scenarios/own.toml", "zeroed"),
    ("raw/*/*03312005.zip", "zeroed"),
]


@pytest.mark.parametrize(("pattern", "harm"), RESTORED)
def test_status_tells_and_rebuild_restores(root, whole, cli, services, cycle_inputs, pattern, harm):
    services.offer([quarter_zip(cycle_inputs, "03312005")])
    [path] = root.glob(pattern.format(**{age: release_folder(root, age).relative_to(root) for age in ("old", "new")}))
    HARMS[harm](path)
    ran = cli("status", "--warehouse", root)
    assert (ran.code, str(path) in ran.err) == (1, True)
    assert cli("rebuild", "--warehouse", root).code == 0
    assert_same_marts(root, whole)
    assert (mart(root, "revisions").height, cli("status", "--warehouse", root).code) == (2, 0)


@pytest.mark.skipif(not IS_LONG_RUN, reason="takes minutes; set DYNPROV_EVERY_FILE=1")
@pytest.mark.parametrize("harm", HARMS)
def test_every_file_in_turn(tmp_path, whole, cli, harm):
    def status(root):
        ran = cli("status", "--warehouse", root, "--format", "csv")
        return ran.code, ran.out

    for path in sorted(path.relative_to(whole) for path in whole.rglob("[!.]*") if path.is_file()):
        shutil.rmtree(tmp_path / "w", ignore_errors=True)
        before = status(root := shutil.copytree(whole, tmp_path / "w"))
        HARMS[harm](root / path)
        assert status(root) != before, path
        ran = cli("rebuild", "--warehouse", root)
        if "LOST" not in ran.err and path.parts[0] not in ("settings.toml", "scenarios"):
            assert (ran.code, status(root)[0]) == (0, 0), (path, ran.err)
            assert_same_marts(root, whole)


@pytest.mark.parametrize("has_copy", [True, False])
def test_lost_marts_come_back_as_the_same_release_and_are_built_only_if_no_copy_is_left(
    root, whole, cycle_inputs, has_copy
):
    if not has_copy:
        (release_folder(root, "new") / "bank_quarters.parquet").unlink()
    shutil.rmtree(root / "marts")
    outcome = backfill(root, quarter_zip(cycle_inputs, "03312005"))
    assert (outcome.is_new, outcome.release) == (not has_copy, Store(whole).manifest().release_id)
    assert_same_marts(root, whole)
    assert health.faults(Store(root)) == []


def test_a_shared_file_is_told_for_each_release_and_shared_again_once_restored(tmp_path, whole, cli):
    root = copy_warehouse(whole, tmp_path / "linked")
    paths = [release_folder(root, age) / "loan_categories.parquet" for age in ("old", "new")]
    zero_the_middle(paths[0])
    assert {fault.path for fault in health.faults(Store(root))} == set(paths)
    assert cli("query", "FROM loan_categories", "--warehouse", root).code == 0
    assert [cli(command, "--warehouse", root).code for command in ("rebuild", "status")] == [0, 0]
    assert bytes_on_disk(root / "releases", "loan_categories.parquet") == paths[0].stat().st_size


def test_an_earlier_releases_mart_with_no_copy_is_never_read_and_can_be_built_again(tmp_path, root, cli):
    old = release_folder(root, "old")
    cited = pl.read_parquet(old / "bank_quarters.parquet")
    zero_the_middle(old / "bank_quarters.parquet")
    assert (cli("status", "--warehouse", root).code, "LOST" in cli("rebuild", "--warehouse", root).err) == (1, True)
    ran = cli("query", "FROM bank_quarters", "--release", old.name, "--warehouse", root)
    assert (ran.code, ran.out, cli("pin", old.name, "--warehouse", root).code) == (1, "", 1)
    advice = ran.err.split("`")[3].replace("DIR", str(tmp_path / "again")).split()
    assert cli(*advice[1:], "--warehouse", root).code == 0
    assert mart(tmp_path / "again", "bank_quarters").equals(cited)


def test_no_command_reads_a_damaged_mart(tmp_path, root, cli):
    zero_the_middle(root / "marts" / "bank_quarters.parquet")
    export = f"export bank_quarters -o {tmp_path}/a.csv"
    for command in ("query FROM/**/bank_quarters", export, "simulate", "report", "banks a", "limits --save"):
        ran = cli(*command.split(), "--warehouse", root)
        assert (ran.code, "the mart bank_quarters" in ran.err, ran.out) == (1, True, ""), command


def test_a_damaged_cache_is_read_again(root, whole, cli):
    for path in root.glob("staged/*/2005Q1*.parquet"):
        zero_the_middle(path)
    assert 'not in the cache,"2005Q1' in cli("status", "--warehouse", root, "--format", "csv").out
    assert backfill(root, rebuild=True).staged == ["2005Q1"]
    assert_same_marts(root, whole)


def test_a_raw_file_that_comes_back_different_is_a_revision(tmp_path, root, cli, services, cycle_inputs):
    [file] = Store(root).manifest().inputs.quarters["2005Q2"].inputs
    zero_the_middle(next(root.glob(f"raw/{file.sha256[:16]}/*")))
    ran = cli("rebuild", "--warehouse", root)
    assert (ran.code, "LOST" in ran.err, "pass the original" in ran.err) == (1, True, True)

    services.offer([amended_zip(cycle_inputs, tmp_path, 80)])
    ran = cli("rebuild", "--warehouse", root)
    assert (ran.code, "cannot be built again" in ran.err) == (0, True), ran.err
    revised = mart(root, "revisions").filter(revision=2, item="net_income")
    assert (revised["new_value"] - revised["old_value"]).to_list() == [3]
    ran = cli("status", "--warehouse", root)
    assert (ran.code, "lost for good" in ran.out) == (0, True)


def test_revisions_that_are_lost_twice_over_are_said_to_be(root, cli):
    for folder in (root / "marts", release_folder(root, "new")):
        (folder / "revisions.parquet").unlink()
    ran = cli("rebuild", "--warehouse", root)
    assert (ran.code, "LOST: the mart revisions" in ran.err, mart(root, "revisions").height) == (1, True, 0)


def test_a_users_own_files_are_told_of_and_never_overwritten(root, cli):
    (root / "scenarios" / "own.toml").unlink()
    rows = json.loads(cli("status", "--warehouse", root, "--format", "json").out)
    assert next(row["value"] for row in rows if row["item"] == "changed since the release").startswith("scenarios/own")
    zero_the_middle(root / "settings.toml")
    for command, code in (("status", 1), ("rebuild", 2)):
        ran = cli(command, "--warehouse", root)
        assert (ran.code, "settings.toml" in ran.err) == (code, True)
