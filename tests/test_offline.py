import os
import subprocess
import sys

import pytest

# Only the audit event is raised: no socket is opened.
ELSEWHERE = "sys.audit('socket.getaddrinfo', 'host.invalid', 443, 0, 0, 0)"


def test_the_suite_refuses_other_machines():
    with pytest.raises(PermissionError):
        sys.audit("socket.getaddrinfo", "host.invalid", 443, 0, 0, 0)


def test_so_do_its_subprocesses():
    ran = subprocess.run([sys.executable, "-c", f"import sys; {ELSEWHERE}"], capture_output=True, text=True)
    assert "may not reach host.invalid" in ran.stderr


def test_importing_the_package_turns_telemetry_off():
    names = [
        "DO_NOT_TRACK",
        "PREFECT_SERVER_ANALYTICS_ENABLED",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY",
        "GX_ANALYTICS_ENABLED",
    ]
    clean = {name: value for name, value in os.environ.items() if name not in names}
    code = f"import os, dynprov; print(*(os.environ[name] for name in {names}))"
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=clean)
    assert ran.stdout.split() == ["1", "false", "false", "false"]
