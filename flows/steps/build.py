"""Build: write the marts aside, from the staged quarters. Nothing shows until they are published."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from dynprov.flows.journal import remark, say
from dynprov.flows.steps.stage_items import staged_call_items
from dynprov.flows.steps.start import fingerprints
from dynprov.flows.steps.validate import Checked, banks_to_judge
from dynprov.schemas.series import Series
from dynprov.schemas.tables import table
from dynprov.sources import fred
from dynprov.transforms.panel.macro import macro_quarters
from dynprov.warehouse import raw
from dynprov.warehouse.manifest import Inputs, Manifest, SavedResult
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.workspace import Workspace

if TYPE_CHECKING:
    from dynprov.flows.steps.build_banks import Banks
    from dynprov.warehouse.publish import Publication

# Judging more banks than this takes so much memory that the build waits its turn.
_MOST_JUDGED_BESIDE = 100_000


@dataclass(frozen=True)
class Draft:
    """The marts so far. The findings are written last, since the next stage may add to them."""

    publication: "Publication"
    manifest: Manifest
    findings: list[pl.DataFrame]
    flows_compared: pl.DataFrame
    revised: int


@contextmanager
def head_start(workspace: Workspace, inputs: Inputs) -> Iterator[list[Future["Banks"]]]:
    """Assemble the banks, in memory, while the checks run in their own process. `build` takes them, or the error."""

    def assemble() -> "Banks":
        from dynprov.flows.steps.build_banks import assemble_banks

        return assemble_banks(workspace, inputs)

    with ThreadPoolExecutor(1) as beside:
        has_room = sum(banks_to_judge(workspace.staging, inputs).values()) <= _MOST_JUDGED_BESIDE
        yield [beside.submit(assemble)] if has_room else []


def build(workspace: Workspace, published: Marts | None, checked: Checked) -> Draft:
    # These take a second to import, which a run with nothing new is spared.
    from dynprov.flows.steps.build_banks import assemble_banks
    from dynprov.flows.steps.build_funds import write_fund_marts
    from dynprov.flows.steps.build_panel import write_panel_marts
    from dynprov.flows.steps.build_revisions import removal_notes, revise
    from dynprov.warehouse.publish import Publication

    say("build: writing the marts...")
    inputs = checked.inputs
    manifest = _manifest(workspace, published, inputs)
    publication = Publication(workspace.store, synthetic=manifest.synthetic)
    banks = checked.assembling.pop().result() if checked.assembling else assemble_banks(workspace, inputs)
    findings = write_panel_marts(workspace, inputs, banks, publication, synthetic=manifest.synthetic)
    compared = banks.flows_compared
    # The funds need the memory.
    del banks
    publication.write(
        table("macro_quarters"), macro_quarters(*(_series(workspace, inputs, n) for n in (fred.GDP, fred.RECESSIONS)))
    )
    funds = write_fund_marts(workspace.store, publication, publication.so_far(manifest))
    history, revised = revise(workspace, published, publication.so_far(manifest), publication.release_id(manifest))
    publication.write(table("revisions"), pl.concat([history, revised], rechunk=True))
    for quarter in inputs.quarters if inputs.all_items else ():
        if staged := staged_call_items(workspace, quarter, inputs.sources(quarter)):
            publication.add_call_items(quarter, staged.path, (staged.facts() or {})["rows"])
    for name in manifest.results:
        assert published
        publication.carry_result(published, name)

    unplaced = (message for part in findings for message in part.filter(check="mergers_not_placed")["message"])
    remark(*unplaced, *removal_notes(revised), *funds.notes)
    manifest = manifest.model_copy(update={"parameters": funds.parameters})
    return Draft(publication, manifest, [checked.findings, *findings, *funds.findings], compared, revised.height)


def _manifest(workspace: Workspace, published: Marts | None, inputs: Inputs) -> Manifest:
    fingerprint, data_fingerprint = fingerprints(workspace, inputs)
    return Manifest(
        fingerprint=fingerprint,
        data_fingerprint=data_fingerprint,
        inputs=inputs,
        synthetic=any(workspace.staging.facts(inputs, quarter)["synthetic"] for quarter in inputs.quarters),
        added_items=workspace.settings.model_dump(mode="json", by_alias=True, exclude_unset=True).get("items", {}),
        results=_kept_results(published, inputs),
    )


def _kept_results(published: Marts | None, inputs: Inputs) -> dict[str, SavedResult]:
    """Saved analyses stay, but for those of the demo's filings once real ones replace them."""
    if published is None:
        return {}
    is_same_world = published.manifest.inputs.demo == inputs.demo
    saved = published.manifest.results.items()
    return {
        name: one for name, one in saved if published.is_whole(name) and (is_same_world or not one.data_fingerprint)
    }


def _series(workspace: Workspace, inputs: Inputs, name: str) -> Series | None:
    file = inputs.series.get(name)
    return fred.read_us_series(raw.verified(workspace.store, file), file.name)[name] if file else None
