"""Find the id of a bank or a holding company."""

from dynprov.analyses.options import FromRelease
from dynprov.analyses.results import Result, View
from dynprov.schemas.options import Text, option
from dynprov.transforms.provisioning.settings import AtLevel
from dynprov.warehouse.banks import search_banks

BANKS = View("bank_id name assets last_quarter state banks first_quarter fdic_cert")


class Options(FromRelease, AtLevel):
    example = "bank --level bank"
    text: Text = option(..., "Part of a name, an RSSD id, or cert:N.", place="argument")


def run(options: Options) -> Result:
    return Result(options.store.read(lambda marts: search_banks(marts, options.text, options.level)), view=BANKS)
