"""Archive: recognise the user's files, keep each under its checksum, and record which quarters they serve."""

from collections import defaultdict
from functools import partial
from pathlib import Path

from dynprov.analyses.filings import is_same_data, stage_export
from dynprov.flows.journal import remark, say
from dynprov.flows.parameters import Request
from dynprov.flows.steps.download import Downloaded
from dynprov.flows.steps.fallback import as_settled
from dynprov.flows.steps.start import Start
from dynprov.flows.steps.superseded import Superseded
from dynprov.schemas.catalogue import EVENT_LISTS, EventList
from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import quarter_ranges
from dynprov.sources import fred, nic
from dynprov.sources.cdr import members, subset
from dynprov.sources.fdic.events import read_list
from dynprov.sources.fdic.financials import refuse_conflicts
from dynprov.sources.fdic.replies import Page, check_pages
from dynprov.sources.recognise import Input, find_inputs
from dynprov.warehouse import raw
from dynprov.warehouse.manifest import Inputs, RawFile, Served, Sources
from dynprov.warehouse.source_ranking import held_from, with_list, with_offer
from dynprov.warehouse.store import Store
from dynprov.warehouse.workspace import Workspace

Offers = list[tuple[str, Served]]


def find_files(request: Request, *more: Path) -> tuple[list[Input], list[Path]]:
    """What each of the request's files is, and the files of its folders that are passed over."""
    found, passed_over = find_inputs([*request.inputs, *more], skip=request.warehouse)
    inputs = dict.fromkeys(found)
    if request.mergers is not None:
        if not request.mergers.is_file():
            raise InputError(f"{request.mergers}: no such file")
        inputs[Input(request.mergers, "mergers")] = None
    return list(inputs), passed_over


def archive(start: Start, downloaded: Downloaded) -> Inputs:
    """Everything that the marts will follow from."""
    request, held = start.request, downloaded.inputs
    found, passed_over = find_files(request, *([_demo_files(start.store)] if request.command == "demo" else []))
    remark(*(f"Passed over {file}: it is no input that dynprov knows." for file in passed_over))
    mergers, series = held.mergers, dict(held.series)
    for item in found:
        if item.kind == "mergers":
            nic.read_mergers(item.path, str(item.path))
            mergers = _keep(start.store, item)
        elif item.kind == "series":
            series |= dict.fromkeys(fred.read_us_series(item.path, str(item.path)), _keep(start.store, item))
    offers = [*_call_reports(start.store, request, found), *_exports(start.workspace, found)]
    events = {kind: files for kind in EVENT_LISTS if (files := _lists(start.store, held, kind, found))}
    changes = {"mergers": mergers, "events": events, "series": series, "all_items": request.all_items or held.all_items}
    inputs = held.holding(_with_offers(start, held.by_quarter(), offers)).model_copy(update=changes)

    if not (inputs.quarters or downloaded.failures):
        only_ids = "; the FDIC files hold only ids, classes or holders" * bool(inputs.others)
        raise InputError(f"there are no filings to publish{only_ids}")
    if request.all_items and all(served.source == "fdic" for served in inputs.quarters.values()):
        remark("The FDIC's exports hold no Call Report items, so --all-items has none to keep.")
    return as_settled(start, inputs)


def _lists(store: Store, held: Inputs, kind: EventList, found: list[Input]) -> tuple[RawFile, ...]:
    files, given = held.events.get(kind, ()), [item for item in found if item.kind == kind]
    pages = {name: page for item in given for name, page in read_list(kind, item.path, str(item.path))[1].items()}
    remark(*check_pages(pages))
    for item in given:
        files = with_list(files, _keep(store, item))
    return files


def _is_same_version(store: Store, first: Served, second: Served) -> bool:
    paths = [raw.location(store, file) for file in second.inputs]
    return first == second or (
        len(first.inputs) == len(paths) and all(map(partial(is_same_data, store), first.inputs, paths))
    )


