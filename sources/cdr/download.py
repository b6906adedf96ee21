"""The bulk download page: load it, choose the product, then ask for a period."""

import re
from html.parser import HTMLParser
from pathlib import Path

from dynprov.schemas.errors import InputError
from dynprov.sources.archives import check_members, is_zip, open_zip
from dynprov.sources.cdr.members import list_members, quarters_in, zip_name
from dynprov.sources.http import Client, NotListedError, PassingError, RefusedError
from dynprov.sources.text import decode_western, refuse_web_page

_PREFIX = "ctl00$MainContentHolder$"
_PRODUCT = {f"{_PREFIX}ListBox1": "ReportingSeriesSinglePeriod"}
_PERIOD_LIST = f"{_PREFIX}DatesDropDownList"


class _Page(HTMLParser):
    """A page's hidden inputs, and its periods. Their values are opaque and cannot be worked out."""

    def __init__(self, html: str) -> None:
        super().__init__()
        self.hidden: dict[str, str] = {}
        self.periods: dict[str, str] = {}
        self._in_period_list = False
        self._option: str | None = None
        self.feed(html)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        if tag == "input" and given.get("type", "").lower() == "hidden" and "name" in given:
            self.hidden[given["name"]] = given.get("value", "")
        elif tag == "select":
            self._in_period_list = given.get("name") == _PERIOD_LIST
        self._option = given.get("value") if tag == "option" and self._in_period_list else None

    def handle_data(self, data: str) -> None:
        if self._option and (match := re.fullmatch(r"\s*(0?3|0?6|0?9|12)/3[01]/(\d{4})\s*", data)):
            self.periods[f"{match[2]}Q{int(match[1]) // 3}"] = self._option


class BulkDownloads:
    def __init__(self, client: Client) -> None:
        self._client, self._url = client, client.service.url
        self._page: _Page | None = None

    def download(self, quarter: str, folder: Path) -> Path:
        page = self._page = self._page or self._open_period_list(folder / "page.html")
        if quarter not in page.periods:
            newest = max(page.periods)
            raise NotListedError(f"not listed; the newest period is {newest}", may_come=quarter > newest)
        form = {
            **page.hidden,
            "__EVENTTARGET": "",
            "__EVENTARGUMENT": "",
            **_PRODUCT,
            _PERIOD_LIST: page.periods[quarter],
            f"{_PREFIX}FormatType": "TSVRadioButton",
            f"{_PREFIX}TabStrip1$Download_0": "Download",
        }
        target = folder / zip_name(quarter)
        # The page's state serves many quarters, but may be the cause of a failure.
        self._page = None
        self._client.save(self._url, target, form=form)
        _verify(target, quarter)
        self._page = page
        return target

    def _open_period_list(self, scratch: Path) -> _Page:
        self._client.session.cookies.clear()
        try:
            self._client.save(self._url, scratch)
        except NotListedError as error:
            raise RefusedError(f"{error} for {self._url}") from error
        hidden = _Page(decode_western(scratch.read_bytes())).hidden
        choice = {"__EVENTTARGET": f"{_PREFIX}ListBox1", "__EVENTARGUMENT": "", **_PRODUCT}
        self._client.save(self._url, scratch, form=hidden | choice)
        page = _Page(decode_western(scratch.read_bytes()))
        if not page.periods:
            raise PassingError(
                "the download page lists no periods; it may have changed, or may want a browser", is_outage=True
            )
        self._client.has_worked = True
        return page


def _verify(path: Path, quarter: str) -> None:
    if not is_zip(path):
        with path.open("rb") as stream:
            refuse_web_page(stream.read(4096), path.name)
        raise InputError(f"{path.name}: the reply is not a zip")
    with open_zip(path, path.name) as archive:
        held = quarters_in(list_members(archive), path.name)
        if held != [quarter]:
            raise InputError(f"{path.name}: the reply holds {', '.join(held) or 'no Call Reports'}, not {quarter}")
    check_members(path, path.name)
