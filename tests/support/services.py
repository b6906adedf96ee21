"""The four services as their protocols are documented, and a webhook, on 127.0.0.1, with faults to order."""

import html
import json
import re
import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import polars as pl

P = "ctl00$MainContentHolder$"
PAGE = b"<!DOCTYPE html><html><body>Something went wrong</body></html>"


class Services:
    """Put files in `cdr` (by MM/DD/YYYY), `chicago` and `fred` (by name), as bytes or paths.

    `fdic`, `history` and `failures` are frames under BankFind's field names. `most_rows` is its limit on a reply.
    """

    def __init__(self):
        self.cdr, self.chicago, self.fred = {}, {}, {}
        self.fdic = pl.DataFrame(schema={"CERT": pl.Int64, "REPDTE": pl.String})
        self.history = pl.DataFrame(schema={"ID": pl.String, "CHANGECODE": pl.Int64, "EFFDATE": pl.String})
        self.failures = pl.DataFrame(schema={"ID": pl.String})
        self.fdic_extra_total, self.most_rows = 0, 10_000
        self.faults = defaultdict(list)
        self.requests = []
        self.told, self.gets, self.refused = [], [], None
        self.address = ""

    def offer(self, paths, read=Path.read_bytes):
        for path in paths:
            if day := re.search(r"(\d\d)(\d\d)(\d{4})\.zip", path.name):
                self.cdr["/".join(day.groups())] = read(path)
            elif path.name.startswith("call"):
                self.chicago[path.name] = read(path)
            elif series := re.search("GDPC1|USREC", path.name):
                self.fred[series[0]] = read(path)

    def asked(self, service):
        return [what for name, what, _ in self.requests if name == service]

    @property
    def environment(self):
        return {f"DYNPROV_{name.upper()}_URL": f"{self.address}/{name}" for name in ("cdr", "chicago", "fdic", "fred")}

    def period_values(self):
        return {str(7 + 3 * number): day for number, day in enumerate(sorted(self.cdr))}

    def page(self, state, with_periods):
        options = "".join(
            f'<option selected="selected" value="{value}">{day}</option>' for value, day in self.period_values().items()
        )
        return (
            f'<html><body><form><input type="hidden" name="__VIEWSTATE" value="{html.escape(state)}"/>'
            '<input type="hidden" name="__VIEWSTATEGENERATOR" value="651D9554"/>'
            f'<select name="{P}DatesDropDownList" id="DatesDropDownList">{options * with_periods}</select>'
            "</form></body></html>"
        ).encode()


def _term(text):
    """FIELD:value, or FIELD:[first TO last] for days."""
    field, _, value = text.partition(":")
    cell = pl.col(field).cast(pl.String)
    if span := re.fullmatch(r'\["?(.*?)"? TO "?(.*?)"?\]', value):
        return cell.str.head(len(span[1])).is_between(pl.lit(span[1]), pl.lit(span[2]))
    return cell == value


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_GET(self):
        services, url = self.server.services, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        services.gets.append((self.path, self.headers["User-Agent"]))
        if url.path == services.refused:
            self.reply(PAGE, 403)
        elif url.path == "/cdr" and services.faults["cdr page"]:
            self.deliver("cdr page", None, PAGE)
        elif url.path == "/cdr":
            self.reply(services.page("first&state+1", False), headers={"Set-Cookie": "session=1"})
        elif url.path.startswith("/chicago/"):
            name = url.path.rpartition("/")[2]
            self.deliver("chicago", name, services.chicago.get(name))
        elif url.path == "/fdic/financials":
            self.deliver("fdic", (query["filters"], query["offset"]), self.bankfind(services.fdic, query))
        elif (kind := url.path.removeprefix("/fdic/")) in ("history", "failures"):
            self.deliver(kind, query.get("filters"), self.bankfind(getattr(services, kind), query))
        else:
            self.deliver("fred", query.get("id"), services.fred.get(query.get("id")))

    def bankfind(self, rows, query):
        """Only the financials have a unique order. A field that no row of the reply has is left out."""
        services = self.server.services
        rows = rows.filter(*(_term(term) for term in query["filters"].split(" AND "))) if "filters" in query else rows
        total = rows.height
        if "REPDTE" in rows:
            rows, total = rows.with_columns(ID=pl.format("{}_{}", "CERT", "REPDTE")), total + services.fdic_extra_total
        rows = rows.sort("CERT") if query.get("sort_by") == "CERT" else rows.sample(fraction=1, shuffle=True)
        fields = [name for name in dict.fromkeys([*query["fields"].split(","), "ID"]) if name in rows]
        page = rows.slice(int(query.get("offset", 0)), min(int(query.get("limit", 10)), services.most_rows))
        records = page.select(data=pl.struct("ID", *(name for name in fields if name != "ID" and rows[name].count())))
        meta = {"total": total, "parameters": {"filters": query.get("filters", "")}, "index": {"name": "snapshot"}}
        return f'{{"meta": {json.dumps(meta)}, "data": {records.with_columns(score=0).write_json()}}}'.encode()

    def do_POST(self):
        services, body = self.server.services, self.rfile.read(int(self.headers["Content-Length"])).decode()
        if self.path == "/webhook":
            services.told.append(json.loads(body))
            self.deliver("webhook", None, b"ok")
            return
        form = dict(parse_qsl(body, keep_blank_values=True))
        is_known = (
            self.headers.get("Cookie") == "session=1" and form.get(f"{P}ListBox1") == "ReportingSeriesSinglePeriod"
        )
        step = (
            form.get("__VIEWSTATE"),
            form.get("__EVENTTARGET"),
            form.get(f"{P}FormatType"),
            form.get(f"{P}TabStrip1$Download_0"),
        )
        if is_known and step == ("first&state+1", f"{P}ListBox1", None, None):
            self.reply(services.page("second&state+2", True))
        elif is_known and step == ("second&state+2", "", "TSVRadioButton", "Download"):
            day = services.period_values()[form[f"{P}DatesDropDownList"]]
            self.deliver("cdr", day, services.cdr[day])
        else:
            self.reply(PAGE)

    def deliver(self, service, what, body):
        services = self.server.services
        services.requests.append((service, what, time.monotonic()))
        body = body.read_bytes() if isinstance(body, Path) else body
        fault = services.faults[service].pop(0) if services.faults[service] else None
        time.sleep({"stall": 1.5, "hang": 600}.get(fault, 0))
        if fault in ("stall", "hang", "504"):
            self.reply(PAGE, 504)
        elif fault in ("429", "429 for a day"):
            self.reply(b"", 429, {"Retry-After": "1" if fault == "429" else "86400"})
        elif fault == "cut":
            self.reply(body[: len(body) // 2], headers={"Content-Length": len(body)})
        elif fault == "huge":
            self.reply(body, headers={"Content-Length": 2**40})
        elif body is None:
            self.reply(PAGE, 404)
        else:
            self.reply({"empty": b"", "html": PAGE, "half": body[: len(body) // 2], None: body}[fault])

    def reply(self, body, status=200, headers=None):
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in ({"Content-Length": len(body)} | (headers or {})).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)


@contextmanager
def running_services(tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.services = services = Services()
        services.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield services
        finally:
            server.shutdown()
