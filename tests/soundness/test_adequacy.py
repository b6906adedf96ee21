import math

import pytest
from pytest import approx

from support.warehouses import mart

VALUES = "v80,v85,v90,v95,v100,v105,v110,v115"
FILES = {
    "loans": "territory,category,amount,collateral,effective_rate,years\n"
    "North,8,100,100,,\nNorth,1,50,100,,\nSouth,4,200,100,0.06,2\n",
    "loss-probabilities": f"category,expert,{VALUES}\n"
    f"8,a,1,0,0,0,0.4,0,0,0\n8,b,0.9,0,0,0,50%,0,0,0\n1,a{',0.1' * 8}\n4,a{',0.25' * 8}\n",
    "land-values": f"territory,expert,{VALUES}\n"
    "north,a,0.5,0,0,0,0.5,0,0,0\nnorth,b,0,0,0,0,1,0,0,0\nsouth,a,0.2,0,0,0,0.8,0,0,0\n",
}


@pytest.fixture
def adequacy(tmp_path, cli):
    def run(*flags, **replaced):
        files = {name: text for name, text in (FILES | replaced).items() if text}
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        return cli(
            "adequacy",
            *(part for name in files for part in (f"--{name}", tmp_path / f"{name}.csv")),
            *flags,
            "--format",
            "json",
        )

    return run


# North loses 28 x 1 or 10 x 0.5, evenly. South loses a quarter of 128 one time in five, else a quarter of 110.
MEANS, DEVIATIONS = (16.5, 28.4), (11.5, 1.8)
MEAN, SD = sum(MEANS), math.sqrt(11.5**2 + 1.8**2 + 2 * 0.75 * 11.5 * 1.8)


def test_a_worked_case(adequacy):
    north, south, whole = adequacy("--allowance", "80", "--probability", "0.04").rows
    assert [(row["expected_loss"], row["standard_deviation"]) for row in (north, south)] == [
        approx(pair) for pair in zip(MEANS, DEVIATIONS, strict=True)
    ]
    assert (
        whole["exposure"],
        whole["specific_allowance"],
        whole["expected_loss"],
        whole["standard_deviation"],
    ) == approx((120, 10, MEAN, SD))
    k = (80 - MEAN) / SD
    assert (whole["chebyshev_bound"], whole["one_sided_bound"]) == approx((1 / k**2, 1 / (1 + k**2)))
    assert (whole["allowance_needed"], whole["allowance_needed_one_sided"]) == approx(
        (MEAN + 5 * SD, MEAN + math.sqrt(24) * SD)
    )


def test_an_allowance_below_the_mean_gets_no_comfort(adequacy):
    whole = adequacy("--allowance", "1").rows[-1]
    assert (whole["chebyshev_bound"], whole["one_sided_bound"]) == (1, 1)


def test_interest_given_up_on_restructured_loans(adequacy):
    whole = adequacy("--market-rate", "0.1").rows[-1]
    given_up = 0.75 * (8 / 1.1 + 8 / 1.1**2)
    assert (whole["interest_given_up"], whole["expected_loss"]) == approx((given_up, MEAN + given_up))


def test_summed_exposures_give_the_same_as_the_loans(adequacy):
    table = adequacy("--exposure-table").table
    assert table.row(2) == approx((8, 28, 23.5, 19, 14.5, 10, 5.5, 1, 0))
    summed = table.with_columns(territory=table["category"].replace_strict({1: "north", 8: "north", 4: "south"}))
    from_sums = adequacy(loans=None, exposures=summed.write_csv()).rows
    assert from_sums == [approx(row) for row in adequacy().rows]


def test_exposures_without_territories_as_in_the_papers_table(adequacy):
    exposures = "Category,Z80,Z85,Z90,Z95,Z100,Z105,Z110,Z115\n08,28,23.5,19,14.5,10,5.5,1,0\n"
    [whole] = adequacy(loans=None, exposures=exposures, **{"land-values": f"{VALUES}\n0.5,0,0,0,0.5,0,0,0\n"}).rows
    assert (whole["expected_loss"], whole["standard_deviation"]) == approx((16.5, 11.5))


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("land-values", "0.2,0", "0.3,0", "land-values.csv, row 4: the probabilities add to 1.1, not 1"),
        ("land-values", "south", "east", "loans.csv, row 4: the territory south is missing from"),
        ("land-values", "north,b", "north,a", "land-values.csv, row 3: repeats"),
        ("land-values", "v115", "v120", "land values 80 to 115"),
        ("loans", "North,1", "North,13", "loans.csv, row 3, column category: '13' is an unknown category"),
        ("loans", "North,1", "North,2", "loans.csv, row 3: the category 2 is missing from"),
        ("loans", "South", "", "loans.csv, row 4, column territory"),
        ("loans", "200,100", "200,", "loans.csv, row 4, column collateral"),
        ("loss-probabilities", "50%", "50", "row 3, column v100: '50' is above 1"),
    ],
)
def test_bad_input_is_refused_with_its_row(adequacy, name, old, new, cause):
    ran = adequacy(**{name: FILES[name].replace(old, new)})
    assert (ran.code, cause in ran.err) == (2, True), ran.err


def test_a_result_can_start_a_warehouse_of_its_own(tmp_path, adequacy, cli):
    adequacy("--save", "--warehouse", tmp_path / "w")
    assert mart(tmp_path / "w", "adequacy")["expected_loss"][-1] == approx(MEAN)
    assert "adequacy_exposures" in cli("status", "--warehouse", tmp_path / "w").out
    assert cli("simulate", "--warehouse", tmp_path / "w").code == 2
