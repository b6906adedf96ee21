"""Show coverage, gaps, sources and the last run. Exit 1 if any file is damaged."""

import re
from collections.abc import Iterator
from itertools import filterfalse
from pathlib import Path
from textwrap import shorten

import polars as pl

from dynprov.analyses.results import Result
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.facts import Fact
from dynprov.schemas.notes import Note
from dynprov.schemas.options import InWarehouse
from dynprov.schemas.periods import quarter_index, quarter_ranges, quarters_between
from dynprov.schemas.settings import without_secrets
from dynprov.transforms.panel import industry
from dynprov.transforms.panel.industry import describe_part
from dynprov.transforms.panel.reconciliation import DISAGREES, IS_MAIN_ITEM, POOLINGS, RESTARTS
from dynprov.warehouse import files, health, pruning
from dynprov.warehouse.manifest import Inputs, Manifest
from dynprov.warehouse.marts import CALL_ITEMS, Marts
from dynprov.warehouse.outbox import Outbox
from dynprov.warehouse.staged import CHECKED
from dynprov.warehouse.store import Store
from dynprov.warehouse.workspace import Workspace

_MOST = 0.8
_LONGEST = 320
_ABOUT_THE_INDUSTRY = re.compile(r"(?i)industry_quarters|provision_totals|'US'")


class Options(InWarehouse):
    example = "--warehouse data"


def run(options: Options) -> Result:
    """Rows of `item` and `value`."""
    store = Store(options.warehouse)
    last_run, faults = store.last_run(), _steady_faults(store)
    rows = [("warehouse", str(store.root.absolute()))]
    damaged = [f"{fault.path} is {fault.cause}" for fault in faults if not fault.is_given_up]
    if not any(fault.path.is_relative_to(store.marts) for fault in faults):
        rows += (
            in_words(store.read(describe)).items()
            if store.manifest() or not last_run
            else [("quarters", "none published")]
        )
        if manifest := store.manifest():
            try:
                rows += _since_release(store, manifest, is_kept_whole=not damaged)
            except InputError as error:
                rows.append(("unusable", str(error)))
                damaged.append(f"{error} (the release's copy is in {store.releases / manifest.release_id})")
    if store.release_folders():
        rows.append(("releases kept", pruning.room_taken(store)))
    if last_run:
        rows.append(("last run", f"{last_run['command']} at {last_run['ended_at'][:19]} UTC: {last_run['outcome']}"))
    else:
        rows.append(("last run", "not recorded"))
    if page := max(store.checks.glob("*/index.html"), default=None):
        rows.append(("latest checks", str(page.absolute())))
    outbox = Outbox(store)
    for address in outbox.addresses():
        rows.append((f"not yet copied to {address}", ", ".join(marts.name for marts in outbox.waiting(address))))
    rows += [("lost for good" if fault.is_given_up else fault.cause.upper(), str(fault.path)) for fault in faults]
    more = f", and so are {len(damaged) - 1} more files" * (len(damaged) > 1)
    failure = DynprovError(f"{damaged[0]}{more}; `dynprov rebuild` restores what it can") if damaged else None
    return Result(pl.DataFrame(rows, schema=["item", "value"], orient="row"), failure=failure)


def _steady_faults(store: Store) -> list[health.Fault]:
    """A publish that lands meanwhile looks like damage, but not twice."""
    first = health.faults(store)
    return [fault for fault in health.faults(store) if fault in first] if first else []


def _since_release(store: Store, manifest: Manifest, *, is_kept_whole: bool) -> Iterator[tuple[str, str]]:
    """What the next run will find other than the release left it."""
    staging, inputs = Workspace.at(store.root).staging, manifest.inputs
    if any(store.scenarios.glob("*.toml")):
        from dynprov.analyses.scenarios import saved_scenarios

        saved_scenarios(store)
    if manifest.checksums and is_kept_whole:
        kept = Store(store.releases / manifest.release_id)
        then, now = ({path.name: files.seal(path) for path in one.scenarios.glob("[!.]*")} for one in (kept, store))
        changed = [f"scenarios/{name}" for name in sorted(then.keys() | now.keys()) if then.get(name) != now.get(name)]
        settings = [without_secrets(one.settings) if one.settings.exists() else None for one in (kept, store)]
        if changed := [store.settings.name] * (settings[0] != settings[1]) + changed:
            yield "changed since the release", f"{', '.join(changed)}; its copies are in {kept.root}"

    def is_cached(quarter: str) -> bool:
        sources = inputs.sources(quarter)
        has_items = not inputs.all_items or sources[0].source == "fdic"
        has_items = has_items or staging.quarter(quarter, sources[:1], CALL_ITEMS).facts() is not None
        return has_items and staging.is_whole(quarter, sources) and bool(staging.facts(inputs, quarter, CHECKED))

    if quarters := quarter_ranges(filterfalse(is_cached, inputs.quarters)):
        yield "not in the cache", f"{quarters}, which the next run reads again"


