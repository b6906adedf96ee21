"""Building the marts from the staged quarters."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import polars as pl

from dynprov.flows import scenario_marts
from dynprov.flows.call_items import staged_call_items
from dynprov.flows.staging import FINDINGS_PART
from dynprov.schemas.filings import INDUSTRY, gather_findings
from dynprov.schemas.periods import QUARTERS, shift_quarter
from dynprov.schemas.series import Series
from dynprov.schemas.tables import staged_table, table, tables, year_to_date
from dynprov.sources import fred, nic
from dynprov.transforms.panel import categories, flows, mergers, npl
from dynprov.transforms.panel.identity import link_banks
from dynprov.transforms.panel.industry import industry_quarters
from dynprov.transforms.panel.macro import macro_quarters
from dynprov.transforms.panel.revisions import revisions
from dynprov.warehouse import raw as archive
from dynprov.warehouse.manifest import Inputs, Manifest, SavedResult
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.publish import Publication
from dynprov.warehouse.workspace import Workspace


def build_and_publish(
    workspace: Workspace, manifest: Manifest, published: Marts | None, gate_findings: pl.DataFrame
) -> tuple[Manifest, list[str]]:
    """Publish what `manifest.inputs` holds. Returns the manifest as published, and the scenarios' notes."""
    inputs = manifest.inputs
    facts = (workspace.staging.quarter(quarter, served).facts() or {} for quarter, served in inputs.quarters.items())
    described = {
        "synthetic": any(found["synthetic"] for found in facts),
        "added_items": workspace.settings.model_dump(mode="json", by_alias=True, exclude_unset=True).get("items", {}),
        "results": _kept_results(published, inputs),
    }
    manifest = manifest.model_copy(update=described)
    publication = Publication(workspace.store, synthetic=manifest.synthetic)
    findings = [gate_findings, *_write_panel_marts(workspace, inputs, publication)]
    publication.write(
        table("macro_quarters"),
        macro_quarters(*(_series(workspace, inputs, name) for name in (fred.GDP, fred.RECESSIONS))),
    )

    outcome = scenario_marts.write_marts(workspace.store, publication, publication.so_far(manifest))
    all_findings = gather_findings([*findings, *outcome.findings])
    publication.write(table("quality_findings"), all_findings.sort(all_findings.columns))
    publication.write(table("revisions"), _revisions(workspace, publication.so_far(manifest), published))
    for quarter, served in inputs.quarters.items() if inputs.all_items else ():
        if staged := staged_call_items(workspace, quarter, served):
            publication.add_call_items(quarter, staged.path, (staged.facts() or {})["rows"])
    for name in manifest.results:
        assert published is not None
        publication.carry(published, name)
    manifest = publication.commit(manifest.model_copy(update={"parameters": outcome.parameters}))
    workspace.staging.drop_other_recipes()
    return manifest, outcome.notes


def _kept_results(published: Marts | None, inputs: Inputs) -> dict[str, SavedResult]:
    """Saved analyses stay, but for those of the demo's filings once real ones replace them."""
    if published is None:
        return {}
    is_same_world = published.manifest.inputs.demo == inputs.demo
    saved = published.manifest.results.items()
    return {
        name: result
        for name, result in saved
        if published.is_whole(name) and (is_same_world or not result.data_fingerprint)
    }


def _read_staged(
    workspace: Workspace, inputs: Inputs, quarters: Sequence[str], columns: Sequence[str], part: str = "items"
) -> pl.DataFrame:
    paths = [workspace.staging.quarter(quarter, inputs.quarters[quarter], part).path for quarter in quarters]
    return pl.scan_parquet(paths, glob=False).select(columns or pl.all()).collect()


