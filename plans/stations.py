"""Stations: the physical set-ups of a job. Going from one to the next takes the operator."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from geometry.records import Floats, Record
from geometry.scene import Scene
from motion.kinematics import Kinematics
from motion.spec import StageSpec
from plans.eut import Configuration, Eut, Placement
from plans.routes.clearance import Clearance
from plans.routes.router import Router
from probes.findings import Finding, error, warning
from probes.spec import ProbeSpec


@dataclass(frozen=True, eq=False)
class Equipment:
    stage: StageSpec
    hand: StageSpec
    """A person as a stage."""
    probes: Mapping[str, ProbeSpec]
    clearance_mm: float

    def mounted_with(self, name: str) -> tuple[str, ...]:
        """All the probes that are on the head while this one is."""
        if not self.probes[name].shares_head:
            return (name,)
        return tuple(other for other, spec in self.probes.items() if spec.shares_head)

    def kinematics(self, by_hand: bool = False) -> Kinematics:
        spec = self.hand if by_hand else self.stage
        if spec.kinematics != "xyz-pan-tilt":
            return Kinematics(spec, 0.0)
        longest = max(probe.shaft_length_mm for probe in self.probes.values())
        return Kinematics(spec, longest if spec.pivot_mm is None else spec.pivot_mm)


class Setup(Record):
    """How the EUT and the probes are arranged."""

    configuration: Configuration
    placement: Placement
    mounted: tuple[str, ...]
    by_hand: bool = False
    eut_on: bool = True
    turn: int | None = None
    """Which of its three directions the operator has given a single element, if that matters."""

    @property
    def arrangement(self) -> "Setup":
        """The same, less what moves nothing."""
        return self.model_copy(update={"turn": None, "eut_on": True})

    def steps_from(self, before: "Setup | None", *, several_mounts: bool) -> list[str]:
        """What the operator must do to get here; from a set-up that is not known, if None."""
        steps = []
        if before is None or before.placement != self.placement:
            as_first = "Stand the EUT as the job describes it." if before else ""
            steps.append(self.placement.prompt or as_first)
        if (before is None or before.configuration != self.configuration) and (
            name := self.configuration.name
        ):
            steps.append(f'Set up the configuration "{name}". {self.configuration.prompt}'.strip())
        hands_change = before is not None and before.by_hand != self.by_hand
        if hands_change or (before.mounted != self.mounted if before else several_mounts):
            which = " and ".join(f'"{name}"' for name in self.mounted)
            where = "in your hand" if self.by_hand else "on the stage, and no other"
            steps.append(f"Have the probe{'s' * (len(self.mounted) > 1)} {which} {where}.")
        if self.eut_on != (before is None or before.eut_on):
            steps.append(f"Switch the EUT {'on' if self.eut_on else 'off'}.")
        if self.turn is not None and (steps or before is None or before.turn != self.turn):
            direction = ("x", "y", "z (the shaft)")[self.turn]
            steps.append(
                f"Turn the probe's element along the head's {direction}, keeping its centre."
            )
        return [step for step in steps if step]


@dataclass(frozen=True, eq=False)
class Station:
    setup: Setup
    router: Router
    tolerance_mm: float
    """The stage's repeatability plus its step."""

    @property
    def clearance(self) -> Clearance:
        return self.router.clearance

    @property
    def kinematics(self) -> Kinematics:
        return self.clearance.kinematics

    @property
    def scene(self) -> Scene:
        return self.clearance.scene

    def resting_place(self, *, ending: bool) -> Floats:
        """Where to retreat to. Without switches a run ends at zero, where the next must begin."""
        kinematics = self.kinematics
        return kinematics.zero if ending and kinematics.spec.homing == "here" else kinematics.park


