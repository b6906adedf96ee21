"""Options that name a warehouse, and parts of it."""

from typing import Annotated, ClassVar

from pydantic import Field

from dynprov.schemas.declared import declared
from dynprov.schemas.options import Flag, InWarehouse, Text, Texts
from dynprov.warehouse.store import Store

BANK_HELP = "An RSSD id, cert:N, holder:N, US or a name."
Bank = Annotated[Text | None, Flag(metavar="ID")]
Banks = Annotated[Texts, Flag("--bank", metavar="ID"), Field(description=BANK_HELP)]
Quarters = Annotated[
    Texts, Flag("--quarter", metavar="QUARTER"), Field(description="Only this quarter, year or range.")
]
Published = Annotated[str, Flag(metavar="NAME"), Field(description="Which published scenario's fund.")]
ReleaseId = Annotated[str, Flag(metavar="ID", place="argument"), Field(description="As `dynprov releases` lists it.")]


def mart_names() -> list[str]:
    return list(declared("tables")["tables"])


class FromRelease(InWarehouse):
    title: ClassVar[str] = "Data"
    release: Annotated[str | None, Flag(metavar="ID")] = Field(
        None, description="Read the marts as this release published them."
    )

    @property
    def store(self) -> Store:
        return Store(self.warehouse, self.release)