def _write_panel_marts(workspace: Workspace, inputs: Inputs, publication: Publication) -> list[pl.DataFrame]:
    """Write the marts that describe banks and the industry, and return the findings about them."""
    catalogue, quarters = workspace.catalogue, sorted(inputs.quarters)
    definitions = tables(catalogue)
    columns = [name for name in staged_table(catalogue).schema if name in definitions["bank_quarters"].schema]
    panel = link_banks(_read_staged(workspace, inputs, quarters, columns))

    events = mergers.EVENTS.to_frame()
    if inputs.mergers:
        events = nic.read_mergers(archive.verified(workspace.store, inputs.mergers), inputs.mergers.name)
    placed, merger_findings = mergers.place_mergers(panel, events)
    panel = flows.quarterly_flows(panel, catalogue.flows, placed)
    panel = panel.with_columns(flows.flow_basis([QUARTERS.first(quarter) for quarter in quarters]))
    panel = mergers.with_acquired_loans(panel, placed, known=inputs.mergers is not None)
    ids = panel.select("staged_id", "quarter", "bank_id", "period")
    summed = [*catalogue.stocks, *catalogue.flows, *(year_to_date(flow) for flow in catalogue.flows)]

    with ThreadPoolExecutor(1) as beside:
        by_year = _categories_by_year(workspace, inputs, ids, placed)
        writing_categories = beside.submit(publication.write, table("loan_categories"), by_year)
        publication.write(definitions["bank_quarters"], panel)
        publication.write(table("mergers"), placed)
        industry = npl.with_ratios(industry_quarters(panel, summed, placed)).with_columns(bank_id=pl.lit(INDUSTRY))
        publication.write(definitions["industry_quarters"], industry)
        publication.write(table("npl_measures"), [industry, npl.with_ratios(panel)])
        writing_categories.result()

    findings = [merger_findings, flows.negative_flows(panel)]
    staged = _read_staged(workspace, inputs, quarters, (), FINDINGS_PART)
    relinked = staged.rename({"bank_id": "staged_id"}).join(ids, on=["staged_id", "quarter"], how="left")
    return [*findings, relinked.with_columns(pl.coalesce("bank_id", "staged_id")).select(staged.columns)]


def _categories_by_year(
    workspace: Workspace, inputs: Inputs, ids: pl.DataFrame, placed: pl.DataFrame
) -> Iterator[pl.DataFrame]:
    """Flows never reach across a new year, so one year at a time keeps the memory flat."""
    columns = ["bank_id", "quarter", "report_date", "push_down_date", *categories.staged_columns()]
    for year, quarters in groupby(sorted(inputs.quarters), key=lambda quarter: quarter[:4]):
        rows = _read_staged(workspace, inputs, list(quarters), columns).rename({"bank_id": "staged_id"})
        in_year = ids.filter(pl.col("period") // 4 == int(year))
        yield categories.loan_categories(in_year.join(rows, on=["staged_id", "quarter"], maintain_order="left"), placed)


def _series(workspace: Workspace, inputs: Inputs, name: str) -> Series | None:
    raw = inputs.series.get(name)
    return fred.read_series(archive.verified(workspace.store, raw), raw.name) if raw else None


def _revisions(workspace: Workspace, new: Marts, published: Marts | None) -> Iterator[pl.DataFrame]:
    """The revisions so far, and those that a new version of a quarter from the same source has made."""
    if published is None or published.manifest.inputs.demo or not published.is_whole("revisions"):
        return
    history = published.read("revisions")
    yield history
    if not published.is_whole("bank_quarters"):
        return
    before, after = published.manifest.inputs.quarters, new.manifest.inputs.quarters
    amended = {
        quarter: (old.checksums, after[quarter].checksums)
        for quarter, old in before.items()
        if quarter in after and old.source == after[quarter].source and old.checksums != after[quarter].checksums
    }
    touched = {*amended, *(shift_quarter(quarter, 1) for quarter in amended if not quarter.endswith("Q4"))}
    touched = {
        quarter
        for quarter in touched
        if quarter in before and quarter in after and before[quarter].source == after[quarter].source
    }
    known = published.scan("bank_quarters").collect_schema()
    items = [
        name
        for item, entry in workspace.catalogue.items.items()
        for name in (item, year_to_date(item))
        if name in known and entry.kind != "date"
    ]
    number = history.select(pl.col("revision").max().fill_null(0) + 1).item()
    for quarter in sorted(touched):
        old, fresh = (
            marts.scan("bank_quarters").filter(pl.col("quarter") == quarter).collect() for marts in (published, new)
        )
        yield revisions(old, fresh, items, amended).with_columns(revision=pl.lit(number))
