"""Which sources a quarter has, and in what order they are believed."""

from dynprov.schemas.catalogue import Source
from dynprov.schemas.eras import COVERED
from dynprov.warehouse.manifest import RawFile, Served, Sources


def preferred_sources(quarter: str, policy: str = "auto") -> list[Source]:
    """The sources that cover a quarter, best first."""
    covering = (source for source, (first, last) in COVERED.items() if first <= quarter <= (last or quarter))
    return [source for source in covering if policy in ("auto", source)]


def _rank(served: Served) -> int:
    return list(COVERED).index(served.source)


def held_from(held: Sources, source: str) -> Served | None:
    return next((served for served in held if served.source == source), None)


def files_of(sources: Sources) -> set[RawFile]:
    return {file for served in sources for file in served.inputs}


def with_list(held: tuple[RawFile, ...], file: RawFile, *, replaces: str | None = None) -> tuple[RawFile, ...]:
    """Lists of events add up. One that is held keeps its place, so it cannot undo a later one."""
    if any(one.sha256 == file.sha256 for one in held):
        return held
    return (*(one for one in held if one.name != replaces), file)


def with_offer(held: Sources, offered: Served, *, leads: bool | None = None, replaces: str | None = None) -> Sources:
    """A quarter's sources with one more version. Unless `leads` settles it, it leads if it outranks the leader.

    A Call Report file is the whole quarter, and replaces the last. FDIC exports add up, but for the one that
    `replaces` names.
    """
    own = held_from(held, offered.source)
    if own and offered.source == "fdic":
        given = {raw.sha256 for raw in offered.inputs}
        kept = (raw for raw in own.inputs if raw.sha256 not in given and raw.name != replaces)
        has_figures = own.has_figures or offered.has_figures
        offered = Served(source="fdic", inputs=(*kept, *offered.inputs), has_figures=has_figures)
    rest = [served for served in held if served.source != offered.source]
    if leads is None:
        leads = bool(held) and _rank(offered) < _rank(held[0])
    first = offered if not rest or held[0] is own or (leads and offered.has_figures) else held[0]
    others = sorted((served for served in (*rest, offered) if served is not first), key=_rank)
    return tuple(sorted((first, *others), key=lambda served: not served.has_figures))
