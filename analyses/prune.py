"""Delete the marts of old releases that are not pinned. What it takes to build them again stays."""

from contextlib import nullcontext

import polars as pl

from dynprov.analyses.releases import list_releases
from dynprov.analyses.results import Result, View
from dynprov.schemas.amounts import file_size
from dynprov.schemas.errors import InputError
from dynprov.schemas.notes import important
from dynprov.schemas.options import InWarehouse, Texts, option
from dynprov.warehouse import pruning
from dynprov.warehouse.software import code_version
from dynprov.warehouse.store import Store

PRUNED = View("release changes command last_quarter published_at")


class Options(InWarehouse):
    example = "--keep 4 --dry-run"
    named: Texts = option((), "The releases to prune.", metavar="[ID]...", place="argument")
    keep: int | None = option(None, "Instead, prune all but the newest N.", metavar="N", ge=1)
    dry_run: bool = option(False, "Only say what would go.")


def run(options: Options) -> Result:
    if (options.keep is None) == (not options.named):
        raise InputError("say which to prune: --keep N for all but the newest N, or else their ids")
    (store := Store(options.warehouse)).read(lambda marts: None)
    with nullcontext() if options.dry_run else store.writing():
        chosen = pruning.prunable(store, options.keep, options.named)
        rows = list_releases(store).filter(pl.col("release").is_in([manifest.release_id for manifest in chosen]))
        freed = file_size(pruning.freed_by(store, chosen))
        for manifest in () if options.dry_run else chosen:
            pruning.prune(store, manifest)
    count = f"the marts of {{releases}} release{'s' * (len(chosen) != 1)}"
    said = f"This would take {count}, and free {{room}}." if options.dry_run else f"Took {count}, and freed {{room}}."
    notes = [important("pruned", said, releases=len(chosen), room=freed)]
    if others := sum(manifest.made_by.code != code_version() for manifest in chosen):
        said = "Other code than this made {releases} of them, so a rebuild may give other figures."
        notes.append(important("other_code", said, releases=others))
    shown = rows.select("release", "published_at", "command", "dynprov_version", "last_quarter", "changes")
    return Result(shown, notes, PRUNED)
