"""Copy the example tables, scenarios and programs to a folder."""

from pathlib import Path

from dynprov.reports.screen import print_result
from dynprov.schemas.errors import InputError
from dynprov.schemas.options import BaseOptions, examples_folder, option
from dynprov.warehouse.files import copy_folder, local_path, new_folder


class Options(BaseOptions):
    example = "my-examples"
    gives_table = False
    folder: Path = option(Path("examples"), "A new folder.", place="argument")


def run(options: Options) -> None:
    if local_path(options.folder).exists():
        raise InputError(f"{options.folder} is there already; name a new folder")
    with new_folder(options.folder):
        copy_folder(examples_folder(), options.folder, without=(".", "__"))
    print_result(f"Wrote {options.folder}")
