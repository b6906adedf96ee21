"""BankFind's API. Each download joins its replies into one file, which has nothing but the data."""

from collections.abc import Collection, Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json

from dynprov.schemas.catalogue import EventList
from dynprov.schemas.periods import quarter_end
from dynprov.sources.fdic import events, financials
from dynprov.sources.fdic.replies import PAGE_LIMIT
from dynprov.sources.http import Client, DownloadError, NotListedError, PassingError, RefusedError

Records = list[dict[str, Any]]
# More than have ever filed in one quarter, or merged in one way, ten times over.
_MOST_ROWS = 200_000
_FIRST_EVENT = date(1984, 1, 1)


def key(client: Client) -> dict[str, str]:
    secret = client.settings.fdic_api_key
    return {"api_key": secret.get_secret_value()} if secret else {}


def download_quarter(client: Client, quarter: str, folder: Path, fields: Collection[str]) -> Path:
    day, target = f"{quarter_end(quarter):%Y%m%d}", folder / financials.download_name(quarter)
    query = {
        "filters": f"REPDTE:{day}",
        "fields": ",".join([*financials.IDENTITY_FIELDS, *sorted(fields)]),
        "sort_by": "CERT",
        "sort_order": "ASC",
    }
    total, records = _all_pages(client, "financials", query, client.settings.page_rows, target)
    if total == 0:
        raise NotListedError("no records for that date", may_come=True)
    distinct = len({record.get("CERT") for record in records if str(record.get("REPDTE")) == day})
    if not distinct == len(records) == total:
        raise DownloadError(f"the API counts {total:,} banks, but its pages held {distinct:,} different ones")
    return _written(target, records, query["filters"])


def download_list(client: Client, kind: EventList, folder: Path, until: date) -> Path:
    """Every failure; or every merger up to a day, since later ones would only make releases that change nothing."""
    target = folder / events.download_name(kind)
    if kind == "history":
        spans = (_history(client, code, _FIRST_EVENT, until, target) for code in events.MERGER_KINDS)
        records = [record for span in spans for record in span]
    else:
        total, records = _all_pages(client, kind, {"fields": _fields(kind)}, PAGE_LIMIT, target)
        if not len({record.get("ID") for record in records}) == len(records) == total:
            raise DownloadError(f"the API counts {total:,} {kind}, but its pages did not hold them once each")
    if not records:
        raise DownloadError("the API lists none")
    distinct = {to_json(record): record for record in (dict(sorted(record.items())) for record in records)}
    _written(target, [distinct[text] for text in sorted(distinct)], "")
    events.read_list(kind, target, target.name)
    return target


def _fields(kind: EventList) -> str:
    return ",".join(events.LAYOUTS[kind].fields)


def history_query(code: int, first: date, last: date) -> dict[str, str]:
    return {"filters": f'CHANGECODE:{code} AND EFFDATE:["{first}" TO "{last}"]', "fields": _fields("history")}


def _history(client: Client, code: int, first: date, last: date, scratch: Path) -> Records:
    """Events have no unique order, so offsets may skip some. The dates are halved until each reply is whole."""
    (total, _), records = _page(client, "history", history_query(code, first, last), PAGE_LIMIT, 0, scratch)
    if len(records) < total and first < last:
        records = [record for half in _halves(first, last) for record in _history(client, code, *half, scratch)]
    if len(records) != total:
        raise PassingError(f"the API counts {total:,} events {code} from {first} to {last}, but gave {len(records):,}")
    return records


def _halves(first: date, last: date) -> Iterator[tuple[date, date]]:
    middle = first + timedelta((last - first).days // 2)
    yield from ((first, middle), (middle + timedelta(1), last))


def _all_pages(client: Client, path: str, query: dict[str, str], limit: int, scratch: Path) -> tuple[int, Records]:
    records: Records = []
    first_meta = None
    while True:
        meta, rows = _page(client, path, query, limit, len(records), scratch)
        if meta != (first_meta := first_meta or meta):
            raise PassingError("the FDIC's data changed between two pages")
        records += rows
        if len(records) >= meta[0] or not rows:
            return meta[0], records


def _page(
    client: Client, path: str, query: dict[str, str], limit: int, offset: int, scratch: Path
) -> tuple[tuple[int, str], Records]:
    """The reply's total and the name of its snapshot, and its records."""
    url, paging = f"{client.service.url.rstrip('/')}/{path}", {"limit": str(limit), "offset": str(offset)}
    try:
        client.save(url, scratch, query=query | paging | {"format": "json"} | key(client))
    except NotListedError as error:
        raise RefusedError(f"{error} for {url}") from error
    try:
        reply = from_json(scratch.read_bytes())
        total = int(reply["meta"]["total"])
        snapshot = str((reply["meta"].get("index") or {}).get("name"))
        records = [dict(element["data"]) for element in reply["data"]]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise PassingError("the reply is not the API's JSON") from error
    if total > _MOST_ROWS:
        raise DownloadError(f"the API counts {total:,} records, over the limit of {_MOST_ROWS:,}")
    client.has_worked = True
    return (total, snapshot), records


def _written(target: Path, records: Records, filters: str) -> Path:
    document = {"meta": {"total": len(records), "parameters": {"filters": filters}}, "data": records}
    target.write_bytes(to_json(document))
    return target