def closing_summary(warehouse: Path, read: int, seconds: float) -> str:
    manifest, facts = Store(warehouse).read(lambda marts: (marts.manifest, in_words(describe(marts))))
    quarters = len(manifest.inputs.quarters)
    del facts["published"]
    facts = {"release": facts["release"]} | _moved(manifest) | facts
    width = max(map(len, facts))
    published = f"Published {quarters} quarter{'s' * (quarters != 1)} to {warehouse / 'marts'}"
    lines = (f"  {item:<{width}}  {value}" for item, value in facts.items())
    return "\n".join([f"{published} ({read} read, {quarters - read} unchanged) in {seconds:.1f} s.", *lines])


def _moved(manifest: Manifest) -> dict[str, str]:
    if not manifest.moved:
        return {}
    said = dict(zip(("moved most", "moved next", "moved third"), manifest.moved, strict=False))
    return said | {"every change": "`dynprov diff` lists them. Amounts are thousands of dollars"}


def in_words(facts: dict[str, str]) -> dict[str, str]:
    return {str(label): value or "none" for label, value in facts.items()}


def describe(marts: Marts) -> dict[str, str]:
    """A fact is empty where there is none."""
    manifest, quarters = marts.manifest, marts.manifest.inputs.quarters
    facts = {
        "release": manifest.release_id,
        "published": f"{manifest.published_at[:19]} UTC, format {manifest.format_version}",
        "cite as": manifest.citation,
    }
    if manifest.synthetic:
        facts["synthetic"] = "holds SYNTHETIC filings"
    if quarters:
        gaps = set(quarters_between(min(quarters), max(quarters))) - set(quarters)
        facts |= {"quarters": f"{len(quarters)}: {quarter_ranges(quarters)}", Fact.GAPS: quarter_ranges(gaps)}
        for source in sorted({served.source for served in quarters.values()}):
            facts[f"from {source}"] = quarter_ranges(q for q, served in quarters.items() if served.source == source)
        facts |= _set_aside(manifest.inputs) | _confirmation(marts) | _large_banks(marts)
        if part := _part(marts):
            facts["not the industry"] = f"the rows marked US are {part}"
        facts |= _events(marts)
        facts["series"] = ", ".join(manifest.inputs.series)
        facts["scenarios"] = ", ".join(manifest.parameters)
        facts |= _findings(marts)
    for name, rows in manifest.row_counts.items():
        is_stale = name in manifest.results and manifest.is_stale(name)
        facts[name] = f"{rows:,} row{'s' * (rows != 1)}" + (", saved from earlier data" if is_stale else "")
    return facts


def set_aside(inputs: Inputs) -> Iterator[tuple[str, str, str]]:
    """Each file that was not delivered or is unsound: its quarter, the name of its finding, and what happened."""
    for quarter, cause in inputs.undelivered.items():
        yield quarter, "not_delivered", f"{inputs.quarters[quarter].source} serves instead ({cause})"
    for quarter, fallback in inputs.fallbacks.items():
        served = inputs.quarters[quarter]
        instead = f"{served.source} serves instead"
        if served.source == fallback.offered[0].source:
            is_alone = served == fallback.offered[0] and quarter not in inputs.others
            instead = f"{served.source} serves alone" if is_alone else "the last good version stays"
        for fault in fallback.faults:
            yield quarter, fault.check, f"{instead} ({'; '.join(fault.cause.splitlines())})"


def _set_aside(inputs: Inputs) -> dict[str, str]:
    first_said: dict[str, str] = {}
    for quarter, _, said in set_aside(inputs):
        first_said.setdefault(quarter, said)
    by_words = {said: [q for q in first_said if first_said[q] == said] for _, said in sorted(first_said.items())}
    return {
        f"set aside in {min(quarters)}": f"{quarter_ranges(quarters)}: " * (len(quarters) > 1) + shorten(said, _LONGEST)
        for said, quarters in by_words.items()
    }


