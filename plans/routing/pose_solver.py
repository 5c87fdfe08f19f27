"""Choosing the head's direction so that a probe can stand on a point."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geometry.frames import unit
from geometry.records import Floats, Mask
from motion.kinematics import Kinematics
from plans.routing.clearance import Clearance
from probes.findings import Refused, error
from probes.spec import ProbeSpec

_ORTHOGONAL = np.sin(np.radians(0.5))
_STEP_DEG = 30
_MAX_TRIPLES = 48
_MAX_TRIED_AT_ONCE = 27


@dataclass(frozen=True, eq=False)
class PoseSolver:
    """Finds stage positions that put a probe on a point, clear of everything.

    A reading takes one dwell, or three if the components are taken in turn (5.3.6.3).
    """

    clearance: Clearance
    probe: ProbeSpec
    by_hand: bool = False

    @property
    def room_mm(self) -> float:
        """How near to anything a target may lie for the housing to fit."""
        swing = np.linalg.norm(self.probe.centres_mm - self.probe.offset_mm, axis=1).max()
        return self.clearance.room_at_rest_mm(self.probe) + float(swing)

    @cached_property
    def orientations(self) -> Floats:
        """The head orientations to try (choices, dwells, rotary axes), the simplest first."""
        kinematics = self.clearance.kinematics
        if self.probe.axes == 1 and self.probe.turned_by == "stage":
            if self.by_hand or not len(triples := _orthogonal_triples(kinematics, self.probe)):
                raise Refused(error("5.3.6.3", _CANNOT_TURN, "element-cannot-turn"))
            return triples
        return _single_orientations(kinematics)[:, None].repeat(len(self.probe.centres_mm), axis=1)

    def solve(self, points_mm: Floats, normals: Floats, skip: int = 0) -> tuple[Floats, Mask]:
        """The positions (n, dwells, axes) for each point, and whether any are clear.

        `skip` passes over that many clear choices, for a point that the first could not be
        routed to.
        """
        kinematics = self.clearance.kinematics
        positions = np.zeros((len(points_mm), len(self.probe.centres_mm), len(kinematics.axes)))
        wanted = np.full(len(points_mm), skip + 1)
        first, count = 0, 1
        while len(rows := np.flatnonzero(wanted > 0)):
            choices = self._choices(points_mm[rows], normals[rows], slice(first, first + count))
            if choices.shape[1] == 0:
                break
            tried = kinematics.solve(points_mm[rows, None, None], choices, self.probe.centres_mm)
            clear = self.clearance.at_rest(tried.reshape(-1, tried.shape[-1]))
            found = clear.reshape(tried.shape[:3]).all(axis=2).cumsum(axis=1)
            taken = np.argmax(found >= wanted[rows, None], axis=1)
            positions[rows] = tried[np.arange(len(rows)), taken]
            wanted[rows] -= found[:, -1]
            first, count = first + count, min(3 * count, _MAX_TRIED_AT_ONCE)
        return positions, wanted <= 0

    def _choices(self, points_mm: Floats, normals: Floats, ranks: slice) -> Floats:
        """(n, ranks, dwells, rotary axes): each point's orientations, from the best liked on.

        The simplest is kept wherever it serves, since turning takes time. Then come small turns
        that lean the shaft along the normal, and last a turntable's angles for that point alone.
        """
        if ranks.stop == 1:
            return np.asarray(self.orientations[np.zeros((len(points_mm), 1), dtype=int)])
        kinematics = self.clearance.kinematics
        shafts = unit(kinematics.rotation(self.orientations)[..., 2].mean(axis=1))
        liking = normals @ shafts.T - _orientation_cost(self.orientations)
        liking[:, 0] = np.inf
        ranking = np.argsort(-liking, axis=1, kind="stable")
        if not kinematics.has_turntable or np.ptp(self.orientations, axis=1).any():
            return np.asarray(self.orientations[ranking[:, ranks]])
        per_point = _into_travel_deg(kinematics, points_mm, self.probe.centres_mm.mean(axis=0))
        angles = np.hstack([self.orientations[ranking, 0, 0], per_point])[:, ranks]
        return angles[..., None, None].repeat(len(self.probe.centres_mm), axis=2)


_CANNOT_TURN = (
    "This stage cannot turn the single element through three orthogonal directions. Use a "
    "pan-tilt head, or a 54.74° mount (element_direction = [1.41421, 0, 1]) on a pan axis or "
    'turntable with 240° of travel, or set turned_by = "operator".'
)


def _orientation_cost(orientations: Floats) -> Floats:
    """Favours little tilt, which is quick, and square pans, which neighbouring points share."""
    pan, tilt = orientations[..., :1], orientations[..., 1:]
    cost = (0.3 * (pan % 90 != 0) + np.abs(pan) / 2000).sum(axis=2) + np.abs(tilt).sum(axis=2) / 45
    return np.asarray(cost.mean(axis=1))


def _into_travel_deg(kinematics: Kinematics, points_mm: Floats, in_head_mm: Floats) -> Floats:
    """(n, 4): the table's angles that carry each point onto the middle of the x or the y travel.

    A stage with a turntable often has so little of one that a grid of angles would miss it.
    """
    centre = complex(*kinematics.spec.turntable_centre_mm)
    middle = kinematics.seen_from_room().point(kinematics.travel.mean(axis=0), in_head_mm)
    x, y = middle[:2] - kinematics.spec.turntable_centre_mm
    points = points_mm[:, :1] + 1j * points_mm[:, 1:2] - centre
    at_y, at_x = (
        np.sqrt(np.maximum(np.abs(points) ** 2 - offset**2, 0)) * [1, -1] for offset in (y, x)
    )
    angles = np.angle(np.hstack([at_y + 1j * y, x + 1j * at_x]) * points.conj(), deg=True)
    low, high = kinematics.travel[:, 3]
    return np.asarray(angles + 360 * (angles < low) - 360 * (angles > high))


def _grid(kinematics: Kinematics, **more_deg: Iterable[float]) -> Floats:
    """Orientations within the travel, in steps and at each axis's `more_deg`; small turns first."""
    values = []
    for axis in kinematics.axes[3:]:
        angles = sorted({*range(-360, 361, _STEP_DEG), *more_deg.get(axis.name, ())})
        inside = [angle for angle in angles if axis.travel[0] <= angle <= axis.travel[1]]
        values.append(inside or [axis.travel[0]])
    grid = np.array(list(itertools.product(*values)), dtype=float)
    return np.asarray(grid[np.argsort(np.abs(grid).sum(axis=1), kind="stable")])


