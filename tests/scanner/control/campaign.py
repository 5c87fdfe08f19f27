"""Seeded faults at any step of whole scans, with real drivers against the emulated controllers.

A trial breaks one scan several times, resuming after each. What happened is then judged from the
emulated carriage's own record and from the journal's tables, read with plain SQL.
"""

import json
import math
import random
import shutil
import signal
import sqlite3
from contextlib import closing
from functools import partial
from unittest.mock import patch

import numpy as np
import pytest
from scipy.spatial import KDTree

from geometry.records import InputError
from motion.drivers.link import SerialLink
from scanner.config.loading import load_job
from scanner.control.operator import Operator, Stopped
from scanner.runs import resume_run, start_run
from tests.motion.drivers.scans import assert_same_readings, job_file, process
from tests.motion.emulators.emulator import FAULTS
from tests.motion.emulators.marlin import MarlinEmulator
from tests.motion.emulators.rigs import ORIGIN_MM, centre_mm, gantry, rig_file
from tests.scanner.jobs import result_in

KINDS = ("kill", *FAULTS)
FIRMWARES = ("grbl", "grblhal", "marlin")
_SOLIDS_MM = np.array([[[-20, -20, 800], [20, 20, 810]], [[-750, -20, 0], [750, 980, 800]]])
"""The job's pad, and the table under it."""
_RUN_UP_MM = 6 * 0.0125 * math.sqrt(3)
"""Marlin cannot move under six steps, so its driver backs up a little to reach so near a target."""


class Killed(BaseException):
    """Stands in for SIGKILL: nothing written or sent after it counts."""


class _Saboteur(Operator):
    """Strikes at the n-th change of state, or the n-th wait."""

    def __init__(self, strike=None, at_state=math.inf, at_wait=math.inf):
        self._strike, self._states, self._waits = strike, at_state, at_wait

    def progress(self, progress):
        self._states -= 1
        if self._states == 0:
            self._strike()

    def wants_stop(self):
        self._waits -= 1
        if self._waits == 0:
            self._strike()
        return False


def unbroken(folder):
    with gantry("grbl") as machine:
        inputs = load_job(job_file(folder), rig_file(folder, machine))
        start_run(inputs, folder / "run", Operator(), pictures=False, wall=machine.clock)
    return folder / "run"


def trial(seed, folder, reference, faults=4):
    """Returns the faults that struck."""
    chance = random.Random(seed)
    firmware = chance.choice(FIRMWARES)
    with gantry(firmware, reboots_on_open=chance.random() < 0.3) as machine:
        job, rig, run = job_file(folder), rig_file(folder, machine), folder / "run"
        struck, kept = [], []
        for _ in range(10 * faults):
            operator = _arm(chance, machine, run, struck) if len(struck) < faults else Operator()
            complaint = _attempt(job, rig, run, operator, machine)
            assert _readings(run)[: len(kept)] == kept, "a reading was lost"
            kept = _readings(run)
            machine.advance(10)
            struck += [fault for fault in machine.faults_fired if fault in FAULTS]
            if complaint is None:
                break
            if "reset the board" in complaint:  # Only its button ends Marlin's halt.
                machine.fail("reboot")
            machine.faults_fired.clear()
        _judge(machine, run, reference, len(struck))
    return struck


def killed_trial(seed, folder, reference, kills=2):
    """The same with real processes, each ended by SIGKILL."""
    chance = random.Random(seed)
    with gantry(chance.choice(FIRMWARES), speed=math.inf) as machine:
        run = folder / "run"
        arguments = "run", job_file(folder), "--rig", rig_file(folder, machine), "--out", run
        for _ in range(kills):
            with process(*arguments, "--yes") as running:
                machine.fail(running.kill, at_line=chance.randint(1, 40))
                assert running.wait(300) == -signal.SIGKILL, running.stderr.read()
            arguments = "resume", run
        resume_run(run, Operator(), pictures=False)
        _judge(machine, run, reference, kills)
    return ["SIGKILL"] * kills


