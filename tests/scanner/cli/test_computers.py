"""What differs between computers. Windows is imitated, from its documented behaviour."""

import ctypes
import sqlite3
import sys
import threading
from types import SimpleNamespace

import pytest
import wakepy

from scanner.cli.keys import windows_keys
from scanner.cli.terminal import Terminal
from scanner.control import window
from scanner.journal.store import Journal
from tests.cli import nsscan
from tests.motion.emulators.rigs import gantry, rig_file
from tests.scanner.jobs import SPOTS, pad, result_in, written

CTRL_C_EVENT, CTRL_CLOSE_EVENT = 0, 2


@pytest.mark.parametrize(
    ("codes", "keys"),
    [(b"\xe0", ["à"]), (b"a\xe0H\x00Qd", ["a", "up", "page-down", "d"]), (b"\x00;", [""])],
)
def test_a_letter_that_equals_the_arrow_keys_prefix_waits_for_no_second_key(codes, keys):
    assert windows_keys(codes) == keys


def test_closing_the_window_asks_to_stop_and_holds_the_process_until_the_scan_has(monkeypatch):
    handlers = []

    def register(routine, add):
        (handlers.append if add else handlers.remove)(routine)

    kernel32 = SimpleNamespace(SetConsoleCtrlHandler=register)
    monkeypatch.setattr(window, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel32), raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    with Terminal() as operator:
        (handler,) = handlers
        assert (handler(CTRL_C_EVENT), operator.wants_stop()) == (0, False)
        closing = threading.Thread(target=handler, args=[CTRL_CLOSE_EVENT])
        closing.start()
        while closing.is_alive() and not operator.wants_stop():
            closing.join(0.001)
        assert (operator.wants_stop(), closing.is_alive()) == (True, True)
    closing.join()
    assert not handlers


@pytest.mark.parametrize("can", [True, False])
def test_the_computer_is_kept_awake_while_a_real_stage_scans(tmp_path, monkeypatch, can):
    if not can:
        monkeypatch.setenv("WAKEPY_FORCE_FAILURE", "yes")
    (job,), awake = written(tmp_path, pad(SPOTS)), []
    with gantry("grbl") as machine:
        machine.fail(lambda: awake.append(wakepy.current_mode().active), at_move=2)
        arguments = "--rig", rig_file(tmp_path, machine), "--out", tmp_path / "run", "--yes"
        ran = nsscan("run", job, *arguments, clock=machine.clock)
    assert (awake, "cannot be kept awake" in ran.out) == ([can], not can)
    assert result_in(tmp_path / "run")["finished"]
    assert wakepy.modecount() == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs SQLite's unix-dotfile")
def test_a_file_system_that_refuses_the_write_ahead_log_is_named_and_stays_durable(
    tmp_path, monkeypatch
):
    (job,), connect = written(tmp_path, pad(SPOTS)), sqlite3.connect
    assert "network share" not in nsscan("run", job, "--out", tmp_path / "local").out
    # Like a network share, this one has no shared memory.
    monkeypatch.setattr(
        sqlite3, "connect", lambda path: connect(f"file:{path}?vfs=unix-dotfile", uri=True)
    )
    assert "network share" in nsscan("run", job, "--out", tmp_path / "share").out
    assert result_in(tmp_path / "share")["ter"] == result_in(tmp_path / "local")["ter"]
    with Journal(tmp_path / "share") as journal:
        assert journal._db.execute("PRAGMA synchronous").fetchone() == (3,)  # EXTRA


def test_the_journal_asks_macos_to_flush_the_drives_cache(tmp_path):
    nsscan("run", *written(tmp_path, pad(SPOTS)), "--out", tmp_path / "run")
    with Journal(tmp_path / "run") as journal:
        assert journal._db.execute("PRAGMA fullfsync").fetchone() == (1,)
