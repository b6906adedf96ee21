"""Publish: swap the new marts in as a release, and copy releases to where readers want them."""

import re
from contextlib import suppress
from pathlib import Path

from dynprov.analyses.own_rules import is_file
from dynprov.analyses.scenarios import load_scenario, save_scenario
from dynprov.flows.journal import ShortfallError, remark, say, wait_if_stopping
from dynprov.flows.steps.build import Draft
from dynprov.flows.steps.start import Start
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.filings import gather_findings
from dynprov.schemas.settings import without_secrets
from dynprov.schemas.tables import table
from dynprov.warehouse import files
from dynprov.warehouse.destinations import Destination
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.outbox import Outbox
from dynprov.warehouse.store import Store

_FINDINGS = "quality_findings"


def publish(start: Start, draft: Draft) -> str:
    findings = gather_findings(draft.findings)
    draft.publication.write(table(_FINDINGS), findings.sort(findings.columns))
    command, recipe = start.request.command, _recipe(start.store)
    manifest = draft.manifest.model_copy(update={"moved": _moved(start.published, draft)})
    wait_if_stopping()
    manifest = draft.publication.commit(manifest, command, recipe, revised=draft.revised)
    start.workspace.staging.drop_other_recipes()
    start.workspace.staging.keep_only(manifest.inputs)
    say(f"publish: release {manifest.release_id}: {'; '.join(manifest.changes)}.")
    return manifest.release_id


def _moved(before: Marts | None, draft: Draft) -> list[str]:
    from dynprov.analyses.diff import moved_most

    if before is None or before.manifest.inputs.demo != draft.manifest.inputs.demo or not before.is_all_there():
        return []
    return moved_most(before, draft.publication.so_far(draft.manifest))


def mart_addresses(start: Start, draft: Draft) -> list[str]:
    """The marts as Prefect's assets, whose keys may hold few signs."""
    folder = re.sub(r"[^\w/.:-]", "-", start.store.marts.as_posix())
    return [f"file://{folder}/{name}" for name in sorted({*draft.publication.so_far(draft.manifest).names, _FINDINGS})]


def _recipe(store: Store) -> Path:
    """A folder with the settings and scenarios as they are now, and copies of the files that those name."""
    recipe = Store(store.scratch / "recipe")
    recipe.root.mkdir()
    if store.settings.exists():
        recipe.settings.write_bytes(without_secrets(store.settings))
    files.copy_folder(store.scenarios, recipe.scenarios)
    for path in store.scenarios.glob("*.toml"):
        # A scenario that is broken, or whose file is gone, was skipped. It is kept as it is.
        with suppress(InputError, FileNotFoundError):
            scenario = load_scenario(path, "never")
            rule = scenario.own_rule and scenario.own_rule.spelling
            named = [*scenario.files.model_dump(exclude_none=True).values(), *[str(rule)] * is_file(rule)]
            is_elsewhere = any(Path(name).parent != path.parent.resolve() for name in named)
            if is_elsewhere and save_scenario(recipe, scenario).name != path.name:
                (recipe.scenarios / path.name).unlink()
    return recipe.root


def copy_releases(store: Store, publish_to: str | None) -> None:
    """A copy that fails stays in the outbox for the next run. It fails this one only if this one asked for it."""
    outbox = Outbox(store)
    asked = Destination.at(publish_to).address if publish_to else None
    if asked:
        outbox.add_current(asked)
    for address in sorted(outbox.addresses(), key=lambda address: address == asked):
        try:
            for release in outbox.deliver(address):
                say(f"publish: copied release {release} to {address}.")
        except DynprovError as error:
            message = f"{error}. The next run tries again; to give up, delete {outbox.folder}."
            if address == asked:
                raise ShortfallError(message) from error
            remark(message)
