import pytest

from dynprov.schemas.periods import quarters_between
from support.judging import judged_by, librarys_judge
from support.warehouses import backfill


def _mergers(data):
    return data / "mergers" / "CSV_TRANSFORMATIONS.ZIP"


@pytest.fixture(scope="session")
def cdr(tmp_path_factory, data):
    """Every real CDR quarter, beside the FDIC's rows for those quarters and for 2023Q1, which the CDR files lack."""
    root = tmp_path_factory.mktemp("cdr")
    skip = (*quarters_between("2001Q2", "2011Q1"), *quarters_between("2012Q3", "2015Q4"))
    inputs = (data / "cdr", data / "cdr-2020-2024", data / "fdic", data / "holders" / "fdic-ids-and-holders.parquet")
    with judged_by(librarys_judge):
        backfill(root, *inputs, first="2001Q1", last="2024Q2", skip=skip, mergers=_mergers(data))
    return root


@pytest.fixture(scope="session")
def fdic(tmp_path_factory, data):
    """The FDIC's rows for 1995 to 2025, with ids, mergers, failures and the macro series."""
    root = tmp_path_factory.mktemp("fdic")
    series = (data / "macro" / name for name in ("GDPC1.csv", "USREC.csv"))
    with judged_by(librarys_judge):
        backfill(
            root,
            data / "fdic",
            data / "holders" / "fdic-ids-and-holders.parquet",
            *series,
            data / "failures" / "failures.csv",
            mergers=_mergers(data),
        )
    return root
