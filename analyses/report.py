"""Gathering what a report shows, and writing it."""

from pathlib import Path

import polars as pl

from dynprov.analyses import scenarios
from dynprov.analyses.comparison import compare_on
from dynprov.analyses.data import Needs, Origin, warehouse_dataset
from dynprov.analyses.simulation import with_labels
from dynprov.analyses.status import describe, part_notes
from dynprov.reports import decisions, funds, provenance, render
from dynprov.reports.blocks import Report, Section, ToRun, money
from dynprov.schemas.errors import InputError, MissingDataError
from dynprov.schemas.filings import INDUSTRY
from dynprov.schemas.periods import QUARTERS, quarter_index
from dynprov.transforms.provisioning import replication
from dynprov.transforms.provisioning.cycles import find_cycles
from dynprov.transforms.provisioning.outcomes import summarise_cycles
from dynprov.transforms.provisioning.panel import Dataset
from dynprov.transforms.provisioning.rules import RULES
from dynprov.transforms.provisioning.scenario import Scenario
from dynprov.transforms.provisioning.settings import Window
from dynprov.transforms.provisioning.triggers import GrowthTrigger, RecessionTrigger
from dynprov.transforms.rows import PERIOD
from dynprov.warehouse.banks import find_bank
from dynprov.warehouse.export import write_file
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.store import Store

_PEERS = 30


def write_report(
    warehouse: Path, output: Path | None, bank: str | None, scenario: str, charts: Path | None, level: str | None = None
) -> Path:
    store = Store(warehouse)
    report, bank_id = store.read(lambda marts: _gather(store, marts, find_bank(marts, bank or INDUSTRY), scenario))
    path = output or warehouse / ("report.html" if bank_id == INDUSTRY else f"report-{bank_id.replace(':', '-')}.html")
    write_file(path, render.to_html(report).encode())
    for name, picture in render.pictures(report) if charts else ():
        write_file(Path(charts or "") / name, picture)
    return path


def _by_period(marts: Marts, mart: str, **equal: str) -> pl.DataFrame:
    return marts.scan(mart).filter(True, **equal).with_columns(period=quarter_index()).sort("period").collect()


def _gather(store: Store, marts: Marts, bank_id: str, scenario: str) -> tuple[Report, str]:
    path = _by_period(marts, "provision_paths", scenario=scenario, bank_id=bank_id)
    if path.is_empty():
        raise InputError(
            f"{bank_id} has no fund in a published scenario {scenario!r}; "
            f"there is {', '.join(marts.manifest.parameters)}"
        )
    saved = scenarios.saved_scenarios(store)
    data = warehouse_dataset(
        marts,
        Needs.of(
            *saved, replication.holder_scenario("printed"), replication.paper_scenario("printed"), measures=("loans",)
        ),
    )
    macro = _by_period(marts, "macro_quarters")
    recessions = macro.filter("recession")["period"].to_list()
    remarks = list(marts.manifest.parameters[scenario]["notes"])

    cycles = _cycles(marts, data, path, scenario, bank_id)

    if bank_id == INDUSTRY:
        is_whole = not part_notes(marts) and not any(marts.manifest.parameters[scenario]["population"].values())
        banks = "US banks" if is_whole else "these banks"
        title, who = f"What {banks} would have held", f"{banks}, taken as one,"
        remarks = list(dict.fromkeys([*part_notes(marts), *remarks, *_departures(marts, scenario)]))
        leading = _industry_sections(marts, data, macro, path, recessions, remarks)
    else:
        who = data.rows.filter(bank_id=bank_id)["name"][-1] or f"bank {bank_id}"
        title = f"What {who} would have held"
        leading = [
            funds.against_peers(bank_id, _with_peers(marts, data, bank_id, scenario), recessions),
            Section("Provisions and income", funds.cycle_figures(path, recessions, numbered=False)),
        ]
    sections = [
        funds.answer(who, scenario, path, cycles, recessions, remarks),
        *leading,
        _rules_section(store, data, path, saved, bank_id, remarks),
        *decisions.saved_analyses(marts, bank_id),
        provenance.quality(marts, describe(marts), bank_id),
        provenance.sources(marts, scenario),
    ]
    subtitle = f"Dynamic loan-loss provisioning, {path['quarter'][0]} to {path['quarter'][-1]}"
    return Report(
        title,
        subtitle + ("" if bank_id == INDUSTRY else f". Bank {bank_id}"),
        marts.manifest.synthetic,
        sections,
        marts.manifest.release_id,
    ), bank_id


