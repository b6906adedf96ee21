"""Options that name a user's own files, and say how each is read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, InstanceOf

from dynprov.analyses.data import SERIES_KINDS, Origin
from dynprov.analyses.layouts import Layouts
from dynprov.analyses.options import FromRelease
from dynprov.schemas.errors import InputError
from dynprov.schemas.options import InputFile, as_many, option, options_of
from dynprov.sources.tables.frames import as_parquet
from dynprov.sources.tables.layout import Described, SavedAs, TableFile

# The options that name no file to be read.
_NOT_INPUTS = ("warehouse", "layout", "write_layout", "write_scenario", "rule", "rules")


@dataclass(frozen=True)
class Frame:
    """A table from Python, as it was when it was given."""

    parquet: bytes


def _file_or_frame(table: Any) -> object:
    return table if isinstance(table, str | PathLike | Frame) else Frame(as_parquet(table))


def _several(given: Any) -> Sequence[object]:
    return given if isinstance(given, list | tuple) else [given]


FileOrFrame = Annotated[InputFile | InstanceOf[Frame], BeforeValidator(_file_or_frame)]


def as_file(table: Path | Frame) -> TableFile:
    return TableFile(table) if isinstance(table, Path) else TableFile(Path("the frame"), parquet=table.parquet)


class Describing(Described):
    title: ClassVar[str] = Described.title
    layout: Annotated[tuple[InputFile | dict[str, Any], ...], BeforeValidator(_several)] = option(
        (), "Say all this, and more, of one file or of each.", metavar="FILE.toml"
    )

    @property
    def main_files(self) -> list[TableFile]:
        """Those that the flags describe. With none, they describe every file that is read."""
        return []

    @property
    def layouts(self) -> Layouts:
        named = [*self._inputs(), *(file.path for file in self.main_files)]
        flags = {name: value for name, value in self.given(Described).items() if value not in (None, False, (), {})}
        if not named and (
            idle := [
                one
                for one in options_of(Describing)
                if one.name not in SavedAs.model_fields and getattr(self, one.name)
            ]
        ):
            raise InputError(f"{idle[0].flags[0]} describes a file given with --panel, or a series of your own")
        return Layouts.of(self.layout, flags, self.main_files, named)

    def _inputs(self) -> Iterator[Path]:
        for name in self.model_fields_set - {*_NOT_INPUTS}:
            values = as_many(value) if not isinstance(value := getattr(self, name), Mapping) else ()
            yield from (Path(one) for one in values if isinstance(one, Path) or (one and name in SERIES_KINDS))


class WarehouseData(Describing, FromRelease):
    @property
    def origin(self) -> Origin:
        return Origin(self.warehouse, self.layouts, self.release)


class Data(WarehouseData):
    """A warehouse, or the user's own table."""

    title: ClassVar[str] = "Data"
    panel: Annotated[tuple[FileOrFrame, ...], BeforeValidator(_several)] = option(
        (), "Read your own table, not the warehouse. Several are joined.", metavar="FILE"
    )

    @property
    def main_files(self) -> list[TableFile]:
        return [as_file(table) for table in self.panel]
