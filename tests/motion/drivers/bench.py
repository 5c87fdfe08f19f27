"""A rig and an operator for the drivers' tests."""

import math
from contextlib import contextmanager

from motion.drivers.grbl import GrblStage
from motion.drivers.marlin import MarlinStage
from motion.spec import AXIS_NAMES, StageSpec
from motion.stage import StageContext
from tests.motion.emulators.grbl import GrblEmulator


class Interrupted(Exception):
    pass


class Operator:
    """Once asked to stop, it says so at every checkpoint, as after a real Ctrl-C."""

    def __init__(self, clock):
        self.clock = clock
        self._stop_at = math.inf

    def stops_in(self, seconds):
        self._stop_at = self.clock.now() + seconds

    def checkpoint(self):
        if self.clock.now() >= self._stop_at:
            raise Interrupted

    @property
    def context(self):
        return StageContext(self.clock, self.checkpoint, ask=str, describe=str)


def rig(kinematics="xyz", homing="here", travel=(0, 150), motors="hold", **changes):
    """`changes` are further keys for an axis, by its name."""
    linear = {"travel_mm": travel, "speed_mm_s": 50, "acceleration_mm_s2": 500}
    rotary = {"travel_deg": travel, "speed_deg_s": 30, "acceleration_deg_s2": 500}
    axes = {
        name: (linear if len(name) == 1 else rotary) | changes.get(name, {})
        for name in AXIS_NAMES[kinematics]
    }
    return StageSpec(
        driver="under test", kinematics=kinematics, homing=homing, origin_mm=(0, 0, 900),
        repeatability_mm=0.05, motors=motors, axes=axes,
    )  # fmt: skip


@contextmanager
def driver(emulator, spec=None, operator=None):
    """The emulator's driver, not yet connected, for as long as one process would have it."""
    kind = GrblStage if isinstance(emulator, GrblEmulator) else MarlinStage
    operator = operator or Operator(emulator.clock)
    stage = kind(spec or rig(), kind.Settings(port=emulator.port), operator.context)
    try:
        yield stage
    finally:
        stage.close()


@contextmanager
def homed(emulator, spec=None, operator=None):
    with driver(emulator, spec, operator) as stage:
        stage.connect()
        stage.home()
        yield stage