def _unique_rows(keys: Floats) -> np.ndarray:
    return np.sort(np.unique(np.round(keys, 3) + 0.0, axis=0, return_index=True)[1])


def _single_orientations(kinematics: Kinematics) -> Floats:
    grid = _grid(kinematics, tilt=np.clip(kinematics.travel[:, 4:], -180, 180).ravel())
    rotations = kinematics.rotation(grid)
    alike = rotations[..., 2] if kinematics.has_head else rotations.reshape(-1, 9)
    return np.asarray(grid[_unique_rows(alike)])


def _orthogonal_triples(kinematics: Kinematics, probe: ProbeSpec) -> Floats:
    """(choices, 3, rotary axes): orientations that point the element in orthogonal directions."""
    element = unit(probe.element_direction)
    # These tilts put the element 54.74° from the vertical, where pans 120° apart are orthogonal.
    lean, reach = np.arctan2(element[0], element[2]), max(np.hypot(element[0], element[2]), 1e-9)
    cone = np.arccos(min(1 / np.sqrt(3) / reach, 1.0))
    tilts = np.round(np.degrees([cone - lean, -cone - lean]), 2)
    thirds = np.add.outer(kinematics.travel[0, 3:4], [0, 120, 240]).ravel()
    grid = _grid(kinematics, tilt=tilts[np.abs(tilts) > 0.05], pan=thirds, turntable=thirds)
    grid = grid[(np.abs(grid[:, 1:]) <= 180).all(axis=1)]
    rotations = kinematics.rotation(grid)
    directions = rotations @ element
    square = np.triu(np.abs(directions @ directions.T) < _ORTHOGONAL)
    found = [
        (first, second, third)
        for first, second in np.argwhere(square)
        for third in np.flatnonzero(square[first] & square[second])
    ]
    if not found:
        return np.empty((0, 3, grid.shape[1]))
    rows = np.array(found)
    triples = grid[rows]
    tilt = np.abs(triples[..., 1:]).max(axis=(1, 2), initial=0.0)
    effort = 10 * tilt + np.ptp(triples, axis=1).sum(axis=1) + np.abs(triples).sum(axis=(1, 2)) / 9
    rows = rows[np.argsort(effort, kind="stable")]
    distinct = _unique_rows(rotations[rows][..., 2].mean(axis=1))
    return np.asarray(grid[rows[distinct[:_MAX_TRIPLES] if kinematics.has_head else slice(12)]])
