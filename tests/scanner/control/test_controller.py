"""The state machine, on the simulated stage."""

import re
import sqlite3
from contextlib import closing
from unittest.mock import patch

import pytest

from geometry.records import InputError
from motion.clock import VirtualClock
from motion.drivers.simulated import SimulatedStage
from probes.drivers.simulated import SimulatedProbe
from probes.probe import ProbeFault
from scanner.config.loading import load_job
from scanner.control.operator import Operator, Stopped
from scanner.control.states import ACTIVE, STATES, TABLE
from scanner.journal.locks import owning_folder, owning_rig
from scanner.journal.store import Journal, read_snapshot
from scanner.runs import resume_run, start_run
from tests.cli import nsscan
from tests.motion.emulators.rigs import gantry, rig_file
from tests.scanner.jobs import (
    GANTRY,
    SPOTS,
    TOP,
    pad,
    probes,
    result_in,
    rows_in,
    said,
    scanned,
    written,
)


class Script(Operator):
    """Pauses once, and raises `trouble` when it first hears of the state `within`."""

    def __init__(self, within=None, trouble=None):
        self.within, self.trouble, self.pauses, self.states = within, trouble, 3, []

    def progress(self, progress):
        self.states.append(progress.state)
        if progress.state == self.within:
            raise self.trouble

    def wants_pause(self):
        self.pauses -= self.states.count("measure") > 0
        return 0 <= self.pauses < 2


def inputs_of(folder, job, rig=None):
    return load_job(*written(folder, job, rig)[::2])


def run(inputs, folder, operator=None):
    return start_run(inputs, folder, operator or Operator(), pictures=False, wall=VirtualClock())


def resume(folder, operator=None):
    return resume_run(folder, operator or Operator(), pictures=False, wall=VirtualClock())


def transitions(folder):
    """(source, event, destination), as the journal has them."""
    found, state = set(), "idle"
    for event in read_snapshot(folder).events:
        found.add(("idle" if event.event == "start" else state, event.event, event.state))
        state = event.state
    return found


def test_every_row_of_the_table_is_taken_and_every_exit_stops_the_motors(tmp_path):
    spots = inputs_of(tmp_path, pad(SPOTS | {"points_mm": [[0, 0, 840], [9, 0, 840]]}))
    search = inputs_of(tmp_path, pad(TOP), {"stage": {"driver": "simulated", "homing": "switches"}})
    seen = set()
    for state in ACTIVE:
        inputs = search if state == "rehome" else spots
        for trouble in (Stopped("enough"), ProbeFault("broken")):
            folder = tmp_path / f"{state} {trouble}"
            with patch.object(
                SimulatedStage, "stop", autospec=True, side_effect=SimulatedStage.stop
            ) as stop:
                with pytest.raises((Stopped, InputError), match=str(trouble)):
                    run(inputs, folder, Script(state, trouble))
                assert stop.call_count == 1
            if not (folder / "run.sqlite").exists():  # A fault before any motion leaves no run.
                with pytest.raises(Stopped):
                    run(inputs, folder, Script("connect", Stopped("enough")))
                with pytest.raises(Stopped, match="broken"):
                    resume(folder, Script(state, trouble))
            assert result_in(folder)["verdict"] == "incomplete" or state == "retreat"
            assert resume(folder, Script()).exposure.verdict == "pass"
            seen |= transitions(folder)
    rows = [row for row in TABLE if row.event != "back"]  # test_prompts.py takes those.
    assert seen == {(each, row.event, row.destination) for row in rows for each in row.sources}
    assert {state for row in seen for state in row[::2]} == set(STATES)


def test_a_bug_stops_the_motors_too(tmp_path):
    with (
        patch.object(SimulatedStage, "stop", return_value=None) as stop,
        pytest.raises(ZeroDivisionError),
    ):
        run(inputs_of(tmp_path, pad(SPOTS)), tmp_path / "out", Script("move", ZeroDivisionError()))
    assert stop.call_count == 1
    assert resume(tmp_path / "out").exposure.verdict == "pass"


