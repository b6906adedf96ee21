"""A warehouse that a released version wrote opens whole, and rebuilds with nothing lost."""

import json
import shlex
import tarfile

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import dynprov
from dynprov.warehouse import files, releases
from dynprov.warehouse.store import Store
from support.filings import edit_cells, read_zip, write_zip
from support.moments import assert_survives, every_moment, figures
from support.warehouses import IS_LONG_RUN, backfill, mart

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


def amendment(root, folder):
    """2018Q2 again, with one bank's net income higher by 1,000."""
    [filed] = root.glob("raw/*/*06302018.zip")
    return write_zip(folder / filed.name, edit_cells(read_zip(filed), "RIAD4340", lambda v: v + 1000, bank=17950))


@pytest.mark.parametrize("version", [1, 2])
def test_its_figures_outlive_an_upgrade_an_amendment_a_rebuild_and_a_prune(tmp_path, data, cli, monkeypatch, version):
    root = unpacked(version, tmp_path, data)
    monkeypatch.setenv("DYNPROV_WAREHOUSE", str(root))
    start = {path.stem: pl.read_parquet(path) for path in (root / "marts").glob("*.parquet")}
    old = cli("releases", "--format", "json").rows[0]
    amend = f"backfill --no-prefect --input '{amendment(root, tmp_path)}'"
    for line in ("status", "rebuild", amend, "rebuild", f"pin {old['release']}", "prune --keep 1", "status"):
        ran = cli(*shlex.split(line))
        assert ran.code == 0, (line, ran.err)
        for name in start if line == "status" else ["provision_accounts"]:
            assert (
                cli("query", f"FROM {name}", "--release", old["release"], "--output", tmp_path / "a.parquet").code == 0
            )
            assert_frame_equal(pl.read_parquet(tmp_path / "a.parquet"), start[name], check_exact=True)
    listed = cli("releases", "--format", "json").rows
    assert [listed[3][name] for name in ("release", "citation")] == [old["release"], old["citation"]]
    assert listed[2]["changes"] == f"dynprov 0.{version}.0 to {dynprov.__version__}"
    assert mart(root, "revisions")["release"].to_list() == [None] * 3 + [listed[1]["release"]] * 3
    [moved] = cli(
        "diff", old["release"], "--mart", "bank_quarters", "--column", "net_income_ytd", "--format", "json"
    ).rows
    assert [moved[name] for name in ("bank_id", "quarter", "difference", "cause")] == [
        "17950",
        "2018Q2",
        1000,
        "amendment, code",
    ]


@pytest.mark.parametrize("version", [1, 2])
def test_a_kill_at_any_moment_of_an_upgrade_loses_nothing(tmp_path, data, version):
    root = unpacked(version, tmp_path, data)
    kept = {one.release_id: figures(root, one.release_id) for one in releases.listed(Store(root))[-2:]}

    def check(killed):
        assert_survives(killed, kept)
        # The marts are next to be replaced.
        assert releases.history(Store(killed))[-1].has_marts

    with every_moment(root, check, step=1 if IS_LONG_RUN else version**2) as moments, Store(root).writing():
        releases.keep_current(Store(root))
    assert len(moments) > 15


def test_an_earlier_release_gets_the_marts_that_it_shares_with_those_found(tmp_path, data, cli):
    root, before_last = unpacked(2, tmp_path, data), "20261221-182513-d0b537"
    found = mart(root, "bank_quarters")
    assert cli("capital", "--save", "--warehouse", root).code == 0
    cited = dynprov.open_warehouse(root, release=before_last)
    assert cited.sql("FROM bank_quarters").equals(found)
    with pytest.raises(dynprov.InputError, match=f"rebuild --release {before_last} --into"):
        cited.sql("FROM provision_paths")
    assert "without keeping calibrations, provision_cycles" in cli("pin", before_last, "--warehouse", root).err


def test_a_scenario_that_is_saved_over_does_not_become_part_of_format_1s_release(released, cli):
    release, saved = Store(released).manifest().release_id, (released / "scenarios" / "spain.toml").read_bytes()
    assert cli("simulate", "--rule", "alpha-only", "--name", "spain", "--save", "--warehouse", released).code == 0
    assert (released / "releases" / release / "scenarios" / "spain.toml").read_bytes() == saved


def test_a_revision_of_format_2_is_given_its_release(tmp_path, data):
    root = unpacked(2, tmp_path, data)
    amended = backfill(root, amendment(root, tmp_path)).release
    # As format 2 would have written it.
    for folder in (root / "releases" / amended, root / "marts"):
        pl.read_parquet(folder / "revisions.parquet").drop("release").write_parquet(folder / "revisions.parquet")
        manifest = json.loads((folder / "manifest.json").read_text())
        for seals in (manifest["checksums"], manifest["kept"]):
            seals["revisions.parquet"] = files.seal(folder / "revisions.parquet")
        (folder / "manifest.json").write_text(json.dumps(manifest))
    backfill(root, rebuild=True)
    assert mart(root, "revisions")["release"].to_list() == [None] * 3 + [amended] * 3


@pytest.mark.parametrize("version", [1, 2])
def test_it_is_built_again_without_a_write_to_it_and_says_what_was_corrected(tmp_path, data, cli, version):
    root = unpacked(version, tmp_path, data)
    before, release = set(root.rglob("*")), Store(root).manifest().release_id
    ran = cli("rebuild", "--warehouse", root, "--release", release, "--into", tmp_path / "again")
    said = [words in ran.out for words in ("THE FIGURES DIFFER", "tier2_allowance", f"query SQL --release {release}")]
    assert (ran.code, said, set(root.rglob("*"))) == (int(version == 1), [version == 1] * 3, before), ran.err


def test_damage_to_format_1_is_told_and_mended_without_checksums(released, cli):
    path = released / "marts" / "bank_quarters.parquet"
    before, data = pl.read_parquet(path)["loans"], path.read_bytes()
    path.write_bytes(data[:1000] + bytes(len(data) // 2) + data[1000 + len(data) // 2 :])
    for command in ("status", "simulate", "query FROM/**/bank_quarters"):
        ran = cli(*command.split(), "--warehouse", released)
        assert (ran.code, "bank_quarters" in ran.err, "dynprov rebuild" in ran.err) == (1, True, True), ran.err
    assert [cli(command, "--warehouse", released).code for command in ("rebuild", "status")] == [0, 0]
    assert mart(released, "bank_quarters")["loans"].equals(before)
