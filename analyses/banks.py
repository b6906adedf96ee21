"""Find the id of a bank or a holding company."""

from typing import Annotated, ClassVar

from pydantic import Field

from dynprov.analyses.options import FromRelease
from dynprov.analyses.results import Result, View
from dynprov.schemas.options import Flag, Text
from dynprov.transforms.provisioning.settings import AtLevel
from dynprov.warehouse.banks import search_banks

BANKS = View("bank_id name assets last_quarter state banks first_quarter fdic_cert")


class Options(FromRelease, AtLevel):
    example: ClassVar = "bank --level bank"
    text: Annotated[Text, Flag(place="argument")] = Field(description="Part of a name, an RSSD id, or cert:N.")


def run(options: Options) -> Result:
    return Result(options.store.read(lambda marts: search_banks(marts, options.text, options.level)), view=BANKS)
