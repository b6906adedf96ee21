import polars as pl
import pytest

from support.warehouses import assert_same_marts, backfill, real_zip


@pytest.mark.parametrize("source", ["cdr", "fdic"])
def test_real_files_give_the_same_marts_by_download_as_by_input(tmp_path, data, services, cli, monkeypatch, source):
    monkeypatch.setenv("DYNPROV_PAGE_ROWS", "2500")
    series = [data / "macro" / "GDPC1.csv", data / "macro" / "USREC.csv"]
    files = [real_zip(data, day) for day in ("09302016", "12312016") if source == "cdr"]
    files.append(data / "fdic" / "financials-2010-2025.parquet")
    services.offer([*series, *files])
    services.fdic = pl.read_parquet(data / "fdic" / "financials-2010-2025.parquet")
    ran = cli(
        "backfill",
        "--from",
        "2016Q3",
        "--to",
        "2016Q4",
        "--source",
        source,
        "--warehouse",
        tmp_path / "down",
        "--no-prefect",
    )
    assert ran.code == 0, ran.err
    backfill(tmp_path / "in", *files, *series, first="2016Q3", last="2016Q4")
    assert_same_marts(tmp_path / "down", tmp_path / "in")
