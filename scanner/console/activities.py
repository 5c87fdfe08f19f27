"""What the devices' process does. Each activity is a few calls of `scanner.api`."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from geometry.records import Vector, vector
from motion.stage import StageFault
from probes.files.confinement import confine_to
from probes.findings import Refused, error
from scanner import api
from scanner.console.remote import RemoteOperator, Switches
from scanner.control.window import stopping_on_close

_HELD_S = 0.15
"""A step of a held key takes about this long at most, so the stage stands soon after release."""


class Outcome(NamedTuple):
    """How an activity has ended."""

    findings: tuple[api.Finding, ...] = ()
    stopped: str = ""
    """Why it ended early."""
    verdict: str = ""
    simulated: bool = False
    """Whether the verdict is that of a simulation."""


Activity: TypeAlias = Callable[[RemoteOperator], Outcome]


class Step(NamedTuple):
    """One jog."""

    axis: int
    by: float
    is_held: bool = False


class Locate(NamedTuple):
    """Begins to locate the EUT. `gap_mm` is from the tip to each point."""

    gap_mm: float


HOME, TAKE_POINT, CANCEL, END = "home", "take point", "cancel", "end"
Command: TypeAlias = Step | Locate | str


@dataclass(frozen=True)
class Standing:
    """The stage stands, and takes the next command."""

    axes: dict[str, float]
    centre_mm: Vector
    shaft: Vector
    is_checked: bool
    landmarks_mm: tuple[Vector, ...]
    """While the EUT is being located."""
    found: int
    """How many of them have been taken."""


def perform(activity: Activity, root: Path, pipe: Connection, switches: Switches) -> None:
    """The whole life of the devices' process."""
    confine_to(root)
    operator = RemoteOperator(pipe, switches)
    with operator.connected(), stopping_on_close(operator.stop):
        try:
            outcome = activity(operator)
        except Refused as refusal:
            outcome = Outcome(refusal.findings)
        except api.InputError as problem:
            outcome = Outcome((error("", str(problem), "invalid-input"),))
        except (api.Stopped, StageFault) as stop:
            outcome = Outcome(stopped=str(stop))
        operator.post(outcome)
    os._exit(0)  # Every device and file is closed. Unloading the libraries only prints noise.


def scan(job: Path, rig: Path | None, out: Path, operator: RemoteOperator) -> Outcome:
    """`nsscan run`."""
    return _concluded(api.run(api.load(job, rig), out, operator=operator))


def resume(folder: Path, retake: bool, operator: RemoteOperator) -> Outcome:
    """`nsscan resume`."""
    return _concluded(api.resume(folder, operator=operator, retake=retake))


def check_rig(rig: Path, operator: RemoteOperator) -> Outcome:
    """`nsscan rig check`."""
    return Outcome(api.check_rig(rig, operator=operator))


def jog(job: Path, rig: Path | None, probe: str | None, operator: RemoteOperator) -> Outcome:
    """`nsscan rig jog` and `nsscan rig locate`. It ends once the EUT is located."""
    loaded = api.load(job, rig)
    landmarks: tuple[Vector, ...] = ()
    found: list[Vector] = []
    gap_mm = 0.0
    with api.pendant(loaded, operator=operator, probe=probe) as pendant:
        pendant.begin()
        while not landmarks or len(found) < len(landmarks):
            operator.post(_standing(pendant, landmarks, len(found)))
            command = operator.next_message()
            if command == END:
                return Outcome()
            try:
                if isinstance(command, Step):
                    _step(pendant, command, landmarks[len(found)] if landmarks else None, operator)
                elif isinstance(command, Locate):
                    landmarks, found = tuple(map(vector, loaded.landmarks_mm)), []
                    gap_mm = command.gap_mm
                elif command == TAKE_POINT and landmarks:
                    found.append(pendant.tip_mm(gap_mm))
                elif command in (HOME, CANCEL):
                    landmarks, found = (), []
                if command == HOME:
                    pendant.home()
            except api.InputError as problem:
                operator.tell(str(problem))
        pendant.retrace()
    return Outcome(api.locate(loaded, found))


def _concluded(run: api.Run) -> Outcome:
    return Outcome(verdict=run.exposure.verdict, simulated=run.exposure.simulated)


def _step(
    pendant: api.Pendant, step: Step, landmark_mm: Vector | None, operator: RemoteOperator
) -> None:
    if step.axis < len(axes := pendant.kinematics.axes):
        most = axes[step.axis].speed * _HELD_S if step.is_held else abs(step.by)
        operator.tell(pendant.step(step.axis, min(max(step.by, -most), most), landmark_mm))


def _standing(pendant: api.Pendant, landmarks: tuple[Vector, ...], found: int) -> Standing:
    axes = zip(pendant.kinematics.axes, pendant.position, strict=True)
    values = {axis.name: value for axis, value in axes}
    shaft = pendant.kinematics.head(np.array([*values.values()])).rotation[:, 2]
    return Standing(
        values, pendant.centre_mm(), vector(shaft), pendant.is_checked, landmarks, found
    )
