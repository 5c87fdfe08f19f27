"""Who may use the console, and which files it may touch."""

import http.client
import signal
import socket
import subprocess
import sys

import pytest

from geometry.records import InputError
from probes.files.confinement import confine_to
from scanner import api
from scanner.console import set_up
from scanner.console.workspace import Workspace
from tests.cli import nsscan
from tests.scanner.console.served import served
from tests.scanner.jobs import pad, written

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    with served(tmp_path_factory.mktemp("bench")) as running:
        yield running


def answer(console, path, headers=None, method="GET"):
    connection = http.client.HTTPConnection("127.0.0.1", console.port, timeout=60)
    try:
        connection.request(method, path, headers=headers or {})
        with connection.getresponse() as response:
            return response.status, response.getheader("Set-Cookie", "")
    finally:
        connection.close()


@pytest.mark.slow
def test_every_request_needs_the_token_and_the_consoles_own_host_and_origin(console):
    status, cookie = answer(console, f"/?token={console.token}")
    assert (status, "HttpOnly" in cookie, "SameSite=Strict" in cookie) == (200, True, True)
    own = {"Cookie": cookie.split(";")[0], "Origin": f"http://127.0.0.1:{console.port}"}
    foreign = [
        {"Host": f"laboratory.example:{console.port}"},
        {"Origin": "http://laboratory.example"},
        {"Origin": f"http://127.0.0.1:{console.port + 1}"},
        {"Origin": "null"},
    ]
    for path in ("/", "/scan", "/static/jog.js", SOCKET.replace("=websocket", "=polling")):
        assert answer(console, path, own)[0] == 200
        assert answer(console, path)[0] == 401
        assert answer(console, path, {"Cookie": own["Cookie"][:-1]})[0] == 401
        assert answer(console, path, own | {"Sec-Fetch-Site": "same-site"})[0] == 401
        assert [answer(console, path, own | one)[0] for one in foreign] == [403] * 4
    assert answer(console, "/?token=%C3%A9") == (401, "")
    assert answer(console, f"/?token={console.token}", foreign[0]) == (403, "")

    assert answer(console, SOCKET, UPGRADE | own)[0] == 101
    assert answer(console, SOCKET, UPGRADE)[0] == 403
    assert [answer(console, SOCKET, UPGRADE | own | one)[0] for one in foreign] == [403] * 4

    assert answer(console, "/", own | {"Content-Length": str(600 * 10**6)}, "POST")[0] == 413
    assert answer(console, "/static/../server.py", own)[0] == 404

    # All of 127.0.0.0/8 is this computer, and a server on every interface would have this too.
    if sys.platform == "linux":
        with socket.socket() as other:
            other.bind(("127.0.0.2", console.port))
    console.process.send_signal(signal.SIGTERM)
    assert console.process.wait(60) == 0


def test_the_other_commands_do_not_load_the_console():
    script = "import sys, scanner.cli.app; print({'nicegui', 'numpy', 'uvicorn'} & {*sys.modules})"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout == "set()\n"


@pytest.fixture
def bench(tmp_path):
    """A folder, with a job outside it and a link to there."""
    written(tmp_path, pad())
    (root := tmp_path / "bench").mkdir()
    (root / "link").symlink_to(tmp_path)
    confine_to(root)
    yield root
    confine_to(None)


@pytest.mark.parametrize("name", ["../job.toml", "link/job.toml", "{outside}/job.toml"])
def test_nothing_outside_the_folder_is_read_or_written(bench, name):
    name, files = name.format(outside=bench.parent), Workspace(bench)
    before = (bench.parent / "job.toml").read_bytes()
    for action in (files.read, lambda it: files.write(it, ""), lambda it: api.load(bench / it)):
        with pytest.raises(InputError, match="lies outside"):
            action(name)
    assert (bench.parent / "job.toml").read_bytes() == before
    assert files.files("job") == []


def test_nor_is_a_file_that_a_job_names(bench):
    job = pad(brief={"photographs": [{"file": "../job.toml"}]})
    del job["eut"]["box_mm"]
    (path,) = written(bench, job | {"eut": job["eut"] | {"mesh": "../pad.stl", "mesh_unit": "mm"}})
    assert "lies outside" in set_up.findings_of(path, None)[0].message


@pytest.mark.slow
def test_it_does_not_start_on_a_job_outside_or_on_a_port_in_use(bench, monkeypatch):
    monkeypatch.chdir(bench)
    ran = nsscan("console", "../job.toml", "--no-browser")
    assert (ran.code, "lies outside" in ran.err) == (2, True)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ran = nsscan("console", "--port", taken.getsockname()[1], "--no-browser")
    assert (ran.code, "Give another" in ran.err) == (2, True)


@pytest.mark.parametrize(
    ("uploaded", "stored"),
    [
        ("../../pad.stl", "pad.stl"),
        (r"C:\CAD\pad é.stl", "pad é.stl"),
        ("..", "file"),
        ("a:b?.stl", "a_b_.stl"),
    ],
)
def test_an_upload_stays_in_its_folder_and_replaces_nothing(bench, uploaded, stored):
    files = Workspace(bench)
    first = files.place_for("cad", uploaded)
    assert first == bench / "cad" / stored
    first.write_text("")
    assert not files.place_for("cad", uploaded).exists()


def test_an_upload_that_the_reader_refuses_is_refused(bench):
    (bench / "pad.stl").write_bytes(b"\0" * 80 + (10**9).to_bytes(4, "little") + b"\0" * 50)
    with pytest.raises(InputError, match=r"pad\.stl"):
        set_up.needs_unit(bench / "pad.stl")
