"""Whether a file is an older version of a published quarter, which would undo an amendment."""

from collections.abc import Collection, Iterable
from functools import cached_property

from dynprov.analyses.filings import is_same_data
from dynprov.schemas.periods import quarter_ranges
from dynprov.sources.cdr.read import latest_submission
from dynprov.warehouse import raw
from dynprov.warehouse.manifest import Inputs, RawFile, Served
from dynprov.warehouse.releases import history
from dynprov.warehouse.source_ranking import held_from
from dynprov.warehouse.store import Store


class Superseded:
    """Keeps such files out, unless the user accepts their quarter."""

    def __init__(self, store: Store, held: Inputs, accepted: Collection[str]) -> None:
        self._store, self._held, self._accepted = store, held, accepted
        self._kept_out: dict[str, list[str]] = {}

    @cached_property
    def _releases(self) -> list[Inputs]:
        return [*(manifest.inputs for manifest in history(self._store)), self._held]

    def current(self, quarter: str, offered: Served) -> Served | None:
        """The offer without its superseded files."""
        published = held_from(self._held.sources(quarter), offered.source)
        if published is None or published.is_subset or published == offered or quarter in self._accepted:
            return offered
        old = [file for file in offered.inputs if self._is_older(quarter, file, published)]
        for file in old:
            self._kept_out.setdefault(file.name, []).append(quarter)
        rest = tuple(file for file in offered.inputs if file not in old)
        return offered.model_copy(update={"inputs": rest}) if rest else None

    def remarks(self) -> list[str]:
        return [
            f"{name} is older than what is published for {quarter_ranges(quarters)}, and changes nothing there."
            f" To go back to it, add --accept {quarters[0]}{f':{quarters[-1]}' * (len(quarters) > 1)}."
            for name, quarters in self._kept_out.items()
        ]

    def _is_older(self, quarter: str, file: RawFile, published: Served) -> bool:
        """By the banks' latest submissions, where the files tell them apart; or else by which was published first."""
        newest = published.inputs[-1]
        if published.source == "cdr":
            times = [latest_submission(raw.location(self._store, one), quarter) for one in (file, newest)]
            if times[0] and times[1] and times[0] != times[1]:
                return times[0] < times[1]
        for inputs in self._releases:
            then = held_from(inputs.sources(quarter), published.source)
            if then and newest in then.inputs:
                break
            if then and self._is_among(file, then.inputs):
                return True
        return False

    def _is_among(self, file: RawFile, others: Iterable[RawFile]) -> bool:
        store = self._store
        return any(one.sha256 == file.sha256 or is_same_data(store, one, raw.location(store, file)) for one in others)
