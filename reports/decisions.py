"""The sections that compare rules and show saved analyses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from dynprov.reports import charts, today
from dynprov.reports.blocks import Block, Chart, Columns, Grid, Section, Text, ToRun, note_blocks
from dynprov.reports.formats import count, decimal, fine_percent, percent
from dynprov.schemas.amounts import money
from dynprov.schemas.farm_credit import ALL_TERRITORIES
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.notes import Note, from_record
from dynprov.transforms.provisioning.settings import Level
from dynprov.transforms.rows import first_that_holds
from dynprov.transforms.soundness.verdict import VERDICT
from dynprov.warehouse.marts import Marts

_LEVELS = {"bank": "banks", "holder": "holding companies"}
_MOST_NAMED = 5
_REGIMES = {"With the fund": "with", "Without it": "without"}


def rules_compared(rows: pl.DataFrame, by_cycle: pl.DataFrame, window: str, notes: Sequence[Note]) -> Section:
    ran = rows.filter(pl.col("lacks").is_null())
    columns: Columns = {
        "scenario": "Rule",
        "peak_general_allowance": ("Peak of all funds", money),
        "peak_share_of_loans": ("Of loans", percent),
        "peak_period": "In",
        "downturn_share_absorbed": ("Downturn provisions absorbed", percent),
        "share_of_banks_exhausted": ("Banks exhausted", percent),
        "banks_lasted": ("Not exhausted", count),
        "lasted_but_failed": ("Of those, failed", count),
        "lasted_but_merged": ("Or merged", count),
        "cost_volatility": ("Volatility of cost", fine_percent),
        "income_volatility": ("Volatility of income", fine_percent),
        "gdp_correlation": ("Cost against GDP", decimal),
    }
    absorbed = ran.drop_nulls("downturn_share_absorbed").sort("downturn_share_absorbed", descending=True)
    steadiest = ran.drop_nulls("cost_volatility").sort("cost_volatility")
    blocks: list[Block] = [
        Text(
            f"Every bank keeps its own fund, over {window}. Together these are larger than one fund for all, in"
            " which a bank's surplus pays another's losses. Cost is total provisions over loans, at a yearly"
            " rate. A rule with a larger fund absorbs more, so read this beside the size."
        ),
        Grid.of(ran, columns),
    ]
    for name, title, ordered, column, unit in (
        ("rules-absorbed", "Downturn provisions that the funds absorb", absorbed, "downturn_share_absorbed", "%"),
        ("rules-volatility", "Volatility of provisioning cost", steadiest, "cost_volatility", "% of loans a year"),
    ):
        if ordered.height:
            blocks.append(Chart(name, title, "", charts.bars(ordered, "scenario", {title: 100 * pl.col(column)}, unit)))
    tested = by_cycle.drop_nulls("downturn_share_absorbed")
    if tested["cycle"].n_unique() > 1:
        blocks += _rules_by_cycle(tested)
    return Section("Rules compared", [*blocks, *note_blocks(notes)])


def _rules_by_cycle(rows: pl.DataFrame) -> list[Block]:
    dry = pl.col("industry_depleted_period")
    fate = first_that_holds({", not dry": dry.is_null(), ", dry before": dry < pl.col("downturn_from")})
    # A rule that pays no provisions cannot run dry.
    ending = pl.when(pl.col("share_of_banks_exhausted").is_not_null()).then(fate.fill_null(", dry in " + dry))
    said = pl.format("{}%{}", (100 * pl.col("downturn_share_absorbed")).round().cast(pl.Int64), ending.fill_null(""))
    wide = rows.select("scenario", said=said, downturn=pl.format("{} to {}", "downturn_from", "last_period")).pivot(
        "downturn", index="scenario"
    )
    lead = (
        "By cycle: the share of each downturn's provisions that the banks' funds absorb, "
        "and when one fund for all of them runs dry."
    )
    return [Text(lead), Grid.of(wide, {"scenario": "Rule"} | {name: name for name in wide.columns[1:]})]


def saved_analyses(marts: Marts, bank_id: str, level: Level) -> dict[str, Section]:
    """A section for each analysis: its saved result, or how to save one."""
    parts: dict[str, tuple[str, Callable[[], list[Block]], str]] = {
        "design": (
            today.FRONTIER_TITLE,
            lambda: today.frontier(marts.read("design"), net=marts.manifest.results["design"].settings["net"]),
            "design --save",
        ),
        "stress": (
            "Would the buffer have been enough?",
            lambda: (
                _stress(marts.read("stress"), bank_id)
                + (_densities(marts.read("stress_densities"), bank_id) if "stress_densities" in marts.names else [])
            ),
            "stress --save",
        ),
        "replay": (
            "What if a past downturn came again?",
            lambda: today.replay(marts.read("replay"), bank_id),
            "stress --replay 2008Q1:2011Q4 --save",
        ),
        "project": (
            "Would the funds last through a macro scenario?",
            lambda: today.projection(marts.read("project"), marts.read("project_paths"), bank_id),
            "project --macro FILE --macro-history FILE --save",
        ),
        "limits": (
            "How large should the fund be?",
            lambda: (
                _limits(marts.read("limits"), marts.read("limit_curves"))
                + (_limits_by_cycle(marts.read("limit_cycles")) if "limit_cycles" in marts.names else [])
            ),
            "limits --save",
        ),
        "capital": ("The fund and the capital ratio", lambda: _capital(marts.read("capital")), "capital --save"),
        "adequacy": (
            "Is an allowance adequate?",
            lambda: _adequacy(marts.read("adequacy")),
            "adequacy --loans FILE --loss-probabilities FILE --land-values FILE --save",
        ),
    }
    sections = {}
    for name, (title, blocks_of, command) in parts.items():
        saved = marts.manifest.results.get(name)
        shown: list[Block] = blocks_of() if saved else [ToRun("No result has been saved.", f"dynprov {command}")]
        if saved is None or Section(title, shown).is_line:
            sections[name] = Section(title if title.endswith("?") else f"{title}.", shown)
            continue
        said = list(_scope(saved.settings, level))
        if marts.manifest.is_stale(name):
            said.append("The warehouse has changed since this was saved; run its command again with --save.")
        notes = from_record(saved.settings)
        said += [str(note) for note in notes if note.kind == VERDICT]
        sections[name] = Section(title, [*map(Text, said), *shown, *note_blocks(n for n in notes if n.kind != VERDICT)])
    return sections


def _scope(settings: Mapping[str, Any], level: Level) -> Iterator[str]:
    """How a saved result's banks and periods differ from the report's, which a reader would take them for."""
    scenario = settings.get("scenario", {})
    own_level, window = scenario.get("level", "bank"), scenario.get("window", {})
    if (data := settings.get("data", "warehouse")) != "warehouse":
        yield f"This was worked out from {data}, not from this warehouse."
    elif "scenario" in settings and own_level != level:
        yield f"This was worked out for {_LEVELS[own_level]}, not for {_LEVELS[level]}."
    if banks := settings.get("banks"):
        yield f"This covers only {', '.join(banks) if len(banks) <= _MOST_NAMED else f'{len(banks)} chosen ones'}."
    elif scenario.get("population"):
        yield "This covers only the population that its scenario chooses."
    if spans := [f"{word} {window[key]}" for key, word in (("start", "from"), ("end", "to")) if window.get(key)]:
        yield f"It takes the periods {' '.join(spans)}."


def _stress(rows: pl.DataFrame, bank_id: str) -> list[Block]:
    whose = pl.col("bank_id") != INDUSTRY if bank_id == INDUSTRY and rows.height > 1 else pl.col("bank_id") == bank_id
    banks = rows.filter(whose | pl.lit(bank_id == INDUSTRY and rows.height == 1), pl.col("reason").is_null())
    if banks.is_empty():
        return [ToRun("The saved result has no simulation for this.", "dynprov stress --save")]
    typical = pl.concat(
        banks.select(
            regime=pl.lit(label),
            mean=pl.col(f"mean_{regime}").median(),
            p5=pl.col(f"p5_{regime}").median(),
            chance=pl.col(f"negative_chance_{regime}").mean(),
        )
        for label, regime in _REGIMES.items()
    )
    with_fund, without = (percent(chance) for chance in typical["chance"])
    who = "this bank" if banks.height == 1 else f"each of {count(banks.height)} banks"
    lead = (
        f"In {count(banks['draws'][0])} simulated loss cycles for {who}, "
        "provisions fall short of write-offs at some point in "
        f"{without} of cycles without a fund, and in {with_fund} under {banks['scenario'][0]}."
    )
    of = "" if banks.height == 1 else ", median bank"
    columns: Columns = {
        "regime": "",
        "mean": (f"Mean lowest buffer{of}", fine_percent),
        "p5": (f"5th percentile{of}", fine_percent),
        "chance": ("Chance of a shortfall", percent),
    }
    blocks: list[Block] = [Text(lead), Grid.of(typical, columns)]
    if banks.height > 1:
        levels = pl.DataFrame({"x": range(5, 96, 5)})
        spread = pl.concat(
            levels.with_columns(
                y=100 * pl.Series(banks[f"p5_{regime}"].quantile([level / 100 for level in levels["x"]])),
                series=pl.lit(label),
            )
            for label, regime in _REGIMES.items()
        )
        spec = charts.curves(spread, "Percentile of banks", "% of loans")
        title, caption = "The lowest buffer in a one-in-twenty cycle", "Below zero, losses reach earnings and capital."
        blocks.append(Chart("stress", title, caption, spec, is_wide=True))
    return blocks


def _densities(rows: pl.DataFrame, bank_id: str) -> list[Block]:
    """The bank's own, or those of the two largest."""
    drawn: list[Block] = []
    for own in (rows if bank_id == INDUSTRY else rows.filter(bank_id=bank_id)).partition_by("bank_id")[:2]:
        lines = pl.concat(
            own.select(
                x=50 * (pl.col("buffer_from") + pl.col("buffer_to")),
                y=100 * pl.col(f"share_{regime}"),
                series=pl.lit(label),
            )
            for label, regime in _REGIMES.items()
        )
        title = f"IMF Figure 5. The lowest buffer of {own['name'][0] or own['bank_id'][0]}"
        drawn.append(Chart(f"imf-5-{len(drawn) + 1}", title, "", charts.curves(lines, "% of loans", "% of draws")))
    return drawn


