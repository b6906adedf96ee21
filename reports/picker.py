"""The largest banks and holders, for the reader to pick from."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from dynprov.reports import charts
from dynprov.reports.answer import cycle_grid, story
from dynprov.reports.blocks import Chart, Choice, Picker, Section, Text
from dynprov.reports.charts import yearly_average
from dynprov.schemas.amounts import money
from dynprov.schemas.filings import HOLDER
from dynprov.transforms.rows import PERIOD, ratio

_LOANS = pl.col("loans")
_FUND = pl.col("general_allowance")
_CHARTS = {
    "picked-fund": (
        "Its fund and its allowance",
        "",
        "% of loans",
        {
            "Fund": 100 * ratio(_FUND, _LOANS),
            "Allowance as filed": 100 * ratio(pl.col("total_allowance") - _FUND, _LOANS),
        },
    ),
    "picked-cost": (
        "Its cost of provisions",
        "Four-quarter moving average, as in the IMF's Figure 4.",
        "% of loans a year",
        {
            label: 400 * yearly_average(ratio(pl.col(column), _LOANS)).over("bank_id")
            for label, column in {"With the rule": "total_provision", "As filed": "specific_provision"}.items()
        },
    ),
}


def picker(
    groups: Mapping[str, tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]], recessions: Sequence[int], notes: list[str]
) -> Section:
    """Each group has its members, largest first, with `name` and `assets`; their paths; and their cycles."""
    choices: list[Choice] = []
    drawn: list[Chart] = []
    for group, (members, paths, cycles) in groups.items():
        by_member: dict[str, list[dict[str, Any]]] = {}
        for cycle in cycles.to_dicts():
            by_member.setdefault(cycle["bank_id"], []).append(cycle)
        for member in members.join(_series(paths), on="bank_id", maintain_order="left").to_dicts():
            own, name = by_member[member["bank_id"]], member["name"] or member["bank_id"]
            whose = "whose US banks have" if member["bank_id"].startswith(HOLDER) else "with"
            size = f", {whose} assets of {money(member['assets'])}," if member["assets"] else ""
            text = f"{name} ({member['bank_id']}){size} {story(own, own[-1]['last_quarter'])}"
            series = {
                chart: {"first": [member["first"]], **{label: member[label] for label in lines}}
                for chart, (*_, lines) in _CHARTS.items()
            }
            choices.append(Choice(name, group, text, cycle_grid(own), series))
        first = paths.filter(bank_id=members["bank_id"][0])
        drawn = drawn or [
            Chart(name, title, caption, charts.over_time(first, lines, unit, recessions))
            for name, (title, caption, unit, lines) in _CHARTS.items()
        ]
    title = "Any of the largest banks" + " or holders" * (len(groups) > 1)
    return Section(title, [Picker("Show", choices, drawn), *(Text(note, is_aside=True) for note in notes)])


def _series(paths: pl.DataFrame) -> pl.DataFrame:
    """For each bank its `first` period, and a list for each line with a place for every period from then."""
    lines = {label: value.round(3) for *_, own in _CHARTS.values() for label, value in own.items()}
    every = paths.group_by("bank_id").agg(period=pl.int_range(PERIOD.min(), PERIOD.max() + 1, dtype=pl.Int32))
    rows = every.explode("period").join(
        paths.select("bank_id", "period", **lines), on=["bank_id", "period"], how="left", maintain_order="left"
    )
    return rows.group_by("bank_id").agg(*lines, first=PERIOD.min())