def test_each_reading_is_in_the_file_before_the_next_move_begins(tmp_path):
    read, move, stored = SimulatedProbe.read, SimulatedStage.move, []

    def watched_move(stage, target):
        with closing(sqlite3.connect(tmp_path / "out" / "run.sqlite")) as db:
            stored.append(db.execute("SELECT count(*) FROM readings").fetchone()[0])
        assert stored[-1] == reads.call_count
        move(stage, target)

    with (
        patch.object(SimulatedProbe, "read", autospec=True, side_effect=read) as reads,
        patch.object(SimulatedStage, "move", watched_move),
    ):
        run(inputs_of(tmp_path, pad(SPOTS)), tmp_path / "out")
    assert stored[-1] == 8


@pytest.mark.parametrize("kind", ["alarm", "reboot", "disconnect", "silence", "mismatch"])
@pytest.mark.slow
def test_a_search_broken_by_a_fault_is_homed_and_resumes_to_the_same_points(tmp_path, kind):
    noisy = probes(noise=0.01)
    scanned(tmp_path / "whole", pad(TOP), {"probes": noisy})
    stage = {"driver": "simulated", "faults": [{"kind": kind, "at_move": 19}]}
    ran, result = scanned(tmp_path, pad(TOP), {"stage": stage, "probes": noisy})
    assert (ran.code, result["verdict"], result["finished"]) == (5, "incomplete", False)
    assert f"nsscan resume {tmp_path / 'out'}" in ran.err
    for name in ("job.toml", "rig.toml"):
        (tmp_path / name).unlink()
    assert nsscan("resume", tmp_path / "out").code == 0
    kinds = [move.kind for move in read_snapshot(tmp_path / "out").moves]
    assert kinds[kinds.index("lost") + 1] == "homing"
    broken, whole = (
        [row for row in rows_in(folder / "out/points.csv") if row["role"] != "reference"]
        for folder in (tmp_path, tmp_path / "whole")
    )
    assert broken == whole


def test_a_reading_after_which_the_position_is_wrong_is_flagged_and_taken_again(tmp_path):
    read, position, nudged = SimulatedProbe.read, SimulatedStage.position, []

    def read_and_nudge(probe, request):
        nudged.append(len(nudged) == 2)
        return read(probe, request)

    def read_back(stage):
        x, *rest = position(stage)
        return (x + 0.5 * any(nudged), *rest)

    with (
        patch.object(SimulatedProbe, "read", read_and_nudge),
        patch.object(SimulatedStage, "position", read_back),
    ):
        assert scanned(tmp_path, pad(SPOTS))[0].code == 5
    assert nsscan("resume", tmp_path / "out").code == 0
    statuses = [each.status for each in read_snapshot(tmp_path / "out").readings]
    assert statuses == ["ok", "ok", "flagged"] + ["ok"] * 6
    assert len(rows_in(tmp_path / "out/points.csv")) == 8
    assert "flagged" in said(result_in(tmp_path / "out"), "info")


def test_a_full_disk_stops_the_scan_cleanly(tmp_path):
    connect = sqlite3.connect

    def onto_a_small_disk(path):
        db = connect(path)
        if path.name == "run.sqlite":
            (pages,) = db.execute("PRAGMA page_count").fetchone()
            db.execute(f"PRAGMA max_page_count = {pages + 6}")
        return db

    with patch.object(sqlite3, "connect", onto_a_small_disk):
        ran, _ = scanned(tmp_path, pad(TOP))
    assert (ran.code, "disk is full" in ran.err, "Free some space" in ran.err) == (5, True, True)
    before = read_snapshot(tmp_path / "out").readings
    assert before
    assert nsscan("resume", tmp_path / "out").code == 0
    assert read_snapshot(tmp_path / "out").readings[: len(before)] == before


def test_an_output_that_cannot_be_written_loses_nothing(tmp_path):
    (tmp_path / "out" / "points.csv").mkdir(parents=True)
    ran, result = scanned(tmp_path, pad(SPOTS))
    assert (ran.code, result["verdict"], "complete and safe" in ran.err) == (5, "pass", True)
    (tmp_path / "out" / "points.csv").rmdir()
    assert nsscan("resume", tmp_path / "out").code == 0


