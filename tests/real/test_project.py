"""`project` on the Fed's own scenarios and results, and the FDIC's workbook."""

import csv

import openpyxl
import polars as pl
import pytest
from pytest import approx

import dynprov
from dynprov.schemas.loss_model import loss_model

pytestmark = pytest.mark.filterwarnings("ignore::dynprov.DynprovWarning")


@pytest.fixture(scope="module")
def files(data):
    if not (folder := data / "stress").is_dir():
        pytest.skip(f"no {folder}")
    return lambda pattern: next(folder.glob(pattern))


@pytest.fixture(scope="module")
def backtest(files):
    inputs = {"fit": files("qbp*"), "macro_history": files("2026*Historic*")}
    return lambda span, **more: dynprov.run("project", backtest=span, **inputs, **more).table


@pytest.mark.xdist_group("cdr")
@pytest.mark.parametrize(
    ("scenario", "day", "least_correlation"),
    # 2022 misses the aim of 0.75, as docs/project.md says.
    [("2020-09*", "6/30/2020", 0.75), ("2021*", "12/31/2020", 0.75), ("2022*severely*", "12/31/2021", 0.7)],
)
def test_the_feds_firms_are_ranked_and_their_losses_are_near(cdr, files, scenario, day, least_correlation):
    inputs = {"macro": files(scenario), "macro_history": files("2022*historic*"), "against": files("public*")}
    rows = dynprov.open_warehouse(cdr).project(**inputs).drop_nulls("loss_rate")
    with inputs["against"].open(encoding="utf-8-sig") as stream:
        exercise = [
            row for row in csv.DictReader(stream) if (row["dt_exercise_quarter"], row["scenario_id"]) == (day, "3")
        ]
    published = {f"holder:{row['id_rssd']}": float(row["loss_total_loan_rate"]) / 100 for row in exercise}
    assert rows["fed_loss_rate"].to_list() == approx([published[firm] for firm in rows["bank_id"]])
    assert rows.height >= 14
    assert rows.select(pl.corr("loss_rate", "fed_loss_rate", method="spearman")).item() >= least_correlation
    assert rows["net_charge_offs"].sum() == approx((rows["loans"] * rows["fed_loss_rate"]).sum(), rel=1 / 3)


def test_fitted_before_2007_it_beats_both_naive_forecasts(backtest, files):
    total = backtest("2008:2010").row(0, named=True)
    assert total["projected_error"] < min(total["recent_error"], total["average_error"]) / 2
    sheet = openpyxl.load_workbook(files("qbp*"), read_only=True, data_only=True)["Loan Performance"]
    # The workbook's own yearly rates for all loans, whose mix moved meanwhile.
    quarters, rates = (next(sheet.iter_rows(row, row, values_only=True)) for row in (5, 470))
    lost = sum(rate for quarter, rate in zip(quarters, rates, strict=True) if "2008" <= (quarter or "") < "2011")
    assert total["actual_loss_rate"] == approx(lost / 4, rel=0.06)


def test_the_shipped_model_is_what_a_fit_gives(backtest, tmp_path):
    backtest("2020:2021", fit_to="2019Q4", write_model=tmp_path / "model.toml")

    def terms(model):
        return [
            one for line in model.lines.values() for one in (line.constant, line.persistence, *line.drivers.values())
        ]

    assert terms(loss_model(tmp_path / "model.toml")) == approx(terms(loss_model()), abs=2e-3)


@pytest.mark.xdist_group("fdic")
def test_a_replay_takes_the_workbooks_rates(fdic, files):
    options = {"replay": "2010Q1", "banks": "US", "loss_history": files("qbp*"), "end": "2009Q4"}
    lost = dynprov.open_warehouse(fdic).stress(losses="charge-offs", **options).row(0, named=True)
    # The workbook's rate for all loans in that quarter is 2.88% a year.
    assert lost["specific_provision"] / lost["loans"] == approx(0.0288 / 4, rel=0.1)
