import numpy as np
import polars as pl
import pytest
from pytest import approx
from statsmodels.tsa.filters.hp_filter import hpfilter

from dynprov.transforms.soundness.capital import fund_then_buffer
from support.warehouses import PROJECT, mart

CREDIT = PROJECT / "examples" / "synthetic-credit.csv"
# The IMF's Annex Table 1. Each row is a payout; the columns are the shares in capital. Ratios, then differences.
WITHOUT_FUND = [10.75, 10.56, 10.38, 10.19, 10.00]
ANNEX = {
    "spain": """
        11.50 11.25 11.00 10.75 10.50   0.75  0.50  0.25  0.00 -0.25
        11.13 10.88 10.63 10.38 10.13   0.56  0.31  0.06 -0.19 -0.44
        10.75 10.50 10.25 10.00  9.75   0.38  0.13 -0.13 -0.38 -0.63
        10.38 10.13  9.88  9.63  9.38   0.19 -0.06 -0.31 -0.56 -0.81
        10.00  9.75  9.50  9.25  9.00   0.00 -0.25 -0.50 -0.75 -1.00""",
    "spain-small-fund": """
        11.20 11.05 10.90 10.75 10.60   0.45  0.30  0.15  0.00 -0.15
        10.90 10.75 10.60 10.45 10.30   0.34  0.19  0.04 -0.11 -0.26
        10.60 10.45 10.30 10.15 10.00   0.23  0.07 -0.08 -0.23 -0.38
        10.30 10.15 10.00  9.85  9.70   0.11 -0.04 -0.19 -0.34 -0.49
        10.00  9.85  9.70  9.55  9.40   0.00 -0.15 -0.30 -0.45 -0.60""",
    "peru": """
        11.69 11.38 11.06 10.75 10.44   0.94  0.63  0.31  0.00 -0.31
        11.27 10.95 10.64 10.33 10.02   0.70  0.39  0.08 -0.23 -0.55
        10.84 10.53 10.22  9.91  9.59   0.47  0.16 -0.16 -0.47 -0.78
        10.42 10.11  9.80  9.48  9.17   0.23 -0.08 -0.39 -0.70 -1.02
        10.00  9.69  9.38  9.06  8.75   0.00 -0.31 -0.63 -0.94 -1.25""",
}
PRINTED_PRECISION = 0.005 + 1e-9


@pytest.mark.parametrize(
    ("case", "flags"),
    [("spain", ["--fund", "1.25"]), ("spain-small-fund", ["--fund", "0.6"]), ("peru", ["--beta", "0"])],
)
def test_every_cell_of_the_annex_table(cli, case, flags):
    printed = np.array(ANNEX[case].split(), float).reshape(5, 2, 5)
    for rows in (
        cli("capital", "--format", "json").table.filter(case=case),
        cli("capital", *flags, "--format", "json").table,
    ):
        assert rows["capital_ratio"].to_list() == approx(printed[:, 0].ravel(), abs=PRINTED_PRECISION)
        assert rows["difference"].to_list() == approx(printed[:, 1].ravel(), abs=PRINTED_PRECISION)
        assert rows["capital_ratio_without_fund"].to_list() == approx(np.repeat(WITHOUT_FUND, 5), abs=PRINTED_PRECISION)


def test_a_percentage_is_not_taken_for_a_fraction(cli):
    ran = cli("capital", "--beta", "1")
    assert (ran.code, "1% is 0.01" in ran.err) == (2, True)


def test_the_fund_pays_before_the_buffer_and_a_loss_pays_no_dividend(cli):
    row = cli("capital", "--provisions", "5", "--buffer", "3", "--format", "json").rows[-5]
    assert (row["payout"], row["fund_used"], row["buffer_used"], row["buffer_used_without_fund"]) == (1, 1.25, 2.75, 3)
    assert row["capital_ratio"] == approx(10 + (3 - 5 + 1.25) * 0.75)


