"""The IMF's and Saurina's figures: how the rules behave over time."""

from collections.abc import Sequence

import polars as pl

from dynprov.reports import charts
from dynprov.reports.blocks import Block, Chart, Section, Text
from dynprov.reports.charts import yearly_average
from dynprov.transforms.rows import ratio

OWN_RATES = "spain, own rates"
_SHARE = 100 * pl.col("share_of_loans")
_COST = 100 * yearly_average(pl.col("cost_with_rule"))
_FILED = 100 * yearly_average(pl.col("cost_without_rule"))
_AVERAGED = "Four-quarter moving average."


def _side_by_side(by_period: pl.DataFrame, value: pl.Expr, names: Sequence[str]) -> pl.DataFrame:
    """A column for each of these scenarios that ran."""
    rows = by_period.select("scenario", "period", value=value.over("scenario"))
    return rows.filter(pl.col("scenario").is_in(list(names))).pivot("scenario", index="period").sort("period")


def rule_paths(
    by_period: pl.DataFrame,
    signals: pl.DataFrame | None,
    without_alpha: pl.DataFrame | None,
    drawn_down: pl.DataFrame | None,
    recessions: Sequence[int],
) -> Section:
    """`by_period` is a comparison's. The others are those of Figures 1, 6 and 8, where the data allows them."""
    blocks: list[Block] = []
    ran = set(by_period["scenario"])

    def by_rule(name: str, title: str, caption: str, rules: Sequence[str], *, is_cost: bool) -> None:
        if rules := [rule for rule in rules if rule in ran]:
            rows, lines = (
                _side_by_side(by_period, _COST if is_cost else _SHARE, rules),
                {rule: pl.col(rule) for rule in rules},
            )
            if is_cost:
                rows = rows.join(
                    _side_by_side(by_period, _FILED, rules[:1]).rename({rules[0]: "filed"}), on="period"
                ).sort("period")
                lines["As filed"] = pl.col("filed")
            spec = charts.over_time(rows, lines, "% of loans a year" if is_cost else "% of loans", recessions)
            blocks.append(Chart(name, title, caption, spec))

    if signals is not None and signals.height:
        lines = {
            "30-month average": pl.col("long_average"),
            "12-month average, change on a year": pl.col("change_on_year"),
        }
        spec = charts.over_time(signals, lines, "GDP growth, %", signals.filter("downturn")["period"].to_list())
        caption = "Grey here is where the trigger is off, so that the fund may be drawn. On US growth it comes late."
        blocks.append(Chart("imf-1", "IMF Figure 1. Peru's growth trigger", caption, spec, is_wide=True))
    three = ("spain", OWN_RATES, "peru")
    by_rule(
        "imf-2",
        "IMF Figure 2. The funds",
        "A bank's own rates come from its whole history, and so use hindsight." * (OWN_RATES in ran),
        three,
        is_cost=False,
    )
    by_rule("imf-3", "IMF Figure 3. The cost of provisions", _AVERAGED, three, is_cost=True)
    if "hybrid" in ran:
        caption = "It is spain, but drawn only while Peru's trigger is off."
        by_rule("imf-7-fund", "IMF Figure 7. The hybrid's fund", caption, ("spain", "hybrid", "peru"), is_cost=False)
        by_rule("imf-7-cost", "IMF Figure 7. The hybrid's cost", _AVERAGED, ("spain", "hybrid", "peru"), is_cost=True)
    if drawn_down is not None and drawn_down.height:
        reserves = drawn_down["scenario"].unique(maintain_order=True).to_list()
        for name, title, value, unit in (
            ("fund", "A flat reserve, drawn down", _SHARE, "% of loans"),
            (
                "banks",
                "Banks whose reserve has run out",
                100 * pl.col("share_of_banks_exhausted").fill_null(0),
                "% of banks",
            ),
        ):
            spec = charts.over_time(
                _side_by_side(drawn_down, value, reserves), {one: pl.col(one) for one in reserves}, unit
            )
            blocks.append(
                Chart(
                    f"imf-8-{name}", f"IMF Figure 8. {title}", "It pays all provisions in the longest downturn.", spec
                )
            )
    if without_alpha is not None:
        lines = {
            label: 100 * ratio(pl.col(column), pl.col("loans"))
            for label, column in {"With alpha": "general_allowance", "Without": "without_alpha"}.items()
        }
        spec = charts.over_time(without_alpha, lines, "% of loans", recessions)
        blocks.append(Chart("imf-6", "IMF Figure 6. What alpha adds", "The fund at the top of this page.", spec))
    if "spain" in ran:
        blocks += _saurina(by_period.filter(scenario="spain"), recessions)
    lead = "The IMF's and Saurina's figures, on these banks. Each keeps its own fund, and the lines are their sums."
    return Section("How the rules behave", [Text(lead), *blocks])


def _saurina(rows: pl.DataFrame, recessions: Sequence[int]) -> list[Block]:
    income = yearly_average(pl.col("operating_income"))
    panels = {
        "1": (
            "Saurina's Figure 1. Traditional and dynamic provisions",
            _AVERAGED,
            {"Dynamic (spain)": _COST, "Traditional": _FILED},
            "% of loans a year",
        ),
        "income": (
            "General provision over operating income, under spain",
            "Over four quarters. In Spain itself it averaged about 10%.",
            {"General provision": 100 * ratio(yearly_average(pl.col("general_provision")), income)},
            "%",
        ),
        "assets": (
            "The fund over assets, under spain",
            "In Spain itself it was about 1% at the end of 2007.",
            {"Fund": 100 * pl.col("share_of_assets")},
            "%",
        ),
    }
    return [
        Chart(f"saurina-{name}", title, caption, charts.over_time(rows, series, unit, recessions))
        for name, (title, caption, series, unit) in panels.items()
        if rows.select(pl.any_horizontal(value.is_not_null().any() for value in series.values())).item()
    ]
