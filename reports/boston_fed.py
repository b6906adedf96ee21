"""The Boston Fed paper's figures and its Table 1, and the state of the loans behind them."""

from collections.abc import Sequence

import polars as pl

from dynprov.reports import charts
from dynprov.reports.answer import ALLOWANCES
from dynprov.reports.blocks import Block, Chart, Columns, Grid, Section, Text, ToRun
from dynprov.reports.charts import yearly_average
from dynprov.reports.formats import billions, fine_percent, whole_percent
from dynprov.reports.timeline import AVERAGED, Timeline
from dynprov.schemas.filings import INDUSTRY
from dynprov.transforms.provisioning.holder_level import SUMS_OF_BANKS
from dynprov.transforms.provisioning.replication import EXPLANATION, tarp_verdicts
from dynprov.transforms.rows import ratio

_LOANS = pl.col("loans")
_PAPERS_BANKS = {8: "Citigroup", 9: "Bank of America", 10: "JPMorgan"}
TABLE_1_TITLE = "The Boston Fed's Table 1"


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
    income = {label: yearly_average(pl.col(f"net_income_{regime}")) for label, regime in regimes.items()}
    returns = {label: 100 * yearly_average(pl.col(f"roe_{regime}")) for label, regime in regimes.items()}
    draw, about = Timeline(path, recessions), "The general provision fills the fund, or draws on it."
    return [
        *draw("figure-5", title(5, "Provisions"), provisions, "$ a quarter", about),
        *draw("figure-6", title(6, "Allowances"), ALLOWANCES if numbered else {}, "$"),
        *draw("figure-7", title(7, "Net income"), income, "$ a quarter", AVERAGED),
        *draw("return-on-equity", "Return on equity", returns, "% a year", AVERAGED),
    ]


def the_cycle(
    industry: pl.DataFrame, macro: pl.DataFrame, path: pl.DataFrame, recessions: Sequence[int], whose: str
) -> Section:
    growth = macro.select("period", growth=400 * yearly_average(pl.col("gdp_growth")))
    rows = industry.select("period", cost=400 * yearly_average(ratio(pl.col("provisions"), _LOANS))).join(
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
    lead = (
        f"Banks provide least when times are good. The figures are numbered as in the Boston Fed's paper, and {whose}."
    )
    title = "Figure 1. Provisions follow the business cycle"
    first = Timeline(rows, recessions)("figure-1", title, series, "%", caption, is_wide=True)
    blocks: list[Block] = [Text(lead), *first, *cycle_figures(path, recessions, numbered=True)]
    if macro["real_gdp"].count() == 0 or macro["recession"].count() == 0:
        command = "dynprov backfill --input GDPC1.csv --input USREC.csv"
        blocks.append(ToRun("GDP growth and recession shading need FRED's series.", command))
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
    against_tarp = {
        "TARP capital received": pl.col("tarp") / 1e6,
        "Peak fund, lead bank": pl.col("peak_general_allowance") / 1e6,
    }
    test: Columns = {
        "institution": "Institution",
        "share_of_tarp": ("Lead bank's fund, of TARP", whole_percent),
        "covers_tarp": "Covers it",
        "holder_peak_general_allowance": ("Holder's peak, $bn", billions),
        "holder_share_of_tarp": ("Of TARP", whole_percent),
        "holder_covers_tarp": "Covers it",
        "holder_depleted_quarter": "Holder: used up",
    }
    notes = [str(EXPLANATION).replace("`", "")]
    if banks["holder_id"].count():
        against_tarp["Peak fund, holder"] = pl.col("holder_peak_general_allowance") / 1e6
        notes.append(
            f"{SUMS_OF_BANKS} Its fund can be smaller than its lead bank's: it also pays the provisions of"
            " sister banks, such as card lenders, and is not charged alpha on what it buys."
        )
    said = banks.with_columns(
        pl.col("covers_tarp", "holder_covers_tarp").replace_strict({True: "yes", False: "no"}, default=None),
        pl.when(pl.col("holder_id").is_not_null()).then(pl.col("holder_depleted_quarter").fill_null("no")),
    )
    bars = charts.bars(banks, "institution", against_tarp, "$bn")
    blocks: list[Block] = [
        Text(" ".join(map(str, tarp_verdicts(rows)))),
        Grid.of(table, columns),
        Grid.of(said, test),
        *(Text(note, is_aside=True) for note in notes),
        Chart("fund-against-tarp", "The fund against TARP", "Implied parameters.", bars),
    ]
    caption = "Its lead bank, with the implied parameters."
    for number, institution in _PAPERS_BANKS.items():
        for bank_id in banks.filter(institution=institution)["bank_id"]:
            draw = Timeline(paths.filter(scenario="implied", bank_id=bank_id), recessions)
            blocks += draw(f"figure-{number}", f"Figure {number}. {institution}", ALLOWANCES, "$", caption)
    return Section(TABLE_1_TITLE, blocks)


def bad_loans(industry: pl.DataFrame, growth: pl.DataFrame, recessions: Sequence[int]) -> Section:
    """The US halves of Figures 2 and 4. `industry` also has `capital_ratio`, and `growth` a column for each line."""
    noncurrent, net = pl.col("noncurrent"), pl.col("charge_offs") - pl.col("recoveries")
    arrears = {
        "Noncurrent": 100 * ratio(noncurrent, _LOANS),
        "Nonaccrual": 100 * ratio(pl.col("nonaccrual"), _LOANS),
        "Net charge-offs, a year": 400 * yearly_average(ratio(net, _LOANS)),
    }
    blocks: list[Block] = []
    if (known := industry.select("quarter", share=ratio(noncurrent, _LOANS)).drop_nulls()).height:
        (worst, peak), (latest, last) = known.sort("share").row(-1), known.row(-1)
        said = f"Noncurrent loans were {fine_percent(last)} of loans in {latest}."
        blocks.append(Text(f"{said} Their peak is {fine_percent(peak)}, in {worst}."))

    draw = Timeline(industry, recessions)
    caption = "Noncurrent loans are 90 days past due or nonaccrual, and include guaranteed ones."
    caption += " A gap is an item that the source lacks."
    blocks += draw("figure-2-npl", "Figure 2. Non-performing loans", arrears, "% of loans", caption)
    cover = {"Coverage": 100 * ratio(pl.col("allowance"), noncurrent)}
    blocks += draw("figure-2-coverage", "Figure 2. The allowance over noncurrent loans", cover, "%")
    on_assets = {"Return": 400 * yearly_average(ratio(pl.col("net_income"), pl.col("assets")))}
    blocks += draw("figure-2-return", "Figure 2. Return on assets", on_assets, "% a year", AVERAGED)
    caption = "Of the banks that file both. Basel III redefined them in 2015."
    capital = {"Capital": 100 * pl.col("capital_ratio")}
    blocks += draw("figure-2-capital", "Figure 2. Capital over risk-weighted assets", capital, "%", caption)

    lines = {name: pl.col(name) for name in growth.drop("period").columns}
    caption = "On a year before. Securitised loans came onto the books in 2010, and PPP loans in 2020."
    blocks += Timeline(growth, recessions)("figure-4", "Figure 4. Credit growth", lines, "%", caption, is_wide=True)
    return Section("Non-performing loans and credit", blocks)
