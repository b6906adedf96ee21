"""The sections about funds: the answer, the Boston Fed's figures, and a bank against its peers."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from dynprov.reports import charts
from dynprov.reports.blocks import (
    Block,
    Chart,
    Columns,
    Figures,
    Grid,
    Section,
    Text,
    ToRun,
    billions,
    count,
    fine_percent,
    money,
    percent,
)
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.provisioning.replication import EXPLANATION
from dynprov.transforms.rows import PERIOD, ratio

_FUND, _LOANS = pl.col("general_allowance"), pl.col("loans")
_PAPERS_BANKS = {8: "Citigroup", 9: "Bank of America", 10: "JPMorgan"}
TABLE_1_TITLE = "The Boston Fed's Table 1"
_SHADING = "Grey bands are recessions."


def _yearly_average(value: pl.Expr) -> pl.Expr:
    return pl.when(PERIOD.diff(3) == 3).then(value.rolling_mean(4))


def answer(
    who: str, scenario: str, path: pl.DataFrame, cycles: pl.DataFrame, recessions: Sequence[int], remarks: Sequence[str]
) -> Section:
    """Leads with the cycle that asked most of the fund. `cycles` has this fund's rows of provision_cycles."""
    first, last = path.row(0, named=True), path.row(-1, named=True)
    funded = cycles.filter(pl.col("peak_general_allowance") > 0)
    opening = f"Had the {scenario} rule applied from {first['quarter']}, {who}"
    if funded.is_empty():
        lead, figures = f"{opening} would have built no fund by {last['quarter']}.", []
    else:
        demand = pl.col("absorbed_provision") + pl.col("unabsorbed_provision")
        cycle = funded.sort("saw_downturn", demand, "peak_general_allowance").row(-1, named=True)
        lead = f"{opening} {_story(cycle)}."
        for other in funded.filter(pl.col("cycle") > cycle["cycle"], pl.col("saw_downturn")).to_dicts():
            lead += f" In the cycle to {other['last_quarter']}, the fund {_story(other, 'reached', 'run out')}."
        emptied = cycle["depleted_quarter"]
        figures = [
            (money(cycle["peak_general_allowance"]), f"saved by {cycle['peak_quarter']}"),
            (_share_of_loans(cycle), "of loans at that time"),
            (emptied, "when it runs out")
            if emptied
            else ("Not used up", f"by {min(cycle['last_quarter'], last['quarter'])}"),
            (money(last["general_allowance"]), f"fund in {last['quarter']}"),
        ]
    if lacking := last["period"] - first["period"] + 1 - path.height:
        lead += f" This leaves out {lacking} quarters for which there is no data."
    chart = Chart(
        "fund",
        "The allowance with and without the rule",
        _SHADING if recessions else "",
        _allowances(path, recessions),
        is_wide=True,
    )
    asides = (Text(remark, is_aside=True) for remark in remarks)
    return Section("The answer", [Text(lead), Figures(figures), chart, _cycle_grid(cycles), *asides])


def _share_of_loans(cycle: Mapping[str, Any]) -> str:
    return "none" if cycle["peak_share_of_loans"] is None else percent(cycle["peak_share_of_loans"])


def _story(cycle: Mapping[str, Any], grew: str = "saved", used: str = "used it up") -> str:
    peak = f"{money(cycle['peak_general_allowance'])} by {cycle['peak_quarter']} ({_share_of_loans(cycle)} of loans)"
    emptied = cycle["depleted_quarter"]
    if not emptied:
        return f"would have {grew} {peak}, and would not have {used}"
    if emptied > cycle["peak_quarter"]:
        return f"would have {grew} {peak}, and would have {used} in {emptied}"
    return f"would have run dry in {emptied}, and then {grew} {peak}"


def _cycle_grid(cycles: pl.DataFrame) -> Grid:
    rows = cycles.with_columns(
        span=pl.format("{} to {}", "first_quarter", "last_quarter"),
        downturn_from=pl.col("downturn_from").fill_null("none yet"),
        depleted_quarter=pl.col("depleted_quarter").fill_null(
            pl.when("saw_downturn").then(pl.lit("no")).otherwise(pl.lit("not tested"))
        ),
    )
    columns: Columns = {
        "span": "Credit cycle",
        "downturn_from": "Downturn from",
        "peak_general_allowance": ("Peak fund", money),
        "peak_share_of_loans": ("Of loans", percent),
        "peak_quarter": "In",
        "depleted_quarter": "Ran dry",
        "absorbed_provision": ("Provisions absorbed", money),
        "unabsorbed_provision": ("Not absorbed", money),
    }
    return Grid.of(rows, columns)


