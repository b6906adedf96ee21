"""Around the stages: what a run finds damaged before it starts, and what is still lost when it ends."""

from dynprov.flows.steps.run import Run
from dynprov.warehouse import health, raw


def find_damage(run: Run) -> None:
    """Damaged marts are simply built again, and raw files are fetched in the download stage."""
    run.lost_files = set(raw.damaged(run.store, run.held.raw_files()))
    if published := run.published:
        unbuildable = ("revisions", *published.manifest.results)
        for name in (name for name in unbuildable if name in published.names and not published.is_whole(name)):
            advice = "it keeps what the last whole release has" if name == "revisions" else "run it again with --save"
            run.shortfalls.append(f"LOST: the mart {name} is damaged, and so is its release's copy; {advice}")


def report_losses(run: Run) -> None:
    for file in run.lost_files:
        raw.restore_from_namesake(run.store, file)
    manifest = run.store.manifest()
    for file in raw.damaged(run.store, run.lost_files & manifest.inputs.raw_files() if manifest else ()):
        advice = "run `dynprov demo` again" if run.held.demo else "pass the original to `backfill --input`"
        run.shortfalls.append(
            f"LOST: {raw.location(run.store, file)} is missing or damaged. Its figures now rest on the cache; {advice}"
        )
    if run.request.command == "rebuild" or run.lost_files:
        # The new marts may have brought back a file that an earlier release had lost.
        run.remark(*health.restore(run.store, past_too=True))
        for fault in health.give_up(run.store):
            run.remark(f"LOST: {fault.path} is {fault.cause} and has no copy; {fault.loss}.")
