"""Taking in the files that a user names: recognise each, archive it, and see which quarters it serves."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dynprov.analyses.filings import stage_export
from dynprov.schemas.catalogue import Source
from dynprov.schemas.errors import InputError
from dynprov.sources import fdic, fred, nic
from dynprov.sources.archives import is_zip, same_members
from dynprov.sources.cdr import members
from dynprov.sources.recognise import Input, find_inputs
from dynprov.warehouse import files
from dynprov.warehouse import raw as archive
from dynprov.warehouse.manifest import RawFile, Served
from dynprov.warehouse.workspace import Workspace


@dataclass
class Intake:
    offers: dict[str, dict[Source, Served]] = field(default_factory=lambda: defaultdict(dict))
    mergers: RawFile | None = None
    series: dict[str, RawFile] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def take_in(workspace: Workspace, paths: Sequence[Path], mergers: Path | None) -> Intake:
    intake = Intake()
    found: dict[Input, None] = {}
    for path in paths:
        inputs, passed_over = find_inputs(path, skip=workspace.store.root)
        found |= dict.fromkeys(inputs)
        intake.notes += [f"Passed over {file}: it is no input that dynprov knows." for file in passed_over]
    if mergers is not None:
        if not mergers.is_file():
            raise InputError(f"{mergers}: no such file")
        found[Input(mergers, "mergers")] = None

    exports: dict[RawFile, Path] = {}
    origins: dict[tuple[str, str], Path] = {}
    for item in found:
        if item.kind == "mergers":
            nic.read_mergers(item.path, str(item.path))
            intake.mergers = _keep(workspace, item)
        elif item.kind == "series":
            intake.series[fred.read_series(item.path, str(item.path)).name] = _keep(workspace, item)
        elif item.kind == "fdic":
            raw = _keep(workspace, item)
            if all(raw.sha256 != other.sha256 for other in exports):
                exports[raw] = item.path
        else:
            raw = _keep(workspace, item)
            served = Served(source=item.kind, inputs=(raw,))
            for quarter in item.quarters:
                first = intake.offers[quarter].setdefault(item.kind, served)
                if first != served and not is_same_data(
                    workspace, first.inputs[0], archive.location(workspace.store, raw)
                ):
                    raise InputError(
                        f"{origins[quarter, item.kind]} and {item.path} hold different versions of {quarter}; pass one"
                    )
                origins.setdefault((quarter, item.kind), item.path)
    _offer_exports(workspace, exports, intake)
    return intake


def is_same_data(workspace: Workspace, archived: RawFile, path: Path) -> bool:
    """Whether a file differs from an archived one in nothing, or only in how it is zipped."""
    kept = archive.location(workspace.store, archived)
    if not kept.exists():
        return False
    return files.checksum(path) == archived.sha256 or (is_zip(kept) and is_zip(path) and same_members(kept, path))


def _keep(workspace: Workspace, item: Input) -> RawFile:
    if not item.loose_members:
        return archive.keep(workspace.store, item.path, item.path.name)
    packed = workspace.store.scratch / "packed.zip"
    members.pack(item.loose_members, packed, item.path)
    return archive.keep(workspace.store, packed, members.zip_name(item.quarters[0]))


def _offer_exports(workspace: Workspace, exports: dict[RawFile, Path], intake: Intake) -> None:
    """Several exports may share a quarter, as the pages of one reply do. A reply must be there whole."""
    holdings = {raw: stage_export(workspace, raw, str(path)) for raw, path in exports.items()}
    received: Counter[tuple[str, int]] = Counter()
    by_quarter: dict[str, list[RawFile]] = defaultdict(list)
    for raw, holding in holdings.items():
        received[holding["query"], holding["promised"]] += holding["rows"]
        for quarter in holding["quarters"]:
            by_quarter[quarter].append(raw)
    for raw, holding in holdings.items():
        promised, rows = holding["promised"], received[holding["query"], holding["promised"]]
        if promised is not None and rows < promised:
            raise InputError(
                f"{exports[raw]}: the reply has {promised:,} records and only {rows:,} are here; pass every page"
            )
        if promised is None and holding["rows"] == fdic.PAGE_LIMIT:
            intake.notes.append(
                f"{exports[raw]} has exactly {fdic.PAGE_LIMIT:,} rows, the limit of one reply from the FDIC's API,"
                " so it may be cut short; pass the other pages too."
            )
    if any(len(raws) > 1 for raws in by_quarter.values()):
        fdic.refuse_conflicts({str(path): workspace.staging.export(raw).scan() for raw, path in exports.items()})
    for quarter, raws in by_quarter.items():
        has_figures = any(holdings[raw]["has_figures"] for raw in raws)
        ordered = tuple(sorted(raws, key=lambda raw: raw.sha256))
        intake.offers[quarter]["fdic"] = Served(source="fdic", inputs=ordered, has_figures=has_figures)
