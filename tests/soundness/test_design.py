import numpy as np
import polars as pl
import pytest
from pytest import approx

from support.warehouses import PROJECT, mart

CONTINUOUS = ["boston-fed", "spain", "spain-2000", "uruguay-2001", "uruguay-2011", "credit-growth", "alpha-only"]
BAD = ("2003", "2004", "2009", "2010")
DOWNTURNS = ["--downturn", "2003:2004", "--downturn", "2009:2010"]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Six banks over two cycles, with a gap, a blank, a late start and changing holders."""
    random, parts = np.random.default_rng(1), []
    years = np.arange(2000, 2012)
    for bank in "abcdef":
        loans = 1000 * np.cumprod(1 + random.normal(0.04, 0.08, 12))
        rates = np.where(np.isin(years.astype(str), BAD), 0.03, 0.004) * random.lognormal(0, 0.5, 12) - 0.002
        holder = np.repeat(random.choice(["H", "K", ""], 4), 3)
        parts.append(
            pl.DataFrame(
                {
                    "bank": bank,
                    "period": years,
                    "loans": loans,
                    "provisions": loans * rates,
                    "noncurrent": 0.05 * loans,
                    "holder": holder,
                }
            )
        )
    rows = pl.concat(parts).with_row_index().filter(~pl.col("index").is_in([5, 12, 13]))
    path = tmp_path_factory.mktemp("design") / "p.csv"
    rows.with_columns(pl.when(pl.col("index") != 30).then("provisions")).drop("index").write_csv(path)
    return path


def by_simulate(cli, flags, point, as_of):
    rates = [
        part
        for name in ("alpha", "beta", "cap_loans")
        if point[name] is not None
        for part in ("--set", f"{name}={float(point[name])}")
    ]
    rows = cli("simulate", *flags, *rates, *([] if point["cap_loans"] else ["--set", "uncapped=true"])).table
    provisions, release = pl.col("specific_provision").fill_null(0).clip(0), -pl.col("general_provision")
    is_bad, found = pl.col("period").is_in(BAD), {}
    for prefix, span in (("", pl.col("period") <= as_of), ("trial_", pl.col("period") > as_of)):
        good, bad = rows.filter(span, ~is_bad), rows.filter(span, is_bad)
        found[f"{prefix}cost"] = good["general_allowance"].sum() / good["loans"].sum()
        found[f"{prefix}absorbed"] = bad.select(
            pl.min_horizontal(release.clip(0), provisions).sum() / provisions.sum()
        ).item()
        found[f"{prefix}net_absorbed"] = bad.select(release.sum() / provisions.sum()).item()
    return found


@pytest.mark.parametrize(
    "choice",
    [
        *(f"--rule {rule}" for rule in CONTINUOUS),
        "--rule hybrid --set early_share=0.4 --set floor_latent=0.1",
        "--level holder",
        "--rule expected-loss --level holder",
        "--rule lifetime-loss --set life=2",
        "--rule examples/own_rule.py --set drawn=0.3",
        "--rule tests/support/uneven_rule.py",
        "--rule tests/support/uneven_rule.py --level holder",
    ],
)
def test_any_point_equals_simulate(table, cli, monkeypatch, choice):
    monkeypatch.chdir(PROJECT)
    flags = ["--panel", table, *choice.split(), "--format", "json"]
    ran = cli("design", *flags, *DOWNTURNS, "--as-of", "2006", "--points", "64", "--all")
    points = ran.table
    assert (points.height, "runs afresh" in ran.err) == (64, "uneven" in choice)
    for point in points.sample(3, seed=0).vstack(points.tail(1)).to_dicts():
        expected = by_simulate(cli, flags + DOWNTURNS * ("hybrid" in choice), point, "2006")
        assert {name: point[name] for name in expected} == approx(expected)
    assert point["absorbed"] > 0 or point["trial_absorbed"] > 0


def test_the_frontier_the_choice_and_the_regimes(table, cli):
    flags = ["design", "--panel", table, *DOWNTURNS, "--as-of", "2006", "--points", "216", "--format", "json"]
    points = cli(*flags, "--all").table
    ran = cli(*flags, "--budget", "0.01")
    kinds = ran.table.partition_by("kind", as_dict=True)
    edge, [chosen], [hindsight] = kinds["frontier",], kinds["chosen",].to_dicts(), kinds["hindsight",].to_dicts()
    for cost, absorbed in points.select("cost", "absorbed").rows():
        assert edge.filter(pl.col("cost") <= cost + 1e-12)["absorbed"].max() >= absorbed - 1e-12
    assert (edge["cost"].is_sorted(), (edge["absorbed"].diff().drop_nulls() > 0).all()) == (True, True)
    affordable = points.filter(pl.col("cost") <= 0.01)
    assert (chosen["absorbed"], hindsight["trial_absorbed"]) == approx(
        (affordable["absorbed"].max(), affordable["trial_absorbed"].max())
    )
    cheapest = cli(*flags, "--target", "0.2").table.filter(kind="chosen")["cost"].item()
    assert cheapest == approx(points.filter(pl.col("absorbed") >= 0.2)["cost"].min())
    by_net = cli(*flags, "--budget", "0.01", "--net").table.filter(kind="chosen")["net_absorbed"].item()
    assert by_net == approx(affordable["net_absorbed"].max())
    assert "has only one credit cycle" in ran.err
    assert "no setting absorbs 99.0%" in cli(*flags, "--target", "0.99").err

    regimes = {row["scenario"]: row for row in kinds["regime",].to_dicts()}
    flat = regimes["generic-release"]
    assert flat["cost"] == approx(0.01)
    assert flat["shortfall"] == approx(
        points.filter(pl.col("cost") <= flat["cost"])["absorbed"].max() - flat["absorbed"]
    )
    assert "no loan categories" in regimes["spain"]["lacks"]


def test_later_years_do_not_move_the_choice(tmp_path, table, cli):
    rows = pl.read_csv(table)
    rows.with_columns(pl.col("provisions") * pl.when(pl.col("period") > 2006).then(30).otherwise(1)).write_csv(
        tmp_path / "worse.csv"
    )
    flags = ["--as-of", "2006", "--budget", "0.01", "--points", "64", "--format", "json"]
    first, second = (
        cli("design", "--panel", path, *flags)
        .table.filter(pl.col("kind") != "hindsight")
        .select("kind", "scenario", "alpha", "beta", "cost", "absorbed")
        for path in (table, tmp_path / "worse.csv")
    )
    assert first.equals(second)
    assert "WARNING" not in cli("design", "--panel", table, "--points", "8", "--confirm", "missing_row").err


def test_the_choice_is_saved_as_a_scenario(tmp_path, cycle_copy, cli):
    flags = ["--warehouse", cycle_copy, "--format", "json"]
    ran = cli(
        "design",
        *flags,
        "--budget",
        "0.01",
        "--points",
        "125",
        "--name",
        "best",
        "--save",
        "--write-scenario",
        tmp_path / "s.toml",
    )
    chosen = ran.table.row(0, named=True)
    assert mart(cycle_copy, "design").height == ran.table.height
    assert mart(cycle_copy, "calibrations").filter(scenario="best").select("alpha", "beta").row(0) == (
        chosen["alpha"],
        chosen["beta"],
    )
    compared = cli("compare", "--scenario", tmp_path / "s.toml", *flags).rows[-1]
    assert (compared["good_year_share_of_loans"], compared["downturn_share_absorbed"]) == approx(
        (chosen["cost"], chosen["absorbed"])
    )


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--rule peru", "no alpha or beta to search"),
        ("--as-of 1990", "outside the window"),
        ("--budget 0.01 --target 0.1", "not both"),
        ("--downturn 2030", "needs both good years and a downturn"),
    ],
)
def test_a_search_that_cannot_be_made_is_refused(table, cli, flags, said):
    ran = cli("design", "--panel", table, *flags.split())
    assert (ran.code, said in ran.err) == (2, True), ran.err


def test_the_verdict_leads_and_names_the_best_rule_within_the_budget(table, cli):
    flags = ["design", "--panel", table, *DOWNTURNS, "--as-of", "2006", "--points", "64", "--budget", "0.02"]
    found = cli(*flags, "--format", "json", "--notes").rows
    facts, rows = found["notes"][0]["facts"], pl.DataFrame(found["rows"], infer_schema_length=None)
    rivals = rows.filter(pl.col("cost") <= 0.02, kind="regime")
    assert (facts["gross"], facts["net"]) == rows.filter(kind="chosen").select(
        "trial_absorbed", "trial_net_absorbed"
    ).row(0)
    assert (facts["rival_gross"], facts["rival_net"]) == (
        rivals["trial_absorbed"].max(),
        rivals["trial_net_absorbed"].max(),
    )
    assert cli(*flags).out.startswith(found["notes"][0]["text"])


@pytest.mark.parametrize("rule", ["boston-fed", "tests/support/uneven_rule.py"])
def test_each_downturn_is_left_out_in_turn(table, cli, monkeypatch, rule):
    """The cycles end in 2004, 2010 and 2011. Leaving out the first is choosing on what follows 2004."""
    monkeypatch.chdir(PROJECT)
    flags = ["--panel", table, "--rule", rule, "--format", "json"]
    search = ["design", *flags, *DOWNTURNS, "--points", "27", "--max-beta", "0.03"]
    first, second = cli(*search, "--budget", "0.015", "--leave-one-out").rows
    assert (first["left_out"], second["left_out"]) == ("2003 to 2004", "2009 to 2010")
    points = cli(*search, "--as-of", "2004", "--all").table
    best = points.filter(pl.col("trial_cost") <= 0.015)["trial_absorbed"].max()
    own = by_simulate(cli, flags, first, "2004")
    assert (own["trial_absorbed"], first["cost"]) == approx((best, own["trial_cost"]))
    assert (first["gross"], first["net"]) == approx((own["absorbed"], own["net_absorbed"]))
    assert second["gross"] == approx(by_simulate(cli, flags, second, "2004")["trial_absorbed"])


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", "needs --budget or --target"),
        ("--budget 0.01 --as-of 2006", "takes no --as-of"),
        ("--budget 0.01 --end 2006 --points 8", "needs two downturns, and the window has 1"),
    ],
)
def test_what_leaving_one_out_needs(table, cli, flags, said):
    ran = cli("design", "--panel", table, *DOWNTURNS, "--leave-one-out", *flags.split())
    assert (ran.code, said in ran.err) == (2, True)
