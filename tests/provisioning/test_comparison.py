"""The measures of `compare`, against a plain loop over each bank's path."""

from dataclasses import replace
from pathlib import Path
from statistics import correlation, mean, stdev

import polars as pl
import pytest
from pytest import approx

from dynprov.analyses.bench import Bench
from dynprov.analyses.data import Origin
from dynprov.transforms.provisioning.scenario import Scenario
from support.panels import MONTH, QUARTER, YEAR, dataset, economic_series, paths, series_rows

RATES = {"alpha": 0.02, "beta": 0.004}
START, FIRST, DOWNTURN = 8000, 8002, range(8008, 8012)
GROWTH = [3, 4, 2, 5, 3, 2, 4, 1, -1, -3, -2, 0, 1, 3, 2, 4]


def bank(name, size, rates, **more):
    loans = [size * (1 + 0.03 * step) for step in range(len(rates))]
    provisions = [None if rate is None else rate / 1000 * held for rate, held in zip(rates, loans, strict=True)]
    income = [
        held / 50 - (cost or 0) + step % 3 for step, (held, cost) in enumerate(zip(loans, provisions, strict=True))
    ]
    return series_rows(
        bank=name, loans=loans, provisions=provisions, net_income=income, assets=[2 * x for x in loans], **more
    )


def compared(data, downturns=(), rule="boston-fed", parameters=RATES, **scenario):
    bench = Bench(data, Origin(Path()), downturns)
    found = bench.compare([Scenario(name="own", rule=rule, parameters=parameters, **scenario)])
    return found, found.whole.row(1, named=True)


def test_every_measure_is_what_a_loop_gives():
    data = dataset(
        bank("lasts", 6000, [1, 1, 1, 2, 1, -1, 1, 1, 6, 8, -2, 5, 1, 1, 2, 1]),
        # Its provisions are once unknown, and then the others hold under 80% of loans.
        bank("runs dry", 3000, [1, 1, 2, 1, 1, 1, None, 3, 9, 30, 30, 9, 30, 1, 1, 1]),
        bank("small", 500, [1, 1, 1, 1, None, 1, 1, 1, None, None, None, None, 1, 1, 1, 1]),
        bank("leaves", 400, [0, 0, 0, 0, 0, 0]),
    )
    data = replace(data, gdp_growth=economic_series(QUARTER, 2000, GROWTH))
    scenario = {"window": {"start": "2000Q3"}, "tax_rate": 0.25}
    found, whole = compared(data, ["2002Q1:2002Q4"], **scenario)
    funds = {(row["bank_id"], row["period"]): row for row in paths(data, scenario=scenario, **RATES).to_dicts()}
    rows = [funds.get((row["bank_id"], row["period"]), {}) | row for row in data.rows.to_dicts()]

    def total(column, periods, among=lambda row: True):
        return sum(row.get(column) or 0 for row in rows if row["period"] in periods and among(row))

    def known(column, period):
        return total(column, [period], lambda row: row["provisions"] is not None)

    for row in rows:
        row["due"] = max(row["provisions"] or 0, 0)
        row["paid"] = min(max(-row.get("general_provision", 0), 0), row["due"])
    window = range(FIRST, START + 16)
    good = [period for period in window if period not in DOWNTURN]
    covered = [period for period in range(START, START + 16) if period != 8006]
    saved = {period: known("general_provision", period) * (period > FIRST) for period in covered}
    cost = {p: 4 * (known("provisions", p) + saved[p]) / known("loans", p) for p in covered}
    income = {p: 4 * (known("net_income", p) - 0.75 * saved[p]) / known("loans", p) for p in covered}
    yearly = {
        p: mean(cost[p - back] for back in range(4)) for p in window if all(p - back in cost for back in range(4))
    }
    peak = max(window, key=lambda period: total("general_allowance", [period]))
    seen = [period for period in good if period in covered]
    expected = {
        "banks": 4,
        "peak_general_allowance": total("general_allowance", [peak]),
        "peak_share_of_loans": total("general_allowance", [peak]) / total("loans", [peak]),
        "peak_share_of_assets": total("general_allowance", [peak]) / total("assets", [peak]),
        "downturn_share_absorbed": total("paid", DOWNTURN) / total("due", DOWNTURN),
        "share_of_banks_exhausted": 1 / 2,
        "departed_allowance": funds["leaves", 8005]["general_allowance"],
        "cost_volatility": stdev(cost[p] for p in covered if p > FIRST),
        "income_volatility": stdev(income[p] for p in covered if p > FIRST),
        "gdp_correlation": correlation(list(yearly.values()), [GROWTH[p - START] for p in yearly]),
        "gdp_window_share": len(yearly) / 14,
        "good_year_share_of_loans": total("general_allowance", good) / total("loans", good),
        "saving_over_operating_income": sum(known("general_provision", p) for p in seen)
        / sum(known("net_income", p) + known("provisions", p) for p in seen),
    }
    assert {name: whole[name] for name in expected} == approx(expected)

    first, second = found.by_cycle.to_dicts()
    sums = [total(column, range(FIRST, 8012)) for column in ("paid", "unabsorbed_provision")]
    assert [first["absorbed_provision"], first["unabsorbed_provision"], second["banks"]] == approx([*sums, 3])
    by_period = {row["period"]: row for row in found.by_period.to_dicts()}
    assert [by_period[p]["cost_with_rule"] for p in (8004, 8006)] == [approx(cost[8004]), None]
    assert by_period[8009]["cost_without_rule"] == approx(4 * known("provisions", 8009) / known("loans", 8009))
    assert [by_period[p]["share_of_banks_exhausted"] for p in range(8007, 8014)] == [None, 0, 0.5, 0.5, 0.5, None, None]


