import json
import os
import runpy
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest
from hypothesis import Phase, settings

from dynprov.cli.main import main
from dynprov.sources.synthetic.files import write_inputs
from support.judging import judged_by, librarys_judge, plain_judge
from support.services import running_services
from support.warehouses import DATA, backfill, small_economy

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
# For tests/mutation, which asks only whether a test fails.
settings.register_profile("unshrunk", settings.get_profile("seeded"), phases=[Phase.explicit, Phase.generate])
settings.load_profile("seeded")

_OFFLINE = Path(__file__).parent / "support" / "offline"
runpy.run_path(str(_OFFLINE / "sitecustomize.py"))
_USERS_OWN = ("PREFECT_API", "PREFECT_HOME", "DYNPROV_WAREHOUSE", "DYNPROV_NOTIFY", "AWS_")
for name in [name for name in os.environ if name.startswith(_USERS_OWN)]:
    del os.environ[name]
os.environ |= {
    "PYTHONPATH": str(_OFFLINE),
    "no_proxy": "*",
    "PREFECT_PROFILES_PATH": str(_OFFLINE / "no-profiles.toml"),
    "DYNPROV_PAUSE_SECONDS": "0",
    "DYNPROV_BACKOFF_SECONDS": "0",
    # Nothing listens on the discard port, so a test that forgets its own server fails at once.
    **{f"DYNPROV_{service}_URL": "http://127.0.0.1:9/" for service in ("CDR", "CHICAGO", "FDIC", "FRED")},
    # pyarrow's sockets are not Python's, so the guard does not see them.
    "AWS_ENDPOINT_URL": "http://127.0.0.1:9",
    "AWS_EC2_METADATA_DISABLED": "true",
}


@pytest.fixture(scope="session", autouse=True)
def quick_checks():
    with judged_by(plain_judge):
        yield


@pytest.fixture
def real_checks():
    with judged_by(librarys_judge):
        yield


@pytest.fixture(scope="session", autouse=True)
def cache_of_this_run(tmp_path_factory):
    shared = tmp_path_factory.getbasetemp()
    os.environ["XDG_CACHE_HOME"] = str((shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "cache")
    os.environ["XDG_DATA_HOME"] = str(shared / "user-data")


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        assert self.code == 0, self.err
        return json.loads(self.out)

    @property
    def table(self):
        return pl.DataFrame(self.rows, infer_schema_length=None)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process."""

    def run(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["dynprov", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Ran(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def data():
    if not (DATA / "cdr").is_dir():
        pytest.skip(f"no real data in {DATA}; set DYNPROV_TEST_DATA")
    return DATA


@pytest.fixture(scope="session")
def cycle_inputs(tmp_path_factory):
    """Synthetic CDR zips for 2005Q1 to 2010Q4, with mergers, GDP and recessions."""
    folder = tmp_path_factory.mktemp("cycle-inputs")
    write_inputs(small_economy("2005Q1", "2010Q4"), folder)
    return folder


@pytest.fixture(scope="session")
def cycle(tmp_path_factory, cycle_inputs):
    """A warehouse of cycle_inputs. Tests only read it."""
    root = tmp_path_factory.mktemp("cycle")
    backfill(root, cycle_inputs)
    return root


@pytest.fixture
def cycle_copy(tmp_path, cycle):
    return Path(shutil.copytree(cycle, tmp_path / "copy"))


@pytest.fixture
def services(monkeypatch):
    with running_services() as running:
        for name, address in running.environment.items():
            monkeypatch.setenv(name, address)
        yield running
