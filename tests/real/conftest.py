import pytest

from support.warehouses import backfill


@pytest.fixture(scope="session")
def cdr(tmp_path_factory, data):
    root = tmp_path_factory.mktemp("cdr")
    backfill(root, data / "cdr", mergers=data / "mergers" / "CSV_TRANSFORMATIONS.ZIP")
    return root


@pytest.fixture(scope="session")
def fdic(tmp_path_factory, data):
    root = tmp_path_factory.mktemp("fdic")
    backfill(root, data / "fdic", data / "macro" / "GDPC1.csv", data / "macro" / "USREC.csv")
    return root
