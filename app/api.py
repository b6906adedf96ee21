"""The Python API. Each analysis is a method, made from the same definition as its command. It never loads Prefect."""

import warnings
from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from os import PathLike, environ
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import polars as pl

from dynprov.analyses.results import Result
from dynprov.analyses.table_options import Data
from dynprov.commands import COMMANDS, is_analysis, module_of, perform
from dynprov.schemas.declared import validated
from dynprov.schemas.errors import BackgroundWarning, DynprovWarning, InputError
from dynprov.schemas.notes import Note, by_weight
from dynprov.schemas.options import Option, options_of
from dynprov.sources.tables.panel import read_panel
from dynprov.transforms.provisioning.settings import Level
from dynprov.warehouse.banks import find_bank, search_banks
from dynprov.warehouse.sql import run_query
from dynprov.warehouse.store import Store

if TYPE_CHECKING:
    import pandas as pd

File = str | PathLike[str]


class Answer(NamedTuple):
    """The rows that a command prints as CSV, if it has any, and its notes, with the important ones first."""

    table: pl.DataFrame | None
    notes: list[Note]


def open_warehouse(path: File | None = None, *, release: str | None = None) -> "Warehouse":
    """Open the warehouse at a path, or at DYNPROV_WAREHOUSE, or at ./data. With `release`, as that one published it."""
    return Warehouse(path or _usual_warehouse(), release=release)


def open_panel(table: "pl.DataFrame | pl.LazyFrame | pd.DataFrame | File", **layout: Any) -> "Panel":
    """Your own frame or file, as `--panel` takes it. The other arguments are the flags that describe such a table."""
    data = validated(Data, Data.spelt({"panel": table, **layout}), "open_panel")
    if not data.panel:
        raise InputError("open_panel needs a frame or a file")
    read_panel(*data.layouts.main)
    return Panel(data.given(Data))


def run(command: str, /, *arguments: Any, **options: Any) -> Answer:
    """Run a command by its name, with its flags as arguments. `capital`, `adequacy` and `rules` need no warehouse."""
    return Panel({"warehouse": _usual_warehouse()}).run(command, *arguments, **options)


def _usual_warehouse() -> Path:
    return Path(environ.get("DYNPROV_WAREHOUSE") or Data.model_fields["warehouse"].default)


class Panel:
    """Banks by period, to run rules on. A method gives its command's rows, and warns of its notes."""

    def __init__(self, data: dict[str, Any]) -> None:
        self._data = data

    def run(self, command: str, /, *arguments: Any, **options: Any) -> Answer:
        """As the method of that name, but with the notes as data and not as warnings."""
        result = self._perform(command, arguments, options)
        return Answer(result.table, by_weight(result.notes))

    def _perform(self, command: str, arguments: Sequence[Any], options: dict[str, Any]) -> Result:
        if not is_analysis(command):
            raise InputError(f"no analysis {command!r}; there are {', '.join(filter(is_analysis, COMMANDS))}")
        model = module_of(command).Options
        if "panel" in self._data and not issubclass(model, Data):
            raise InputError(f"{command} does not run on a table of your own")
        positional = [option.name for option in _positional(model)]
        if len(arguments) > len(positional) or options.keys() & positional[: len(arguments)]:
            raise TypeError(
                f"{command}() takes only these by position, and each once: {', '.join(positional) or 'none'}"
            )
        given = model.spelt(dict(zip(positional, arguments, strict=False)) | options)
        given = {name: value._store if isinstance(value, Warehouse) else value for name, value in given.items()}
        own = {name: value for name, value in self._data.items() if name in model.model_fields}
        result = perform(command, own | given, is_command_line=False)
        assert result
        if result.failure:
            raise result.failure
        return result

    if TYPE_CHECKING:

        def __getattr__(self, command: str) -> Callable[..., Any]: ...


class Warehouse(Panel):
    """Each call reads the marts as they are then, or those of `release`. Bad input raises InputError."""

    def __init__(self, path: File, *, release: str | None = None) -> None:
        self.path = Path(path)
        self._store = Store(self.path.absolute(), release)
        super().__init__({"warehouse": self._store.root, "release": release})
        self.marts()

    def __repr__(self) -> str:
        release = self._store.release
        return f"Warehouse({str(self.path)!r}{f', release={release!r}' * (release is not None)})"

    def marts(self) -> list[str]:
        """The names of the published marts."""
        return self._store.read(lambda marts: marts.names)

    def mart(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """A mart, or some of its columns. Name the columns of call_items: it has thousands."""
        return self._store.read(lambda marts: marts.read(name, columns))

    def scan(self, name: str) -> pl.LazyFrame:
        """A mart as a lazy frame. It reads the release that is published when it is collected."""
        return self._store.read(lambda marts: marts.scan(name))

    def sql(self, query: str) -> pl.DataFrame:
        """Run one reading statement of DuckDB SQL, in which each mart is a view."""
        return self._store.read(lambda marts: run_query(marts, query))

    def find_bank(self, bank: str | int, level: Level | None = None) -> str:
        """The id for an RSSD id, `cert:N`, `holder:N`, `US`, or a name that fits one bank or holder."""
        return self._store.read(lambda marts: find_bank(marts, str(bank), level))

    def search_banks(self, text: str, level: Level = "bank") -> pl.DataFrame:
        """Every bank or holder that a name or id fits, largest first."""
        return self._store.read(lambda marts: search_banks(marts, text, level))

    def citation(self) -> str:
        """The line to cite for these marts."""
        return self._store.read(lambda marts: marts.manifest.citation)


def _positional(model: Any) -> list[Option]:
    return [one for one in options_of(model) if one.flag.place == "argument" or one.name in model.positional]


def _add_method(command: str) -> None:
    def method(self: Panel, /, *arguments: Any, **options: Any) -> Any:
        result = self._perform(command, arguments, options)
        for note in by_weight(result.notes):
            warnings.warn((DynprovWarning if note.is_important else BackgroundWarning)(note), stacklevel=2)
        return result.table if result.table is not None else result.file or result.text or None

    def parameter(option: Option, kind: Any) -> Parameter:
        default = Parameter.empty if option.field.is_required() else option.field.default
        return Parameter(option.name, kind, default=default)

    module = module_of(command)
    owner, first = Panel if issubclass(module.Options, Data) else Warehouse, _positional(module.Options)
    named = [option for option in options_of(module.Options) if option not in first]
    parameters = [
        Parameter("self", Parameter.POSITIONAL_ONLY),
        *(parameter(option, Parameter.POSITIONAL_OR_KEYWORD) for option in first),
        *(parameter(option, Parameter.KEYWORD_ONLY) for option in named),
    ]
    described = (f"    {option.name}: {option.field.description}" for option in (*first, *named))
    method.__name__, method.__qualname__ = command, f"{owner.__name__}.{command}"
    method.__doc__ = "\n".join([f"{module.__doc__}\n\nArgs:", *described])
    method.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    setattr(owner, command, method)


for _command in filter(is_analysis, COMMANDS):
    _add_method(_command)
