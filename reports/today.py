"""The sections on today's questions: the best rule, CECL, a replayed downturn and a macro scenario."""

from collections.abc import Sequence
from typing import Any

import polars as pl

from dynprov.reports import charts
from dynprov.reports.blocks import Block, Chart, Columns, Grid, Section, Text, ToRun
from dynprov.reports.formats import count, fine_percent, percent, whole_percent
from dynprov.schemas.amounts import money
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.notes import Note

FRONTIER_TITLE = "Which rule is best?"
_USUAL_COST = 0.01
CECL_TITLE = "CECL, as filed and as modelled"


def frontier(rows: pl.DataFrame, *, net: bool = False) -> list[Block]:
    """From the rows of the mart `design`."""
    measure = "net_absorbed" if net else "absorbed"
    setting = pl.format(
        "alpha {}, beta {}, cap {}",
        *(pl.col(name).cast(pl.String).fill_null("none") for name in ("alpha", "beta", "cap_loans")),
    )
    rows = rows.with_columns(
        x=100 * pl.col("cost"), y=100 * pl.col(measure), label=pl.coalesce("scenario", "kind"), setting=setting
    ).drop_nulls("cost")
    edge, marked = rows.filter(kind="frontier"), rows.filter(pl.col("kind") != "frontier")
    line = edge.filter(pl.col("x") <= 1.15 * (marked.select(pl.col("x").max()).item() or pl.col("x").max()))
    spec = charts.frontier(
        (line if line.height > 1 else edge).with_columns(label="setting"),
        marked.select("x", "y", "label"),
        "Funds in good years, % of loans",
        f"Downturn provisions absorbed{', net' * net}, %",
    )
    lead = (
        f"The line is the most that any alpha, beta and cap of {edge['rule'][0]} absorb at each cost, with every bank"
        f" keeping its own fund. It goes no higher than {whole_percent(edge[measure][-1])}. It is fitted to the very"
        " downturns that it is judged on, and the named regimes are not, so some of their gap is hindsight."
    )
    for point in edge.filter(pl.col("cost") <= _USUAL_COST).tail(1).to_dicts():
        lead += (
            f" With funds of {fine_percent(point['cost'])} of loans, the best is {point['setting']}: it absorbs"
            f" {whole_percent(point['absorbed'])}, or {whole_percent(point['net_absorbed'])} net of what it"
            " makes banks save during the downturn."
        )
    columns: Columns = {
        "label": "Rule",
        "cost": ("Funds in good years, of loans", fine_percent),
        "absorbed": ("Absorbed", percent),
        "net_absorbed": ("Net of saving in the downturn", percent),
        "frontier_absorbed": ("The frontier at that cost", percent),
        "trial_absorbed": ("Absorbed in the trial", percent),
    }
    picks = (
        Text(f"The {kind} setting is {said}.")
        for kind, said in marked.filter(pl.col("kind") != "regime").select("kind", "setting").rows()
    )
    return [
        Text(lead),
        *picks,
        Chart("frontier", "Cost against absorption", "", spec, is_wide=True),
        Grid.of(marked, columns),
    ]


def cecl(rows: pl.DataFrame, notes: Sequence[Note]) -> Section:
    """From the rows of the mart `cecl`."""
    filed = rows.filter(basis="filed").with_columns(pl.col("group").str.replace("^a", "A").str.replace("^n", "N"))
    first = filed.sort(pl.col("first_day_rise").is_null(), maintain_order=True).row(0, named=True)
    lead = f"The {count(first['banks'])} banks that {first['group'].lower()} had loans of {money(first['loans'])}."
    if first["first_day_rise"] is not None:
        lead += (
            f" Their allowances rose by {money(first['first_day_rise'])} on the first day, or"
            f" {fine_percent(first['first_day_rise_share'])} of loans."
        )
    as_filed: Columns = {
        "group": "As filed, over loans",
        "first_day_rise_share": ("First day's rise", fine_percent),
        "provisions_first_year_share": ("Provisions, next year", fine_percent),
        "provisions_second_year_share": ("The year after", fine_percent),
        "quarter": "Loans at",
        "banks": ("Banks", count),
        "median_assets": ("Median assets", money),
        "allowance_share": ("Allowance", fine_percent),
    }
    year = int(first["quarter"][:4])
    as_modelled: Columns = {
        "scenario": "Modelled, over loans",
        "fund_held_share": (f"Fund in {first['quarter']}", fine_percent),
        "fund_released_share": (f"Released in {year + 1}", fine_percent),
        "general_provision_first_year_share": (f"Net general provision, {year + 1}", fine_percent),
        "general_provision_second_year_share": (str(year + 2), fine_percent),
    }
    modelled = rows.filter(basis="modelled", group=first["group"].lower())
    said = (
        f"Had each rule applied instead, the same {count(first['banks'])} banks would have held and released this."
        " `dynprov cecl` has the other groups."
    )
    tables: list[Block] = [Grid.of(filed, as_filed)]
    if modelled.height:
        tables += [Text(said.replace("`", "")), Grid.of(modelled, as_modelled)]
    return Section(CECL_TITLE, [Text(lead), *tables, *(Text(str(note), is_aside=True) for note in notes)])