def _confirmation(marts: Marts) -> dict[str, str]:
    """A quarter is confirmed if a second source agrees on the loans of most of its filers, and on each main item."""
    quarters = set(marts.manifest.inputs.quarters)
    if "reconciliation" not in marts.names:
        return {Fact.UNCONFIRMED: quarter_ranges(quarters)}
    rows = marts.read("reconciliation").join(marts.read("industry_quarters", ["quarter", "banks"]), on="quarter")
    misses = rows.filter(verdict=DISAGREES)
    # Whatever was published with --accept is a finding of the gravest kind.
    accepted = marts.scan("quality_findings").filter(check="sources_disagree", severity="error").collect()
    disputed = {*misses.filter(IS_MAIN_ITEM)["quarter"], *accepted["quarter"]}
    confirmed = (
        set(rows.filter(pl.col("banks_compared") >= _MOST * pl.col("banks"), item="loans")["quarter"]) - disputed
    )
    found = {Fact.CONFIRMED: confirmed, Fact.DISPUTED: disputed}
    facts: dict[str, str] = {name: quarter_ranges(these) for name, these in found.items() if these}
    facts[Fact.UNCONFIRMED] = quarter_ranges(quarters - confirmed - disputed)
    if items := misses.filter(~IS_MAIN_ITEM).group_by("item").agg("quarter").sort("item").rows():
        facts[Fact.UNCONFIRMED_ITEMS] = "; ".join(f"{item} ({quarter_ranges(when)})" for item, when in items)
    return facts | _witness(rows)


def _witness(rows: pl.DataFrame) -> dict[str, str]:
    """How often the FDIC's own provision for the quarter is ours; where it gives none, its net income."""
    flow = next((flow for flow in ("provisions", "net_income") if flow in rows["item"]), None)
    said = []
    for group, words in (("", "bank-quarters"), (POOLINGS, "poolings"), (RESTARTS, "restarts")):
        agreeing, compared = (
            rows.filter(item=f"{flow}{group}").select(pl.sum("banks_agreeing", "banks_compared")).row(0)
        )
        said += [f"{agreeing:,} of {compared:,} {words}"] if compared else []
    return {Fact.WITNESS: f"{flow} agree in {', '.join(said)}" if said else "none to compare"}


def _large_banks(marts: Marts) -> dict[str, str]:
    """The largest of those that were missing from a quarter's file."""
    facts = {}
    for check, title in (("bank_filled", "large banks filled in"), ("bank_missing", Fact.BANKS_MISSING)):
        found = marts.scan("quality_findings").filter(check=check).sort("value", descending=True).collect()
        if found.height:
            named = "; ".join(
                f"{quarter}: {said}" for quarter, said in found.select("quarter", "message").head(3).rows()
            )
            facts[title] = named + f"; and {found.height - 3:,} more in quality_findings" * (found.height > 3)
    return facts


def _events(marts: Marts) -> dict[str, str]:
    inputs, names = marts.manifest.inputs, ", ".join(file.name for file in marts.manifest.inputs.merger_files)
    placed = ", none of whose mergers could be placed"
    if marts.manifest.row_counts["mergers"]:
        poolings = marts.read("mergers").filter(merger_kind="pooling")
        placed = f", with {poolings.height:,} poolings, {poolings['is_inferred'].sum():,} of them inferred"
    return {
        "merger file": names + placed if names else "none, so pooled flows are not corrected",
        "failure list": ", ".join(file.name for file in inputs.events.get("failures", ())),
    }


def _part(marts: Marts) -> str | None:
    sums = marts.scan("industry_quarters").select("banks", "loans", "loans_missing", period=quarter_index())
    return describe_part(sums.collect())


def part_notes(marts: Marts) -> list[Note]:
    return industry.part_notes(_part(marts)) if "industry_quarters" in marts.held else []


def query_notes(marts: Marts, sql: str) -> list[Note]:
    """A word of warning where a query's sums are not the industry's."""
    return part_notes(marts) if _ABOUT_THE_INDUSTRY.search(sql) else []


def _findings(marts: Marts) -> dict[str, str]:
    findings = marts.scan("quality_findings")
    counts = findings.group_by("severity").len().sort("severity").collect()
    facts = {"findings": ", ".join(f"{count:,} {severity}" for severity, count in counts.iter_rows())}
    is_gap = pl.col("check").is_in(["missing_item", "missing_schedule"])
    # Formats 1 and 2 name no subject.
    subject = pl.col("subject").fill_null("items named in quality_findings")
    gaps = findings.filter(is_gap).group_by(subject).agg("quarter").sort("subject").collect()
    by_span: dict[str, list[str]] = {}
    for name, quarters in gaps.iter_rows():
        by_span.setdefault(quarter_ranges(quarters), []).append(name)
    if by_span:
        facts[Fact.ITEMS_MISSING] = "; ".join(f"{', '.join(names)} ({span})" for span, names in by_span.items())
    return facts
