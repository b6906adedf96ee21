"""A warehouse's settings.toml: where and how to download, and the items that a user adds."""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, SecretStr, StringConstraints, model_validator

from dynprov.schemas.catalogue import Catalogue, Item, standard_catalogue
from dynprov.schemas.declared import Strict, read_toml, validated
from dynprov.schemas.tables import staged_table, tables

Address = Annotated[str, StringConstraints(pattern=r"^https?://[^\s/]+")]
Seconds = Annotated[float, Field(ge=0, le=86_400)]
Limit = Annotated[float, Field(gt=0, le=86_400)]
Header = Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"^[ -~]+$")]
SERVICES = ("cdr", "chicago", "fdic", "fred")
_FRED_SECONDS, _WAITS = 20, ("patience_seconds", "stall_seconds")
_ADDED_KINDS = ("stock", "flow", "ratio")


@dataclass(frozen=True)
class Service:
    """How to talk to one service. With no `user_agent`, the HTTP library gives its own."""

    name: str
    url: str
    user_agent: str | None
    patience_seconds: float
    stall_seconds: float
    deadline_seconds: float


class Downloads(Strict):
    """Each setting can also be an environment variable, such as DYNPROV_CDR_URL, which wins.

    A setting that starts with a service's name takes the place of the general one.
    """

    user_agent: Header = "Mozilla/5.0 (compatible; dynprov)"
    patience_seconds: Limit = 25
    stall_seconds: Limit = 300
    deadline_seconds: Limit = 1800
    tries: Annotated[int, Field(ge=1, le=20)] = 4
    backoff_seconds: Seconds = 2
    longest_wait_seconds: Seconds = 900
    pause_seconds: Seconds = 2
    page_rows: Annotated[int, Field(ge=1, le=10_000)] = 10_000

    cdr_url: Address = "https://cdr.ffiec.gov/public/PWS/DownloadBulkData.aspx"
    cdr_user_agent: Header | None = None
    cdr_patience_seconds: Limit | None = None
    cdr_stall_seconds: Limit | None = None
    cdr_deadline_seconds: Limit | None = None

    chicago_url: Address = (
        "https://www.chicagofed.org/-/media/others/banking/financial-institution-reports/commercial-bank-data"
    )
    chicago_user_agent: Header | None = None
    chicago_patience_seconds: Limit | None = None
    chicago_stall_seconds: Limit | None = None
    chicago_deadline_seconds: Limit | None = None

    fdic_url: Address = "https://api.fdic.gov/banks"
    fdic_api_key: SecretStr | None = None
    fdic_user_agent: Header | None = None
    fdic_patience_seconds: Limit | None = None
    fdic_stall_seconds: Limit | None = None
    fdic_deadline_seconds: Limit | None = None

    fred_url: Address = "https://fred.stlouisfed.org/graph/fredgraph.csv"
    fred_user_agent: Header | None = None
    fred_patience_seconds: Limit | None = None
    fred_stall_seconds: Limit | None = None
    fred_deadline_seconds: Limit | None = None

    def service(self, name: str) -> Service:
        general = {one.name: getattr(self, one.name, None) for one in fields(Service)[1:]}
        if name == "fred":
            # FRED is reported never to answer a browser's agent. Its files are small, and no run needs them.
            general |= {"user_agent": None, **{key: min(getattr(self, key), _FRED_SECONDS) for key in _WAITS}}
        chosen: dict[str, Any] = {key: getattr(self, f"{name}_{key}") or value for key, value in general.items()}
        return Service(name, **chosen)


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
    downloads = validated(Downloads, dict(settings.downloads) | overrides, "DYNPROV_ environment variables")
    return settings.model_copy(update={"downloads": downloads})


def without_secrets(path: Path) -> bytes:
    """A settings file as it may be kept or shared."""
    import tomli_w

    document = read_toml(path)
    has_key = document.get("downloads", {}).pop("fdic_api_key", None)
    return tomli_w.dumps(document).encode() if has_key else path.read_bytes()
