"""Let builds run a rule's code from a warehouse. Read the file first."""

from dynprov.analyses import own_rules
from dynprov.analyses.results import Result
from dynprov.schemas.options import BaseOptions, InputFile, option


class Options(BaseOptions):
    example = "data/scenarios/mine.rule.py"
    gives_table = False
    file: InputFile = option(..., "The rule's source.", metavar="FILE.py", place="argument")


def run(options: Options) -> Result:
    checksum = own_rules.trust(own_rules.read_code(options.file))
    return Result(text=f"Trusted {options.file}, for as long as its SHA-256 is {checksum}.")
