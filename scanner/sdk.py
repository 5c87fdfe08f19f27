"""All that the author of a stage or probe driver imports. See docs/drivers.md."""

from geometry.records import (
    Coordinate,
    Count,
    Direction,
    Distance,
    Flag,
    InputError,
    Length,
    NonNegative,
    Number,
    Positive,
    Record,
    Text,
    Vector,
)
from motion.clock import Clock
from motion.spec import Axis, StageSpec
from motion.stage import Position, Stage, StageContext, StageFault, StageInfo
from motion.timing import move_time_s
from probes.findings import Finding, error, incomplete, info, warning
from probes.probe import Probe, ProbeContext, ProbeFault, ReadRequest
from probes.readings import Component, Curve, Reading
from probes.spec import Calibration, ProbeSpec

__all__ = [
    "Axis",
    "Calibration",
    "Clock",
    "Component",
    "Coordinate",
    "Count",
    "Curve",
    "Direction",
    "Distance",
    "Finding",
    "Flag",
    "InputError",
    "Length",
    "NonNegative",
    "Number",
    "Position",
    "Positive",
    "Probe",
    "ProbeContext",
    "ProbeFault",
    "ProbeSpec",
    "ReadRequest",
    "Reading",
    "Record",
    "Stage",
    "StageContext",
    "StageFault",
    "StageInfo",
    "StageSpec",
    "Text",
    "Vector",
    "error",
    "incomplete",
    "info",
    "move_time_s",
    "warning",
]
