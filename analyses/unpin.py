"""Let a release be pruned again."""

from dynprov.analyses.options import ReleaseId
from dynprov.analyses.results import Result
from dynprov.schemas.notes import important
from dynprov.schemas.options import InWarehouse
from dynprov.warehouse import pruning
from dynprov.warehouse.store import Store


class Options(InWarehouse):
    example = "20260216-110412-3f9a1c"
    gives_table = False
    release: ReleaseId


def run(options: Options) -> Result:
    was_pinned = pruning.unpin(Store(options.warehouse, options.release))
    said = "Unpinned {release}." if was_pinned else "{release} was not pinned."
    return Result(notes=[important("unpinned", said, release=options.release)])
