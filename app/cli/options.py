"""Options that several commands share. A parameter whose type is a dataclass stands for its fields."""

import dataclasses
import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import typer
from typer import Option

from dynprov.cli.helping import OWN_OPTIONS, PURPOSES, Command, Commands
from dynprov.schemas.errors import InputError

if TYPE_CHECKING:
    from dynprov.analyses.data import Origin
    from dynprov.sources.tables.grid import Dialect

app = typer.Typer(
    help="What US banks would have held under dynamic loan-loss provisioning. Start with `dynprov demo`.",
    cls=Commands,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

DEFAULT_WAREHOUSE = Path("data")
_WRITTEN = ("output", "warehouse", "charts", "into", "write_scenario", "folder")
Warehouse = Annotated[Path, Option(envvar="DYNPROV_WAREHOUSE", metavar="DIR", help="The warehouse's folder.")]
Banks = Annotated[
    list[str] | None, Option("--bank", metavar="ID", help="RSSD id, cert:N, holder:N, US or a name. Repeatable.")
]
ScenarioName = Annotated[str, Option(metavar="NAME", help="Which published scenario's fund.")]


def command(purpose: str, example: str = "") -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a command, with each dataclass parameter spread into options under that class's `title`."""
    return partial(_register, PURPOSES[purpose], example)


def _register(purpose: str, example: str, function: Callable[..., None]) -> Callable[..., None]:
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)}

    def spread(**given: Any) -> None:
        given |= {name: packaged(path) for name, path in given.items() if name not in _WRITTEN}
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})
        try:
            function(**given)
        except BrokenPipeError:
            # The reader, such as `head`, has had enough. Python must not flush to it on the way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    flat = [
        part
        for name, p in own.items()
        for part in (inspect.signature(groups[name]).parameters.values() if name in groups else [p])
    ]
    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in flat]
    spread.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    spread.sections = {  # type: ignore[attr-defined]
        name: getattr(base, "title", OWN_OPTIONS)
        for group in groups.values()
        for base in group.__mro__
        for name in inspect.get_annotations(base)
    }
    app.command(function.__name__, help=function.__doc__, cls=Command, epilog=example, rich_help_panel=purpose)(spread)
    return function


def examples_folder() -> Path:
    return Path(str(resources.files("dynprov.examples")))


def packaged(value: Any) -> Any:
    """Where there is no folder `examples`, a path inside it means the package's own example."""
    if isinstance(value, list):
        return [packaged(one) for one in value]
    if not isinstance(value, Path) or value.parts[:1] != ("examples",) or Path("examples").exists():
        return value
    own = examples_folder().joinpath(*value.parts[1:])
    return own if own.exists() else value


def pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    """Repeated NAME=VALUE options."""
    if wrong := [text for text in texts or () if "=" not in text]:
        raise InputError(f"{flag} {wrong[0]}: write it as NAME=VALUE")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in texts or ())}


@dataclass
class Output:
    title: ClassVar = "Output"
    format: Annotated[
        Literal["table", "csv", "json"] | None, Option(help="Default: table, or as --output's name ends.")
    ] = None
    output: Annotated[Path | None, Option(metavar="FILE", help="Write here, not to stdout.")] = None
    wide: Annotated[bool, Option("--wide", help="In a table, show every column, and amounts in thousands.")] = False


@dataclass
class FileDialect:
    title: ClassVar = "How a file was saved"
    decimal: Annotated[Literal[".", ","] | None, Option(help="Decimal mark, where a file does not show it.")] = None
    date_order: Annotated[Literal["dmy", "mdy"] | None, Option(help="How to read a date like 03/06/2009.")] = None
    encoding: Annotated[str | None, Option(metavar="NAME", help="Encoding of a text file, such as cp1251.")] = None
    sheet: Annotated[str | None, Option(metavar="NAME", help="Which sheet of a workbook.")] = None
    epoch: Annotated[
        Literal["1900", "1904", "1960", "1970"] | None, Option(help="The year from which a number of days counts.")
    ] = None

    def dialect(self) -> "Dialect":
        from dynprov.sources.tables.grid import Dialect

        return Dialect(
            self.decimal, self.date_order, self.encoding, self.sheet, int(self.epoch) if self.epoch else None
        )


@dataclass
class Data(FileDialect):
    title: ClassVar = "Data: the warehouse, or your own table"
    warehouse: Warehouse = DEFAULT_WAREHOUSE
    panel: Annotated[Path | None, Option(metavar="FILE", help="Read your own table, not the warehouse.")] = None
    column: Annotated[list[str] | None, Option(metavar="OURS=YOURS", help="Map a column of --panel. Repeatable.")] = (
        None
    )
    frequency: Annotated[Literal["month", "quarter", "year"] | None, Option(help="What a period of --panel is.")] = None
    year_to_date: Annotated[
        bool, Option("--year-to-date", "--ytd", help="The flows of --panel add up through each year.")
    ] = False
    year_end: Annotated[
        int | None, Option(min=1, max=12, metavar="MONTH", help="The last month of the year of --year-to-date.")
    ] = None
    costs: Annotated[
        Literal["positive", "negative"] | None, Option(help="The sign with which --panel shows a cost.")
    ] = None
    without: Annotated[
        list[str] | None, Option(metavar="NAME", help="Leave this bank or category out of --panel. Repeatable.")
    ] = None
    keep_totals: Annotated[
        bool, Option("--keep-totals", help="Keep a row of --panel that looks like the sum of the others.")
    ] = False

    def origin(self) -> "Origin":
        from dynprov.analyses.data import Origin
        from dynprov.schemas.periods import Frequency
        from dynprov.sources.tables.panel import TableFile

        own = {name: getattr(self, name) for name in ("year_to_date", "year_end", "costs", "without", "keep_totals")}
        given = {name: value for name, value in own.items() if value}
        if self.panel is None:
            if flags := [*(name for name in ("column", "frequency") if getattr(self, name)), *given]:
                raise InputError(f"--{flags[0].replace('_', '-')} describes a file given with --panel")
            return Origin(self.warehouse, None, self.dialect())
        frequency = Frequency[self.frequency.upper()] if self.frequency else None
        table = TableFile(self.panel, self.dialect(), pairs(self.column, "--column"), frequency, **given)
        return Origin(self.warehouse, table, self.dialect())
