"""Services that refuse, keep silent or hide behind a proxy, as the real ones are reported to."""

import socket
import ssl
import subprocess

import polars as pl
import pytest

from dynprov.schemas.settings import SERVICES
from support.services import running_services
from support.warehouses import backfill, mart, quarter_zip

KEY = "s3cr3t-key"


@pytest.fixture
def run(tmp_path, cli):
    return lambda *flags: cli(*flags, "--warehouse", tmp_path / "w", *["--no-prefect"] * (flags[0] != "doctor"))


@pytest.fixture
def stocked(services, cycle_inputs):
    services.offer(path for path in cycle_inputs.iterdir() if path.suffix == ".csv")
    services.offer([quarter_zip(cycle_inputs, "03312005")])
    services.chicago["call8703-zip.zip"] = b"PK\x03\x04"
    figures = {"CERT": 11, "ASSET": 2000, "LNLSGR": 1000, "LNATRES": 15, "ELNLOS": 2, "EQ": 200}
    services.fdic = pl.DataFrame({"REPDTE": ["20050331", "20050630"], **figures})
    services.history = pl.DataFrame(
        {"ID": "1", "CHANGECODE": 223, "EFFDATE": "2007-05-01T00:00:00", "OUT_CERT": 12, "ACQ_CERT": 11}
    )
    services.failures = pl.DataFrame({"ID": "1", "CERT": 13, "FAILDATE": "7/17/2009", "RESTYPE": "FAILURE"})
    return services


def point_all_at(monkeypatch, address):
    for name in SERVICES:
        monkeypatch.setenv(f"DYNPROV_{name.upper()}_URL", address)


def test_each_service_gets_its_own_agent_and_the_key_stays_secret(tmp_path, stocked, run):
    (tmp_path / "w").mkdir()
    settings = f'[downloads]\nuser_agent = "A browser"\nfdic_user_agent = "Mine"\nfdic_api_key = "{KEY}"\n'
    (tmp_path / "w" / "settings.toml").write_text(settings)
    stocked.faults["fdic"].append("504")
    ran = run("backfill", "--from", "2005Q1", "--to", "2005Q1", "--accept", "2005Q1")
    agents = {path.split("/")[1].split("?")[0]: agent.split("/")[0] for path, agent in stocked.gets}
    assert (ran.code, agents) == (0, {"cdr": "A browser", "fdic": "Mine", "fred": "python-requests"}), ran.err
    assert all((f"api_key={KEY}" in path) == path.startswith("/fdic") for path, _ in stocked.gets)
    holders = [
        path.name for path in (tmp_path / "w").rglob("*") if path.is_file() and KEY.encode() in path.read_bytes()
    ]
    assert (holders, KEY in ran.out + ran.err) == (["settings.toml"], False)


def test_the_fdics_quarters_are_published_when_the_cdr_refuses_scripts(tmp_path, stocked, run):
    stocked.refused = "/cdr"
    ran = run("backfill", "--from", "2005Q1", "--to", "2005Q4")
    assert (ran.code, "2005Q3 is not out yet" in ran.err, "cdr_user_agent" in ran.err) == (0, True, True), ran.err
    assert mart(tmp_path / "w", "bank_quarters").select("quarter", "source").rows() == [
        ("2005Q1", "fdic"),
        ("2005Q2", "fdic"),
    ]
    assert sum(path == "/cdr" for path, _ in stocked.gets) == 2


def test_silent_services_are_each_asked_only_twice(run, monkeypatch):
    with socket.create_server(("127.0.0.1", 0), backlog=64) as silent:
        point_all_at(monkeypatch, f"http://127.0.0.1:{silent.getsockname()[1]}/")
        monkeypatch.setenv("DYNPROV_PATIENCE_SECONDS", "0.2")
        ran = run("backfill")
        assert (ran.code, "timed out" in ran.err) == (1, True)
        silent.setblocking(False)
        for _ in range(2 * len(SERVICES)):
            silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()


def test_a_proxys_failure_is_named(run, monkeypatch):
    monkeypatch.delenv("no_proxy")
    monkeypatch.delenv("NO_PROXY", raising=False)
    monkeypatch.setenv("http_proxy", "http://127.0.0.1:9")
    monkeypatch.setenv("DYNPROV_FDIC_API_KEY", KEY)
    ran = run("backfill", "--from", "2005Q1", "--to", "2005Q1")
    assert (ran.code, "fdic: the proxy did not connect" in ran.err, KEY in ran.err) == (1, True, False)


def test_a_certificate_that_is_not_trusted_is_named(tmp_path, run, monkeypatch):
    pem = tmp_path / "own.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=127.0.0.1"
    subprocess.run([*request.split(), "-keyout", pem, "-out", pem.with_suffix(".crt")], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem.with_suffix(".crt"), pem)
    with running_services(context) as services:
        point_all_at(monkeypatch, services.address.replace("http", "https"))
        ran = run("backfill", "--from", "2005Q1", "--to", "2005Q1")
    assert (ran.code, "is not trusted (self" in ran.err, "REQUESTS_CA_BUNDLE" in ran.err) == (1, True, True), ran.err


def test_a_broken_scenario_does_not_hold_up_an_update(tmp_path, stocked, run, cycle_inputs):
    backfill(tmp_path / "w", quarter_zip(cycle_inputs, "03312005"))
    (tmp_path / "w" / "scenarios").mkdir()
    (tmp_path / "w" / "scenarios" / "bad.toml").write_text('rule = "atlantis"')
    stocked.offer([quarter_zip(cycle_inputs, "06302005")])
    ran = run("update", "--no-reconcile")
    assert (ran.code, "bad.toml" in ran.err, mart(tmp_path / "w", "industry_quarters").height) == (0, True, 2), ran.err
    assert mart(tmp_path / "w", "quality_findings").filter(check="scenario_skipped").height == 1


def test_doctor_asks_each_service_once_and_says_what_to_change(tmp_path, stocked, run, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect"))
    monkeypatch.setattr("dynprov.cli.commands.doctor._BYTES_NEEDED", 1)
    ran = run("doctor", "--format", "json")
    assert ran.table["check"].to_list() == [
        "settings",
        "cdr",
        "chicago",
        "fdic",
        "fdic history",
        "fdic failures",
        "fred",
        "disk",
        "warehouse",
        "prefect",
    ]
    assert (set(ran.table["result"]), len(stocked.gets), (tmp_path / "w").exists()) == ({"ok"}, 6, False)
    stocked.refused = "/cdr"
    stocked.faults["fred"].append("html")
    ran = run("doctor", "--format", "csv")
    assert (ran.code, ran.err) == (1, "Error: these checks failed: cdr, fred\n")
    assert ("cdr_user_agent" in ran.out, "a filter's page" in ran.out) == (True, True)
