"""Whether the probes on the head stay clear of the scene, at rest and in motion."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometry.bodies import Body
from geometry.frames import UP
from geometry.records import Floats, Ints, Mask
from geometry.scene import Scene
from geometry.sweep import SweptVolume, min_gap_mm, stays_clear
from motion.kinematics import Kinematics
from probes.spec import ProbeSpec

# How finely a motion is checked. A place of rest keeps `_REST` times as much in hand, so that
# there is always a checkable way out of it.
_TIP_RESOLUTION_MM = 0.01
_ROD_RESOLUTION_MM = 0.2
_REST = 3
_COLUMN_MM = 3000.0


@dataclass(frozen=True, eq=False)
class _Capsule:
    """A sphere at `start_mm` in the head frame, drawn out along the shaft or straight up."""

    start_mm: Floats
    radius_mm: float
    length_mm: float = 0.0
    rises: bool = False

    @property
    def resolution_mm(self) -> float:
        return _ROD_RESOLUTION_MM if self.length_mm else _TIP_RESOLUTION_MM


@dataclass(frozen=True, eq=False)
class Clearance:
    """The collision check for the probes on one stage in one scene."""

    kinematics: Kinematics
    scene: Scene
    probes: Sequence[ProbeSpec]
    """All that are mounted; each counts, whichever is measuring."""
    margin_mm: float
    """The clearance asked for, plus all that positions may be off by."""

    def room_at_rest_mm(self, probe: ProbeSpec) -> float:
        """How near to anything this probe's measurement centre may stop."""
        tip = probe.tip_radius_mm + _REST * _TIP_RESOLUTION_MM
        return self.margin_mm + max(tip, probe.shaft_radius_mm + _REST * _ROD_RESOLUTION_MM)

    def at_rest(self, positions: Floats) -> Mask:
        """Which of `positions` (n, axes) lie within the travel and are clear to stop at."""
        return self._clear(positions, positions, _REST, self.kinematics.within_travel(positions))

    def in_motion(self, starts: Floats, ends: Floats) -> Mask:
        """Which straight moves in axis space stay within the travel and clear all the way."""
        # The travel is a box in axis space, so a straight move stays inside if its ends do.
        inside = self.kinematics.within_travel(starts) & self.kinematics.within_travel(ends)
        return self._clear(starts, ends, 0, inside)

    def on_way_in(self, start: Floats, end: Floats) -> bool:
        """Whether a straight move that may begin beyond the travel is clear all the way."""
        inside = self.kinematics.within_travel(end[None]) & np.isfinite(start).all()
        return bool(self._clear(start[None], end[None], 0, inside)[0])

    def min_mm(self, starts: Floats, ends: Floats) -> float:
        """The smallest gap between any part of a probe and anything, over these moves."""
        least = np.inf
        for kinematics, bodies in self._views:
            for part in self._parts:
                least = min_gap_mm(_sweep(kinematics, part, starts, ends), bodies, least)
        return least

    def _clear(self, starts: Floats, ends: Floats, in_hand: int, among: Mask) -> Mask:
        clear = among.copy()
        for kinematics, bodies in self._views:
            for part in self._parts:
                if not clear.any():
                    break
                sweep = _sweep(kinematics, part, starts[clear], ends[clear])
                margin = self.margin_mm + in_hand * part.resolution_mm - 1e-9
                clear[clear.copy()] = stays_clear(sweep, bodies, margin, part.resolution_mm)
        return clear

    @cached_property
    def _parts(self) -> list[_Capsule]:
        """Probes of one build in one place, as simulated ones are, count once."""
        builds = dict.fromkeys(
            (probe.offset_mm, probe.tip_radius_mm, probe.shaft_radius_mm, probe.shaft_length_mm)
            for probe in self.probes
        )
        parts = []
        for offset, tip_radius, shaft_radius, shaft_length in builds:
            centre = np.array(offset)
            length = max(shaft_length, self.kinematics.pivot_mm - centre[2])
            parts += [_Capsule(centre, tip_radius), _Capsule(centre, shaft_radius, length)]
            if radius := self.kinematics.spec.column_radius_mm:
                parts.append(_Capsule(centre + length * UP, radius, _COLUMN_MM, rises=True))
        return parts

    @cached_property
    def _views(self) -> list[tuple[Kinematics, Sequence[Body]]]:
        """The bodies, each with the kinematics in whose frame it stands still."""
        scene = self.scene
        if not self.kinematics.has_turntable:
            return [(self.kinematics, scene.bodies)]
        turning = [
            obstacle.body for obstacle in scene.obstacles if obstacle.on_turntable is not False
        ]
        standing = [
            obstacle.body for obstacle in scene.obstacles if obstacle.on_turntable is not True
        ]
        return [
            (self.kinematics, [*scene.eut_bodies, *scene.ground, *turning]),
            *([(self.kinematics.seen_from_room(), standing)] if standing else []),
        ]


def _sweep(kinematics: Kinematics, part: _Capsule, starts: Floats, ends: Floats) -> SweptVolume:
    change = ends - starts
    rod = part.length_mm * UP

    def point(move: Ints, time: Floats, along: Floats) -> Floats:
        positions = starts[move] + time[:, None] * change[move]
        if part.rises:
            return np.asarray(kinematics.point(positions, part.start_mm) + along[:, None] * rod)
        return kinematics.point(positions, part.start_mm + along[:, None] * rod)

    extremes = np.array([part.start_mm, part.start_mm + (0 if part.rises else rod)])
    travel = kinematics.travel_bound_mm(starts, ends, extremes)
    bend = kinematics.bend_mm(starts, ends, extremes)
    return SweptVolume(part.radius_mm, part.length_mm, travel, bend, point)
