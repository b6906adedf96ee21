"""Keep a release from being pruned, and give its line to cite."""

from dynprov.analyses.options import ReleaseId
from dynprov.analyses.results import Result
from dynprov.schemas.notes import important
from dynprov.schemas.options import InWarehouse, option
from dynprov.warehouse import pruning
from dynprov.warehouse.store import Store


class Options(InWarehouse):
    example = '20260216-110412-3f9a1c --note "Table 2 of the paper"'
    gives_table = False
    release: ReleaseId
    note: str = option("", "Why it must stay.", metavar="TEXT")


def run(options: Options) -> Result:
    marts = pruning.pin(Store(options.warehouse, options.release), options.note)
    notes = [important("pinned", "Pinned {release}.", release=options.release)]
    if lacking := ", ".join(name for name in marts.names if name not in marts.held):
        notes.append(important("marts_not_kept", "But {cause}.", cause=str(marts.not_kept(lacking))))
    return Result(notes=notes, text=marts.manifest.citation)
