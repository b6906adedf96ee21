"""Which layout belongs to which of a run's files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from dynprov.schemas.declared import read_small, read_toml, validated
from dynprov.schemas.errors import InputError
from dynprov.sources.tables.layout import Layout, SavedAs, TableFile

Said = Mapping[str, Any]


def _merged(first: Said, second: Said) -> dict[str, Any]:
    """Tables and lists of fixes add up. Of anything else, the second stands."""
    both = {key: (first[key], second[key]) for key in first.keys() & second.keys()}
    tables = {key: {**a, **b} for key, (a, b) in both.items() if isinstance(a, Mapping) and isinstance(b, Mapping)}
    lists = {
        key: [*a, *b]
        for key, (a, b) in both.items()
        if key != "header_rows" and all(isinstance(one, list | tuple) for one in (a, b))
    }
    return {**first, **second, **tables, **lists}


@dataclass(frozen=True)
class Layouts:
    """`shared` is what is said of no file by name, and `flags` come on top of it. `by_file` has the rest."""

    shared: Said = field(default_factory=dict)
    flags: Said = field(default_factory=dict)
    by_file: Mapping[str, Said] = field(default_factory=dict)
    main: Sequence[TableFile] = ()

    @classmethod
    def of(
        cls, documents: Sequence[Path | Said], flags: Said, main: Sequence[TableFile], named: Sequence[Path]
    ) -> Self:
        """`named` are the files that the run's options name. A scenario file among them may name more."""
        shared: Said = {}
        by_file: dict[str, Said] = {}
        for given in documents:
            where, document = (given, read_toml(given)) if isinstance(given, Path) else ("layout", given)
            own = {
                key: value
                for key, value in document.items()
                if key not in Layout.model_fields and isinstance(value, Mapping)
            }
            for name, said in own.items():
                if not any(
                    _is_called(path, name) or (path.suffix == ".toml" and Path(name).name.encode() in read_small(path))
                    for path in named
                ):
                    raise InputError(f"{where}: {name!r} is no key of a layout, and no file that this command reads")
                validated(Layout, _merged(by_file.setdefault(name, {}), said), f"{where}, under {name!r}")
                by_file[name] = _merged(by_file[name], said)
            shared = _merged(shared, {key: value for key, value in document.items() if key not in own})
            validated(Layout, _merged(shared, flags), where)
        layouts = cls(shared, flags, by_file)
        return replace(layouts, main=[layouts._described(file, is_main=True) for file in main])

    def file(self, path: Path) -> TableFile:
        """Any file but a main one."""
        return self._described(TableFile(path), is_main=not self.main)

    def _described(self, file: TableFile, *, is_main: bool) -> TableFile:
        general = _merged(self.shared, self.flags)
        said = general if is_main else {}
        for own in (own for name, own in self.by_file.items() if _is_called(file.path, name)):
            said = _merged(said, own)
        hints = SavedAs(**{key: general[key] for key in ("decimal", "date_order", "epoch") if key in general})
        return replace(
            file, layout=validated(Layout, said, file.name), told_by="flags" if is_main else "layout", hints=hints
        )


def _is_called(path: Path, name: str) -> bool:
    return path.absolute().parts[-len(Path(name).parts) :] == Path(name).parts