def _demo_files(store: Store) -> Path:
    from dynprov.sources.synthetic.files import DEMO, write_inputs

    say(f"Generating SYNTHETIC filings: {DEMO.banks.height} banks over {len(DEMO.quarters)} quarters...")
    (folder := store.scratch / "demo").mkdir()
    write_inputs(DEMO, folder)
    DEMO.holders().write_csv(folder / "synthetic-holders.csv")
    return folder


def _keep(store: Store, item: Input) -> RawFile:
    if not item.loose_members:
        return raw.keep(store, item.path, item.path.name)
    packed = store.scratch / "packed.zip"
    members.pack(item.loose_members, packed, item.path)
    return raw.keep(
        store, packed, subset.zip_name(item.quarters[0]) if item.is_subset else members.zip_name(item.quarters[0])
    )


def _call_reports(store: Store, request: Request, found: list[Input]) -> Offers:
    """A file none of whose quarters is wanted stays out of the archive."""
    offers: dict[tuple[str, str], tuple[Served, Path]] = {}
    for item in sorted(found, key=lambda item: item.is_subset):
        if item.kind == "cdr" or item.kind == "chicago":
            kept = (_keep(store, item),) if any(map(request.wants, item.quarters)) else ()
            served = Served(source=item.kind, inputs=kept, is_subset=item.is_subset)
            for quarter in item.quarters:
                first, path = offers.setdefault((quarter, item.kind), (served, item.path))
                if first.is_subset == served.is_subset and not _is_same_version(store, first, served):
                    raise InputError(f"{path} and {item.path} hold different versions of {quarter}; pass one")
    return [(quarter, served) for (quarter, _), (served, _) in offers.items()]


def _with_offers(start: Start, held: dict[str, Sources], offers: Offers) -> dict[str, Sources]:
    request, policy = start.request, start.request.source or "auto"
    taken = [
        (quarter, served) for quarter, served in offers if request.wants(quarter) and policy in ("auto", served.source)
    ]
    if offers and not taken and not request.skip:
        raise InputError(
            f"the input holds {quarter_ranges(q for q, _ in offers)}, none of which fits --from, --to and --source"
        )
    superseded = Superseded(start.store, start.held, start.request.accept)
    for quarter, served in taken:
        own = held_from(held.get(quarter, ()), served.source)
        if own and served.is_subset and not own.is_subset:
            remark(f"{quarter} keeps its full download, and does not take the subset in {served.names}.")
            continue
        is_same = own and _is_same_version(start.store, own, served)
        if offered := own if is_same else superseded.current(quarter, served) or own:
            held[quarter] = with_offer(held.get(quarter, ()), offered, leads=None if policy == "auto" else True)
    remark(*superseded.remarks())
    return held


def _exports(workspace: Workspace, found: list[Input]) -> Offers:
    """Several FDIC exports may share a quarter, as the pages of one reply do. A reply must be there whole."""
    kept = ((_keep(workspace.store, item), item.path) for item in found if item.kind == "fdic")
    paths = dict(sorted({file.sha256: (file, path) for file, path in kept}.values(), key=lambda pair: pair[0].sha256))
    holdings = {file: stage_export(workspace, file, str(path)) for file, path in paths.items()}
    by_quarter: dict[str, list[RawFile]] = defaultdict(list)
    for file, holding in holdings.items():
        remark(*holding["notes"])
        for quarter in holding["quarters"]:
            by_quarter[quarter].append(file)
    remark(*check_pages({str(paths[file]): Page(*holding["page"]) for file, holding in holdings.items()}))
    if any(len(sharing) > 1 for sharing in by_quarter.values()):
        refuse_conflicts({str(path): workspace.staging.export(file).scan() for file, path in paths.items()})
    return [
        (
            quarter,
            Served(source="fdic", inputs=tuple(sharing), has_figures=any(holdings[f]["has_figures"] for f in sharing)),
        )
        for quarter, sharing in by_quarter.items()
    ]
