"""The part of the build that joins the staged quarters into each bank's history. It writes nothing."""

from typing import NamedTuple

import polars as pl

from dynprov.schemas.catalogue import EventList, category_column, fdic_quarterly
from dynprov.schemas.periods import QUARTERS
from dynprov.schemas.tables import staged_table, tables
from dynprov.sources import nic
from dynprov.sources.fdic.events import read_list
from dynprov.transforms.panel import categories, events, exits, flows, holders, mergers, witness
from dynprov.transforms.panel.identity import link_banks
from dynprov.transforms.panel.restarts import infer_restarts
from dynprov.warehouse import raw
from dynprov.warehouse.manifest import Inputs
from dynprov.warehouse.workspace import Workspace


class Banks(NamedTuple):
    """Every bank's history with its flows, and what was found on the way."""

    panel: pl.DataFrame
    mergers: pl.DataFrame
    failures: pl.DataFrame
    missing: pl.DataFrame
    estimated_lines: pl.DataFrame
    flows_compared: pl.DataFrame
    findings: list[pl.DataFrame]


def assemble_banks(workspace: Workspace, inputs: Inputs) -> Banks:
    catalogue, quarters = workspace.catalogue, sorted(inputs.quarters)
    loaded = [QUARTERS.first(quarter) for quarter in quarters]
    fdics_own = [name for name in map(fdic_quarterly, catalogue.flows) if name in staged_table(catalogue).schema]
    working = ("holder_rssd_id", "layout", "disputed_flows", *fdics_own, *categories.LOAN_LINES)
    wanted = {*tables(catalogue)["bank_quarters"].schema, *working}
    columns = [name for name in staged_table(catalogue).schema if name in wanted]

    def listed(kind: EventList) -> list[pl.DataFrame]:
        files = inputs.events.get(kind, ())
        return [read_list(kind, raw.verified(workspace.store, file), file.name)[0] for file in files]

    nics = events.NIC_EVENTS.to_frame()
    if inputs.mergers:
        nics = nic.read_mergers(raw.verified(workspace.store, inputs.mergers), inputs.mergers.name)
    panel, nics, id_findings = link_banks(workspace.staging.read_sparse(inputs, quarters, columns), nics)
    estimates = categories.estimated_lines(panel)
    panel = panel.with_columns(credit_cards=category_column("loans", "credit_cards")).drop(categories.LOAN_LINES)
    panel = holders.with_holders(panel)

    spells = events.certificates(panel)
    on_record, failures = (
        events.all_mergers(nics, listed("history"), spells),
        events.failures(listed("failures"), spells),
    )
    evidence = panel.with_columns(witness.trusted(panel, "net_income"))
    placed, merger_findings = mergers.place_mergers(evidence, on_record)
    is_restart, restart_findings = infer_restarts(evidence)
    del evidence

    panel = panel.with_columns(flows.year_starts(panel, is_restart, placed, loaded))
    panel = flows.quarterly_flows(panel, catalogue.flows, placed)
    panel, compared, flow_findings = witness.settled_flows(panel, catalogue.flows)
    leavers = exits.exits(panel, on_record, placed, failures, loaded)
    panel = panel.drop(fdics_own).with_columns(flows.flow_basis(loaded), exits.exit_basis(leavers, panel.height))
    panel = mergers.with_acquired_loans(panel, placed, known=bool(inputs.merger_files))

    findings = [id_findings, merger_findings, restart_findings, flow_findings]
    findings += [flows.negative_flows(panel), exits.exit_findings(leavers)]
    if inputs.merger_files and placed.is_empty():
        names = ", ".join(file.name for file in inputs.merger_files)
        findings.append(mergers.nothing_placed(panel, names, by_rssd_id=not inputs.events.get("history")))
    return Banks(panel, placed, failures, exits.missing_filers(leavers), estimates, compared, findings)
