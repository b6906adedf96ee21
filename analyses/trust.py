"""Let builds run a rule's code from a warehouse. Read the file first."""

from typing import Annotated, ClassVar

from pydantic import Field

from dynprov.analyses import own_rules
from dynprov.analyses.results import Result
from dynprov.schemas import options as declaring
from dynprov.schemas.options import Flag, InputFile


class Options(declaring.Options):
    example: ClassVar = "data/scenarios/mine.rule.py"
    gives_table: ClassVar = False
    file: Annotated[InputFile, Flag(metavar="FILE.py", place="argument")] = Field(description="The rule's source.")


def run(options: Options) -> Result:
    checksum = own_rules.trust(own_rules.read_code(options.file))
    return Result(text=f"Trusted {options.file}, for as long as its SHA-256 is {checksum}.")
