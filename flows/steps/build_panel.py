"""The part of the build that writes the marts of banks and of the industry."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import polars as pl

from dynprov.flows.steps.build_banks import Banks
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.tables import staged_name, table, tables, year_to_date
from dynprov.transforms.panel import breaks, categories, holders, npl
from dynprov.transforms.panel.industry import industry_quarters, partial_findings
from dynprov.transforms.rows import PERIOD
from dynprov.warehouse.manifest import Inputs
from dynprov.warehouse.publish import Publication
from dynprov.warehouse.settled import settled_years
from dynprov.warehouse.staged import CHECKED, FINDINGS
from dynprov.warehouse.workspace import Workspace

# An update amends up to eight quarters, which lie in the last three years.
_OPEN_YEARS = 3


def write_panel_marts(
    workspace: Workspace, inputs: Inputs, banks: Banks, publication: Publication, *, synthetic: bool
) -> list[pl.DataFrame]:
    """Write the marts that describe banks and the industry, and return the findings about them."""
    catalogue, quarters, definitions = workspace.catalogue, sorted(inputs.quarters), tables(workspace.catalogue)
    panel, placed, estimates = banks.panel, banks.mergers, banks.estimated_lines
    ids = panel.select("staged_id", "quarter", "bank_id", "period", "year_starts", *categories.FLOWS)
    summed = [*catalogue.stocks, *catalogue.flows, *(year_to_date(flow) for flow in catalogue.flows)]
    best_source = pl.col("quarter").replace({quarter: served.source for quarter, served in inputs.quarters.items()})

    with ThreadPoolExecutor(1) as beside:
        # This mart takes about as long as all the others.
        writing = beside.submit(_write_categories, workspace, inputs, publication, ids, placed, estimates, synthetic)
        publication.write(definitions["bank_quarters"], panel)
        publication.write(table("mergers"), placed)
        publication.write(table("failures"), banks.failures)
        publication.write(definitions["holder_quarters"], holders.holder_quarters(panel, summed, placed))
        industry = npl.with_ratios(industry_quarters(panel, summed, placed, banks.missing)).with_columns(
            bank_id=pl.lit(INDUSTRY), source=best_source
        )
        publication.write(definitions["industry_quarters"], industry)
        publication.write(table("npl_measures"), [industry, npl.with_ratios(panel)])
        writing.result()

    staged = pl.concat(workspace.staging.read(inputs, quarters, part) for part in (FINDINGS, CHECKED))
    filed = {name: column for name, item in catalogue.items.items() if (column := staged_name(name, item)) in summed}
    stand_ins = inputs.stand_ins()
    measured = breaks.series_breaks(industry, panel, filed, set(staged["check"]), stand_ins)
    publication.write(table("series_breaks"), measured)

    findings = [*banks.findings, partial_findings(industry, synthetic=synthetic)]
    moved = ids.filter(pl.col("bank_id") != pl.col("staged_id"))
    relinked = staged.rename({"bank_id": "staged_id"}).join(moved, on=["staged_id", "quarter"], how="left")
    return [*findings, relinked.with_columns(pl.coalesce("bank_id", "staged_id")).select(staged.columns)]


def _write_categories(
    workspace: Workspace,
    inputs: Inputs,
    publication: Publication,
    ids: pl.DataFrame,
    placed: pl.DataFrame,
    estimates: pl.DataFrame,
    synthetic: bool,
) -> None:
    """Flows never reach across a new year. So each year is built alone, and only if its causes have changed."""
    quarters = {int(year): list(own) for year, own in groupby(sorted(inputs.quarters), key=lambda quarter: quarter[:4])}
    columns, year = ["bank_id", "quarter", "report_date", *categories.staged_columns()], PERIOD // 4

    def build(years: Iterable[int]) -> Iterator[pl.DataFrame]:
        for number in years:
            rows = workspace.staging.read_sparse(inputs, quarters[number], columns).rename({"bank_id": "staged_id"})
            rows = ids.filter(year == number).join(rows, on=["staged_id", "quarter"], maintain_order="left")
            yield categories.loan_categories(rows, placed, estimates.filter(year == number))

    hashes = [
        dict(rows.select(year, hash=pl.struct(pl.all()).hash()).group_by("period").sum().rows())
        for rows in (ids, placed, estimates)
    ]
    causes = {
        number: (
            [workspace.staging.quarter(q, inputs.sources(q)).path.name for q in own],
            [of.get(number) for of in hashes],
        )
        for number, own in quarters.items()
        if number <= max(quarters) - _OPEN_YEARS
    }
    definition = table("loan_categories")
    settled = settled_years(workspace.staging, definition, causes, build, synthetic=synthetic)
    publication.write(definition, build(number for number in quarters if number not in causes), settled)
