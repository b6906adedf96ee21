"""Around the stages: what a run finds damaged before it starts, and what is still lost when it ends."""

from dynprov.flows.journal import fall_short, remark
from dynprov.warehouse import health, raw
from dynprov.warehouse.manifest import Inputs, RawFile
from dynprov.warehouse.marts import Marts
from dynprov.warehouse.store import Store


def find_damage(store: Store, held: Inputs, published: Marts | None) -> set[RawFile]:
    """The raw files that are lost, for the download stage to fetch. Damaged marts are simply built again."""
    if published:
        unbuildable = ("revisions", *published.manifest.results)
        for name in (name for name in unbuildable if name in published.names and not published.is_whole(name)):
            advice = "it keeps what the last whole release has" if name == "revisions" else "run it again with --save"
            fall_short(f"LOST: the mart {name} is damaged, and so is its release's copy; {advice}")
    return set(raw.damaged(store, held.raw_files()))


def report_losses(store: Store, lost_files: set[RawFile], *, is_demo: bool, is_rebuild: bool) -> None:
    for file in lost_files:
        raw.restore_from_namesake(store, file)
    manifest = store.manifest()
    for file in raw.damaged(store, lost_files & manifest.inputs.raw_files() if manifest else ()):
        advice = "run `dynprov demo` again" if is_demo else "pass the original to `backfill --input`"
        fall_short(
            f"LOST: {raw.location(store, file)} is missing or damaged. Its figures now rest on the cache; {advice}"
        )
    if is_rebuild or lost_files:
        # The new marts may have brought back a file that an earlier release had lost.
        remark(*health.restore(store, past_too=True))
        for fault in health.give_up(store):
            remark(f"LOST: {fault.path} is {fault.cause} and has no copy; {fault.loss}.")
