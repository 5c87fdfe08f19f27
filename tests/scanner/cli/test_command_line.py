"""The command line as a process: its start-up, its pipes and its keyboard."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.cli import nsscan
from tests.scanner.jobs import SPOTS, TOP, pad, result_in, written

ROOT = Path(__file__).parents[3]


def python(*arguments, **how):
    return subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=ROOT, capture_output=True, **how
    )


def test_help_loads_no_numerical_library():
    ran = python("-X", "importtime", "-m", "scanner", "--help", text=True)
    assert (ran.returncode, "resume" in ran.stdout) == (0, True)
    assert not re.findall(r"\| +(numpy|scipy|trimesh|matplotlib|pydantic)$", ran.stderr, re.M)


def test_piped_output_is_plain_whatever_the_code_page(tmp_path):
    job = written(tmp_path, pad(SPOTS | {"name": "côté ≥ µ"}))
    ran = python("-m", "scanner", "check", *job, env=os.environ | {"PYTHONIOENCODING": "cp437"})
    assert (ran.returncode, b"The job can run" in ran.stdout) == (0, True)
    assert b"\x1b" not in ran.stdout + ran.stderr


@pytest.mark.slow
def test_a_scan_goes_on_when_nothing_reads_its_output(tmp_path):
    job = written(tmp_path, pad(SPOTS))
    code = "from scanner.cli.app import *; main(session=Session(pictures=False))"
    command = [sys.executable, "-c", code, "run", *job, "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as running:
        running.stdout.close()
    assert (running.returncode, result_in(tmp_path / "out")["finished"]) == (0, True)


def test_posix_modules_are_imported_only_where_windows_has_its_own_way():
    found = {
        path.relative_to(ROOT).as_posix()
        for package in ("geometry", "motion", "probes", "plans", "scanner")
        for path in (ROOT / package).rglob("*.py")
        if re.search(r"import (fcntl|termios|tty|pty|resource|pwd)\b", path.read_text("utf-8"))
    }
    assert found == {"scanner/cli/keys.py"}


def test_init_never_overwrites_and_lists_the_examples(tmp_path):
    assert nsscan("init", "demo", tmp_path).code == 0
    assert (tmp_path / "job.toml").read_text("utf-8").startswith("#:schema ./job.schema.json")
    assert (tmp_path / "job.schema.json").exists()
    (tmp_path / "job.toml").write_text("mine")
    assert nsscan("init", "demo", tmp_path).code == 2
    assert (tmp_path / "job.toml").read_text() == "mine"
    assert "Did you mean table-top?" in nsscan("init", "tabletop", tmp_path).err
    assert "floor-standing" in nsscan("init").err


@pytest.mark.slow
def test_at_a_terminal_p_pauses_c_continues_and_ctrl_c_stops(tmp_path):
    pty = pytest.importorskip("pty", reason="needs a POSIX pty")
    job = written(tmp_path, pad(TOP | {"search": "raster", "pitch_mm": 2}))
    master, slave = pty.openpty()
    environment = os.environ | {"NO_COLOR": "1", "TERM": "xterm", "COLUMNS": "120"}
    command = [sys.executable, "-m", "scanner", "run", *job, "--out", tmp_path / "out"]
    shown = bytearray()

    def wait_for(text):
        start = len(shown)
        while text not in shown[start:]:
            shown.extend(os.read(master, 4096))

    with subprocess.Popen(
        command, stdin=slave, stdout=slave, stderr=slave, env=environment
    ) as running:
        os.close(slave)
        try:
            wait_for(b"P pauses")
            os.write(master, b"p")
            wait_for(b"Paused")
            os.write(master, b"c")
            wait_for(b"P pauses")
            running.send_signal(2)
            wait_for(b"nsscan resume")
            assert running.wait(60) == 5
        finally:
            running.kill()
            os.close(master)
    assert b"highest ratio" in shown
    assert not re.search(rb"\x1b\[[\d;]*3\dm", shown)
    assert result_in(tmp_path / "out")["verdict"] == "incomplete"
