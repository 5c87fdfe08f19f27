"""Stop, the one driver, and the end of the server, against the Grbl emulator on the wall clock."""

import asyncio
import os
import re
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

from geometry.records import InputError
from motion.clock import VirtualClock
from scanner import api
from scanner.config.loading import load_job
from scanner.console import activities
from scanner.console.activities import Step
from scanner.console.remote import _merged
from scanner.console.state import State
from scanner.runs import start_run
from tests.cli import nsscan
from tests.motion.emulators.rigs import gantry, rig_file
from tests.scanner.console.served import until
from tests.scanner.jobs import SPOTS, pad, result_in, written

FAR = SPOTS | {"points_mm": [[x, 0, 900] for x in (-150, 150, 0)], "fields": ["H"]}
SERVER = """
import sys, time
from pathlib import Path
from scanner.console.state import State

if __name__ == "__main__":
    state = State(Path.cwd(), bool)
    state.job, state.rig = "job.toml", "rig.toml"
    state.scan("tab")
    while True:
        if question := state.station.question:
            state.station.answer(question, True, "tab")
        time.sleep(0.02)
"""


def slow_rig(folder, machine):
    """A move of 150 mm takes 30 s."""
    written(folder, pad(FAR))
    rig = rig_file(folder, machine, homing="here")
    rig.write_text(rig.read_text("utf-8").replace("speed_mm_s = 600", "speed_mm_s = 5"), "utf-8")


def is_moving(machine):
    before = machine.place[0]
    time.sleep(0.1)
    return machine.place[0] != before


def moves_sent(folder):
    return [
        line
        for line in (folder / "devices.log").read_text("utf-8").splitlines()
        if re.search(r"sent: .*G[01] ?[XYZ]", line)
    ]


@pytest.mark.slow
def test_one_tab_drives_and_any_stops_even_while_the_background_is_busy(tmp_path):
    async def stop_while_busy():
        busy = [asyncio.ensure_future(state.background.run(time.sleep, 600)) for _ in range(3)]
        await asyncio.sleep(0)
        station.stop()
        until(lambda: not station.is_active)
        assert not any(one.done() for one in busy)
        state.close()
        await asyncio.gather(*busy, return_exceptions=True)

    tabs = {"first", "second"}
    state = State(tmp_path, tabs.__contains__)
    station, state.job, state.rig = state.station, "job.toml", "rig.toml"
    with gantry("grbl", speed=1) as machine:
        slow_rig(tmp_path, machine)
        try:
            state.scan("first")
            question = until(lambda: station.question)
            for action in (
                partial(station.answer, question, True),
                partial(station.command, Step(0, 1)),
                station.go_on,
            ):
                with pytest.raises(InputError, match="Another tab drives"):
                    action("second")
            with pytest.raises(InputError, match="A scan is running"):
                station.start("jog", partial(activities.jog, *state.paths, None), "second")
            assert not machine.motions
            tabs.remove("first")
            station.answer(question, True, "second")
            until(lambda: is_moving(machine))
            sent = moves_sent(tmp_path / "run")
            asyncio.run(stop_while_busy())
        finally:
            state.close()
        assert not is_moving(machine)
    assert "Stopped by the operator" in station.outcome.stopped
    assert abs(machine.place[0] + 200) < 140, "it braked on the way"
    assert sent
    assert moves_sent(tmp_path / "run") == sent


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_killing_the_server_brakes_the_stage_and_the_run_resumes(tmp_path):
    (tmp_path / "server.py").write_text(SERVER, "utf-8")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    with gantry("grbl", speed=1) as machine:
        slow_rig(tmp_path, machine)
        command = [sys.executable, "server.py"]
        with subprocess.Popen(
            command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE
        ) as server:
            try:
                until(lambda: is_moving(machine))
            finally:
                server.send_signal(signal.SIGKILL)
            server.stdout.read()  # It ends when the devices' process has.
        assert not is_moving(machine)
        assert abs(machine.place[0] + 200) < 140, "it braked on the way"
    with gantry("grbl") as machine:
        slow_rig(tmp_path, machine)
        arguments = "resume", tmp_path / "run", "--rig", tmp_path / "rig.toml", "--yes"
        ran = nsscan(*arguments, input="\n", clock=machine.clock)
    assert result_in(tmp_path / "run")["finished"], ran.err


class Watching(api.Operator):
    """Asks to stop at the start of that move."""

    def __init__(self, machine=None, at_move=0):
        self.seen, self._machine, self._at_move, self.motions = [], machine, at_move, None

    def progress(self, progress):
        self.seen.append(progress)
        if sum(one.state == "move" for one in self.seen) == self._at_move and self.motions is None:
            self.motions = len(self._machine.motions) if self._machine else None

    def wants_stop(self):
        return self.motions is not None


@pytest.mark.parametrize("firmware", ["grbl", "marlin"])
def test_no_move_is_sent_after_stop(tmp_path, firmware):
    (job,) = written(tmp_path, pad(FAR))
    with gantry(firmware) as machine:
        operator, loaded = Watching(machine, 3), load_job(job, rig_file(tmp_path, machine))
        with pytest.raises(api.Stopped):
            start_run(loaded, tmp_path / "run", operator, pictures=False, wall=machine.clock)
        machine.advance(5)
    assert 0 < operator.motions == len(machine.motions)


def test_progress_gives_each_reading_once_and_where_the_probe_stands(tmp_path):
    operator, loaded = Watching(), load_job(*written(tmp_path, pad(FAR)))
    results = start_run(loaded, tmp_path / "run", operator, pictures=False, wall=VirtualClock())
    (last,) = _merged(operator.seen)
    assert sorted(one.value for one in last.new_readings) == sorted(
        one.value for one in results.points
    )
    assert last.new_readings[0].spectrum == ((127_700, pytest.approx(last.new_readings[0].value)),)
    for progress in operator.seen:
        for reading in progress.new_readings:
            assert progress.position_mm == pytest.approx(reading.position_mm, abs=0.1)
    again = _merged([*operator.seen, *operator.seen])[0]
    assert again.new_readings == last.new_readings, "a run that begins again replaces them"
