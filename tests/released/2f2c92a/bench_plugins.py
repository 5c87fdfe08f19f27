"""A stage and a probe plug-in, written against release 2f2c92a. Never edit this file."""

import math

import numpy as np

from geometry.records import Flag, InputError, Positive, Record, Text
from motion.spec import Axis, StageSpec
from motion.stage import Position, StageContext, StageFault, StageInfo
from motion.timing import move_time_s
from probes.findings import incomplete, info
from probes.probe import ProbeContext, ProbeFault, ReadRequest
from probes.readings import Component, Curve, Reading
from probes.spec import ProbeSpec

MACHINE = {"at": None, "moves": 0, "reads": 0, "fail_at_read": None, "calls": set()}
"""The state of the imaginary hardware. `at` is in the controller's coordinates."""


def field_at(position_mm, strength):
    """A field that falls with the cube of the distance from the coil's centre."""
    return strength * (40 / math.dist(position_mm, (0, 0, 808))) ** 3


class BenchStage:
    class Settings(Record):
        port: Text
        """Where it is connected."""

    def __init__(self, spec: StageSpec, settings: Settings, context: StageContext) -> None:
        self._spec, self._settings, self._context = spec, settings, context
        self._axes: tuple[Axis, ...] = spec.axis_list

    def connect(self) -> StageInfo:
        return StageInfo(
            identity=f"Bench stage at {self._settings.port}",
            steps=tuple(axis.step for axis in self._axes),
            position_kept=MACHINE["at"] is not None,
            notes=("The bench stage is imaginary.",),
        )

    def homing_motion(self) -> str:
        return "It goes up."

    def home(self) -> None:
        self._go((0.0, 0.0, 0.0))

    def move(self, target: Position) -> None:
        self._context.checkpoint()
        assert move_time_s(self._axes, np.subtract(target, self.position())) >= 0
        assert self._context.clock.now() >= 0
        assert "mm" in self._context.describe(target)
        assert callable(self._context.ask)
        self._context.clock.sleep(0.0)
        MACHINE["moves"] += 1
        self._go(target)

    def position(self) -> Position:
        if MACHINE["at"] is None:
            raise StageFault("The bench stage is not homed.")
        pairs = zip(self._axes, MACHINE["at"], strict=True)
        return tuple(axis.from_controller(value) for axis, value in pairs)

    def power(self, on: bool) -> None:
        MACHINE["calls"].add(f"power {on}")

    def stop(self) -> Position | None:
        MACHINE["calls"].add("stop")
        return MACHINE["at"] and self.position()

    def close(self) -> None:
        MACHINE["calls"].add("close stage")

    def _go(self, target: Position) -> None:
        pairs = zip(self._axes, target, strict=True)
        MACHINE["at"] = tuple(axis.to_controller(value) for axis, value in pairs)
        MACHINE["centre_mm"] = tuple(np.add(self._spec.origin_mm, target))


class BenchMeter:
    class Settings(Record):
        strength: Positive
        """The field at 40 mm from the coil's centre."""
        full_scale: Positive = 1000.0
        """The strongest field that it shows."""
        table: Text = "table.txt"
        """A file that the rig names."""
        asks: Flag = False
        """Whether it needs the operator to connect."""

    def __init__(self, spec: ProbeSpec, settings: Settings, context: ProbeContext) -> None:
        if spec.domain != "frequency":
            raise InputError(f"Probe {context.name} gives spectra only.")
        assert (spec.simulated, spec.sequential, spec.d_p_mm) == (False, False, 12)
        assert context.world is None
        self._settings, self._context = settings, context
        self._frequency_hz = float(context.load(settings.table))

    def seconds(self, request: ReadRequest) -> tuple[float, float]:
        return (1.0, 5.0) if request.final else (0.1, 0.2)

    def connect(self) -> str:
        if self._settings.asks:
            assert self._context.ask("Is the meter on?") == "yes"
        return "Bench meter, serial 1"

    def read(self, request: ReadRequest) -> Reading:
        assert (request.element, request.carriers_hz) == (None, ())
        assert self._context.now() >= 0
        self._context.sleep(0.0)
        self._context.checkpoint()
        MACHINE["reads"] += 1
        if MACHINE["reads"] == MACHINE["fail_at_read"]:
            raise ProbeFault("The bench meter fell silent.")
        level = field_at(MACHINE["centre_mm"], self._settings.strength)
        overloaded = level >= self._settings.full_scale
        return Reading(
            components=(Component(frequency_hz=self._frequency_hz, x=0.6 * level, z=0.8 * level),),
            duration_s=self.seconds(request)[0],
            findings=(info("", "Read by a plug-in.").about("bench"),)
            + (incomplete("5.3.5.3", "The meter was overloaded."),) * overloaded,
            curve=Curve(kind="spectrum", x=(3e3, self._frequency_hz, 1e7), y=(0, level, 0)),
        )

    def close(self) -> None:
        MACHINE["calls"].add("close probe")
