import io
import json
import logging
import threading
from pathlib import Path

import boto3
import polars as pl
import pytest
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

from dynprov.warehouse.store import Store
from support.warehouses import backfill, mart, quarter_zip

KEYS = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_REGION": "us-east-1"}
PATH = "/storage/v1/s3"


class Storage:
    """moto's S3 server below a path, as some stores have it. It stops taking writes once `writes_left` runs out."""

    def __init__(self):
        self._application, self.writes_left = DomainDispatcherApplication(create_backend_app), 10**6
        self.server = make_server("127.0.0.1", 0, self, threaded=True)
        self.endpoint = f"http://127.0.0.1:{self.server.server_port}{PATH}"
        self.client = boto3.client(
            "s3", "us-east-1", endpoint_url=self.endpoint, aws_access_key_id="test", aws_secret_access_key="test"
        )

    def __call__(self, request, start):
        if not request["PATH_INFO"].startswith(PATH):
            start("404 Not Found", [("Content-Length", "0")])
            return []
        for name in request.keys() & {"PATH_INFO", "RAW_URI", "REQUEST_URI"}:
            request[name] = request[name].removeprefix(PATH)
        self.writes_left -= request["REQUEST_METHOD"] == "PUT"
        if self.writes_left < 0 and request["REQUEST_METHOD"] in ("PUT", "POST"):
            start("403 Forbidden", [("Content-Length", "0")])
            return []
        return self._application(request, start)

    def read(self, key):
        return self.client.get_object(Bucket="marts", Key=f"us/{key}")["Body"].read()

    def keys(self, prefix):
        return [one["Key"] for one in self.client.list_objects_v2(Bucket="marts", Prefix=f"us/{prefix}")["Contents"]]


@pytest.fixture
def storage(monkeypatch):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    storage = Storage()
    threading.Thread(target=storage.server.serve_forever, args=(0.02,), daemon=True).start()
    for name, value in (KEYS | {"AWS_ENDPOINT_URL": storage.endpoint}).items():
        monkeypatch.setenv(name, value)
    storage.client.create_bucket(Bucket="marts")
    yield storage
    storage.server.shutdown()


@pytest.fixture
def add(tmp_path, cycle_inputs, cli):
    def run(day, address):
        flags = ["--warehouse", tmp_path / "w", "--no-prefect", "--publish-to", address]
        ran = cli("backfill", "--input", quarter_zip(cycle_inputs, day), *flags)
        return ran, (manifest := Store(tmp_path / "w").manifest()) and manifest.release_id

    return run


def test_s3_gets_every_release_and_a_cut_off_copy_leaves_latest_whole(tmp_path, storage, add, cli):
    def quarters_in(release):
        options = {name.lower(): value for name, value in KEYS.items()}
        options |= {"aws_endpoint_url": storage.endpoint, "aws_allow_http": "true"}
        return pl.read_parquet(f"s3://marts/us/{release}/industry_quarters.parquet", storage_options=options).height

    ran, first = add("03312005", "s3://marts/us/")
    assert (ran.code, storage.read("latest").decode()) == (0, first), ran.err

    storage.writes_left = 15
    ran, second = add("06302005", "s3://marts/us")
    assert (ran.code, f"release {second} was not copied" in ran.err) == (1, True), ran.err
    assert 0 < len(storage.keys(second)) < len(storage.keys(first))
    assert f"us/{second}/manifest.json" not in storage.keys(second)
    assert (storage.read("latest").decode(), quarters_in(first)) == (first, 1)
    assert "not yet copied to s3://marts/us" in cli("status", "--warehouse", tmp_path / "w", "--format", "csv").out

    storage.writes_left = 10**6
    ran, third = add("09302005", "s3://marts/us")
    assert (ran.code, storage.read("latest").decode()) == (0, third), ran.err
    assert list(map(quarters_in, (first, second, third))) == [1, 2, 3]
    for name, rows in json.loads(storage.read(f"{second}/manifest.json"))["row_counts"].items():
        assert pl.read_parquet(io.BytesIO(storage.read(f"{second}/{name}.parquet"))).height == rows
    assert not [key for key in storage.keys("") if key.endswith(".partial")]


def test_a_folder_is_made_good_by_a_run_with_nothing_new(tmp_path, add, cycle_inputs):
    target = tmp_path / "shared drive"
    target.write_text("a file is in the way")
    ran, release = add("03312005", target)
    assert (ran.code, "was not copied" in ran.err, "Published 1 quarter" in ran.out) == (1, True, True)
    target.unlink()
    assert not backfill(tmp_path / "w", quarter_zip(cycle_inputs, "03312005")).is_new
    assert (target / "latest").read_text() == release
    assert pl.read_parquet(target / release / "bank_quarters.parquet").equals(mart(tmp_path / "w", "bank_quarters"))

    (target / release / "mergers.parquet").unlink()
    assert add("03312005", target)[0].code == 0
    assert {path.name for path in (target / release).iterdir()} == {
        p.name for p in (tmp_path / "w" / "marts").iterdir()
    }


@pytest.mark.parametrize("address", ["gs://bucket/x", "s3://key:secret@bucket/x", "s3://", "w/copies"])
def test_an_unusable_address_is_refused_before_any_work(tmp_path, monkeypatch, add, address):
    monkeypatch.chdir(tmp_path)
    ran, release = add("03312005", address)
    assert (ran.code, "--publish-to" in ran.err, "secret" in ran.err, release) == (2, True, False, None)


@pytest.mark.parametrize(
    "command",
    ["export mergers --output s3://b/a.csv", "report --output s3://b/a.html", "simulate --output s3://b/a.csv"],
)
def test_an_address_is_never_taken_for_a_local_path(tmp_path, monkeypatch, cycle, cli, command):
    monkeypatch.chdir(tmp_path)
    ran = cli(*command.split(), "--warehouse", cycle)
    assert (ran.code, "--publish-to" in ran.err, list(Path().iterdir())) == (2, True, [])
