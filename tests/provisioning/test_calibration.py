import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from pytest import approx

from dynprov.transforms.provisioning.paths import scenario_cohort
from dynprov.transforms.provisioning.rates import estimate_rates
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Calibration
from support.panels import YEAR, calibrated, dataset, fund, paths, series_rows, steady


def test_estimates_and_errors_match_statsmodels():
    random = np.random.default_rng(1)
    loans, cycle = np.linspace(1000, 3000, 51), 1.5 + np.sin(np.arange(51) / 4) + random.normal(0, 0.1, 51)
    arrears, provisions = 0.01 * loans * cycle, 0.002 * loans * cycle
    ours = calibrated(dataset(series_rows(loans=loans, noncurrent=arrears, provisions=provisions)), npl="noncurrent")[
        None
    ]
    robust = {"cov_type": "HAC", "cov_kwds": {"maxlags": 3, "use_correction": False}}
    alpha, beta = sm.OLS(arrears, loans).fit(**robust), sm.OLS(provisions / loans, np.ones(51)).fit(**robust)
    assert [ours[name] for name in ("alpha", "alpha_se", "beta", "beta_se")] == approx(
        [*alpha.params, *alpha.bse, *beta.params, *beta.bse]
    )


def test_weighted_and_unweighted():
    data = dataset(steady("big", 900, 9, 0.9), steady("small", 100, 5, 0.5))
    assert [calibrated(data)[None][rate] for rate in ("alpha", "beta")] == approx([0.014, 0.0014])
    assert [calibrated(data, weighted=False)[None][rate] for rate in ("alpha", "beta")] == approx([0.03, 0.003])


def test_each_bank_gets_its_own_rates_or_the_systems():
    data = dataset(steady("A", 900, 9, 0.9), steady("B", 100, 5, 0.5), steady("young", 1000, 14, 1.4, periods=2))
    assert {name: row["beta"] for name, row in calibrated(data, by="bank").items()} == approx(
        {None: 0.0014, "A": 0.001, "B": 0.005}
    )
    rows = paths(data, scenario={"calibration": {"by": "bank"}}).filter(period=8001)
    assert rows["accrual"].to_list() == approx([0.9, 0.5, 1.4])


def test_groups():
    banks = [
        steady(name, 100, 1, provisions, assets=[assets] * 8)
        for name, provisions, assets in (("A", 1, 5e4), ("B", 3, 6e4), ("C", 8, 5e7))
    ]
    rates = calibrated(dataset(*banks), by="group")
    assert {name: row["beta"] for name, row in rates.items()} == approx(
        {None: 0.04, "under $100m": 0.02, "$10bn and over": 0.08}
    )
    assert paths(dataset(*banks), scenario={"calibration": {"by": "group"}}).filter(period=8001)[
        "accrual"
    ].to_list() == approx([2, 2, 8])


def test_categories_with_their_own_provisions_or_a_share_of_the_banks():
    homes, cards = steady("A", 900, 1, 2, category="homes"), steady("A", 100, 3, 6, category="cards")
    rates = calibrated(dataset(homes, cards), by="category")
    assert (rates["cards"]["alpha"], rates["cards"]["beta"], rates["homes"]["beta"]) == approx((0.03, 0.06, 2 / 900))
    once = [
        rows.with_columns(recoveries=0.0, provisions=pl.lit(total, pl.Float64))
        for rows, total in ((homes, 20), (cards, None))
    ]
    assert calibrated(dataset(*once), by="category")["cards"]["beta"] == approx(20 * 0.75 / 100)


def test_alpha_from_average_loss_or_a_neutral_year():
    data = dataset(series_rows(loans=[1000] * 8, charge_offs=[2] * 4 + [6] * 4, recoveries=[1] * 8, provisions=[1] * 8))
    assert calibrated(data, alpha_method="average-loss")[None]["alpha"] == approx(0.012)
    assert calibrated(data, alpha_method="neutral-year", neutral_year=2001)[None]["alpha"] == approx(0.02)


@pytest.mark.parametrize("last", [0, 500])
def test_rolling_rates_use_only_the_past(last):
    data = dataset(series_rows(YEAR, loans=[1000] * 5, provisions=[10, 20, 3, 1, last]), frequency=YEAR)
    funds = fund(data, "uruguay-2001", {"calibration": {"rolling_years": 2}})
    assert funds == approx([0, 0, 15 - 3, 12 + 11.5 - 1, max(0, 22.5 + 2 - last)])


def test_a_warehouse_without_the_window_uses_the_printed_parameters_and_says_so(cycle, cli):
    ran = cli("calibrate", "--warehouse", cycle, "--format", "json")
    assert (ran.table.select("alpha", "beta", "basis").rows(), "printed parameters" in ran.err) == (
        [(0.009756, 0.002189, "printed")],
        True,
    )
    [row] = cli(
        "calibrate",
        "--from",
        "2005Q1",
        "--to",
        "2010Q4",
        "--npl",
        "npl_broad",
        "--warehouse",
        cycle,
        "--format",
        "json",
    ).rows
    assert (row["alpha"], row["beta"]) == approx((0.02, 0.002), rel=1e-3)
    assert cli("calibrate", "--from", "1990", "--to", "1991", "--warehouse", cycle).code == 2


def test_perus_rates_give_the_imfs_table_1(tmp_path, cli):
    lines = [
        "Loan type,Median PD,Stress PD,Median LGD,Stress LGD",
        "Consumer,4.72%,7.08%,45%,70%",
        "Mortgage,0.18%,0.34%,35%,45%",
        "Commercial,0.68%,2.01%,45%,55%",
    ]
    (tmp_path / "risk.csv").write_text("\n".join(lines))
    rates = cli("calibrate", "--risk-table", tmp_path / "risk.csv", "--format", "json").table
    assert (100 * rates["fixed_rate"]).to_list() == approx([2.12, 0.06, 0.30], abs=0.02)
    assert (100 * rates["variable_rate"]).to_list() == approx([2.84, 0.09, 0.81], abs=0.02)


def test_a_bank_without_provisions_is_not_silently_a_bank_with_none():
    data = dataset(steady("A", 900, 9, 1), steady("B", 100, 1, None))
    _, notes = estimate_rates(scenario_cohort(data, Scenario()), Calibration())
    assert "In 2000Q1 to 2001Q4, the system's provisions leave out banks with up to 10% of loans." in map(str, notes)