def _cycles(marts: Marts, data: Dataset, path: pl.DataFrame, scenario: str, bank_id: str) -> pl.DataFrame:
    if "provision_cycles" in marts.names:
        return marts.scan("provision_cycles").filter(scenario=scenario, bank_id=bank_id).collect()
    # A warehouse of format 1 has only the paths.
    found = find_cycles(data, path["period"][0], path["period"][-1])
    return with_labels(summarise_cycles(path, found.cycles), QUARTERS)


def _departures(marts: Marts, scenario: str) -> list[str]:
    departed = marts.scan("provision_summary").filter(scenario=scenario).collect()["departed_allowance"].sum()
    said = (
        f"Where each bank keeps its own fund, {money(float(departed))} vanishes with banks that are absorbed or close."
    )
    return [said] if departed else []


def _industry_sections(
    marts: Marts, data: Dataset, macro: pl.DataFrame, path: pl.DataFrame, recessions: list[int], remarks: list[str]
) -> list[Section]:
    """The paper's figures follow its own conventions where the warehouse has its years."""
    industry = _by_period(marts, "industry_quarters")
    try:
        table, paths = replication.replicate(data)
    except MissingDataError:
        lacks = ToRun(
            "Table 1 and Figures 8 to 10 need real filings for 1999Q4 to 2009Q3.",
            "dynprov backfill --from 1999Q3 --to 2009Q3",
        )
        return [
            funds.the_cycle(industry, macro, path, recessions, "show this warehouse's quarters"),
            Section(funds.TABLE_1_TITLE, [lacks]),
        ]
    whole = table.filter(bank_id=INDUSTRY, parameters="printed").row(0, named=True)
    if whole["peak_general_allowance"] is None:
        own = funds.the_cycle(industry, macro, path, recessions, "show this warehouse's banks")
        return [own, funds.table_1(table, paths, recessions)]
    remarks.append(
        "Under the Boston Fed paper's own conventions the fund peaks at "
        f"{money(whole['peak_general_allowance'])} in {whole['peak_quarter']}, and runs out in "
        f"{whole['depleted_quarter'] or 'no quarter'}. The paper has {money(whole['paper_peak_general_allowance'])}, "
        f"{whole['paper_peak_quarter']} and {whole['paper_depleted_quarter']}. "
        "It sums banks before differencing, and counts new filers as growth."
    )
    papers_path = paths.filter(scenario="printed", bank_id=INDUSTRY)
    cycle = funds.the_cycle(
        industry, macro, papers_path, recessions, "Figures 5 to 7 follow its years, printed parameters and conventions"
    )
    return [cycle, funds.table_1(table, paths, recessions)]


def _with_peers(marts: Marts, data: Dataset, bank_id: str, scenario: str) -> pl.DataFrame:
    own = data.rows.filter(bank_id=bank_id)
    last = own.row(-1, named=True)
    distance = (pl.col("assets") / (last["assets"] or 1)).log().abs()
    others = data.rows.filter(
        PERIOD == last["period"], pl.col("bank_id") != bank_id, pl.col("filer_type") == last["filer_type"]
    )
    chosen = pl.col("bank_id").is_in(
        [bank_id, *others.sort(distance, "bank_id", nulls_last=True).head(_PEERS)["bank_id"]]
    )
    held = (
        marts.scan("provision_paths")
        .filter(chosen, scenario=scenario)
        .select("bank_id", "general_allowance", period=quarter_index())
    )
    return data.rows.filter(chosen, PERIOD.is_in(own["period"].implode())).join(
        held.collect(), on=["bank_id", "period"], how="left", maintain_order="left"
    )


def _rules_section(
    store: Store, data: Dataset, path: pl.DataFrame, saved: list[Scenario], bank_id: str, said: list[str]
) -> Section:
    """The published scenarios as they are published, and every other rule over the quarters of this fund."""
    first, last = path["period"][0], path["period"][-1]
    # A trigger cannot run past its series, which may be a few quarters behind the filings.
    ends = [int(series.values["period"][-1]) for series in (data.gdp, data.recessions) if series]
    last_signal = min([last, *(end for end in ends if end >= last - 4 and end > first)])

    def over_these_quarters(rule: str) -> Scenario:
        trigger = getattr(Scenario(rule=rule).make_rule(), "trigger", None)
        end = last_signal if isinstance(trigger, GrowthTrigger | RecessionTrigger) else last
        return Scenario(name=rule, rule=rule, window=Window(start=QUARTERS.label(first), end=QUARTERS.label(end)))

    chosen = {rule: over_these_quarters(rule) for rule in RULES} | {one.name: one for one in saved}
    result = compare_on(data, list(chosen.values()), (), Origin(store.root), None if bank_id == INDUSTRY else [bank_id])
    notes = [note for note in result.notes if not any(note.endswith(remark) for remark in said)]
    return decisions.rules_compared(result.whole, result.by_cycle, QUARTERS.ranges(range(first, last + 1)), notes)
