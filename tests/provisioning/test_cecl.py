"""The groups of `cecl` and their sums, on a few banks worked by hand."""

import polars as pl

from dynprov.transforms.provisioning.cecl import Groups

EVE = 4 * 2019 + 3
LAST = EVE + 20


def bank(name, adopts_after, loans, rise=None, blank_for=0):
    """From 2019Q4, with provisions of 1 in 2020, 2 in 2021, and so on. It cannot tell for `blank_for` quarters."""
    steps = range(LAST - EVE + 1)
    return pl.DataFrame(
        {
            "bank_id": name,
            "period": [EVE + step for step in steps],
            "uses_cecl": [None if 0 < step <= blank_for else step >= adopts_after for step in steps],
            "allowance_adjustments_ytd": pl.Series([rise and rise + step for step in steps], dtype=pl.Int64),
            "provisions": [(step + 3) // 4 for step in steps],
            "loans": loans,
            "allowance": loans // 100,
            "assets": 2 * loans,
        }
    )


def test_each_group_has_its_own_banks_and_sums():
    banks = [
        bank("early", 1, 1000, rise=10),
        bank("early too", 1, 3000, rise=20),
        bank("in 2020Q2", 2, 50),
        bank("in 2021Q4", 8, 70),
        bank("in 2022Q1", 9, 200),
        bank("in 2023", 13, 500),
    ]
    groups = Groups.of(pl.concat(banks))
    columns = (
        "group",
        "banks",
        "loans",
        "allowance",
        "first_day_rise",
        "provisions_first_year",
        "provisions_second_year",
    )
    assert groups.filed.select(columns).rows() == [
        ("adopted in 2020", 2, 4000, 40, 11 + 21, 2 * 4, 2 * 8),
        ("not adopted by 2021", 2, 700, 7, None, 2 * 4, 2 * 8),
        ("adopted in 2023", 1, 500, 5, None, 16, 20),
    ]
    assert groups.notes == []

    paths = pl.concat(banks).select(
        "bank_id", "period", general_allowance="loans", general_provision=-3.0, specific_provision="provisions"
    )
    modelled = groups.modelled(paths).select("fund_held", "fund_released", "general_provision_second_year")
    assert modelled.rows() == [(4000, 2 * 4, -24), (700, 2 * 4, -24), (500, 12, -12)]
    assert groups.modelled(paths.filter(pl.col("period") > EVE))["fund_held"].to_list() == [None, None, 500]


def test_adoption_shows_in_the_first_report_of_its_year_that_can_tell():
    late = Groups.of(
        pl.concat([bank("A", 1, 1000, rise=10, blank_for=3), bank("B", 13, 500)]).filter(
            (pl.col("bank_id") == "A") | (pl.col("period") > EVE + 8)
        )
    )
    assert (late.filed["first_day_rise"][0], "the year to 2020Q4" in str(late.notes[0])) == (14, True)
    never = Groups.of(pl.concat([bank("A", 1, 1000, blank_for=4), bank("B", 13, 500, blank_for=4)]))
    assert never.filed["group"].to_list() == ["adopted in 2023"]
