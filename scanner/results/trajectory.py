"""The stage's motion, planned or done, as the path of the measurement centre."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geometry.records import Floats
from motion.path import trace
from plans.model.setup import Setup
from plans.routing.workcell import RigSpec
from scanner.journal.records import MoveRecord


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Unbroken motion in one set-up, of the first probe on the head."""

    setup: Setup
    stretch: int
    """The same for trajectories that join up."""
    rows: Floats
    """(n, 7): time, position, and the direction of the shaft."""

    @property
    def length_mm(self) -> float:
        """The length of the path."""
        return float(np.linalg.norm(np.diff(self.rows[:, 1:4], axis=0), axis=1).sum())


def moves_made(journaled: Sequence[MoveRecord]) -> list[MoveRecord]:
    """The journal's routes, each ending where the stage was found if it was stopped on the way."""
    moves: list[MoveRecord] = []
    for moved, after in itertools.zip_longest(journaled, journaled[1:]):
        if moved.kind != "route" or moved.setup is None:
            continue
        waypoints = moved.waypoints
        if after and after.kind == "found" and not moved.setup.by_hand:
            corners, end = np.array(waypoints), np.array(after.waypoints[0])
            legs = np.linalg.norm(np.diff(corners, axis=0), axis=1)
            apart = np.linalg.norm(corners - end, axis=1)
            leg = int(np.argmin(apart[:-1] + apart[1:] - legs))
            waypoints = (*waypoints[: leg + 1], after.waypoints[0])
        moves.append(replace(moved, waypoints=waypoints))
    return moves


def trajectories_of(moves: Iterable[MoveRecord], rig_spec: RigSpec) -> list[Trajectory]:
    """A hand's way between two points is not known, so each of its stops is a stretch."""
    pieces = []
    stretch, latest_s, last = 0, 0.0, None
    for move in moves:
        setup = move.setup
        assert setup is not None
        probe = rig_spec.probes[setup.mounted[0]]
        waypoints = move.waypoints[-1:] if setup.by_hand else move.waypoints
        centre_mm = np.array(probe.offset_mm)
        rows = trace(
            rig_spec.kinematics(setup.by_hand), waypoints, centre_mm, probe.shaft_length_mm
        )
        rows[:, 0] += max(move.time_s, latest_s)
        if last is not None and np.linalg.norm(rows[0, 1:] - last) > 0.1:
            stretch += 1
        latest_s, last = rows[-1, 0], rows[-1, 1:]
        pieces.append((setup, stretch, rows))
    return [
        Trajectory(setup, stretch, np.vstack([rows for _, _, rows in same]))
        for (setup, stretch), same in itertools.groupby(pieces, key=lambda piece: piece[:2])
    ]
