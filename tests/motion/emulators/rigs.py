"""Emulated gantries, and the rig files that describe them, for whole scans.

    with gantry("grbl") as machine:
        rig = rig_file(tmp_path, machine)
        machine.fail("reboot", at_move=3)
        nsscan("run", job, "--rig", rig, "--out", folder, "--yes", clock=machine.clock)

For a run in another process, give `speed=math.inf` instead of the clock.
"""

import numpy as np

from motion.spec import AXIS_NAMES
from tests.motion.emulators.grbl import GrblEmulator, tuned
from tests.motion.emulators.marlin import MarlinEmulator
from tests.oracles import probe_pose

ORIGIN_MM = (0, 0, 900)
PIVOT_MM = 100

_KINEMATICS = {"XYZ": "xyz", "XYZA": "xyz-turntable", "XYZAB": "xyz-pan-tilt"}
_SPEED, _ACCELERATION = 600, 8000
"""Far beyond any real gantry, for the scans that run in real time."""
_REACH = 199
"""Each axis runs from minus this to plus this, where its switch is."""


def gantry(firmware, letters="XYZ", **keys):
    """It stands at the rig's zero, and has not homed. `keys` go to the emulator.

    `firmware` is `grbl`, `grblhal`, `fluidnc` or `marlin`.
    """
    keys = {"reboots_on_open": False} | keys
    if firmware == "marlin":
        keys |= {"max_speed": _SPEED, "acceleration": _ACCELERATION}
        return MarlinEmulator(letters, travel=(0, 400), start=[_REACH] * len(letters), **keys)
    settings = tuned(letters, _SPEED, _ACCELERATION, travel=400) | {384: 1}
    return GrblEmulator(firmware, letters, settings, start=[-200] * len(letters), **keys)


def _mapping(machine):
    """The sign and offset that put the switches at the top: Marlin's are at its low end."""
    return (-1, _REACH) if isinstance(machine, MarlinEmulator) else (1, -200)


def stage_table(driver, keys, kinematics, homing="switches", axis_keys=""):
    """The text of `[stage]`. `keys` and `axis_keys` are further lines, the latter with `{unit}`."""
    text = f"""
[stage]
driver = "{driver}"
kinematics = "{kinematics}"
homing = "{homing}"
origin_mm = {list(ORIGIN_MM)}
pivot_mm = {PIVOT_MM}
repeatability_mm = 0.05
{keys}
"""
    for name in AXIS_NAMES[kinematics]:
        unit = "mm" if len(name) == 1 else "deg"
        text += f"""
[stage.axes.{name}]
travel_{unit} = [{-_REACH}, {_REACH}]
speed_{unit}_s = {_SPEED}
acceleration_{unit}_s2 = {_ACCELERATION}
step_{unit} = 0.0125
{axis_keys.format(unit=unit)}
"""
    return text


def rig_file(folder, machine, homing="switches", motors="hold"):
    """Writes `rig.toml`, with simulated probes."""
    sign, offset = _mapping(machine)
    text = stage_table(
        "marlin" if isinstance(machine, MarlinEmulator) else "grbl",
        f'port = "{machine.port}"\nmotors = "{motors}"',
        _KINEMATICS[machine.letters],
        homing,
        axis_keys=f"sign = {sign}\noffset_{{unit}} = {offset}",
    )
    path = folder / "rig.toml"
    path.write_text(text, encoding="utf-8")
    return path


def centre_mm(machine, places):
    """Where the measurement centre is in the lab frame, for true places (n, axes) of a carriage."""
    sign, offset = _mapping(machine)
    axes = sign * (np.asarray(places, dtype=float) - offset)
    return probe_pose(_KINEMATICS[machine.letters], ORIGIN_MM, PIVOT_MM, axes)[0]
