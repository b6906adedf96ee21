"""A warehouse that a released version wrote opens whole, and rebuilds with nothing lost."""

import json
import shlex
import tarfile

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support.warehouses import mart

# Figures that were corrected since; docs/upgrading.md lists them.
CORRECTED = {1: {"provision_summary": ["name", "outcome"], "provision_accounts": ["tier2_allowance"]}, 2: {}}


def unpacked(version, folder, data):
    with tarfile.open(data / "released" / f"format-{version}.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "warehouse"


@pytest.fixture
def released(tmp_path, data):
    return unpacked(1, tmp_path, data)


@pytest.mark.parametrize("version", [1, 2])
def test_it_opens_as_it_is(tmp_path, data, cli, version):
    released = unpacked(version, tmp_path, data)
    for command in (
        "status",
        "reconcile",
        "query 'FROM stress'",
        "simulate --cycles",
        "compare --cycles --rule spain",
        "capital --bank US --quarter 2019Q4",
        "explain salaries --quarter 2019Q2",
        "dictionary salaries",
        "limits --save",
        "report",
    ):
        ran = cli(*shlex.split(command), "--warehouse", released)
        assert ran.code == 0, (command, ran.err)


@pytest.mark.parametrize("version", [1, 2])
def test_it_rebuilds_with_nothing_lost(tmp_path, data, cli, version):
    released = unpacked(version, tmp_path, data)
    before = {path.stem: pl.read_parquet(path) for path in (released / "marts").glob("*.parquet")}
    manifest = json.loads((released / "marts" / "manifest.json").read_text())
    assert cli("rebuild", "--warehouse", released).code == 0
    for name, old in before.items():
        new = mart(released, name).select(old.columns)
        if name == "quality_findings":
            assert old.join(new, on=old.columns, how="anti", nulls_equal=True).is_empty()
        else:
            corrected = CORRECTED[version].get(name, [])
            assert_frame_equal(new.drop(corrected), old.drop(corrected), rel_tol=1e-12)
    rebuilt = json.loads((released / "marts" / "manifest.json").read_text())
    assert (rebuilt["format_version"], rebuilt["results"].keys()) == (3, manifest["results"].keys())
    assert rebuilt["added_items"] == manifest["added_items"]


def test_the_marts_of_format_1_become_a_release_that_says_what_was_corrected(tmp_path, released, cli):
    [old] = cli("releases", "--warehouse", released, "--format", "json").rows
    assert cli("rebuild", "--warehouse", released).code == 0
    assert cli("releases", "--warehouse", released, "--format", "json").rows[1] == old
    ran = cli("rebuild", "--warehouse", released, "--release", old["release"], "--into", tmp_path / "again")
    assert (ran.code, "THE FIGURES DIFFER" in ran.out, "tier2_allowance" in ran.out) == (0, True, True), ran.err


def test_damage_to_format_1_is_told_and_mended_without_checksums(released, cli):
    path = released / "marts" / "bank_quarters.parquet"
    before, data = pl.read_parquet(path)["loans"], path.read_bytes()
    path.write_bytes(data[:1000] + bytes(len(data) // 2) + data[1000 + len(data) // 2 :])
    for command in ("status", "simulate", "query FROM/**/bank_quarters"):
        ran = cli(*command.split(), "--warehouse", released)
        assert (ran.code, "bank_quarters" in ran.err, "dynprov rebuild" in ran.err) == (1, True, True), ran.err
    assert [cli(command, "--warehouse", released).code for command in ("rebuild", "status")] == [0, 0]
    assert mart(released, "bank_quarters")["loans"].equals(before)
