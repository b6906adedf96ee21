"""Downloading politely: to disk, within limits, and again after a failure that may pass."""

import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TypeVar

import requests
import urllib3

from dynprov.schemas import limits
from dynprov.schemas.errors import DynprovError, InputError
from dynprov.schemas.settings import Downloads

Value = TypeVar("Value")
Meter = Callable[[str], AbstractContextManager[Callable[[int, int | None], None]]]
_CONNECT_SECONDS = 20
# After this many downloads on end without an answer, a service is left alone for the rest of the run.
_OUTAGES_BEFORE_GIVING_UP = 2
_CHUNK_BYTES = 256 * 1024


class DownloadError(DynprovError):
    """The source did not deliver."""


class NotListedError(DownloadError):
    """The source answered, and has no such quarter. `may_come` is true if it is not out yet."""

    def __init__(self, message: str, *, may_come: bool = False) -> None:
        super().__init__(message)
        self.may_come = may_come


class PassingError(DownloadError):
    """A failure that is worth another try."""

    may_retry = True

    def __init__(self, message: str, *, wait_seconds: float = 0, is_outage: bool = False) -> None:
        super().__init__(message)
        self.wait_seconds, self.is_outage = wait_seconds, is_outage


class Client:
    """The connection to one service."""

    def __init__(self, settings: Downloads, meter: Meter) -> None:
        self.settings, self._meter = settings, meter
        self.session = requests.Session()
        self.session.headers["User-Agent"] = settings.user_agent
        self._free_at, self._failed_tries, self._outages = 0.0, 0, 0

    @property
    def is_down(self) -> bool:
        return self._outages >= _OUTAGES_BEFORE_GIVING_UP

    def attempt(self, download: Callable[[], Value]) -> Value:
        """One try. If the error says `may_retry`, the next try waits as long as it should before it asks.

        An InputError here means a reply that failed its checks, which may also pass.
        """
        tries, outages = self._failed_tries + 1, self._outages
        self._failed_tries = self._outages = 0
        try:
            return download()
        except InputError as error:
            failure = PassingError(str(error))
        except PassingError as error:
            failure = error
        if failure.wait_seconds > self.settings.longest_wait_seconds:
            self._outages = outages + 1
            raise DownloadError(f"{failure}, and asks for a wait of {failure.wait_seconds:.0f} s")
        if tries == self.settings.tries:
            self._hold(failure.wait_seconds)
            self._outages = outages + 1 if failure.is_outage else 0
            raise DownloadError(f"{failure} (tried {tries} times)")
        backoff = min(self.settings.backoff_seconds * 2 ** (tries - 1), self.settings.longest_wait_seconds)
        self._hold(max(failure.wait_seconds, backoff))
        self._failed_tries, self._outages = tries, outages
        raise failure

    def save(
        self, url: str, target: Path, *, query: Mapping[str, str] | None = None, form: Mapping[str, str] | None = None
    ) -> None:
        """One request, streamed to a file. With a form it is a POST."""
        time.sleep(max(0.0, self._free_at - time.monotonic()))
        stall = self.settings.stall_seconds
        try:
            with self.session.request(
                "GET" if form is None else "POST",
                url,
                params=query,
                data=form,
                headers={"Referer": url} if form else None,
                stream=True,
                timeout=(min(_CONNECT_SECONDS, stall), stall),
            ) as response:
                _check_status(response)
                self._stream(response, target)
        except (requests.Timeout, urllib3.exceptions.TimeoutError) as error:
            raise PassingError("timed out waiting for the server", is_outage=True) from error
        except requests.ConnectionError as error:
            raise PassingError(f"no connection to {url}", is_outage=True) from error
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise PassingError(f"the connection was cut or garbled ({type(error).__name__})") from error
        finally:
            self._hold(self.settings.pause_seconds)

    def _hold(self, seconds: float) -> None:
        self._free_at = max(self._free_at, time.monotonic() + seconds)

    def _stream(self, response: requests.Response, target: Path) -> None:
        declared = response.headers.get("Content-Length", "")
        total = int(declared) if declared.isdecimal() else None
        deadline = time.monotonic() + self.settings.deadline_seconds
        size = 0
        with target.open("wb") as stream, self._meter(target.name) as report:
            while max(size, total or 0) <= limits.DOWNLOAD_BYTES:
                chunk = response.raw.read1(_CHUNK_BYTES, decode_content=True)
                if not chunk:
                    break
                size += stream.write(chunk)
                report(size, total)
                if time.monotonic() > deadline:
                    raise PassingError(f"not finished after {self.settings.deadline_seconds:.0f} s")
            else:
                raise DownloadError(f"the reply is over the limit of {limits.DOWNLOAD_BYTES // limits.MIB} MiB")
        if size == 0:
            raise PassingError("the reply was empty")
        if total is not None and response.raw.tell() < total:
            raise PassingError("the connection was cut")


def _check_status(response: requests.Response) -> None:
    status = response.status_code
    message = f"the server answered {status} {response.reason}"
    if status in (404, 410):
        raise NotListedError(message)
    if status in (408, 429) or status >= 500:
        raise PassingError(message, wait_seconds=_retry_after(response.headers.get("Retry-After", "")))
    if status != 200:
        raise DownloadError(message)


def _retry_after(header: str) -> float:
    """Retry-After is a number of seconds, or a date."""
    if header.strip().isdecimal():
        return float(header)
    try:
        moment = parsedate_to_datetime(header)
    except ValueError:
        return 0.0
    return max(0.0, (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
