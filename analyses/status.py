"""What a warehouse holds, in words."""

from pathlib import Path

import polars as pl

from dynprov.schemas.periods import quarter_index, quarter_ranges, quarters_between
from dynprov.transforms.panel.industry import describe_part
from dynprov.warehouse import releases
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.outbox import Outbox
from dynprov.warehouse.store import Store

_MOST = 0.8


def status(warehouse: Path) -> pl.DataFrame:
    """Rows of `item` and `value`."""
    store = Store(warehouse)
    last_run = store.last_run()
    facts = {"warehouse": str(store.root.absolute())}
    if store.manifest() or not last_run:
        facts |= store.read(describe)
    else:
        facts["quarters"] = "none published"
    if last_run:
        facts["last run"] = f"{last_run['command']} at {last_run['ended_at'][:19]} UTC: {last_run['outcome']}"
    if page := max(store.checks.glob("*/index.html"), default=None):
        facts["latest checks"] = str(page.absolute())
    outbox = Outbox(store)
    for address in outbox.addresses():
        facts[f"not yet copied to {address}"] = ", ".join(marts.name for marts in outbox.waiting(address))
    return pl.DataFrame({"item": list(facts), "value": list(facts.values())})


def list_releases(warehouse: Path) -> pl.DataFrame:
    """Newest first."""
    rows = [
        {
            "release": manifest.release_id,
            "published_at": f"{manifest.published_at[:19]}Z",
            "command": manifest.command or None,
            "dynprov_version": manifest.dynprov_version,
            "last_quarter": max(manifest.inputs.quarters, default=None),
            "changes": "; ".join(manifest.changes) or "not recorded",
        }
        for manifest in reversed(releases.listed(Store(warehouse)))
    ]
    return pl.DataFrame(rows, schema=dict.fromkeys(rows[0], pl.String))


def closing_summary(warehouse: Path, read: int, seconds: float) -> str:
    quarters, facts = Store(warehouse).read(lambda marts: (len(marts.manifest.inputs.quarters), describe(marts)))
    del facts["published"]
    width = max(map(len, facts))
    published = f"Published {quarters} quarter{'s' * (quarters != 1)} to {warehouse / 'marts'}"
    lines = (f"  {item:<{width}}  {value}" for item, value in facts.items())
    return "\n".join([f"{published} ({read} read, {quarters - read} unchanged) in {seconds:.1f} s.", *lines])


def describe(marts: Marts) -> dict[str, str]:
    manifest, quarters = marts.manifest, marts.manifest.inputs.quarters
    facts = {
        "release": manifest.release_id,
        "published": f"{manifest.published_at[:19]} UTC, format {manifest.format_version}",
    }
    if manifest.synthetic:
        facts["synthetic"] = "holds SYNTHETIC filings"
    if quarters:
        gaps = set(quarters_between(min(quarters), max(quarters))) - set(quarters)
        facts |= {"quarters": f"{len(quarters)}: {quarter_ranges(quarters)}", "gaps": quarter_ranges(gaps) or "none"}
        for source in sorted({served.source for served in quarters.values()}):
            facts[f"from {source}"] = quarter_ranges(q for q, served in quarters.items() if served.source == source)
        facts |= _confirmation(marts)
        if part := _part(marts):
            facts["not the industry"] = f"the rows marked US are {part}"
        mergers = manifest.inputs.mergers
        placed = "" if manifest.row_counts["mergers"] else ", none of whose mergers could be placed"
        facts["merger file"] = mergers.name + placed if mergers else "none, so pooled flows are not corrected"
        facts["series"] = ", ".join(manifest.inputs.series) or "none"
        facts["scenarios"] = ", ".join(manifest.parameters) or "none"
        facts |= _findings(marts)
    for name, rows in manifest.row_counts.items():
        is_stale = name in manifest.results and manifest.is_stale(name)
        facts[name] = f"{rows:,} row{'s' * (rows != 1)}" + (", saved from earlier data" if is_stale else "")
    return facts


def _confirmation(marts: Marts) -> dict[str, str]:
    """A quarter is confirmed if a second source agrees on the loans of most of its filers."""
    quarters = set(marts.manifest.inputs.quarters)
    if "reconciliation" not in marts.names:
        return {"unconfirmed": quarter_ranges(quarters)}
    rows = marts.read("reconciliation").join(marts.read("industry_quarters", ["quarter", "banks"]), on="quarter")
    disputed = set(rows.filter(verdict="disagrees")["quarter"])
    confirmed = (
        set(rows.filter(pl.col("banks_compared") >= _MOST * pl.col("banks"), item="loans")["quarter"]) - disputed
    )
    found = {"confirmed by a second source": confirmed, "sources disagree": disputed}
    facts = {name: quarter_ranges(these) for name, these in found.items() if these}
    return facts | {"unconfirmed": quarter_ranges(quarters - confirmed - disputed) or "none"}


def _part(marts: Marts) -> str | None:
    return describe_part(marts.scan("industry_quarters").select("banks", "loans", period=quarter_index()).collect())


def part_notes(marts: Marts) -> list[str]:
    part = "industry_quarters" in marts.names and _part(marts)
    return [f"US here is not the industry. It is {part}."] if part else []


def _findings(marts: Marts) -> dict[str, str]:
    findings = marts.scan("quality_findings")
    counts = findings.group_by("severity").len().sort("severity").collect()
    facts = {"findings": ", ".join(f"{count:,} {severity}" for severity, count in counts.iter_rows()) or "none"}
    is_gap = pl.col("check").is_in(["missing_item", "missing_schedule"])
    subject = pl.col("message").str.extract(r"^(Schedule \w+|[^:]+)")
    gaps = findings.filter(is_gap).group_by(subject).agg("quarter").sort("message").collect()
    by_span: dict[str, list[str]] = {}
    for name, quarters in gaps.iter_rows():
        by_span.setdefault(quarter_ranges(quarters), []).append(name)
    if by_span:
        facts["missing, or in part"] = "; ".join(f"{', '.join(names)} ({span})" for span, names in by_span.items())
    return facts
