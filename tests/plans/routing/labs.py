"""One lab described twice: as the product's scene, and as meshes for the oracle."""

from dataclasses import dataclass

import numpy as np

from geometry.scene import Obstacle, Scene, table_under
from plans.routing.clearance import Clearance
from plans.routing.pose_solver import PoseSolver
from plans.routing.router import Router
from tests import oracles
from tests.geometry import enclosures, rigs

CLEARANCE_MM = 2.0
ORACLE_ERROR_MM = 0.1
_ABOUT_THE_EUT_MM = (-220, -220, 680), (220, 220, 1120)


@dataclass
class Lab:
    clearance: Clearance
    meshes: list

    @property
    def router(self):
        return Router(self.clearance)

    @property
    def park(self):
        return self.clearance.kinematics.park

    def solve(self, points_mm, skip=0):
        """The positions (n, stops, axes) that put the first probe there, and which are clear."""
        points = np.reshape(points_mm, (-1, 3)).astype(float)
        normals = self.clearance.scene.enclosure.outward(points)[1]
        return PoseSolver(self.clearance, self.clearance.probes[0]).solve(points, normals, skip)

    def pose(self, positions):
        spec = self.clearance.kinematics.spec
        return oracles.probe_pose(
            spec.kinematics, spec.origin_mm, rigs.PIVOT_MM, positions, spec.shaft_direction
        )

    def true_gap_mm(self, waypoints):
        probe = self.clearance.probes[0]
        build = probe.tip_radius_mm, probe.shaft_radius_mm, probe.shaft_length_mm
        pose = self.pose(oracles.in_small_steps(waypoints))
        return oracles.min_gap_mm(self.meshes, *pose, *build)

    def keeps_clear(self, waypoints):
        return self.true_gap_mm(waypoints) >= CLEARANCE_MM - ORACLE_ERROR_MM


def lab(mesh, kinematics, boxes=(), probes=None, table=True, on_turntable=True):
    """`mesh` stands 800 mm up. `boxes` are pairs of size and bottom centre."""
    mesh = oracles.standing(mesh)
    obstacles = tuple(
        Obstacle(box_mm=tuple(size), position_mm=tuple(at), on_turntable=on_turntable).placed({})
        for size, at in np.array(boxes, dtype=float).tolist()
    )
    support = table_under(mesh.bounds, (1500, 1000), None) if table else None
    scene = Scene(rigs.enclosure(mesh), support, obstacles)
    meshes = [mesh, oracles.floor(), *(oracles.solid_box(*each) for each in boxes)]
    meshes += [oracles.table_for(mesh)] * table
    return Lab(Clearance(kinematics, scene, probes or [rigs.probe()], CLEARANCE_MM), meshes)


def at_random(rng, kind):
    """A random enclosure among boxes from wires to slabs, some of which hang over it."""
    boxes = [
        (np.exp(rng.uniform(np.log(0.5), np.log(400), 3)), rng.uniform(*_ABOUT_THE_EUT_MM))
        for _ in range(rng.integers(1, 5))
    ]
    shaft = [(0, 0, 1), (0, -1, 0), (1, 0, 1)][rng.integers(3) if kind != "xyz-pan-tilt" else 0]
    kinematics = rigs.kinematics(kind, {"z": (-500, 800)}, shaft_direction=shaft)
    probe = rigs.probe(tip_radius_mm=rng.uniform(4, 12), shaft_radius_mm=rng.uniform(1, 5))
    return lab(enclosures.at_random(rng), kinematics, boxes, [probe], table=bool(rng.integers(2)))
