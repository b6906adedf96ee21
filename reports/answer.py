"""The opening: what became of the fund in each cycle, and what the latest quarter changed."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl

from dynprov.reports import ranges
from dynprov.reports.blocks import Figures, Grid, Section, Text, note_blocks
from dynprov.reports.formats import fine_percent, percent
from dynprov.reports.timeline import Timeline
from dynprov.schemas.amounts import money
from dynprov.schemas.notes import Note
from dynprov.schemas.periods import QUARTERS
from dynprov.transforms.provisioning.outcomes import hardest_cycle
from dynprov.transforms.rows import PERIOD, ratio

_FUND, _LOANS, _BOTH = pl.col("general_allowance"), pl.col("loans"), pl.col("total_allowance")
ALLOWANCES = {"Fund": _FUND, "Allowance as filed": _BOTH - _FUND, "Both together": _BOTH}


def answer(
    who: str,
    scenario: str,
    path: pl.DataFrame,
    cycles: pl.DataFrame,
    recessions: Sequence[int],
    remarks: Sequence[Note],
    tried: pl.DataFrame | None,
    ending: str,
) -> Section:
    """Leads with the cycle that asked most of the fund, and its range among the choices `tried`.

    `cycles` has this fund's rows of provision_cycles, and `ending` says what became of a bank that is gone.
    """

    def ranged(column: str, write: Callable[[Any], str] = str) -> str:
        span = ranges.between(ranges.of_choices(tried)[column], write) if tried is not None else ""
        return f" ({span} under other choices)" if span else ""

    last, figures = path.row(-1, named=True), []
    if (cycle := hardest_cycle(cycles.to_dicts())) is not None:
        emptied = cycle["depleted_quarter"]
        figures = [
            (
                money(cycle["peak_general_allowance"]),
                f"saved by {cycle['peak_quarter']}{ranged('peak_general_allowance', money)}",
            ),
            (_share_of_loans(cycle), f"of loans at that time{ranged('peak_share_of_loans', percent)}"),
            (emptied, f"when it runs out{ranged('depleted_quarter')}")
            if emptied
            else ("Not used up", f"by {min(cycle['last_quarter'], last['quarter'])}"),
            (money(last["general_allowance"]), f"fund in {last['quarter']}"),
        ]
    lead = (
        f"Had the {scenario} rule applied from {path['quarter'][0]}, {who}"
        f" {story(cycles.to_dicts(), last['quarter'], tried)}{ending}"
    )
    if lacking := last["period"] - path["period"][0] + 1 - path.height:
        lead += f" This leaves out {lacking} quarters for which there is no data."
    caption = "In dollars of the day." + " Grey bands are recessions." * bool(recessions)
    chart = Timeline(path, recessions)(
        "fund", "The allowance with and without the rule", ALLOWANCES, "$", caption, True
    )
    assumed = "Banks are taken to have lent and provided just as they did."
    if (cycles["absorbed_provision"] > 1.001 * cycles["peak_general_allowance"]).any():
        assumed += " A fund pays more than its peak where it is topped up in between."
    if cycles.height > 1 and last["general_allowance"] > 0:
        assumed += (
            " The fund carries over between cycles. With no cap, it grows for as long as provisions stay below average."
        )
    notes = [Text(assumed, is_aside=True), *note_blocks(remarks)]
    general = last["general_provision"]
    moved = f"{'added' if general > 0 else 'released'} {money(abs(general))}" if general else "left the fund as it was"
    latest = Text(f"In the latest quarter, {last['quarter']}, the rule would have {moved}.")
    return Section("The answer", [Text(lead), Figures(figures), cycle_grid(cycles.to_dicts()), latest, *chart, *notes])


def story(cycles: Sequence[Mapping[str, Any]], last_quarter: str, tried: pl.DataFrame | None = None) -> str:
    """The rest of a sentence about a fund's hardest cycle, and one for each other that tested it."""
    if (hardest := hardest_cycle(cycles)) is None:
        return f"would have built no fund by {last_quarter}."
    others = (
        f" In the cycle to {cycle['last_quarter']}, the fund {_one_cycle(cycle, 'reached', 'run out')}."
        for cycle in cycles
        if cycle["saw_downturn"] and cycle is not hardest
    )
    return f"{_one_cycle(hardest)}.{'' if tried is None else ranges.in_words(tried)}{''.join(others)}"


def latest_quarter(filed: pl.DataFrame, path: pl.DataFrame, changes: Sequence[str]) -> Section:
    """`filed` has the bank's or the industry's own figures, by period."""
    rows = filed.join(path.select("period", "general_allowance", "general_provision"), on="period").sort("period")
    last = rows["period"][-1]
    measures = {
        "Fund, modelled": (_FUND, money),
        "General provision, modelled": (pl.col("general_provision"), money),
        "Provisions, as filed": (pl.col("provisions"), money),
        "Allowance over loans": (ratio(pl.col("allowance"), _LOANS), fine_percent),
        "Noncurrent loans over loans": (ratio(pl.col("noncurrent"), _LOANS), fine_percent),
        "Loans": (_LOANS, money),
    }
    shown = rows.filter(PERIOD.is_in([last, last - 1, last - 4])).reverse()
    values = shown.select(**{label: value for label, (value, _) in measures.items()})
    lines = [
        [label, *("" if value is None else write(value) for value in values[label])]
        for label, (_, write) in measures.items()
        if values[label].count()
    ]
    grid = Grid(["", *QUARTERS.labels(shown["period"])], lines, [False, *[True] * shown.height])
    said = [Text(f"This release: {'; '.join(changes)}.", is_aside=True)] * bool(changes)
    return Section("The latest quarter", [grid, *said])


def _share_of_loans(cycle: Mapping[str, Any]) -> str:
    return "none" if cycle["peak_share_of_loans"] is None else percent(cycle["peak_share_of_loans"])


def _one_cycle(cycle: Mapping[str, Any], grew: str = "saved", used: str = "used it up") -> str:
    peak = f"{money(cycle['peak_general_allowance'])} by {cycle['peak_quarter']} ({_share_of_loans(cycle)} of loans)"
    emptied = cycle["depleted_quarter"]
    if not cycle["peak_general_allowance"]:
        return "would have been empty throughout"
    if not cycle["saw_downturn"] and not emptied:
        return f"would have {grew} {peak}, and has met no downturn"
    if not emptied:
        return (
            f"would have {grew} {peak}, and would not have {used}{' after that' * bool(cycle['unabsorbed_provision'])}"
        )
    if emptied > cycle["peak_quarter"]:
        return f"would have {grew} {peak}, and would have {used} in {emptied}"
    return f"would have run dry in {emptied}, and then {grew} {peak}"


def cycle_grid(cycles: Sequence[Mapping[str, Any]]) -> Grid:
    def cells(cycle: Mapping[str, Any]) -> list[str]:
        otherwise = "began dry" if cycle["unabsorbed_provision"] else "no" if cycle["saw_downturn"] else "not tested"
        return [
            f"{cycle['first_quarter']} to {cycle['last_quarter']}",
            cycle["downturn_from"] or "none yet",
            money(cycle["peak_general_allowance"]),
            _share_of_loans(cycle),
            cycle["peak_quarter"],
            cycle["depleted_quarter"] or otherwise,
            money(cycle["absorbed_provision"]),
            money(cycle["unabsorbed_provision"]),
        ]

    header = ["Credit cycle", "Downturn from", "Peak fund", "Of loans", "In", "Ran dry", "Fund paid", "Fell short by"]
    return Grid(header, [cells(cycle) for cycle in cycles], [False, False, True, True, False, False, True, True])
