"""Downloading politely: to disk, within limits, and again after a failure that may pass."""

import math
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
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
_CONNECT_SECONDS, _LEAST_WAIT_SECONDS, _LONGEST_FIRST_WAIT_SECONDS = 20, 1, 10
_PROXY_ADVICE = "check HTTPS_PROXY and NO_PROXY"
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


class RefusedError(DownloadError):
    """A failure that only a change of settings will mend."""


class PassingError(DownloadError):
    """A failure that is worth another try."""

    may_retry = True

    def __init__(self, message: str, *, wait_seconds: float = 0, is_outage: bool = False) -> None:
        super().__init__(message)
        self.wait_seconds, self.is_outage = wait_seconds, is_outage


class SlowError(PassingError):
    """The server did not answer in time."""


class Client:
    """The connection to one service. One that has yet to deliver anything gets `patience_seconds`, twice."""

    def __init__(self, settings: Downloads, name: str, meter: Meter) -> None:
        self.settings, self.service, self._meter = settings, settings.service(name), meter
        self.session = requests.Session()
        if self.service.user_agent:
            self.session.headers["User-Agent"] = self.service.user_agent
        self.has_worked = False
        self._first_asked: float | None = None
        self._has_second_chance = True
        self._free_at, self._failed_tries, self._outages, self._last_cause = 0.0, 0, 0, ""

    def refuse_if_down(self) -> None:
        if self._outages >= _OUTAGES_BEFORE_GIVING_UP:
            raise DownloadError(f"not asked, as it has stopped answering: {self._last_cause}")

    def _patience_left(self) -> float:
        if self.has_worked:
            return math.inf
        self._first_asked = self._first_asked or time.monotonic()
        return self._first_asked + self.service.patience_seconds - time.monotonic()

    def _stays_patient(self, wait: float) -> bool:
        """One slow reply can use up all the patience, so it is given once more."""
        if wait < self._patience_left():
            return True
        is_given, self._has_second_chance = self._has_second_chance and wait < _LONGEST_FIRST_WAIT_SECONDS, False
        if is_given:
            self._first_asked = time.monotonic() + wait
        return is_given

    def attempt(self, download: Callable[[], Value]) -> Value:
        """One try. If the error says `may_retry`, the next try waits as long as it should before it asks.

        An InputError here means a reply that failed its checks, which may also pass.
        """
        tries, outages = self._failed_tries + 1, self._outages
        self._failed_tries = self._outages = 0
        try:
            value = download()
        except NotListedError as error:
            # A site that has moved lacks every file.
            if not self._stays_patient(0):
                self._outages, self._last_cause = _OUTAGES_BEFORE_GIVING_UP, str(error)
            raise
        except RefusedError as error:
            self._outages, self._last_cause = outages + 1, str(error)
            raise
        except InputError as error:
            failure = PassingError(str(error))
        except PassingError as error:
            failure = error
        else:
            self.has_worked = True
            return value
        backoff = min(self.settings.backoff_seconds * 2 ** (tries - 1), self.settings.longest_wait_seconds)
        wait, self._last_cause = max(failure.wait_seconds, backoff), str(failure)
        if failure.wait_seconds > self.settings.longest_wait_seconds:
            self._outages = outages + 1
            raise DownloadError(f"{failure}, and asks for a wait of {failure.wait_seconds:.0f} s")
        if not self._stays_patient(wait):
            self._outages = _OUTAGES_BEFORE_GIVING_UP
            raise DownloadError(f"{failure} (tried for up to {2 * self.service.patience_seconds:g} s)")
        if tries == self.settings.tries:
            self._hold(failure.wait_seconds)
            self._outages = outages + 1 if failure.is_outage else 0
            raise DownloadError(f"{failure} (tried {tries} times)")
        self._hold(wait)
        self._failed_tries, self._outages = tries, outages
        raise failure

    def save(
        self, url: str, target: Path, *, query: Mapping[str, str] | None = None, form: Mapping[str, str] | None = None
    ) -> None:
        """One request, streamed to a file. With a form it is a POST."""
        with self._reply(url, query, form) as response:
            self._stream(response, target)

    def peek(self, url: str, query: Mapping[str, str] | None = None) -> bytes:
        """The start of a reply."""
        deadline, start = time.monotonic() + self.service.patience_seconds, b""
        with self._reply(url, query, None) as response:
            while len(start) < _CHUNK_BYTES and time.monotonic() < deadline:
                if not (chunk := response.raw.read1(_CHUNK_BYTES, decode_content=True)):
                    break
                start += chunk
        return start

    @contextmanager
    def _reply(
        self, url: str, query: Mapping[str, str] | None, form: Mapping[str, str] | None
    ) -> Iterator[requests.Response]:
        """The library's own messages are never passed on: they quote the query, which may hold a key."""
        time.sleep(max(0.0, self._free_at - time.monotonic()))
        stall = min(self.service.stall_seconds, max(self._patience_left(), _LEAST_WAIT_SECONDS))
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
                # A service that asks for a slower pace is there.
                self.has_worked |= response.status_code == 429
                _check_status(response, self.service.name)
                yield response
        except requests.exceptions.SSLError as error:
            raise RefusedError(_certificate_fault(error, url)) from None
        except requests.exceptions.ProxyError:
            raise PassingError(f"the proxy did not connect to {url}; {_PROXY_ADVICE}", is_outage=True) from None
        except (requests.Timeout, urllib3.exceptions.TimeoutError):
            raise SlowError("timed out waiting for the server", is_outage=True) from None
        except requests.ConnectionError:
            raise PassingError(f"no connection to {url}", is_outage=True) from None
        except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
            raise PassingError(f"the connection was cut or garbled ({type(error).__name__})") from None
        finally:
            self._hold(self.settings.pause_seconds)

    def _hold(self, seconds: float) -> None:
        self._free_at = max(self._free_at, time.monotonic() + seconds)

    def _stream(self, response: requests.Response, target: Path) -> None:
        declared = response.headers.get("Content-Length", "")
        total = int(declared) if declared.isdecimal() else None
        deadline = time.monotonic() + self.service.deadline_seconds
        size = 0
        with target.open("wb") as stream, self._meter(target.name) as report:
            while max(size, total or 0) <= limits.DOWNLOAD_BYTES:
                chunk = response.raw.read1(_CHUNK_BYTES, decode_content=True)
                if not chunk:
                    break
                size += stream.write(chunk)
                report(size, total)
                if time.monotonic() > deadline:
                    raise PassingError(f"not finished after {self.service.deadline_seconds:.0f} s")
            else:
                raise DownloadError(f"the reply is over the limit of {limits.DOWNLOAD_BYTES // limits.MIB} MiB")
        if size == 0:
            raise PassingError("the reply was empty")
        if total is not None and response.raw.tell() < total:
            raise PassingError("the connection was cut")


def _certificate_fault(error: Exception, url: str) -> str:
    if cause := re.search(r"certificate verify failed: ([^(]+)", str(error)):
        advice = "if your network inspects TLS, set REQUESTS_CA_BUNDLE to its certificates"
        return f"the certificate of {url} is not trusted ({cause[1].strip()}); {advice}"
    return f"no secure (TLS) connection to {url}; {_PROXY_ADVICE}"


def _check_status(response: requests.Response, service: str) -> None:
    status = response.status_code
    message = f"the server answered {status} {response.reason}"
    if status in (404, 410):
        raise NotListedError(message)
    if status == 407:
        raise RefusedError(f"the proxy wants a name and password; {_PROXY_ADVICE}")
    if status in (401, 403):
        setting = "fdic_api_key" if service == "fdic" else f"{service}_user_agent"
        raise RefusedError(f"{message}, so it may refuse scripts; try the setting {setting}")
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
