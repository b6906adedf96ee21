"""The page of a run's data checks: which quarters passed, and which banks failed what."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from dynprov.reports import render
from dynprov.reports.blocks import Block, Columns, Grid, Report, Section, Text
from dynprov.reports.formats import count, percent
from dynprov.schemas.periods import quarter_ranges
from dynprov.schemas.suites import bank_checks

_MOST_BANKS_A_CHECK = 500


def checks_page(
    quarters: pl.DataFrame,
    odd: pl.DataFrame,
    failures: Sequence[Mapping[str, Any]],
    run: str,
    *,
    is_synthetic: bool,
    is_refused: bool,
) -> str:
    """`quarters` has quarter, files and banks. `odd` has the findings about single banks, with each `name`."""
    refused = {failure["charged_to"] for failure in failures if not failure["is_accepted"]}
    verdicts = {failure["charged_to"]: "accepted, though it fails" for failure in failures} | dict.fromkeys(
        refused, "REFUSED"
    )
    lead = "Nothing was published, because of" if is_refused else "Other files are published for"
    lead = f"{lead} {quarter_ranges(refused)}." if refused else "No quarter was refused."
    blocks: list[Block] = [Text(f"{lead} Great Expectations judged {quarter_ranges(quarters['quarter'])}.")]
    if failures:
        failed = pl.DataFrame(failures).with_columns(verdict=pl.col("charged_to").replace(verdicts))
        blocks.append(
            Grid.of(failed, {"quarter": "Quarter", "check": "Check", "why": "Why it fails", "verdict": "Verdict"})
        )

    counts = odd.group_by("quarter").agg(odd=pl.col("bank_id").n_unique())
    judged = quarters.join(counts, on="quarter", how="left", maintain_order="left").with_columns(
        pl.col("odd").fill_null(0),
        verdict=pl.col("quarter").replace_strict(verdicts, default="passes", return_dtype=pl.String),
    )
    by_quarter: Columns = {
        "quarter": "Quarter",
        "verdict": "Verdict",
        "banks": ("Filers", count),
        "odd": ("Odd banks", count),
        "files": "Files",
    }
    suite = pl.DataFrame(
        {"check": one.name, "rule": one.rule, "tolerance": one.tolerance, "odd": odd.filter(check=one.name).height}
        for one in bank_checks()
    )
    by_check: Columns = {
        "check": "Check",
        "rule": "Expects that",
        "tolerance": ("May fail, of a quarter", percent),
        "odd": ("Failures", count),
    }
    sections = [
        Section("Verdict", blocks),
        *_banks(odd, refused, {failure["check"] for failure in failures}),
        Section("Quarters", [Grid.of(judged, by_quarter)]),
        Section("Checks of each bank", [Grid.of(suite, by_check)]),
    ]
    return render.to_html(Report("Data checks", run, is_synthetic=is_synthetic, sections=sections))


def _banks(odd: pl.DataFrame, refused: set[str], broken: set[str]) -> list[Section]:
    """A section for each check that some bank fails. What stopped the run comes first, and the largest misses."""
    order = (
        ~pl.col("check").is_in(list(broken)),
        "check",
        ~pl.col("quarter").is_in(list(refused)),
        -pl.col("value").abs(),
    )
    sections, columns = [], {"quarter": "Quarter", "bank_id": "Bank", "name": "Name", "message": "Found"}
    cut = f"These are the largest {_MOST_BANKS_A_CHECK}; banks.csv, beside this page, has all."
    for (check,), rows in odd.sort(*order, maintain_order=True).partition_by("check", as_dict=True).items():
        blocks: list[Block] = [Text(cut, is_aside=True)] if rows.height > _MOST_BANKS_A_CHECK else []
        blocks.append(Grid.of(rows.head(_MOST_BANKS_A_CHECK), columns))
        sections.append(Section(f"{check}: {count(rows.height)}", blocks))
    return sections
