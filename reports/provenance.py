"""The sections on the data's quality, and on where the numbers came from."""

import json
from collections.abc import Mapping
from typing import Any

import polars as pl

from dynprov.reports.blocks import Block, Columns, Grid, Section, Text, ToRun
from dynprov.reports.formats import count, fine_percent, percent
from dynprov.reports.timeline import Timeline
from dynprov.schemas.facts import Fact
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.periods import quarter_index, quarter_ranges
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.software import this_software

_SOURCES = {
    "cdr": "FFIEC Central Data Repository",
    "chicago": "Federal Reserve Bank of Chicago",
    "fdic": "FDIC BankFind",
}
_MOST_FILES_NAMED = 3
_METHODS = (
    "Methods: Fillat and Montoriol-Garriga (2010), Federal Reserve Bank of "
    "Boston; Saurina (2009), World Bank; the IMF's 2012 study of "
    "dynamic provisioning; Fischer and Pederson (1988). Every result assumes that banks would have lent as they did."
)


def quality(marts: Marts, facts: Mapping[str, str], bank_id: str) -> Section:
    industry = marts.read("industry_quarters").with_columns(period=quarter_index())
    findings = marts.read("quality_findings")
    if bank_id != INDUSTRY:
        findings = findings.filter((pl.col("bank_id") == bank_id) | pl.col("bank_id").is_null())
    by_check = (
        findings.group_by("check", "severity")
        .agg(pl.len(), example=pl.col("message").first())
        .sort("len", "check", descending=[True, False])
    )
    lead = f"The warehouse has {industry.height} quarters: {quarter_ranges(industry['quarter'])}."
    blocks: list[Block] = [Text(lead + f" It lacks {facts[Fact.GAPS]}." * bool(facts[Fact.GAPS]))]
    confirmed = facts.get(Fact.CONFIRMED)
    blocks.append(Text(f"A second source confirms {confirmed or 'none of them'}."))
    if disputed := facts.get(Fact.DISPUTED):
        blocks.append(Text(f"The sources disagree on {disputed}, which was published all the same."))
    if items := facts.get(Fact.UNCONFIRMED_ITEMS):
        blocks.append(Text(f"The second source does not bear out these items: {items}."))
    if stand_ins := marts.manifest.inputs.stand_ins():
        blocks.append(Text(f"The best source has no sound file for {quarter_ranges(stand_ins)}, so another serves."))
    if banks := facts.get(Fact.BANKS_MISSING):
        blocks.append(Text(f"Large banks are missing. {banks}."))
    if missing := facts.get(Fact.ITEMS_MISSING):
        blocks.append(Text(f"Missing from the inputs, wholly or in part: {missing}.", is_aside=True))
    draw, known = Timeline(industry), {"Known": 100 * pl.col("flow_coverage")}
    blocks += draw("banks", "Banks that file", {"Call Report filers": pl.col("banks")}, "banks")
    caption = "A flow needs the quarter before it."
    blocks += draw("flow-coverage", "Loans whose quarterly provisions are known", known, "% of loans", caption)
    columns: Columns = {"check": "Check", "severity": "Severity", "len": ("Findings", count), "example": "For example"}
    blocks.append(Grid.of(by_check, columns) if by_check.height else Text("No check found anything."))
    return Section("Data quality and coverage", blocks)


def reconciliation(marts: Marts) -> Section:
    title = "Reconciliation with a second source"
    rows = marts.read("reconciliation") if "reconciliation" in marts.names else pl.DataFrame()
    if rows.is_empty() or (rows["source"] == rows["against"]).all():
        return Section(f"{title}.", [ToRun("No quarter has two sources.", "dynprov backfill")])
    difference, verdict = pl.col("difference"), pl.col("verdict")
    by_item = rows.group_by("item", maintain_order=True).agg(
        quarters=pl.col("quarter").n_unique(),
        agreeing=pl.col("banks_agreeing").sum() / pl.col("banks_compared").sum(),
        typical=difference.abs().median(),
        worst=difference.get(difference.abs().fill_null(0).arg_max()),
        when=pl.col("quarter").get(difference.abs().fill_null(0).arg_max()),
        explained=(verdict == "explained").sum(),
        disputed=(verdict == "disagrees").sum(),
    )
    columns: Columns = {
        "item": "Item",
        "quarters": ("Quarters", count),
        "agreeing": ("Banks that agree", percent),
        "typical": ("Median gap in the total", fine_percent),
        "worst": ("Largest", fine_percent),
        "when": "In",
        "explained": ("Explained", count),
        "disputed": ("Disputed", count),
    }
    lead = (
        f"Two sources hold {quarter_ranges(rows['quarter'].unique())}, and are compared there on the same banks. Both"
        " come from the banks' own filings, so this tests how they were read, and not what was filed."
    )
    explained = rows.filter(verdict="explained")["explanation"].drop_nulls().unique(maintain_order=True)
    return Section(
        title, [Text(lead), Grid.of(by_item, columns), *(Text(f"Explained: {why}", is_aside=True) for why in explained)]
    )


def sources(marts: Marts, used: Mapping[str, Any], rates: pl.DataFrame) -> Section:
    """`used` is the record of the report's scenario, and `rates` its calibrations."""
    manifest = marts.manifest
    inputs, rows = manifest.inputs, []
    for source, publisher in _SOURCES.items():
        served = {q: one for q in inputs.quarters for one in inputs.sources(q) if one.source == source}
        names = sorted({raw.name for one in served.values() for raw in one.inputs})
        if served:
            listed = ", ".join(names) if len(names) <= _MOST_FILES_NAMED else f"{len(names)} files"
            whose = f"Generated, in the format of the {publisher}" if inputs.demo else publisher
            rows.append([whose, quarter_ranges(served), listed])
    rows += [["Generated" if inputs.demo else "FRED", name, raw.name] for name, raw in inputs.series.items()]
    if inputs.mergers:
        rows.append(["Generated" if inputs.demo else "National Information Center", "Mergers", inputs.mergers.name])
    rows += [
        [_SOURCES["fdic"], kind.title(), ", ".join(raw.name for raw in files)] for kind, files in inputs.events.items()
    ]

    settings = [
        [name, json.dumps(used[name])]
        for name in ("rule", "parameters", "calibration", "conventions", "tax_rate")
        if used.get(name) is not None
    ]
    if "rule_code" in used:
        settings.append(["rule's code", "{origin}, SHA-256 {sha256}".format(**used["rule_code"])])
    rates = rates.filter(pl.col("level") != "bank")
    columns: Columns = {
        "member": "For",
        "effective_from": "From",
        "alpha": ("Alpha", "{:.6f}".format),
        "beta": ("Beta a quarter", "{:.6f}".format),
        "basis": "Basis",
        "window": "Window",
        "npl_measure": "Measure",
    }
    stamp = f"Cite the marts as: {manifest.citation} Its manifest has each input's checksum."
    if this_software().code != manifest.made_by.code:
        stamp += f" What this report works out from them is by {this_software()}."
    grids = [Grid(["Source", "For", "Files"], rows, [False] * 3), *([Grid.of(rates, columns)] if rates.height else [])]
    asides = [Text(_METHODS, is_aside=True), Text(stamp, is_aside=True)]
    return Section("Sources and parameters", [*grids, Grid(["Setting", "Value"], settings, [False] * 2), *asides])