@dataclass(eq=False)
class Stations:
    """Builds each station, and each scene, once."""

    eut: Eut
    equipment: Equipment
    _scenes: dict[object, Scene] = field(default_factory=dict)
    _stations: dict[Setup, Station] = field(default_factory=dict)

    def scene(self, placement: Placement, configuration: Configuration) -> Scene:
        key = placement, configuration.additions, configuration.obstacles
        if key not in self._scenes:
            self._scenes[key] = self.eut.scene(placement, configuration)
        return self._scenes[key]

    def __getitem__(self, setup: Setup) -> Station:
        if (station := self._stations.get(setup)) is None:
            plain = setup.arrangement
            station = self._stations.get(plain) or self._build(plain)
            self._stations[setup] = self._stations[plain] = station
        return station

    def _build(self, setup: Setup) -> Station:
        scene = self.scene(setup.placement, setup.configuration)
        kinematics = self.equipment.kinematics(setup.by_hand)
        probes = [self.equipment.probes[name] for name in setup.mounted]
        # Targets lie about the enclosure; the allowance is for those far from it.
        table_radius_mm = _turning_radius_mm(scene, kinematics.spec) + 300
        tolerance_mm = kinematics.spec.repeatability_mm + kinematics.step_mm(table_radius_mm)
        margin_mm = self.equipment.clearance_mm + scene.doubt_mm
        if not setup.by_hand:
            margin_mm += tolerance_mm + max(probe.eccentricity_mm for probe in probes)
        clearance = Clearance(kinematics, scene, probes, margin_mm)
        return Station(setup, Router(clearance, setup.by_hand), tolerance_mm)


def in_working_order(setups: Iterable[Setup]) -> list[Setup]:
    """Few changes of probe, then of placement, then of configuration; work by hand comes last.

    Each level runs back and forth, so that as a rule one thing changes at a time.
    """

    def ordered(group: list[Setup], keys: tuple[str, ...], before: Setup | None) -> list[Setup]:
        if not keys:
            return group
        values = list(dict.fromkeys(getattr(setup, keys[0]) for setup in group))
        if before is not None:
            values.sort(key=lambda value: value != getattr(before, keys[0]))
        done: list[Setup] = []
        for value in values:
            same = [setup for setup in group if getattr(setup, keys[0]) == value]
            done += ordered(same, keys[1:], done[-1] if done else before)
        return done

    distinct = sorted(dict.fromkeys(setups), key=lambda setup: setup.by_hand)
    return ordered(distinct, ("by_hand", "mounted", "placement", "configuration"), None)


def station_findings(station: Station) -> list[Finding]:
    """What makes a station unsafe before any target is considered."""
    scene, kinematics = station.scene, station.kinematics
    if station.setup.by_hand:
        return []
    findings = []
    places = {"retreats to": kinematics.park}
    if kinematics.spec.homing == "here":
        places["starts from"] = kinematics.zero
    for verb, position in places.items():
        if not station.clearance.at_rest(position[None])[0]:
            where = ", ".join(f"{each:.6g}" for each in kinematics.head(position).origin_mm)
            message = (
                f"The place that the stage {verb}, [{where}] in the lab frame, is outside its "
                "travel or not clear of the EUT, its support and the obstacles. Check origin_mm, "
                "park_mm and travel_mm in the rig, and position_mm in the job."
            )
            findings.append(error("", message))
    if kinematics.has_turntable:
        findings += _turntable_findings(scene, kinematics.spec)
    return findings


def _turning_radius_mm(scene: Scene, spec: StageSpec) -> float:
    flat = scene.enclosure.shape.vertices_mm[:, :2] - spec.turntable_centre_mm
    return float(np.linalg.norm(flat, axis=1).max())


def _turntable_findings(scene: Scene, spec: StageSpec) -> list[Finding]:
    if scene.against_wall:
        return [error("", 'A wall cannot turn with the table. Use support = "stand" or "none".')]
    findings = []
    low, high = scene.enclosure.bounds_mm[:, 2]
    for obstacle in scene.obstacles:
        body = obstacle.body
        level = np.clip(body.bounds_mm[0, 2], low, high)
        apart = body.distance(np.array([[*spec.turntable_centre_mm, level]]))[0]
        beside = body.bounds_mm[0, 2] < high and body.bounds_mm[1, 2] > low
        if beside and apart <= _turning_radius_mm(scene, spec) and not obstacle.on_turntable:
            message = (
                f'The EUT could strike "{obstacle.name}" as the table turns. Move it away, or set '
                "on_turntable = true if it turns with the EUT."
            )
            findings.append(error("", message))
        elif obstacle.on_turntable is None:
            message = (
                f'The job does not say whether "{obstacle.name}" turns with the table, so the '
                "probe keeps clear of it either way. Set on_turntable to reach more."
            )
            findings.append(warning("", message))
    return findings
