"""A warehouse's settings.toml: where and how to download, and the items that a user adds."""

import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from dynprov.schemas.catalogue import Catalogue, Item, standard_catalogue
from dynprov.schemas.declared import Strict, read_toml, validated
from dynprov.schemas.tables import staged_table, tables

Address = Annotated[str, StringConstraints(pattern=r"^https?://[^\s/]+")]
Seconds = Annotated[float, Field(ge=0, le=86_400)]
_ADDED_KINDS = ("stock", "flow", "ratio")


class Downloads(Strict):
    """Each setting can also be an environment variable, such as DYNPROV_CDR_URL, which wins."""

    cdr_url: Address = "https://cdr.ffiec.gov/public/PWS/DownloadBulkData.aspx"
    chicago_url: Address = (
        "https://www.chicagofed.org/-/media/others/banking/financial-institution-reports/commercial-bank-data"
    )
    fdic_url: Address = "https://api.fdic.gov/banks"
    fred_url: Address = "https://fred.stlouisfed.org/graph/fredgraph.csv"
    user_agent: str = "Mozilla/5.0 (compatible; dynprov)"
    stall_seconds: Annotated[Seconds, Field(gt=0)] = 300
    deadline_seconds: Annotated[Seconds, Field(gt=0)] = 1800
    tries: Annotated[int, Field(ge=1, le=20)] = 4
    backoff_seconds: Seconds = 2
    longest_wait_seconds: Seconds = 900
    pause_seconds: Seconds = 2
    page_rows: Annotated[int, Field(ge=1, le=10_000)] = 10_000


class Settings(Strict):
    downloads: Downloads = Downloads()
    items: dict[Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9]*(_[a-z0-9]+)*$")], Item] = {}

    @model_validator(mode="after")
    def _items_are_new(self) -> Self:
        standard = standard_catalogue()
        beside = (tables(standard)[name] for name in ("bank_quarters", "industry_quarters", "npl_measures"))
        columns = {name for table in (*beside, staged_table(standard)) for name in table.schema}
        replaceable = {name for name, item in standard.entries if item.optional}
        taken = {*columns, *dict(standard.entries), "period", "pooled", "index", "staged_id"} - replaceable
        for name, item in self.items.items():
            if name in taken or name.endswith(("_ytd", "_lines")) or name.startswith("absorbed_"):
                raise ValueError(f"the name {name} is taken; choose another for the item")
            if item.kind not in _ADDED_KINDS:
                raise ValueError(f"the kind of {name} must be one of {', '.join(_ADDED_KINDS)}")
            texts = [era.text(forms) or "" for era in item.call for forms in ("foreign", "domestic")]
            if "kind" not in item.model_fields_set and any("RIAD" in text for text in texts):
                raise ValueError(f'{name} uses RIAD codes, which are mostly year to date; say kind = "flow" or "stock"')
        standard.extended(self.items)
        return self

    @property
    def catalogue(self) -> Catalogue:
        return standard_catalogue().extended(self.items)


def load_settings(path: Path) -> Settings:
    settings = validated(Settings, read_toml(path) if path.exists() else {}, path)
    variables = {name: os.environ.get(f"DYNPROV_{name.upper()}") for name in Downloads.model_fields}
    overrides = {name: value for name, value in variables.items() if value}
    downloads = validated(Downloads, settings.downloads.model_dump() | overrides, "DYNPROV_ environment variables")
    return settings.model_copy(update={"downloads": downloads})
