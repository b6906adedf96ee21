from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy.optimize import least_squares

from dynprov.transforms.provisioning.calibration import PAPER
from support.browser import marks_by_chart, opened
from support.warehouses import backfill, mart

pytestmark = pytest.mark.xdist_group("fdic")

# The paper's Table 1, by certificate: the peak in thousands of dollars, and the quarter of depletion.
TABLE_1 = {
    7213: (3_904_273, "2007Q4"),
    3510: (26_797_980, None),
    628: (11_575_570, "2009Q1"),
    3511: (11_815_340, "2009Q3"),
    6384: (2_087_532, None),
    867: (5_614_091, None),
    6672: (1_260_530, "2009Q1"),
    17534: (2_194_111, "2009Q2"),
    14: (776_832, None),
    639: (1_837_191, None),
    983: (1_885_250, None),
    12368: (2_921_991, None),
    6548: (3_146_228, "2009Q3"),
}


def test_every_row_is_published(fdic):
    assert mart(fdic, "bank_quarters").height == 943_615


def test_table_1(fdic, cli):
    ran = cli("replicate", "--warehouse", fdic, "--format", "json")
    rows = {(row["fdic_cert"], row["parameters"]): row for row in ran.rows}
    for cert, (peak, depleted) in TABLE_1.items():
        implied, printed = rows[cert, "implied"], rows[cert, "printed"]
        assert implied["peak_general_allowance"] == pytest.approx(peak, rel=0.003)
        assert (implied["depleted_quarter"], implied["paper_peak_general_allowance"]) == (depleted, peak)
        assert 0.73 < printed["peak_general_allowance"] / peak < 0.995
    assert sum(rows[cert, "printed"]["depleted_quarter"] == depleted for cert, (_, depleted) in TABLE_1.items()) == 6
    assert round(rows[None, "implied"]["peak_general_allowance"] / 1e6, 2) == 125.83
    industry = rows[None, "printed"]
    assert (round(industry["peak_general_allowance"]), industry["peak_quarter"], industry["depleted_quarter"]) == (
        100_565_501,
        "2007Q3",
        "2009Q1",
    )
    assert "not the authors' word" in ran.err


def test_the_implied_parameters_follow_from_the_data(data):
    filed = pl.read_parquet(data / "fdic" / "financials-1995-2009.parquet").filter(
        pl.col("REPDTE").is_between(pl.lit("20000331"), pl.lit("20090930"))
    )
    histories = [filed.filter(CERT=cert).sort("REPDTE").select("REPDTE", "LNLSGR", "ELNATR").rows() for cert in TABLE_1]

    def peak(history, alpha, beta):
        fund = highest = 0.0
        for (_, loans_before, filed_before), (day, loans, filed_now) in pairwise(history):
            specific = filed_now - (0 if day.endswith("0331") else filed_before)
            fund = max(0.0, fund + alpha * (loans - loans_before) + beta * loans - specific)
            highest = max(highest, fund)
        return highest

    def misses(rates):
        return np.array(
            [peak(history, *rates) / paper - 1 for history, (paper, _) in zip(histories, TABLE_1.values(), strict=True)]
        )

    # Several banks fit to the dollar and a few were amended since, so the loss must be robust.
    fit = least_squares(misses, [0.009756, 0.002189], x_scale=1e-3).x
    for scale in (1e-4, 1e-6):
        fit = least_squares(misses, fit, x_scale=1e-3, loss="cauchy", f_scale=scale).x
    assert fit == pytest.approx([PAPER["implied"]["alpha"], PAPER["implied"]["beta"]], rel=1e-4)


def test_differencing_each_bank_first_gives_a_smaller_fund(tmp_path, data, cli):
    """The expected figure is for banks known by their certificates, so this warehouse has no other ids."""
    backfill(tmp_path, data / "fdic", first="1999Q4", last="2009Q3")
    (tmp_path / "s.toml").write_text(
        '[population]\nfilers = ["call_report", "foreign_branch"]\n'
        '[conventions]\nentry_is_growth = true\nflows = "plain"\n'
    )
    [row] = cli(
        "simulate",
        "--scenario",
        tmp_path / "s.toml",
        "--bank",
        "US",
        "--end",
        "2009Q3",
        "--summary",
        "--warehouse",
        tmp_path,
        "--format",
        "json",
    ).rows
    assert (round(row["peak_general_allowance"] / 1e6, 1), row["depleted_quarter"]) == (95.5, "2008Q4")


def test_calibration_on_the_industry_series(data, cli):
    rows = cli("calibrate", "--panel", data / "macro" / "us-banking-industry.csv", "--format", "json").rows
    assert {row["npl_measure"]: round(row["alpha"], 6) for row in rows} == {
        "npl_charge_offs": 0.002235,
        "npl_net_charge_offs": 0.001793,
        "npl_noncurrent": 0.018198,
        "npl_past_due_90": 0.003346,
        "npl_broad": 0.020433,
    }
    assert {(round(row["beta"], 6), row["observations"]) for row in rows} == {(0.002438, 51)}


def test_the_report_shows_the_papers_table_and_figures(tmp_path, fdic, cli):
    assert cli("report", "--warehouse", fdic, "--output", tmp_path / "report.html").code == 0
    peak = mart(fdic, "provision_paths").filter(bank_id="US", quarter="2007Q3")
    share = peak["general_allowance"].item() / peak["loans"].item()
    assert 0.014 < share < 0.015
    with opened(tmp_path / "report.html") as page:
        assert f"by 2007Q3 ({share:.1%} of loans), and would have used it up in 2008Q4" in page.inner_text(".lead")
        marks = marks_by_chart(page)
        assert all(marks[f"figure-{number}"] >= 2 for number in (1, 5, 6, 7, 8, 9, 10))
        assert page.inner_text("tr:has-text('US industry')").split()[2:] == [
            "204.90",
            "101.76",
            "100.57",
            "2009Q1",
            "2009Q1",
        ]
