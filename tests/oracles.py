"""Second opinions on distances and motion. Nothing here imports the product."""

import itertools

import fcl
import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

_SLIVER_MM = 1e-3


def solid_box(size_mm, bottom_centre_mm=(0, 0, 0)):
    centre = np.add(bottom_centre_mm, [0, 0, size_mm[2] / 2])
    return trimesh.creation.box(size_mm).apply_translation(centre)


def standing(mesh, position_mm=(0, 0, 800), rotation_deg=(0, 0, 0), scale=1.0):
    """The mesh where a job with these keys puts it, without its faces of no area."""
    turned = Rotation.from_euler("xyz", rotation_deg, degrees=True).apply(mesh.vertices * scale)
    low, high = turned.min(axis=0), turned.max(axis=0)
    vertices = turned - [*(low + high)[:2] / 2, low[2]] + position_mm
    placed = trimesh.Trimesh(vertices, mesh.faces, process=False)
    placed.update_faces(placed.area_faces > 1e-9)
    return placed


def floor():
    return solid_box([20_000, 20_000, 10], [0, 0, -10])


def table_for(mesh):
    """The default table: 1.5 m by 1 m, solid, with its edge under the EUT's front."""
    low, high = mesh.bounds
    return solid_box([1500, 1000, low[2]], [(low[0] + high[0]) / 2, low[1] + 500, 0])


def distance_mm(mesh, points_mm):
    """From each point to the nearest triangle, by trimesh."""
    return trimesh.proximity.closest_point(mesh, points_mm)[1]


def box_distance_mm(size_mm, bottom_centre_mm, points_mm):
    """From each point to a solid box, in closed form."""
    centre = np.add(bottom_centre_mm, [0, 0, size_mm[2] / 2])
    beyond = np.abs(points_mm - centre) - np.divide(size_mm, 2)
    return np.linalg.norm(np.maximum(beyond, 0), axis=-1)


def probe_pose(kinematics, origin_mm, pivot_mm, positions, shaft=(0, 0, 1)):
    """The measurement centre and the shaft's direction at axis readings (n, axes).

    The turntable's axis is taken to stand at the lab's origin.
    """
    positions = np.array(positions, dtype=float)
    carriage = positions[:, :3] + origin_mm
    shafts = np.tile(np.divide(shaft, np.linalg.norm(shaft)), (len(positions), 1))
    if kinematics == "xyz-pan-tilt":
        pan, tilt = np.radians(positions[:, 3:]).T
        leaning = [np.sin(tilt) * np.cos(pan), np.sin(tilt) * np.sin(pan), np.cos(tilt)]
        return carriage + pivot_mm * (shafts - np.transpose(leaning)), np.transpose(leaning)
    if kinematics == "xyz-turntable":
        back = Rotation.from_euler("z", -positions[:, 3:], degrees=True)
        return back.apply(carriage), back.apply(shafts)
    return carriage, shafts


def in_small_steps(waypoints, step_deg=1.0):
    """Axis readings along straight moves in axis space, with turns cut into small steps."""
    waypoints = np.array(waypoints, dtype=float)
    rows = [waypoints[:1]]
    for start, end in itertools.pairwise(waypoints):
        turn = np.abs(end - start)[3:].sum()
        count = 1 if turn == 0 else int(turn / step_deg) + 30
        rows.append(np.linspace(start, end, count + 1)[1:])
    return np.vstack(rows)


def min_gap_mm(meshes, centres_mm, shafts, tip_radius_mm=8, shaft_radius_mm=4, shaft_length_mm=300):
    """The least gap between a probe that follows these rows and the meshes, by python-fcl.

    The tip sweeps a line and the shaft a sheet, so the whole motion is checked, not samples of it.
    """
    centres = np.vstack([centres_mm[:1], centres_mm])
    rods = shaft_length_mm * np.vstack([shafts[:1], shafts])
    line = np.stack([centres[:-1], centres[1:], centres[1:]], axis=1)
    scene = _model(np.vstack([mesh.triangles[mesh.area_faces > 1e-9] for mesh in meshes]))
    gaps = []
    for swept, radius in ((line, tip_radius_mm), (_sheet(centres, rods), shaft_radius_mm)):
        # fcl misjudges triangles of no area, so each corner is nudged.
        nudge = np.random.default_rng(0).uniform(-_SLIVER_MM, _SLIVER_MM, swept.shape)
        gaps.append(fcl.distance(_model(swept + nudge), scene) - radius)
    return min(gaps)


def _sheet(centres, rods):
    """Triangles that a rod sweeps. A twisted piece is cut into strips, true to 0.05 mm."""
    turns = np.diff(rods, axis=0)
    strips = np.maximum(np.ceil(np.linalg.norm(turns, axis=1) / (4 * 0.05)), 1).astype(int)
    row = np.repeat(np.arange(len(turns)), strips)
    strip = np.concatenate([np.arange(count) for count in strips])
    a, b, c, d = (
        centres[row + later] + ((strip + further) / strips[row])[:, None] * rods[row + later]
        for later, further in ((0, 0), (1, 0), (1, 1), (0, 1))
    )
    return np.vstack([np.stack([a, b, c], axis=1), np.stack([a, c, d], axis=1)])


def _model(triangles):
    model = fcl.BVHModel()
    model.beginModel(len(triangles), 3 * len(triangles))
    model.addSubModel(triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3))
    model.endModel()
    return fcl.CollisionObject(model)
