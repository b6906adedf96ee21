"""Copy the example tables, scenarios and programs to a folder."""

from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field

from dynprov.reports.screen import print_result
from dynprov.schemas import options as declaring
from dynprov.schemas.errors import InputError
from dynprov.warehouse.files import copy_folder, local_path, new_folder


class Options(declaring.Options):
    example: ClassVar = "my-examples"
    gives_table: ClassVar = False
    folder: Annotated[Path, declaring.Flag(place="argument")] = Field(Path("examples"), description="A new folder.")


def run(options: Options) -> None:
    if local_path(options.folder).exists():
        raise InputError(f"{options.folder} is there already; name a new folder")
    with new_folder(options.folder):
        copy_folder(declaring.examples_folder(), options.folder, without=(".", "__"))
    print_result(f"Wrote {options.folder}")