def test_resume_takes_another_address_but_no_other_change_to_the_rig(tmp_path):
    stage = {"driver": "simulated", "faults": [{"kind": "alarm", "at_move": 2}]}
    scanned(tmp_path, pad(SPOTS), {"stage": stage, "probes": probes()})
    written(tmp_path, pad(), {"stage": {"driver": "simulated"}, "probes": probes(tip_radius_mm=9)})
    ran = nsscan("resume", tmp_path / "out", "--rig", tmp_path / "rig.toml")
    assert (ran.code, "probes.h.tip_radius_mm" in ran.err) == (2, True)
    written(tmp_path, pad(), {"stage": {"driver": "simulated"}, "probes": probes()})
    assert nsscan("resume", tmp_path / "out", "--rig", tmp_path / "rig.toml").code == 0


def test_one_process_owns_a_folder_and_a_rig(tmp_path):
    scanned(tmp_path, pad(SPOTS))
    with owning_folder(tmp_path / "out"):
        assert "in use by another" in nsscan("resume", tmp_path / "out").err
    rig = {"stage": GANTRY | {"driver": "grbl", "port": str(tmp_path / "no port")}}
    with owning_rig(inputs_of(tmp_path, pad(SPOTS), rig).rig):
        ran, _ = scanned(tmp_path / "other", pad(SPOTS), rig)
    assert (ran.code, "in use by another" in ran.err) == (2, True)


def test_a_wrong_port_leaves_the_folder_free_for_the_mended_rig(tmp_path):
    rig = {"stage": GANTRY | {"driver": "grbl", "port": str(tmp_path / "no port")}}
    ran, _ = scanned(tmp_path, pad(SPOTS), rig)
    assert (ran.code, "Serial ports present" in ran.err) == (2, True)
    assert scanned(tmp_path, pad(SPOTS))[0].code == 0


def test_a_run_that_was_never_confirmed_can_be_started_again(tmp_path):
    with gantry("grbl") as machine:
        arguments = *written(tmp_path, pad(SPOTS)), "--rig", rig_file(tmp_path, machine)
        command = "run", *arguments, "--out", tmp_path / "out"
        assert nsscan(*command, clock=machine.clock).code == 5
        assert not machine.motions
        assert nsscan(*command, "--yes", clock=machine.clock).code == 0


def test_the_operator_is_asked_only_after_a_retreat_and_yes_does_not_answer(tmp_path):
    configurations = [{"name": "idle"}, {"name": "phone", "prompt": "Lay the phone on it."}]
    meter = {"field": "H", "driver": "simulated", "shares_head": False, "tip_radius_mm": 9}
    job = pad(SPOTS | {"points_mm": [[0, 0, 850]]}, configurations=configurations)
    rig = {"stage": {"driver": "manual"}, "probes": probes(h=meter)}
    ran, _ = scanned(tmp_path, job, rig)
    assert (ran.code, "--yes does not stand in" in ran.err) == (5, True)
    ran = nsscan("resume", tmp_path / "out", "--yes", input="\n" * 20)
    assert ran.code == 0
    # One change of probe, and the configuration that is set up serves both.
    asked = re.findall(r'configuration "(\w+)"|Have the probe "(\w)"', ran.out)
    assert ["".join(each) for each in asked] == ["idle", "e", "phone", "h", "idle"]
    assert "Lay the phone on it." in ran.out
    assert "850 mm above the floor (38 mm above the EUT's top)" in ran.out

    stage = {"driver": "simulated", "park_mm": [0, 50, 200], "origin_mm": [0, 0, 900]}
    scanned(tmp_path / "gantry", job, {"stage": stage})
    moves = read_snapshot(tmp_path / "gantry/out").moves
    last = [m for m in moves if m.kind == "route" and m.setup.configuration.name == "idle"][-1]
    assert last.waypoints[-1] == (0, 50, 200, 0, 0)


def test_a_stage_found_inside_an_obstacle_does_not_move(tmp_path):
    inputs = inputs_of(tmp_path, pad(SPOTS))
    with pytest.raises(Stopped):
        run(inputs, tmp_path / "out", Script("move", Stopped("enough")))
    with Journal(tmp_path / "out") as journal:
        journal.move("found", None, 0.0, [(0.0, 0.0, -110.0, 0.0, 0.0)])
    with patch.object(SimulatedStage, "move") as move, pytest.raises(Stopped, match="would touch"):
        resume(tmp_path / "out")
    assert not move.called
