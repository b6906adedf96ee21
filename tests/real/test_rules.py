import pytest


def test_provisions_move_against_gdp_as_the_boston_fed_found(data, cli):
    macro = data / "macro"
    flags = ["--gdp", macro / "GDPC1.csv", "--start", "1987Q2", "--end", "2009Q1", "--rule", "boston-fed"]
    none, _ = cli("compare", "--panel", macro / "us-banking-industry.csv", *flags, "--format", "json").rows
    assert round(none["gdp_correlation"], 3) == -0.580


def test_perus_trigger_on_chile(data, cli):
    def switches(*flags):
        rows = cli("trigger", "--gdp-growth", data / "macro" / "chile-imacec.csv", *flags, "--format", "json").table
        return rows.select("period", "trigger").rows()

    assert switches("--level", "100")[0] == ("2004-11", "on")
    # The IMF has it off in 2008Q3 and on again in 2009Q4, on the series as it then stood.
    assert switches("--level", "4.5")[1:3] == [("2009-01", "off"), ("2010-06", "on")]


@pytest.mark.xdist_group("fdic")
def test_compare_runs_what_the_fdic_panel_supports_and_names_the_rest(fdic, cli):
    table = cli("compare", "--start", "2000Q1", "--end", "2009Q4", "--warehouse", fdic, "--format", "json").table
    lacking = dict(table.drop_nulls("lacks").select("rule", "lacks").rows())
    assert set(lacking) == {"colombia", "expected-loss", "lifetime-loss"}
    assert "remaining life" in lacking.pop("lifetime-loss")
    assert all("no charge-offs" in cause for cause in lacking.values())
    assert table["peak_share_of_loans"].drop_nulls().is_between(0.001, 0.05).all()