def two_banks(small_loans, column, periods=8):
    """The small one never gives the column."""
    both = {"provisions": [1] * periods, "operating_income": [40] * periods, "net_income": [9] * periods}
    return dataset(
        series_rows(bank="big", loans=[800] * periods, **both),
        series_rows(bank="small", loans=[small_loans] * periods, **both | {column: [None] * periods}),
    )


@pytest.mark.parametrize(("small_loans", "is_covered"), [(200, True), (201, False)])
def test_a_sum_counts_if_its_banks_hold_four_fifths_of_loans(small_loans, is_covered):
    found, whole = compared(two_banks(small_loans, "provisions"), ["2001Q4"])
    assert (found.by_period["cost_without_rule"][0], whole["cost_volatility"] is not None) == (
        0.005 if is_covered else None,
        is_covered,
    )
    found, _ = compared(two_banks(small_loans, "operating_income"), ["2001Q4"])
    assert found.by_period["operating_income"][0] == (40 if is_covered else 2 * (9 + 1))


@pytest.mark.parametrize(("known", "stands_in"), [(4, False), (3, True)])
def test_operating_income_is_used_if_four_fifths_of_the_window_has_it(known, stands_in):
    given = [None] + [40] * known + [None] * (5 - known)
    rows = series_rows(loans=[800] * 6, provisions=[1] * 6, net_income=[9] * 6, operating_income=given)
    found, _ = compared(dataset(rows), ["2001Q2"], window={"start": "2000Q2"})
    assert found.by_period["operating_income"][0] == (10 if stands_in else 40)


@pytest.mark.parametrize(("blank", "has_volatility", "runs"), [(4, True, True), (5, False, False)])
def test_a_rule_and_a_volatility_need_half_of_the_window(blank, has_volatility, runs):
    provisions = [1, 5, 2, 7, 3, 1, 2, 6, 1][: 9 - blank] + [None] * blank
    found, _ = compared(dataset(series_rows(loans=[800] * 9, provisions=provisions)), ["2000Q2"])
    assert (found.whole["cost_volatility"][0] is not None) == has_volatility
    _, whole = compared(dataset(series_rows(loans=[800] * 8, provisions=provisions[1:])), ["2000Q2"])
    assert (whole["window_share"], whole["lacks"] is None) == (0.5 if runs else None, runs)


@pytest.mark.parametrize(("years", "pairs", "correlates"), [(6, 3, True), (7, 3, False), (4, 2, False)])
def test_a_correlation_with_gdp_needs_three_periods_and_half_of_the_window(years, pairs, correlates):
    rows = series_rows(YEAR, loans=[1000] * years, provisions=[1, 5, 9, 2, 4, 3, 8][:years])
    # By month, of which each year's last is taken.
    growth = [value for year in (3, 1, -1)[:pairs] for value in [50] * 11 + [year]]
    data = replace(dataset(rows, frequency=YEAR), gdp_growth=economic_series(MONTH, 2000, growth))
    none = compared(data, ["2002"])[0].whole.row(0, named=True)
    assert (none["gdp_correlation"], none["gdp_window_share"]) == (approx(-1) if correlates else None, pairs / years)


def test_what_is_unknown_or_never_paid_is_null_and_not_zero():
    rows = series_rows(
        loans=[800] * 4, provisions=[1, 1, 9, 9], net_income=[5, 5, 5, None], assets=[900, 900, 900, None]
    )
    found, whole = compared(dataset(rows), ["2000Q3:2000Q4"], "alpha-only", {"alpha": 0.01})
    assert (whole["share_of_banks_exhausted"], found.by_period["share_of_banks_exhausted"].count()) == (None, 0)
    assert found.by_period.select(pl.col("operating_income", "share_of_assets").last()).row(0) == (None, None)