def _allowances(path: pl.DataFrame, recessions: Sequence[int]) -> charts.Spec:
    series = {
        "Fund": _FUND,
        "Allowance as filed": pl.col("total_allowance") - _FUND,
        "Both together": pl.col("total_allowance"),
    }
    return charts.over_time(path, series, "$", recessions)


def cycle_figures(path: pl.DataFrame, recessions: Sequence[int], *, numbered: bool) -> list[Block]:
    """The paper's Figures 5 to 7, and return on equity."""

    def title(number: int, words: str) -> str:
        return f"Figure {number}. {words}" if numbered else words

    provisions = {
        "General": pl.col("general_provision"),
        "Specific, as filed": pl.col("specific_provision"),
        "Total": pl.col("total_provision"),
    }
    regimes = {"With the rule": "with_rule", "As reported": "without_rule"}
    income = {label: _yearly_average(pl.col(f"net_income_{regime}")) for label, regime in regimes.items()}
    returns = {label: 100 * _yearly_average(pl.col(f"roe_{regime}")) for label, regime in regimes.items()}
    averaged = "Four-quarter moving average."
    return [
        Chart(
            "figure-5",
            title(5, "Provisions"),
            "The general provision fills the fund, or draws on it.",
            charts.over_time(path, provisions, "$ a quarter", recessions),
        ),
        *([Chart("figure-6", title(6, "Allowances"), "", _allowances(path, recessions))] if numbered else []),
        Chart("figure-7", title(7, "Net income"), averaged, charts.over_time(path, income, "$ a quarter", recessions)),
        Chart(
            "return-on-equity", "Return on equity", averaged, charts.over_time(path, returns, "% a year", recessions)
        ),
    ]


def the_cycle(
    industry: pl.DataFrame, macro: pl.DataFrame, path: pl.DataFrame, recessions: Sequence[int], whose: str
) -> Section:
    growth = macro.select("period", growth=400 * _yearly_average(pl.col("gdp_growth")))
    rows = industry.select("period", cost=400 * _yearly_average(ratio(pl.col("provisions"), _LOANS))).join(
        growth, on="period", how="left", maintain_order="left"
    )
    both = rows.drop_nulls()
    caption = "Four-quarter moving averages at yearly rates."
    series = {"Provisions over loans": pl.col("cost")}
    if both.height > 2:
        series["Real GDP growth"] = pl.col("growth")
        caption += (
            f" Their correlation is {both.select(pl.corr('cost', 'growth')).item():.2f}; "
            "the paper has -0.58 for 1987 to 2009."
        )
    blocks: list[Block] = [
        Text(
            "Banks provide least when times are good. The figures are "
            f"numbered as in the Boston Fed's paper, and {whose}."
        ),
        Chart(
            "figure-1",
            "Figure 1. Provisions follow the business cycle",
            caption,
            charts.over_time(rows, series, "%", recessions),
            is_wide=True,
        ),
        *cycle_figures(path, recessions, numbered=True),
    ]
    if macro["real_gdp"].count() == 0 or macro["recession"].count() == 0:
        blocks.append(
            ToRun(
                "GDP growth and recession shading need FRED's series.",
                "dynprov backfill --input GDPC1.csv --input USREC.csv",
            )
        )
    return Section("The credit cycle", blocks)


