"""Options that name a warehouse, and parts of it."""

from typing import Annotated, ClassVar

from dynprov.schemas.declared import declared
from dynprov.schemas.options import InWarehouse, Texts, option
from dynprov.transforms.provisioning.rules import DEFAULT_RULE
from dynprov.warehouse.store import Store

BANK_HELP = "An RSSD id, cert:N, holder:N, US or a name."
Banks = Annotated[Texts, option((), BANK_HELP, "--bank", "ID")]
Quarters = Annotated[Texts, option((), "Only this quarter, year or range.", "--quarter", "QUARTER")]
Published = Annotated[str, option(DEFAULT_RULE, "Which published scenario's fund.", metavar="NAME")]
ReleaseId = Annotated[str, option(..., "As `dynprov releases` lists it.", metavar="ID", place="argument")]


def mart_names() -> list[str]:
    return list(declared("tables")["tables"])


class FromRelease(InWarehouse):
    title: ClassVar[str] = "Data"
    release: str | None = option(None, "Read the marts as this release published them.", metavar="ID")

    @property
    def store(self) -> Store:
        return Store(self.warehouse, self.release)
