import polars as pl
import pytest

from dynprov.sources.synthetic.forms import write_bulk_zip
from support.warehouses import backfill, small_economy

HOSTILE = {9000001: "<script>window.ran = 1</script><!--", 9000002: "=1+1", 9000003: "{=1+1}", 9000004: "@SUM(A1)"}


@pytest.fixture(scope="session")
def hostile(tmp_path_factory):
    """A warehouse whose first banks have names that a browser or a spreadsheet might run."""
    folder = tmp_path_factory.mktemp("hostile")
    for quarter, banks in small_economy("2007Q1", "2008Q2", banks=30).filings():
        write_bulk_zip(
            banks.with_columns(name=pl.col("rssd_id").replace_strict(HOSTILE, default=pl.col("name"))), quarter, folder
        )
    backfill(folder / "w", folder)
    return folder / "w"