def table_1(rows: pl.DataFrame, paths: pl.DataFrame, recessions: Sequence[int]) -> Section:
    printed = rows.filter(parameters="printed").select("institution", printed_peak="peak_general_allowance")
    own = rows.filter(
        pl.col("parameters")
        == pl.when(pl.col("bank_id") == INDUSTRY).then(pl.lit("printed")).otherwise(pl.lit("implied"))
    )
    table = own.join(printed, on="institution", maintain_order="left").with_columns(
        pl.when(pl.col("peak_general_allowance").is_not_null()).then(pl.col("depleted_quarter").fill_null("no")),
        pl.col("paper_depleted_quarter").fill_null("no"),
        implied_peak=pl.when(pl.col("parameters") == "implied").then("peak_general_allowance"),
    )
    columns: Columns = {
        "institution": "Institution",
        "tarp": ("TARP, $bn", billions),
        "paper_peak_general_allowance": ("Paper's peak, $bn", billions),
        "implied_peak": ("Peak, implied", billions),
        "printed_peak": ("Peak, printed", billions),
        "paper_depleted_quarter": "Paper: used up",
        "depleted_quarter": "Here: used up",
    }
    banks = table.filter(pl.col("bank_id") != INDUSTRY)
    against_tarp = {"Peak fund": pl.col("peak_general_allowance") / 1e6, "TARP capital received": pl.col("tarp") / 1e6}
    share = banks.select(pl.col("peak_general_allowance").sum() / pl.col("tarp").sum()).item()
    blocks: list[Block] = [
        Text(
            f"At their peaks, the funds of these {banks.height} banks add up to "
            f"{percent(share)} of the TARP capital that their owners received."
        ),
        Grid.of(table, columns),
        Text(EXPLANATION.replace("`", ""), is_aside=True),
        Chart(
            "fund-against-tarp",
            "The fund against TARP",
            "Implied parameters.",
            charts.bars(banks, "institution", against_tarp, "$bn"),
        ),
    ]
    for number, institution in _PAPERS_BANKS.items():
        for bank_id in banks.filter(institution=institution)["bank_id"]:
            spec = _allowances(paths.filter(scenario="implied", bank_id=bank_id), recessions)
            blocks.append(
                Chart(
                    f"figure-{number}",
                    f"Figure {number}. {institution}",
                    "Its lead bank, with the implied parameters.",
                    spec,
                )
            )
    return Section(TABLE_1_TITLE, blocks)


def against_peers(bank_id: str, rows: pl.DataFrame, recessions: Sequence[int]) -> Section:
    """`rows` holds the bank and its peers, with their filings and funds."""
    measures = {
        "fund": ("The fund", ratio(_FUND, _LOANS), "% of loans"),
        "provisions": (
            "Provisions, four-quarter average",
            _yearly_average(4 * ratio(pl.col("provisions"), _LOANS)).over("bank_id"),
            "% of loans a year",
        ),
        "noncurrent": ("Noncurrent loans", ratio(pl.col("noncurrent"), _LOANS), "% of loans"),
        "allowance": ("The allowance as filed", ratio(pl.col("allowance"), _LOANS), "% of loans"),
    }
    rows = rows.with_columns(value.alias(f"{name}_share") for name, (_, value, _) in measures.items())
    is_own = pl.col("bank_id") == bank_id
    last = rows.filter(is_own).row(-1, named=True)
    peers = rows.filter(~is_own, PERIOD == last["period"])
    if peers.is_empty():
        return Section("Against its peers", [ToRun("No other bank filed in its last quarter.", "dynprov backfill")])
    smallest, largest = peers.select(low=pl.col("assets").min(), high=pl.col("assets").max()).row(0)
    sizes = (
        f" (from {money(smallest)} to {money(largest)}, against its own {money(last['assets'])})"
        if last["assets"] and largest
        else ""
    )
    blocks: list[Block] = [
        Text(
            f"Its peers are the {count(peers.height)} banks nearest to it in "
            f"assets in {QUARTERS.label(last['period'])}{sizes}."
        )
    ]
    for name, (title, _, unit) in measures.items():
        share = 100 * pl.col(f"{name}_share")
        by_period = (
            rows.group_by("period")
            .agg(own=share.filter(is_own).first(), median=share.filter(~is_own).median())
            .sort("period")
        )
        spec = charts.over_time(
            by_period, {"This bank": pl.col("own"), "Median peer": pl.col("median")}, unit, recessions
        )
        value = last[f"{name}_share"]
        rank = (
            ""
            if value is None
            else (
                f"{fine_percent(value)} in its last quarter, above "
                f"{(peers[f'{name}_share'] < value).sum()} of its peers."
            )
        )
        blocks.append(Chart(f"peers-{name}", title, rank, spec))
    return Section("Against its peers", blocks)
