"""Workcells: the stage, the probes and the scene of each set-up."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from geometry.records import Floats
from geometry.scene import Scene
from motion.kinematics import Kinematics
from motion.spec import StageSpec
from plans.model.eut import Configuration, Eut, Placement
from plans.model.setup import Setup
from plans.routing.clearance import Clearance
from plans.routing.router import CheckedRoute, Router
from probes.findings import Finding, error, warning
from probes.spec import ProbeSpec

_SHORT_OF_THE_SWITCH = 5.0
"""In millimetres or degrees."""
_AXIS_STEP_MM = 0.2


@dataclass(frozen=True, eq=False)
class RigSpec:
    """What a plan may know of the rig: its geometry, and no driver."""

    stage: StageSpec
    hand: StageSpec
    """A person as a stage."""
    probes: Mapping[str, ProbeSpec]
    clearance_mm: float
    stage_is_manual: bool = False
    """Whether the rig has no motors, so that the operator holds the probe throughout."""
    typed: frozenset[str] = frozenset()
    """The probes whose readings the operator types."""

    def mounted_with(self, name: str) -> tuple[str, ...]:
        """All the probes that are on the head while this one is."""
        if not self.probes[name].shares_head:
            return (name,)
        return tuple(other for other, spec in self.probes.items() if spec.shares_head)

    def kinematics(self, by_hand: bool = False) -> Kinematics:
        """The kinematics of the stage or of the operator's hand."""
        spec = self.hand if by_hand else self.stage
        if spec.kinematics != "xyz-pan-tilt":
            return Kinematics(spec, 0.0)
        longest = max(probe.shaft_length_mm for probe in self.probes.values())
        return Kinematics(spec, longest if spec.pivot_mm is None else spec.pivot_mm)


@dataclass(frozen=True, eq=False)
class Workcell:
    """The stage, the mounted probes and the scene of one set-up, with their router."""

    setup: Setup
    router: Router
    tolerance_mm: float
    """The stage's repeatability plus its step."""

    @property
    def clearance(self) -> Clearance:
        """The collision check."""
        return self.router.clearance

    @property
    def kinematics(self) -> Kinematics:
        """The kinematics of the stage, or of the hand."""
        return self.clearance.kinematics

    @property
    def scene(self) -> Scene:
        """The enclosure, support and obstacles."""
        return self.clearance.scene

    def retreat(
        self, start: Floats, *, ending: bool, start_error_mm: float = 0.0
    ) -> CheckedRoute | None:
        """A route away from the EUT, or None if none was found.

        Without switches a run ends at zero, where the next one must begin.
        """
        to_zero = ending and self.kinematics.spec.homing == "here"
        goal = self.kinematics.zero if to_zero else self.kinematics.park
        return self.router.route(start, goal, start_error_mm)

    def way_home(self, start: Floats, home: Floats) -> CheckedRoute | None:
        """A route to near where homing ends. Lost steps must not take it on to a switch."""
        low, high = self.kinematics.travel
        margin = np.minimum(_SHORT_OF_THE_SWITCH, (high - low) / 4)
        return self.router.route(
            start, np.clip(home, low + margin, high - margin), self.tolerance_mm
        )


@dataclass(eq=False)
class WorkcellCache:
    """The workcell of each set-up, built once."""

    eut: Eut
    rig_spec: RigSpec
    _scenes: dict[object, Scene] = field(default_factory=dict)
    _workcells: dict[Setup, Workcell] = field(default_factory=dict)

    def scene(self, placement: Placement, configuration: Configuration) -> Scene:
        """The scene of a placement and a configuration."""
        antennas = self.eut.keys_in(configuration).antennas
        key = placement, configuration.additions, configuration.obstacles, antennas
        if key not in self._scenes:
            self._scenes[key] = self.eut.scene(placement, configuration)
        return self._scenes[key]

    def __getitem__(self, setup: Setup) -> Workcell:
        if (workcell := self._workcells.get(setup)) is None:
            plain = setup.arrangement
            workcell = self._workcells.get(plain) or self._build(plain)
            self._workcells[setup] = self._workcells[plain] = workcell
        return workcell

    def _build(self, setup: Setup) -> Workcell:
        scene = self.scene(setup.placement, setup.configuration)
        kinematics = self.rig_spec.kinematics(setup.by_hand)
        probes = [self.rig_spec.probes[name] for name in setup.mounted]
        # Targets lie about the enclosure; the allowance is for those far from it.
        table_radius_mm = _turning_radius_mm(scene, kinematics.spec) + 300
        tolerance_mm = kinematics.spec.repeatability_mm + kinematics.step_mm(table_radius_mm)
        margin_mm = self.rig_spec.clearance_mm + scene.residual_mm
        if not setup.by_hand:
            margin_mm += tolerance_mm + max(probe.eccentricity_mm for probe in probes)
        clearance = Clearance(kinematics, scene, probes, margin_mm)
        return Workcell(setup, Router(clearance, setup.by_hand), tolerance_mm)


def workcell_findings(workcell: Workcell) -> list[Finding]:
    """What makes a workcell unsafe, whatever the targets."""
    scene, kinematics = workcell.scene, workcell.kinematics
    if workcell.setup.by_hand:
        return []
    findings = []
    places = {"retreats to": kinematics.park}
    if kinematics.spec.homing == "here":
        places["starts from"] = kinematics.zero
    for verb, position in places.items():
        if not workcell.clearance.at_rest(position[None])[0]:
            where = ", ".join(f"{mm:.6g}" for mm in kinematics.head(position).origin_mm)
            message = (
                f"The place that the stage {verb}, [{where}] in the lab frame, is outside its "
                "travel or not clear of the EUT, its support and the obstacles. Check origin_mm, "
                "park_mm and travel_mm in the rig, and position_mm in the job."
            )
            findings.append(error("", message, "rest-position-blocked"))
    if kinematics.has_turntable:
        findings += _turntable_findings(scene, kinematics.spec)
    return findings


def _turning_radius_mm(scene: Scene, spec: StageSpec) -> float:
    flat = scene.enclosure.shape.vertices_mm[:, :2] - spec.turntable_centre_mm
    return float(np.linalg.norm(flat, axis=1).max())


def _turntable_findings(scene: Scene, spec: StageSpec) -> list[Finding]:
    if scene.against_wall:
        return [
            error(
                "",
                'A wall cannot turn with the table. Use support = "stand" or "none".',
                "turntable-collision",
            )
        ]
    findings = []
    low, high = scene.enclosure.bounds_mm[:, 2]
    for obstacle in scene.obstacles:
        body = obstacle.body
        start, end = np.clip(body.bounds_mm[:, 2], low, high)
        levels = np.append(np.arange(start, end, _AXIS_STEP_MM), end)
        axis = np.column_stack([np.tile(spec.turntable_centre_mm, (len(levels), 1)), levels])
        apart = body.distance(axis).min() - _AXIS_STEP_MM / 2
        beside = body.bounds_mm[0, 2] < high and body.bounds_mm[1, 2] > low
        if beside and apart <= _turning_radius_mm(scene, spec) and not obstacle.on_turntable:
            message = (
                f'The EUT could strike "{obstacle.name}" as the table turns. Move it away, or set '
                "on_turntable = true if it turns with the EUT."
            )
            findings.append(error("", message, "turntable-collision"))
        elif obstacle.on_turntable is None:
            message = (
                f'The job does not say whether "{obstacle.name}" turns with the table, so the '
                "probe keeps clear of it either way."
            )
            remedy = "Set on_turntable to reach more."
            findings.append(warning("", message, "turntable-obstacle", remedy))
    return findings
