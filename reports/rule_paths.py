"""The IMF's and Saurina's figures: how the rules behave over time."""

from collections.abc import Sequence

import polars as pl

from dynprov.reports.blocks import Block, Chart, Section, Text
from dynprov.reports.charts import yearly_average
from dynprov.reports.timeline import AVERAGED, Timeline
from dynprov.transforms.rows import ratio

OWN_RATES = "spain, own rates"
_SHARE = 100 * pl.col("share_of_loans")
_COST = 100 * yearly_average(pl.col("cost_with_rule"))
_FILED = 100 * yearly_average(pl.col("cost_without_rule"))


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
        if lines := {rule: pl.col(rule) for rule in rules if rule in ran}:
            rows, first = _side_by_side(by_period, _COST if is_cost else _SHARE, rules), next(iter(lines))
            if is_cost:
                filed = _side_by_side(by_period, _FILED, [first]).rename({first: "filed"})
                rows, lines["As filed"] = rows.join(filed, on="period").sort("period"), pl.col("filed")
            blocks.extend(Timeline(rows, recessions)(name, title, lines, "% of loans" + " a year" * is_cost, caption))

    if signals is not None:
        draw = Timeline(signals, signals.filter("downturn")["period"].to_list())
        lines = {"30-month average": pl.col("long_average")}
        lines["12-month average, change on a year"] = pl.col("change_on_year")
        caption = "Grey here is where the trigger is off, so that the fund may be drawn. On US growth it comes late."
        blocks += draw("imf-1", "IMF Figure 1. Peru's growth trigger", lines, "GDP growth, %", caption, is_wide=True)
    three = ("spain", OWN_RATES, "peru")
    caption = "A bank's own rates come from its whole history, and so use hindsight." * (OWN_RATES in ran)
    by_rule("imf-2", "IMF Figure 2. The funds", caption, three, is_cost=False)
    by_rule("imf-3", "IMF Figure 3. The cost of provisions", AVERAGED, three, is_cost=True)
    if "hybrid" in ran:
        caption = "It is spain, but drawn only while Peru's trigger is off."
        by_rule("imf-7-fund", "IMF Figure 7. The hybrid's fund", caption, ("spain", "hybrid", "peru"), is_cost=False)
        by_rule("imf-7-cost", "IMF Figure 7. The hybrid's cost", AVERAGED, ("spain", "hybrid", "peru"), is_cost=True)
    if drawn_down is not None and drawn_down.height:
        reserves = {name: pl.col(name) for name in drawn_down["scenario"].unique(maintain_order=True)}
        exhausted = 100 * pl.col("share_of_banks_exhausted").fill_null(0)
        caption = "It pays all provisions in the longest downturn."
        for name, title, value, unit in (
            ("fund", "A flat reserve, drawn down", _SHARE, "% of loans"),
            ("banks", "Banks whose reserve has run out", exhausted, "% of banks"),
        ):
            draw = Timeline(_side_by_side(drawn_down, value, list(reserves)))
            blocks += draw(f"imf-8-{name}", f"IMF Figure 8. {title}", reserves, unit, caption)
    if without_alpha is not None:
        funds = {"With alpha": "general_allowance", "Without": "without_alpha"}
        lines = {label: 100 * ratio(pl.col(column), pl.col("loans")) for label, column in funds.items()}
        draw = Timeline(without_alpha, recessions)
        blocks += draw(
            "imf-6", "IMF Figure 6. What alpha adds", lines, "% of loans", "The fund at the top of this page."
        )
    blocks += _saurina(Timeline(by_period.filter(scenario="spain"), recessions))
    lead = "The IMF's and Saurina's figures, on these banks. Each keeps its own fund, and the lines are their sums."
    return Section("How the rules behave", [Text(lead), *blocks])


def _saurina(draw: Timeline) -> list[Chart]:
    title, costs = (
        "Saurina's Figure 1. Traditional and dynamic provisions",
        {"Dynamic (spain)": _COST, "Traditional": _FILED},
    )
    drawn = draw("saurina-1", title, costs, "% of loans a year", AVERAGED)
    share = 100 * ratio(yearly_average(pl.col("general_provision")), yearly_average(pl.col("operating_income")))
    title = "General provision over operating income, under spain"
    caption = "Over four quarters. In Spain itself it averaged about 10%."
    drawn += draw("saurina-income", title, {"General provision": share}, "%", caption)
    fund, caption = {"Fund": 100 * pl.col("share_of_assets")}, "In Spain itself it was about 1% at the end of 2007."
    return drawn + draw("saurina-assets", "The fund over assets, under spain", fund, "%", caption)
