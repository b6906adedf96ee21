"""The FDIC's quarterly flows beside those of the Call Reports, and items that only the FDIC has."""

from itertools import accumulate
from random import Random

import polars as pl
import pytest

from support.exports import row, write_export, write_mergers
from support.filings import plain_quarter
from support.warehouses import backfill, bank_quarter, mart

QUARTERS = ("2016Q1", "2016Q2", "2016Q3")
# Each bank's provisions: the year to date as filed, and the FDIC's figure for each quarter.
PROVISIONS = {
    1: ([100, 200, 2100], [100, 100, 300]),
    2: ([800, 1600, None], [800, 800, None]),
    3: ([10, 20, 530], [10, 10, 510]),
    4: ([250, 500, None], [250, 250, None]),
    5: ([10, 20, 30], [10, 10, 10]),
    6: ([10, 20, 90], [10, 13, 67]),
    7: ([10, 20, 90], [10, 10, 40]),
    8: ([10, 20, 30], [55, 10, 10]),
}
# Where the FDIC has another year to date, as after an amendment.
FDICS_YEAR = {(6, "2016Q2"): 23, (7, "2016Q3"): 93}


def build(folder, provisions, **settings):
    records = []
    for n, quarter in enumerate(QUARTERS):
        filed = {bank: years[n] for bank, (years, _) in provisions.items() if years[n] is not None}
        plain_quarter(
            folder / "in", quarter, {bank: {"RIAD4230": year, "RCON3123": 20} for bank, year in filed.items()}
        )
        records += [
            row(
                5000 + bank,
                quarter,
                LNATRES=20,
                ELNATR=FDICS_YEAR.get((bank, quarter), year),
                ELNATQ=provisions[bank][1][n],
                RBCT1J=70 + bank,
            )
            for bank, year in filed.items()
        ]
    backfill(folder / "w", folder / "in", write_export(folder / "fdic.csv", *records), **settings)
    return folder / "w"


@pytest.fixture(scope="module")
def warehouse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("witness")
    return build(folder, PROVISIONS, mergers=write_mergers(folder / "nic.csv", (4, 3, 20160801, 1, 1)))


@pytest.mark.parametrize(
    ("bank", "quarter", "flow", "basis"),
    [
        pytest.param(1, "2016Q3", 300, "fdic_quarterly", id="a pooling that only the FDIC knows"),
        pytest.param(3, "2016Q3", 530 - 20 - 500, "pooled", id="a pooling that the FDIC does not allow for"),
        pytest.param(5, "2016Q3", 10, "difference", id="both agree"),
        pytest.param(6, "2016Q2", 10, "difference", id="another year to date"),
        pytest.param(6, "2016Q3", 70, "difference", id="another year to date the quarter before"),
        pytest.param(7, "2016Q3", 70, "difference", id="another year to date, and another quarter"),
        pytest.param(8, "2016Q1", 10, "first_quarter", id="a first quarter"),
    ],
)
def test_which_figure_is_published(warehouse, bank, quarter, flow, basis):
    found = bank_quarter(warehouse, bank, quarter)
    assert (found["provisions"], found["flow_basis"], found["source"]) == (flow, basis, "cdr")


def test_the_agreement_is_measured_and_reported(warehouse, cli):
    rows = mart(warehouse, "reconciliation").filter(quarter="2016Q3")
    columns = ("ours", "theirs", "banks_compared", "banks_agreeing", "verdict")
    assert rows.filter(item="provisions").select(columns).row(0) == (
        1900 + 10 + 10 + 70 + 10,
        300 + 510 + 10 + 67 + 10,
        5,
        2,
        "explained",
    )
    assert rows.filter(item="provisions in poolings").select(columns).row(0) == (10, 510, 1, 0, "explained")
    assert (
        "provisions agree in 16 of 20 bank-quarters, 0 of 1 poolings"
        in cli("status", "--warehouse", warehouse, "--format", "csv").out
    )


@pytest.mark.parametrize(
    ("bank", "words"),
    [
        (1, "the filings give 1900, and the FDIC 300, which is published"),
        (3, "the FDIC 510, which is not used, as it is the plain difference"),
    ],
)
def test_explain_shows_both_figures(warehouse, cli, bank, words):
    steps = cli(
        "explain", "provisions", "--bank", bank, "--quarter", "2016Q3", "--warehouse", warehouse, "--format", "json"
    ).table
    assert (steps["working"].str.contains(words).sum(), steps["working"].str.contains("ELNATQ").sum()) == (1, 1)


def test_an_item_that_the_first_source_lacks_is_filled_with_its_lineage(warehouse, cli):
    found = bank_quarter(warehouse, 5, "2016Q2")
    assert (found["tier1_capital"], found["filled_items"]) == (75, "tier1_capital:fdic")
    [step] = cli(
        "explain", "tier1_capital", "--bank", 5, "--quarter", "2016Q2", "--warehouse", warehouse, "--format", "json"
    ).rows
    assert (step["working"], step["raw_file"].endswith("fdic.csv")) == (
        "FILLED from fdic, as cdr lacks it: RBCT1J = 75",
        True,
    )


@pytest.mark.parametrize("wrong", [lambda year: year, lambda year: 0], ids=["the year to date", "always 0"])
def test_a_field_that_is_no_quarterly_flow_is_not_believed(tmp_path, wrong):
    years = {bank: [10 * bank, 20 * bank, 30 * bank] for bank in range(10, 40)}
    root = build(tmp_path, {bank: (filed, list(map(wrong, filed))) for bank, filed in years.items()})
    assert mart(root, "bank_quarters").filter(quarter="2016Q3")["provisions"].to_list() == [10 * bank for bank in years]
    doubted = mart(root, "quality_findings").filter(check="item_unconfirmed")
    assert doubted.filter(pl.col("message").str.starts_with("provisions is"), quarter="2016Q3").height == 1


@pytest.mark.parametrize("seed", [1, 2])
def test_a_pooled_year_never_counts_twice_if_either_side_knows_of_it(tmp_path, seed):
    random, provisions, listed, truth = Random(seed), {}, [], {}
    for bank in range(1, 120, 2):
        own, other = ([random.randint(-50, 400) for _ in QUARTERS] for _ in range(2))
        years, others_years, fdics = list(accumulate(own)), list(accumulate(other)), list(own)
        joins, who_knows = random.choice([1, 2]), random.choice(["nic", "fdic", "both", *["no merger"] * 5])
        if who_knows != "no merger":
            years[joins:] = [year + others_years[joins - 1] for year in years[joins:]]
            fdics[joins] += others_years[joins - 1] * (who_knows == "nic")
            others_years[joins:] = [None] * (3 - joins)
            listed += [(bank + 1, bank, 20160215 + 300 * joins, 1, 1)] * (who_knows != "fdic")
        provisions |= {bank: (years, fdics), bank + 1: (others_years, other)}
        truth |= {str(bank): own, str(bank + 1): other[: 3 - others_years.count(None)]}
    # Such provisions are implausible beside these loans.
    root = build(tmp_path, provisions, mergers=write_mergers(tmp_path / "nic.csv", *listed), accept=QUARTERS)
    assert dict(mart(root, "bank_quarters").group_by("bank_id").agg("provisions").rows()) == truth