def _own_funds(rows: pl.DataFrame, bank_id: str) -> pl.DataFrame:
    """The industry's report is of its banks' own funds."""
    is_all = bank_id == INDUSTRY and rows["bank_id"].n_unique() > 1
    return rows.filter(pl.col("bank_id") != INDUSTRY if is_all else pl.col("bank_id") == bank_id)


def replay(rows: pl.DataFrame, bank_id: str) -> list[Block]:
    """From the rows of the mart `replay`."""
    if (banks := _own_funds(rows, bank_id)).is_empty():
        return [ToRun("The saved result leaves this out.", "dynprov stress --replay FROM:TO --save")]
    opening = f"With the loss rates of {banks['replayed'][0]} on the loans of {banks['period'][0]},"
    return _funds_tested(
        banks, opening, " Every bank has the same rates for each kind of loan, however safely it lends."
    )


def projection(rows: pl.DataFrame, paths: pl.DataFrame, bank_id: str) -> list[Block]:
    """From the marts `project` and `project_paths`."""
    if (banks := _own_funds(rows, bank_id)).is_empty():
        return [ToRun("The saved result leaves this out.", "dynprov project --macro FILE --macro-history FILE --save")]
    lost, loans = banks.select(pl.col("net_charge_offs", "loans").sum()).row(0)
    opening = (
        f"In {banks['periods'][0]} quarters of the scenario {banks['macro'][0]}, {money(lost)} of the {money(loans)} of"
        f" loans of {banks['period'][0]} would be lost, and"
    )
    lead, largest = _funds_tested(banks, opening, "", loss_rate=("Loss rate", percent))
    sums = _own_funds(paths, bank_id).group_by("period").agg(pl.selectors.numeric().sum()).sort("period")
    parts = {"Provisions": "specific_provision", "Paid by the funds": "absorbed_provision"}
    series = {name: 100 * pl.col(column) / (loans or None) for name, column in parts.items()}
    chart = Chart(
        "projection", "Projected provisions, by quarter", "", charts.bars(sums, "period", series, "% of loans")
    )
    return [lead, chart, largest]


def _funds_tested(banks: pl.DataFrame, opening: str, closing: str, **more: tuple[str, Any]) -> list[Block]:
    first, sums = banks.row(0, named=True), banks.select(pl.selectors.numeric().sum()).row(0, named=True)
    dry = banks.filter("runs_dry")
    lead = (
        f"{opening} provisions would be {money(sums['specific_provision'])}. Modelled funds of"
        f" {money(sums['opening_fund'])} under {first['scenario']} would pay {money(sums['absorbed_provision'])} of"
        f" that, and {dry.height:,} of {banks.height:,} would run dry."
    )
    if 0 < dry.height < banks.height and sums["loans"]:
        lead += f" Those have {whole_percent(dry['loans'].sum() / sums['loans'])} of the loans."
    if banks["capital_used_with"].count():
        lead += (
            f" Losses would take {money(sums['capital_used_with'])} of capital, against"
            f" {money(sums['capital_used_without'])} with no funds."
        )
    columns: Columns = {
        "name": "The largest",
        **more,
        "opening_fund": ("Fund", money),
        "specific_provision": ("Provisions", money),
        "periods_covered": (f"Periods covered, of {first['periods']}", count),
        "left_for_income": ("Left for income", money),
        "equity_used_with": ("Equity used", percent),
        "equity_used_without": ("With no fund", percent),
    }
    return [
        Text(lead + closing),
        Grid.of(banks.head(10).with_columns(pl.col("name").fill_null(pl.col("bank_id"))), columns),
    ]
