"""Stages, probes and scenes for the tests of motion and routes."""

import numpy as np

from geometry.enclosure import Enclosure
from geometry.frames import Frame
from geometry.shapes import Shape
from motion.kinematics import Kinematics
from motion.spec import AXIS_NAMES, StageSpec
from probes.spec import ProbeSpec

KINDS = ("xyz", "xyz-turntable", "xyz-pan-tilt")
ORIGIN_MM = (0, 0, 900)
PIVOT_MM = 300.0
_TRAVEL = {
    "x": (-800, 800),
    "y": (-800, 800),
    "z": (-500, 600),
    "turntable": (-180, 180),
    "pan": (-180, 180),
    "tilt": (-135, 135),
}


def stage(kind="xyz", travel=None, **keys):
    """50 mm/s and 200 mm/s² on linear axes; 30°/s and 90°/s² on rotary ones."""
    travel = _TRAVEL | (travel or {})
    axes = {
        name: {"travel_mm": travel[name], "speed_mm_s": 50, "acceleration_mm_s2": 200}
        if name in "xyz"
        else {"travel_deg": travel[name], "speed_deg_s": 30, "acceleration_deg_s2": 90}
        for name in AXIS_NAMES[kind]
    }
    usual = {"driver": "simulated", "homing": "switches", "repeatability_mm": 0.02}
    return StageSpec(**usual | {"kinematics": kind, "origin_mm": ORIGIN_MM, "axes": axes} | keys)


def kinematics(kind="xyz", travel=None, **keys):
    return Kinematics(stage(kind, travel, **keys), PIVOT_MM if kind == "xyz-pan-tilt" else 0.0)


def probe(**keys):
    usual = {"field": "H", "driver": "simulated", "axes": 3, "antenna_size_mm": 12}
    build = {"tip_radius_mm": 8, "shaft_radius_mm": 4, "shaft_length_mm": 300}
    return ProbeSpec(**usual | build | keys)


def shape_of(mesh):
    return Shape(np.array(mesh.vertices), np.array(mesh.faces, dtype=np.int64))


def enclosure(mesh):
    """A trimesh mesh that already stands where it should in the lab."""
    return Enclosure(shape_of(mesh), Frame())