def _limits(best: pl.DataFrame, curves: pl.DataFrame) -> list[Block]:
    of_loans = best.filter(unit="loans").join(
        best.filter(unit="latent_loss").select("attitude", latent="best_cap"),
        on="attitude",
        how="left",
        maintain_order="left",
    )
    neutral = of_loans.filter(attitude="neutral").row(0, named=True)
    is_by_loans = neutral["weights"] == "loans"
    own, other = ("by loans", "equally") if is_by_loans else ("equally", "by loans")
    of_loans = of_loans.with_columns(other_weights="best_cap_by_banks" if is_by_loans else "best_cap_by_loans")
    columns: Columns = {
        "attitude": "The regulator is",
        "best_cap": ("Best cap, of loans", fine_percent),
        "near_best_from": ("Nearly as good from", fine_percent),
        "near_best_to": ("to", fine_percent),
        "other_weights": (f"If banks count {other}", fine_percent),
        "latent": ("Best cap, of latent loss", lambda multiple: f"{multiple:.0%}"),
    }
    points = curves.filter(unit="loans").with_columns(x=100 * pl.col("cap"), y=100 * pl.col("loss"), series="attitude")
    spec = charts.curves(points, "Cap, % of loans", "Loss, % of loans")
    lead = (
        "A regulator who minds unused funds and unabsorbed losses equally would cap "
        f"{neutral['scenario']} at {fine_percent(neutral['best_cap'])} of loans, if banks count {own}."
    )
    return [Text(lead), Grid.of(of_loans, columns), Chart("limits", "The regulator's loss at each cap", "", spec, True)]