def _arm(chance, machine, run, struck):
    def kill():
        struck.append("kill")
        shutil.copytree(run, run.with_name("at the kill"))
        raise Killed

    kind, when = chance.choice(KINDS), chance.choice(("line", "move", "state", "wait"))
    at = {f"at_{when}": chance.randint(1, {"line": 30, "move": 12, "state": 50, "wait": 400}[when])}
    if when in ("state", "wait"):
        return _Saboteur(kill if kind == "kill" else partial(machine.fail, kind), **at)
    # The emulator cannot raise in the client's place, so a kill comes with the next wait.
    operator = _Saboteur(kill)
    machine.fail(partial(setattr, operator, "_waits", 1) if kind == "kill" else kind, **at)
    return operator


def _attempt(job, rig, run, operator, machine):
    """Starts or resumes. Returns why it ended early, or None once the scan is complete."""
    frozen, write = run.with_name("at the kill"), SerialLink.write

    def write_unless_killed(link, data):
        if frozen.exists():
            raise Killed
        write(link, data)

    try:
        with patch.object(SerialLink, "write", write_unless_killed):
            if (run / "run.sqlite").exists():
                resume_run(run, operator, pictures=False, wall=machine.clock)
            else:
                start_run(load_job(job, rig), run, operator, pictures=False, wall=machine.clock)
    except Killed:
        shutil.rmtree(run)
        frozen.rename(run)
        return "killed"
    except (Stopped, InputError) as end:
        assert (run / "run.sqlite").exists() == isinstance(end, Stopped)  # noqa: PT017
        return str(end)
    return None


def _select(run, query):
    if not (run / "run.sqlite").exists():
        return []
    with closing(sqlite3.connect(run / "run.sqlite")) as db:
        return db.execute(query).fetchall()


def _readings(run):
    return _select(
        run, "SELECT batch, target, centre_mm, reading FROM readings WHERE status = 'ok'"
    )


def _judge(machine, run, reference, faults):
    result, expected = result_in(run), result_in(reference)
    assert result["verdict"] == "pass"
    assert not _select(run, "SELECT 1 FROM facts WHERE key LIKE 'retake %'"), "a needless retake"
    assert result["ter"] == pytest.approx(expected["ter"], rel=0.002)
    assert_same_readings(run, reference)

    readings = _readings(run)
    assert len({row[:2] for row in readings}) == len(readings), "a reading was doubled"
    ((begun,),) = _select(run, "SELECT count(*) FROM events WHERE state = 'measure'")
    assert begun <= len(readings) + faults, "more than one reading was lost to a fault"
    rests = centre_mm(machine, [motion.end for motion in machine.motions])
    centres = [json.loads(row[2]) for row in readings]
    assert KDTree(rests).query(centres)[0].max() < 0.02, "a reading is not where the probe stood"

    routes = _select(run, "SELECT waypoints FROM moves WHERE kind = 'route'")
    corners = [np.array(json.loads(route)) + ORIGIN_MM for (route,) in routes]
    starts, ends = np.vstack([c[:-1] for c in corners]), np.vstack([c[1:] for c in corners])
    takes_run_ups = isinstance(machine, MarlinEmulator)
    for motion in machine.motions:
        if motion.kind != "home":
            line = centre_mm(machine, np.linspace(motion.start, motion.end, 50))
            off_mm = _off_mm(line[[0, -1]], starts, ends).max(axis=0).min()
            assert off_mm < (_RUN_UP_MM if takes_run_ups else 0.05), "an unchecked move"
            outside = np.maximum(_SOLIDS_MM[:, :1] - line, line - _SOLIDS_MM[:, 1:]).clip(0)
            assert np.linalg.norm(outside, axis=2).min() >= 8 + 2, "the tip came too near"


def _off_mm(points, starts, ends):
    """(points, segments): how far each point is from each segment."""
    along, to_point = ends - starts, points[:, None] - starts
    share = (to_point * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-12)
    return np.linalg.norm(to_point - share.clip(0, 1)[..., None] * along, axis=2)
