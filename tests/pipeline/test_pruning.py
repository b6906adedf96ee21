import errno
import shutil

import pytest

from dynprov.warehouse import files, pruning
from dynprov.warehouse.store import Store
from support.moments import assert_survives, every_moment, figures
from support.warehouses import assert_same_marts, backfill, bytes_on_disk, copy_warehouse, quarter_zip


@pytest.fixture(scope="module")
def four(tmp_path_factory, history):
    """Four releases: the last two share all their marts."""
    root = copy_warehouse(history.root, tmp_path_factory.mktemp("four") / "w")
    (root / "scenarios" / "own.toml").unlink()
    return root, [history.first, history.second, *(backfill(root, rebuild=True).release for _ in range(2))]


@pytest.fixture
def root(tmp_path, four, monkeypatch):
    monkeypatch.setenv("DYNPROV_WAREHOUSE", str(tmp_path / "w"))
    return copy_warehouse(four[0], tmp_path / "w")


def states(cli):
    return cli("releases", "--format", "json").table["marts"].to_list()[::-1]


def test_a_prune_spares_the_pinned_and_the_newest_and_frees_what_it_says(root, four, cli):
    first, second, third, last = four[1]
    cited = {release: figures(root, release) for release in (first, last)}
    assert first in cli("pin", first, "--note", "Table 2").out
    before = bytes_on_disk(root / "releases", "*.parquet")
    trial = cli("prune", "--keep", "1", "--dry-run", "--format", "json")
    assert (trial.table["release"].to_list(), states(cli)) == ([third, second], ["kept"] * 4)

    ran = cli("prune", "--keep", "1")
    described = sum((root / "releases" / first / "datapackage.json").stat().st_size for _ in range(2))
    freed = float(ran.err.split("freed ")[1].split(" kB")[0]) * 1000
    assert freed == pytest.approx(before - bytes_on_disk(root / "releases", "*.parquet") + described, abs=3000)
    assert states(cli) == ["kept", "pruned", "pruned", "kept"]
    assert_survives(root, cited)
    assert cli("releases", "--format", "json").rows[-1]["pin_note"] == "Table 2"
    assert cli("prune", "--keep", "1", "--format", "json").rows == []
    backfill(root, rebuild=True)
    assert states(cli) == ["kept", "pruned", "pruned", "kept", "kept"]


def test_a_pruned_release_keeps_what_cannot_be_built_and_its_advice_brings_back_the_rest(tmp_path, root, history, cli):
    assert cli("prune", history.second).code == 0
    assert len(cli("query", "FROM revisions", "--release", history.second, "--format", "json").rows) == 2
    for command in (("query", "FROM bank_quarters", "--release"), ("pin",)):
        ran = cli(*command, history.second)
        assert (ran.code, "was pruned" in ran.err) == (2, True)
    advice = ran.err.split("`")[1].replace("DIR", str(tmp_path / "again")).split()
    assert cli(*advice[1:]).code == 0
    assert_same_marts(tmp_path / "again", history.root)


def test_what_must_stay_is_refused_and_nothing_goes(root, four, cli):
    first, second, _, last = four[1]
    cli("pin", first)
    for arguments, said in (
        ([second, last], "current release"),
        ([second, first], f"dynprov unpin {first}"),
        ([second, "../marts"], "no release"),
        ([], "--keep N"),
        ([second, "--keep", "2"], "--keep N"),
        (["--keep", "0"], "--keep"),
    ):
        ran = cli("prune", *arguments)
        assert (ran.code, said in ran.err, states(cli)) == (2, True, ["kept"] * 4), ran.err
    assert [cli("unpin", first).code, cli("prune", first).code] == [0, 0]
    assert states(cli) == ["pruned", "kept", "kept", "kept"]


def test_a_manifest_cannot_lead_a_prune_out_of_its_folder(tmp_path, root, four, cli):
    (outside := tmp_path / "thesis.txt").write_text("mine")
    path = root / "releases" / four[1][0] / "manifest.json"
    path.write_text(path.read_text().replace('"mergers.parquet"', '"../../../thesis.txt"'))
    assert (cli("prune", "--keep", "1").code, outside.exists()) == (0, True)
    assert str(path) in cli("status").err


def test_a_prune_works_on_a_full_disk(root, four, cli, monkeypatch):
    real, folder = pruning.write_manifest, root / "releases" / four[1][0]

    def once_there_is_room(*arguments):
        if (folder / "bank_quarters.parquet").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        real(*arguments)

    monkeypatch.setattr(pruning, "write_manifest", once_there_is_room)
    assert [cli("prune", folder.name).code, cli("status").code, states(cli)[0]] == [0, 0, "pruned"]


def test_a_kill_at_any_moment_of_a_prune_loses_nothing_that_was_to_stay(root, four, cli):
    first, second, third, last = four[1]
    cli("pin", first)
    kept = {release: figures(root, release) for release in (first, last)}
    kept[second] = {"revisions": figures(root, second)["revisions"]}

    def check(killed):
        assert_survives(killed, kept)
        with Store(killed).writing():
            for manifest in pruning.prunable(Store(killed), 1, ()):
                pruning.prune(Store(killed), manifest)
        assert [path.name for path in (killed / "releases" / third).glob("*.parquet")] == ["revisions.parquet"]

    with every_moment(root, check) as moments:
        assert cli("prune", "--keep", "1").code == 0
    assert len(moments) > 30


@pytest.mark.parametrize("can_swap", [True, False])
def test_a_kill_at_any_moment_of_a_publish_loses_no_release(tmp_path, history, cycle_inputs, monkeypatch, can_swap):
    root, current = copy_warehouse(history.then, tmp_path / "w"), set()
    kept = {history.first: figures(root, history.first)}
    if not can_swap:
        monkeypatch.setattr(files, "exchange", lambda first, second: False)

    def check(killed):
        current.add(release := Store(killed).manifest().release_id)
        assert_survives(killed, kept | {release: figures(killed, release)})

    with every_moment(root, check) as moments:
        new = backfill(root, quarter_zip(cycle_inputs, "09302005")).release
    assert (len(moments) > 20, current) == (True, {history.first, new})


def test_releases_are_whole_where_files_cannot_be_linked(tmp_path, history, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.EPERM, "Operation not permitted")

    root = shutil.copytree(history.then, tmp_path / "w")
    monkeypatch.setattr(files.os, "link", refuse)
    cited = figures(root, history.first)
    assert_survives(root, dict.fromkeys((history.first, backfill(root, rebuild=True).release), cited))