def test_a_real_banks_inputs(cycle_copy, cli):
    bank = "9000003"
    row = cli(
        "capital", "--bank", bank, "--quarter", "2008Q4", "--warehouse", cycle_copy, "--save", "--format", "json"
    ).rows[0]
    filed = {r["quarter"]: r for r in mart(cycle_copy, "bank_quarters").filter(bank_id=bank).to_dicts()}
    opening, year = filed["2007Q4"], filed["2008Q4"]
    fund = dict(mart(cycle_copy, "provision_paths").filter(bank_id=bank).select("quarter", "general_allowance").rows())
    used = fund["2007Q4"] - fund["2008Q4"]
    assert row["fund_used"] == approx(used) and used > 0
    assert row["capital_ratio"] == approx(
        100 * (opening["total_capital"] + year["net_income_ytd"] + 0.75 * used) / opening["risk_weighted_assets"]
    )
    assert mart(cycle_copy, "capital").height == 25

    flags = ["capital", "--bank", bank, "--warehouse", cycle_copy, "--format", "json"]
    own = cli(*flags, "--quarter", "2008Q4", "--beta", "0.008")
    assert own.rows[0]["fund_used"] == approx(year["provisions_ytd"] - 0.008 * opening["loans"])
    assert f"fell by {used:,.0f} over the year. With --beta given" in own.err
    calm = cli(*flags, "--quarter", "2006Q4")
    assert (calm.rows[0]["fund_used"], f"rose by {fund['2006Q4'] - fund['2005Q4']:,.0f}" in calm.err) == (0, True)


def test_the_gap_is_one_sided_and_sets_the_guide(cli):
    rows = cli("capital", "--credit", CREDIT, "--timeline", "--format", "json").table
    ratio = rows["credit_to_gdp"].to_numpy()
    for known in (3, 20, 60, 70, 92):
        assert rows["trend"][known - 1] == approx(hpfilter(ratio[:known], 400_000)[1][-1])
    assert rows["buffer_guide"].to_list() == approx(np.interp(rows["gap"], [2, 10], [0, 2.5]))
    assert 2 < rows["buffer_guide"].max() <= 2.5


def test_a_buffer_is_built_to_the_guide_and_drawn_only_after_the_fund():
    rows = pl.DataFrame(
        {
            "period": [1, 2, 3, 4],
            "buffer_guide": [1.0, 2, 0, 0],
            "unabsorbed_provision": [0.0, 0, 15, 15],
            "general_provision": [5.0, -3, -2, 0],
        }
    )
    found = fund_then_buffer(rows.with_columns(risk_weighted_assets=1000.0))
    assert found.select("fund_used", "buffer_held", "buffer_drawn", "uncovered").rows() == [
        (0, 10, 0, 0),
        (3, 20, 0, 0),
        (2, 5, 15, 0),
        (0, 0, 5, 10),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "FREQ,BORROWERS_CTY,Borrowers' country,CG_DTYPE,2000-Q1,2000-Q2,2000-Q3\n"
        "Q,XX,Made Up,C,,1,1\nQ,XX,Made Up,A,,50,52\nQ,US,United States,A,100,101,102\n",
        "BORROWERS_CTY:Borrowers' country,CG_DTYPE:Credit gap data type,TIME_PERIOD:Time period,OBS_VALUE:Value\n"
        "XX: Made Up,C: Gaps,2000-Q2,1\nXX: Made Up,A: Ratios,2000-Q2,50\nXX: Made Up,A: Ratios,2000-Q3,52\n"
        "US: United States,A: Ratios,2000-Q3,102\n",
    ],
    ids=["across", "down"],
)
def test_the_biss_layouts_are_read_by_country(tmp_path, cli, text):
    (tmp_path / "bis.csv").write_text(text)
    flags = ["capital", "--credit", tmp_path / "bis.csv", "--timeline", "--format", "json"]
    for country in ("xx", "Made Up"):
        assert cli(*flags, "--country", country).table.select("period", "credit_to_gdp").rows() == [
            ("2000Q2", 50),
            ("2000Q3", 52),
        ]
    assert (cli(*flags).table["credit_to_gdp"][-1], "for United States" in cli(*flags).err) == (102, True)
    assert "--country takes US, XX" in cli(*flags, "--country", "ZZ").err