def _limits_by_cycle(rows: pl.DataFrame) -> list[Block]:
    neutral = rows.filter(unit="loans", attitude="neutral").with_columns(
        span=pl.format("{} to {}", "first_period", "last_period")
    )
    columns: Columns = {
        "span": "Judged on the cycle",
        "best_cap_by_banks": ("Neutral cap, if banks count equally", fine_percent),
        "best_cap_by_loans": ("If they count by loans", fine_percent),
    }
    return [Grid.of(neutral, columns)] if neutral.height else []


def _capital(rows: pl.DataFrame) -> list[Block]:
    shares = {
        f"{share:.0%} in capital": pl.col("capital_ratio").filter(share_in_capital=share).first()
        for share in rows["share_in_capital"].unique().sort()
    }
    wide = rows.group_by("case", "payout", maintain_order=True).agg(
        **shares, **{"No fund": pl.col("capital_ratio_without_fund").first()}
    )
    ratios = {name: (name, decimal) for name in wide.columns[2:]}
    columns: Columns = {"case": "Case", "payout": ("Dividend payout", "{:.0%}".format), **ratios}
    return [
        Text("The capital ratio after a year's provisioning shock, by how much of the fund was counted as capital."),
        Grid.of(wide, columns),
    ]


def _adequacy(rows: pl.DataFrame) -> list[Block]:
    whole = rows.filter(territory=ALL_TERRITORIES).row(0, named=True)
    lead = (
        f"Expected losses are {decimal(whole['expected_loss'])}, in the files' unit. An allowance of "
        f"{decimal(whole['allowance_needed_one_sided'])} keeps the chance that losses exceed it "
        f"under {percent(whole['probability'])}."
    )
    if (held := whole["allowance_held"]) is not None:
        lead += f" For the {decimal(held)} held, that chance is at most {percent(whole['one_sided_bound'])}."
    figures = ("exposure", "specific_allowance", "expected_loss", "standard_deviation", "allowance_needed_one_sided")
    columns: Columns = {name: (name.replace("_", " ").capitalize(), decimal) for name in figures}
    return [Text(lead), Grid.of(rows, {"territory": "Territory", **columns})]
