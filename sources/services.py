"""The four services, and the three of them that take plain GET requests."""

import json
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any

from dynprov.schemas.catalogue import Source
from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import quarter_end
from dynprov.schemas.settings import Downloads
from dynprov.sources import chicago, fdic, fred
from dynprov.sources.archives import check_members, is_zip
from dynprov.sources.cdr.download import BulkDownloads
from dynprov.sources.http import Client, DownloadError, Meter, NotListedError, PassingError
from dynprov.sources.text import refuse_web_page

# More institutions than have ever filed in one quarter, ten times over.
_MOST_FDIC_ROWS = 200_000


class Services:
    """The connections of one run. Each download is one try, whose error says whether another is due."""

    def __init__(self, settings: Downloads, meter: Meter) -> None:
        self._clients = {name: Client(settings, meter) for name in ("cdr", "chicago", "fdic", "fred")}
        self._bulk = BulkDownloads(self._clients["cdr"])

    def close(self) -> None:
        for client in self._clients.values():
            client.session.close()

    def refuse_if_down(self, source: Source) -> None:
        if self._clients[source].is_down:
            raise DownloadError("not asked, as it has stopped answering")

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
    client.save(f"{client.settings.chicago_url.rstrip('/')}/{target.name}", target)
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
        first_meta = first_meta or meta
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


def _fdic_page(client: Client, query: dict[str, str], scratch: Path) -> tuple[tuple[int, str], list[dict[str, Any]]]:
    """The reply's total and the name of its snapshot, and its records."""
    try:
        client.save(f"{client.settings.fdic_url.rstrip('/')}/financials", scratch, query=query)
    except NotListedError as error:
        raise DownloadError(f"{error} for {client.settings.fdic_url}") from error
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
    client.save(client.settings.fred_url, target, query={"id": series})
    if (name := fred.read_series(target, target.name).name) != series:
        raise InputError(f"{target.name}: the reply holds {name}")
    return target
