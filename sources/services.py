"""The four services behind one door, and the two of them that take one plain GET."""

from collections.abc import Collection
from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dynprov.schemas.catalogue import EventList, Source
from dynprov.schemas.errors import InputError
from dynprov.schemas.periods import quarter_end
from dynprov.schemas.settings import SERVICES, Downloads
from dynprov.sources import chicago, fred
from dynprov.sources.archives import is_zip, open_zip
from dynprov.sources.cdr.download import BulkDownloads
from dynprov.sources.fdic import download as fdic
from dynprov.sources.http import Client, DownloadError, Meter
from dynprov.sources.text import refuse_web_page


class Trial(NamedTuple):
    """One small request, a mark that the real reply has near its start, and what a run does without it."""

    service: str
    path: str
    query: dict[str, str]
    mark: bytes
    without: str


_ONE_ROW = {"limit": "1", "offset": "0"}
TRIALS = {
    "cdr": Trial(
        "cdr", "", {}, b"__VIEWSTATE", "quarters from 2001 come from the FDIC; or pass zips from a browser to --input"
    ),
    "chicago": Trial("chicago", "/call8703-zip.zip", {}, b"PK\x03\x04", "quarters to 2000 come from the FDIC"),
    "fdic": Trial(
        "fdic",
        "/financials",
        {"filters": "REPDTE:20091231", "fields": "CERT", **_ONE_ROW},
        b'"total"',
        "there is no second source, and no thrifts before 2012",
    ),
    "fdic history": Trial(
        "fdic",
        "/history",
        fdic.history_query(223, date(2005, 1, 1), date(2009, 12, 31)) | _ONE_ROW,
        b'"OUT_CERT"',
        "no mergers are known, and a pooled year may count twice; give --mergers the NIC file",
    ),
    "fdic failures": Trial(
        "fdic",
        "/failures",
        {"fields": "CERT,FAILDATE", **_ONE_ROW},
        b'"FAILDATE"',
        "the mart failures is empty; or pass the failed bank list to --input",
    ),
    "fred": Trial(
        "fred",
        "",
        {"id": fred.GDP},
        fred.GDP.encode(),
        "pass GDPC1 and USREC to --input, or triggers have no GDP or recessions",
    ),
}


class Services:
    """The connections of one run. Each download is one try, whose error says whether another is due.

    Different services may be asked at once, but each only from one thread at a time.
    """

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

    def try_out(self, trial: Trial) -> None:
        name, client = trial.service, self._clients[trial.service]
        key = fdic.key(client) if name == "fdic" else {}
        if trial.mark not in client.peek(client.service.url.rstrip("/") + trial.path, trial.query | key):
            advice = f"check the settings {name}_url and {name}_user_agent"
            raise DownloadError(f"the reply is not the service's, and may be a filter's page; {advice}")

    def download_quarter(self, source: Source, quarter: str, folder: Path, fdic_fields: Collection[str]) -> Path:
        client = self._clients[source]
        downloads = {
            "cdr": partial(self._bulk.download, quarter, folder),
            "chicago": partial(_download_chicago, client, quarter, folder),
            "fdic": partial(fdic.download_quarter, client, quarter, folder, fdic_fields),
        }
        return client.attempt(downloads[source])

    def download_list(self, kind: EventList, folder: Path, until: date) -> Path:
        client = self._clients["fdic"]
        return client.attempt(partial(fdic.download_list, client, kind, folder, until))

    def download_series(self, series: str, folder: Path) -> Path:
        client = self._clients["fred"]
        return client.attempt(partial(_download_series, client, series, folder))


def _download_chicago(client: Client, quarter: str, folder: Path) -> Path:
    """A zip that opens has come to its end. What it holds is for staging to judge: another try would bring the same."""
    target = folder / f"call{quarter_end(quarter):%y%m}-zip.zip"
    client.save(f"{client.service.url.rstrip('/')}/{target.name}", target)
    with target.open("rb") as stream:
        refuse_web_page(stream.read(4096), target.name)
    if is_zip(target):
        with open_zip(target, target.name):
            pass
    else:
        chicago.quarter_in(target, target.name)
    return target


def _download_series(client: Client, series: str, folder: Path) -> Path:
    target = folder / f"{series}.csv"
    client.save(client.service.url, target, query={"id": series})
    if series not in (held := fred.read_us_series(target, target.name)):
        raise InputError(f"{target.name}: the reply holds {', '.join(held)}")
    return target
