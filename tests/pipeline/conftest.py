import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from support.warehouses import amended_zip, backfill


class History(NamedTuple):
    root: Path
    then: Path
    first: str
    second: str


@pytest.fixture(scope="session")
def history(tmp_path_factory, cycle_inputs):
    """A warehouse whose 2005Q2 was amended and whose scenario and settings changed, and a copy from before."""
    folder = tmp_path_factory.mktemp("history")
    root, own = folder / "w", folder / "w" / "scenarios" / "own.toml"
    own.parent.mkdir(parents=True)
    own.write_text('name = "own"\nrule = "spain"\n')
    first = backfill(root, cycle_inputs, last="2005Q2").release
    shutil.copytree(root, folder / "then")
    own.write_text('name = "own"\nrule = "uruguay-2001"\n[parameters]\nbeta = 0.001\n')
    (root / "settings.toml").write_text('[items.gross]\ndescription = "Loans again"\ncall = "2122"\n')
    return History(root, folder / "then", first, backfill(root, amended_zip(cycle_inputs, folder, 77)).release)
