"""How far the answer moves when one choice is changed."""

from collections.abc import Callable, Sequence
from typing import Any

import polars as pl

from dynprov.reports import charts
from dynprov.reports.blocks import Chart, Columns, Grid, Section, Text, note_blocks
from dynprov.reports.formats import percent, whole_percent
from dynprov.schemas.amounts import money, money_scale
from dynprov.schemas.notes import Note
from dynprov.transforms.provisioning.bootstrap import BOOTSTRAP, CONFIDENCE

TITLE = "What the answer rests on"
_PEAK = pl.col("peak_general_allowance")


def of_choices(rows: pl.DataFrame) -> pl.DataFrame:
    """Sampling error is no choice, and is told apart."""
    return rows.filter(pl.col("choice") != BOOTSTRAP)


def between(values: pl.Series, write: Callable[[Any], str] = str) -> str:
    return " to ".join(dict.fromkeys(write(end) for end in (values.min(), values.max()) if end is not None))


def in_words(rows: pl.DataFrame) -> str:
    """For the headline, from one cycle's rows of `sensitivity`."""
    chosen = of_choices(rows)
    said = f" With one choice changed at a time, the peak is {between(chosen['peak_general_allowance'], money)}"
    dry, funds = chosen["depleted_quarter"], chosen["outcome"].count()
    how_often = "always runs out" if dry.count() == funds else f"runs out in {dry.count()} of {funds} cases"
    said += f", and a single fund {f'{how_often}, in {between(dry)}' if dry.count() else 'never runs out'}."
    if (drawn := rows.filter(choice=BOOTSTRAP)["peak_general_allowance"]).len():
        said += f" Each estimated rate's {CONFIDENCE:.0%} interval, in turn, gives peaks of {between(drawn, money)}."
    return said


def section(rows: pl.DataFrame, notes: Sequence[Note]) -> Section:
    """From one cycle's rows of `sensitivity`, with the baseline first."""
    baseline = rows.row(0, named=True)
    size, suffix = money_scale(rows.select(_PEAK.max()).item())
    peak = baseline["peak_general_allowance"]
    width = pl.max_horizontal(_PEAK.max(), peak) - pl.min_horizontal(_PEAK.min(), peak)
    others = rows.slice(1).with_columns(pl.col("choice").str.replace_all("_", " ").str.replace("npl", "NPL"))
    others = others.sort(-width.over("choice"), "choice", _PEAK)
    spec = charts.ranges(others.select("choice", "setting", value=_PEAK / size), peak / size, f"Peak fund, ${suffix}")
    columns: Columns = {
        "choice": "Choice",
        "setting": "Changed to",
        "peak_general_allowance": ("Peak fund", money),
        "peak_share_of_loans": ("Of loans", percent),
        "depleted_quarter": "Ran dry",
        "downturn_share_absorbed": ("Downturn provisions absorbed", whole_percent),
    }
    shown = pl.concat([rows.head(1), others])
    shown = shown.with_columns(
        pl.when(pl.col("outcome").is_not_null()).then(pl.col("depleted_quarter").fill_null("no"))
    )
    lead = (
        f"These are for the cycle from {baseline['first_quarter']} to {baseline['last_quarter']}. The range is that of"
        " the settings tried, and is no confidence interval: choices changed together can go beyond it."
        " dynprov sensitivity --commands gives the command for each row."
    )
    caption = f"The line is the headline, {money(peak)}. Each dot is one other setting."
    chart = Chart("choices", "The choices, in order of their effect on the peak", caption, spec, is_wide=True)
    return Section(TITLE, [Text(lead), chart, *note_blocks(notes), Grid.of(shown, columns)])
