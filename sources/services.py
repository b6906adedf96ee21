"""The four services, and the three of them that take plain GET requests."""

import json
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

from dynprov.schemas.catalogue import Source
from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import quarter_end
from dynprov.schemas.settings import SERVICES, Downloads
from dynprov.sources import chicago, fdic, fred
from dynprov.sources.archives import check_members, is_zip
from dynprov.sources.cdr.download import BulkDownloads
from dynprov.sources.http import Client, DownloadError, Meter, NotListedError, PassingError, RefusedError
from dynprov.sources.text import refuse_web_page

# More institutions than have ever filed in one quarter, ten times over.
_MOST_FDIC_ROWS = 200_000

_TRIALS: dict[str, tuple[str, dict[str, str], bytes]] = {
    "cdr": ("", {}, b"__VIEWSTATE"),
    "chicago": ("/call8703-zip.zip", {}, b"PK\x03\x04"),
    "fdic": ("/financials", {"filters": "REPDTE:20091231", "fields": "CERT", "limit": "1", "offset": "0"}, b'"total"'),
    "fred": ("", {"id": fred.GDP}, fred.GDP.encode()),
}


class Services:
    """The connections of one run. Each download is one try, whose error says whether another is due."""

    def __init__(self, settings: Downloads, meter: Meter) -> None:
        self._clients = {name: Client(settings, name, meter) for name in SERVICES}
        self._bulk = BulkDownloads(self._clients["cdr"])

    def close(self) -> None:
        for client in self._clients.values():
            client.session.close()

    def refuse_if_down(self, service: str) -> None:
        self._clients[service].refuse_if_down()

    def has_worked(self, service: str) -> bool:
        return self._clients[service].has_worked

    def try_out(self, service: str) -> None:
        """One small request, whose reply must begin as the real ones do."""
        client = self._clients[service]
        path, query, mark = _TRIALS[service]
        key = _fdic_key(client) if service == "fdic" else {}
        if mark not in client.peek(client.service.url.rstrip("/") + path, query | key):
            advice = f"check the settings {service}_url and {service}_user_agent"
            raise DownloadError(f"the reply is not the service's, and may be a filter's page; {advice}")

    def download_quarter(self, source: Source, quarter: str, folder: Path, fdic_fields: Collection[str]) -> Path:
        client = self._clients[source]
        downloads = {
            "cdr": partial(self._bulk.download, quarter, folder),
            "chicago": partial(_download_chicago, client, quarter, folder),
            "fdic": partial(_download_fdic, client, quarter, folder, fdic_fields),
        }
        return client.attempt(downloads[source])

    def download_series(self, series: str, folder: Path) -> Path:
        client = self._clients["fred"]
        return client.attempt(partial(_download_series, client, series, folder))


def _download_chicago(client: Client, quarter: str, folder: Path) -> Path:
    target = folder / f"call{quarter_end(quarter):%y%m}-zip.zip"
    client.save(f"{client.service.url.rstrip('/')}/{target.name}", target)
    with target.open("rb") as stream:
        refuse_web_page(stream.read(4096), target.name)
    if is_zip(target):
        check_members(target, target.name)
    chicago.quarter_in(target, target.name)
    return target


def _download_fdic(client: Client, quarter: str, folder: Path, fields: Collection[str]) -> Path:
    """Every page of a quarter, joined into one file whose bytes change only when the figures do."""
    day = f"{quarter_end(quarter):%Y%m%d}"
    query = {
        "filters": f"REPDTE:{day}",
        "fields": ",".join([*fdic.IDENTITY_FIELDS, *sorted(fields)]),
        "sort_by": "CERT",
        "sort_order": "ASC",
        "limit": str(client.settings.page_rows),
        "format": "json",
    }
    records: list[dict[str, Any]] = []
    first_meta = None
    while True:
        meta, rows = _fdic_page(client, query | {"offset": str(len(records))}, folder / "page.json")
        first_meta, client.has_worked = first_meta or meta, True
        if meta != first_meta:
            raise PassingError("the FDIC's data changed between two pages")
        records += rows
        if len(records) >= meta[0] or not rows:
            break
    if meta[0] == 0:
        raise NotListedError("no records for that date", may_come=True)
    distinct = len({record.get("CERT") for record in records if str(record.get("REPDTE")) == day})
    if not distinct == len(records) == meta[0]:
        raise DownloadError(f"the API counts {meta[0]:,} banks, but its pages held {distinct:,} different ones")
    target = folder / fdic.download_name(quarter)
    document = {"meta": {"total": meta[0], "parameters": {"filters": query["filters"]}}, "data": records}
    target.write_text(json.dumps(document, sort_keys=True, separators=(",", ":")))
    return target


def _fdic_key(client: Client) -> dict[str, str]:
    key = client.settings.fdic_api_key
    return {"api_key": key.get_secret_value()} if key else {}


def _fdic_page(client: Client, query: dict[str, str], scratch: Path) -> tuple[tuple[int, str], list[dict[str, Any]]]:
    """The reply's total and the name of its snapshot, and its records."""
    try:
        client.save(f"{client.service.url.rstrip('/')}/financials", scratch, query=query | _fdic_key(client))
    except NotListedError as error:
        raise RefusedError(f"{error} for {client.service.url}") from error
    try:
        reply = json.loads(scratch.read_bytes())
        total = int(reply["meta"]["total"])
        snapshot = str((reply["meta"].get("index") or {}).get("name"))
        records = [dict(element["data"]) for element in reply["data"]]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise PassingError("the reply is not the API's JSON") from error
    if total > _MOST_FDIC_ROWS:
        raise DownloadError(f"the API counts {total:,} banks in one quarter, over the limit of {_MOST_FDIC_ROWS:,}")
    return (total, snapshot), records


def _download_series(client: Client, series: str, folder: Path) -> Path:
    target = folder / f"{series}.csv"
    client.save(client.service.url, target, query={"id": series})
    if series not in (held := fred.read_us_series(target, target.name)):
        raise InputError(f"{target.name}: the reply holds {', '.join(held)}")
    return target
