"""The attempts here are audit events raised by hand, so that nothing is ever sent."""

import shutil
import socket
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
ATTEMPTS = """
import contextlib, socket, subprocess, sys, types

LOOK_UP = "import sys; sys.audit('socket.getaddrinfo', 'data.invalid', 443, 0, 0, 0)"
STREAM = types.SimpleNamespace(type=socket.SOCK_STREAM)

def test_look_up():
    exec(LOOK_UP)

def test_error_is_caught():
    with contextlib.suppress(OSError):
        sys.audit("socket.connect", STREAM, ("data.invalid", 443))

def test_child_process():
    subprocess.run([sys.executable, "-c", LOOK_UP])

def test_proxy():
    sys.audit("http.client.send", types.SimpleNamespace(_tunnel_host="data.invalid"), b"")

def test_loopback():
    sys.audit("socket.connect", STREAM, ("127.0.0.1", 443))
"""


def test_a_test_that_reaches_for_the_network_fails(tmp_path):
    shutil.copy(ROOT / "conftest.py", tmp_path)
    shutil.copytree(ROOT / "tests" / "offline", tmp_path / "tests" / "offline")
    (tmp_path / "test_attempts.py").write_text(ATTEMPTS)
    command = [sys.executable, "-m", "pytest", "-q", "test_attempts.py"]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "4 failed, 1 passed" in report and "test_loopback" not in report
    assert "reached for the network: data.invalid" in report


def test_a_server_on_this_computer_is_reached():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname()) as client,
        server.accept()[0] as other_end,
    ):
        client.sendall(b"!")
        assert other_end.recv(1) == b"!"
