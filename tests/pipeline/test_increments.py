"""However a warehouse comes by its quarters, it has the marts of one that was built at once."""

import random

import duckdb
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from dynprov.flows.steps import build_banks
from dynprov.sources.synthetic.forms import write_bulk_zip
from dynprov.warehouse.signatures import differences, sign_file
from dynprov.warehouse.store import Store
from support.exports import as_export
from support.warehouses import IS_LONG_RUN, backfill, mart, small_economy

ECONOMY = small_economy("2003Q4", "2009Q1", banks=30)


def assert_same_figures(built, whole):
    for name in Store(whole).manifest().row_counts.keys() - {"revisions"}:
        assert_frame_equal(mart(built, name), mart(whole, name))
    found = differences(Store(whole).manifest().contents, Store(built).manifest().contents)
    assert found.filter(pl.col("mart") != "revisions").is_empty()


@pytest.mark.parametrize("seed", range(4 if IS_LONG_RUN else 1))
def test_quarters_added_and_amended_in_any_order_give_a_full_builds_marts(tmp_path, seed):
    chance, filings = random.Random(seed), dict(ECONOMY.filings())
    # One bank's id changes late, which renames its whole history.
    for quarter in list(filings)[-2:]:
        filings[quarter] = filings[quarter].with_columns(pl.col("rssd_id").replace(9000003, 9100003))
    ECONOMY.transformations().with_columns(ACCT_METHOD=1).write_csv(mergers := tmp_path / "mergers.csv")
    ECONOMY.holders().write_csv(holders := tmp_path / "holders.csv")
    waiting, latest = chance.sample(sorted(filings), len(filings)), {}
    for step, count in enumerate((12, 4, 3, 1, 1, 1, 0)):
        (folder := tmp_path / str(step)).mkdir()
        amended = chance.sample(sorted(latest), chance.randint(not count, 2) if latest else 0)
        for quarter in amended:
            moved = {
                "loans__commercial": pl.col("loans__commercial") - 7,
                "loans__consumer": pl.col("loans__consumer") + 7,
            }
            filings[quarter] = filings[quarter].with_columns(pl.col("net_income") + 1, **moved)
        for quarter in [*amended, *(waiting.pop() for _ in range(count))]:
            latest[quarter] = write_bulk_zip(filings[quarter], quarter, folder)
        backfill(tmp_path / "w", folder, *[holders] * (step == 2), mergers=mergers if step == 1 else None)
        if step in (3, 6):
            backfill(tmp_path / f"whole-{step}", *latest.values(), holders, mergers=mergers)
            assert_same_figures(tmp_path / "w", tmp_path / f"whole-{step}")
    assert (len(latest), mart(tmp_path / "w", "revisions").height > 0) == (len(filings), True)


def test_a_new_quarter_builds_only_the_open_years_categories(tmp_path, monkeypatch):
    *earlier, last = (write_bulk_zip(banks, quarter, tmp_path) for quarter, banks in ECONOMY.filings())
    backfill(root := tmp_path / "w", *earlier)
    built, build = [], build_banks.categories.loan_categories
    monkeypatch.setattr(
        build_banks.categories,
        "loan_categories",
        lambda rows, *more: built.append(rows["quarter"][0][:4]) or build(rows, *more),
    )
    backfill(root, last)
    assert built == ["2006", "2007", "2008", "2009"]

    # The joined file is ordinary Parquet, and its signature is that of its rows.
    path = root / "marts" / "loan_categories.parquet"
    rows = mart(root, "loan_categories")
    assert_frame_equal(pl.from_arrow(pq.read_table(path)), rows)
    assert (
        duckdb.sql(f"SELECT sum(loans) FROM '{path}' WHERE quarter >= '2005Q3'").fetchall()[0][0]
        == rows.filter(pl.col("quarter") >= "2005Q3")["loans"].sum()
    )
    assert differences({"it": sign_file(path)}, {"it": Store(root).manifest().contents["loan_categories"]}).is_empty()

    [kept] = root.glob("staged/*/settled-*.parquet")
    kept.write_bytes(kept.read_bytes().replace(b"\x00", b"\x01", 1))
    backfill(root, rebuild=True)
    assert (built[4], mart(root, "loan_categories").equals(rows)) == ("2003", True)


def test_a_late_call_report_changes_the_estimates_of_settled_years(tmp_path):
    zips = [write_bulk_zip(banks, quarter, tmp_path) for quarter, banks in ECONOMY.filings()]
    backfill(tmp_path / "source", *zips[:-1])
    export = as_export(mart(tmp_path / "source", "bank_quarters"))
    export.write_csv(tmp_path / "export.csv")
    for file in (tmp_path / "export.csv", zips[-1]):
        backfill(tmp_path / "w", file)
    backfill(tmp_path / "whole", tmp_path / "export.csv", zips[-1])
    assert mart(tmp_path / "w", "loan_categories").filter(quarter="2003Q4")["is_estimated"].any()
    assert_same_figures(tmp_path / "w", tmp_path / "whole")


def test_many_new_banks_are_judged_before_any_is_assembled(tmp_path, monkeypatch):
    zips = [write_bulk_zip(banks, quarter, tmp_path) for quarter, banks in ECONOMY.filings()][:3]
    backfill(tmp_path / "beside", *zips)
    is_first, assemble = [], build_banks.assemble_banks

    def watched(workspace, inputs):
        is_first.append(not any(workspace.store.checks.glob("*/index.html")))
        return assemble(workspace, inputs)

    monkeypatch.setattr(build_banks, "assemble_banks", watched)
    monkeypatch.setattr("dynprov.flows.steps.build._MOST_JUDGED_BESIDE", 10)
    backfill(tmp_path / "after", *zips)
    assert is_first == [False]
    assert_same_figures(tmp_path / "after", tmp_path / "beside")
