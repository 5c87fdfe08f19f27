"""The true total exposure ratio of a job, wherever a person can be. It imports nothing of nsscan.

It reads the job's tables, for an enclosure that is a box or a cylinder. Points are in the EUT
frame. A place is left out only if `inaccessible` or `exclude` names it, if the stated separation
or an obstruction keeps people from it, or if it rests on the support.
"""

import itertools
from collections import defaultdict

import magpylib
import numpy as np
import shapely
from scipy.spatial.transform import Rotation

SIDES = {
    "top": (0, 0, 1),
    "bottom": (0, 0, -1),
    "front": (0, -1, 0),
    "back": (0, 1, 0),
    "left": (-1, 0, 0),
    "right": (1, 0, 0),
}
LEVELS = {"uncontrolled": {"E": 83, "H": 90}, "controlled": {"E": 170, "H": 180}}
LIMBS = {"leg": 1.5, "arm": 2.5, "hand-foot": 5.0}
_POINTS = 30_000


def true_ratio(job, sources):
    """`sources` has the coils and electrodes of each transmitter, with all of them on."""
    places = list(_places(job))
    sums = {"E": 0.0, "H": 0.0}
    for transmitter, field in itertools.product(sources, sums):
        level = LEVELS[job.get("environment", "uncontrolled")][field]
        sums[field] += max(
            (
                (strength(transmitter, field, points) / level / allowed[field]).max(initial=0)
                for points, allowed in places
            ),
            default=0,
        )
    return max(sums.values())


def strength(sources, field, points_mm):
    """Components of one frequency add as vectors, and their magnitudes then add."""
    by_frequency = defaultdict(lambda: np.zeros((len(points_mm), 3)))
    if not len(points_mm):
        return np.zeros(0)
    for coil in sources["coils"] if field == "H" else ():
        by_frequency[coil["frequency_hz"]] += _loop(coil).getH(points_mm / 1000)
    for electrode in sources["electrodes"] if field == "E" else ():
        apart = points_mm - electrode["centre_mm"]
        charge = 1000 * electrode["voltage_v"] * electrode["radius_mm"]
        by_frequency[electrode["frequency_hz"]] += (
            charge * apart / np.linalg.norm(apart, axis=1, keepdims=True) ** 3
        )
    magnitudes = (np.linalg.norm(vectors, axis=1) for vectors in by_frequency.values())
    return sum(magnitudes, np.zeros(len(points_mm)))


def _loop(coil):
    turn = Rotation.align_vectors([coil["normal"]], [[0, 0, 1]])[0]
    return magpylib.current.Circle(
        current=coil["turns"] * coil["current_a"],
        diameter=coil["size_mm"] / 1000,
        position=np.divide(coil["centre_mm"], 1000),
        orientation=turn,
    )


def _places(job):
    """Points (n, 3), with the factor by which each field may exceed its level there."""
    assessments = job["assessments"]
    keys = assessments[0]
    if keys["procedure"] == "ev":
        yield from _vehicle(job["eut"], keys)
    elif keys["procedure"] == "radials" or "outline_mm" in keys:
        yield _beside_the_obstruction(keys)
        if not shapely.Polygon(keys["outline_mm"]).covers(_footprint(job["eut"])):
            yield from _about_the_enclosure(job, outside=shapely.Polygon(keys["outline_mm"]))
    else:
        yield from _about_the_enclosure(job)


def _about_the_enclosure(job, outside=None):
    eut, assessments = job["eut"], job["assessments"]
    keys, kind = assessments[0], assessments[0]["procedure"]
    stated = [one["separation_mm"] for one in assessments if "separation_mm" in one]
    separation = min(stated, default=0)
    support = {"hand-held": "none", "wall-mounted": "wall"}.get(kind, eut.get("support", "table"))
    resting = {"none": None, "wall": "back"}.get(support, "bottom")
    if kind == "table-top" or (resting == "bottom" and "bottom" in keys.get("sides", ())):
        resting = None
    solids = [_solid(eut)]
    arrangements = [solids]
    for client in keys.get("clients", ()):
        top, (x, y, _) = (
            solids[0][2][2],
            (eut.get("antennas") or [{"centre_mm": [0] * 3}])[0]["centre_mm"],
        )
        for shift in [[0, 0, 0], *keys["displacements_mm"]]:
            arrangements.append([*solids, ("box", np.add([x, y, top], shift), client["box_mm"])])
    for arrangement in arrangements:
        points, normals = _offset(arrangement, separation)
        sides = np.array(list(SIDES))[np.argmax(normals @ np.transpose(list(SIDES.values())), 1)]
        waived = [resting, *(side for one in assessments for side in one.get("inaccessible", ()))]
        kept = ~np.isin(sides, [side for side in waived if side])
        kept &= ((sides == "bottom") & (resting is None)) | ~_in_support(points, eut, support)
        for box in (box for one in assessments for box in one.get("exclude", ())):
            bottom = np.subtract(box["position_mm"], eut["position_mm"])
            kept &= _distance(("box", bottom, box["box_mm"]), points)[0] > 0
        if outside:
            kept &= ~shapely.contains_xy(outside.buffer(separation), *points[:, :2].T)
        points, sides = points[kept], sides[kept]
        yield points, _allowances(keys, eut, points, sides)
    if kind == "floor-mounted" and keys.get("relax"):
        yield from _zone_borders(solids[0], separation)


def _allowances(keys, eut, points, sides):
    """Table 4-1. A whole body's average is taken at its least, half of the maximum (4.4.3)."""
    e, h = np.ones((2, len(points)))
    if keys.get("relax"):
        match keys["procedure"]:
            case "floor-mounted":
                h = np.select([points[:, 2] < 100, points[:, 2] < 850], [5, 1.5], 1)
            case "surface":
                h[np.isin(sides, keys.get("limb_sides", list(SIDES)))] = LIMBS[keys["limb"]]
                h[:] = 1 if h.min() > 1 else h
            case "table-top":
                h = np.select([sides == "front", sides == "bottom"], [1, 1.5], 5)
            case "wpt" | "wall-mounted":
                h[sides != "front"] = 5
    if keys.get("average") and _solid(eut)[2][2] > 850:
        upright = ~np.isin(sides, ["top", "bottom"])
        e[upright] = h[upright] = 2
    return {"E": e, "H": h}


def _zone_borders(solid, separation):
    size = np.array(solid[2])
    for height, factor in ((100, 1.5), (850, 1)):
        if height > size[2] + separation:
            reach = size[:2] / 2 + height / 2
            points = _grid([*-reach, height], [*reach, height])
            yield points, {"E": 1, "H": factor}


def _beside_the_obstruction(keys):
    points = _curtain(shapely.Polygon(keys["outline_mm"]), keys.get("separation_mm", 0), 0, 1800)
    relaxed = keys.get("relax", False) & (points[:, 2] < 850)
    return points, {"E": 1, "H": np.where(relaxed, 1.5, 1)}


def _vehicle(eut, keys):
    """A box over a pad. The floor is the clearance under the EUT frame's origin."""
    size, floor, separation = np.array(eut["box_mm"]), -eut["position_mm"][2], keys["separation_mm"]
    body, regions = _solid(eut), {}
    pad = (
        "box",
        np.array([*eut["antennas"][0]["centre_mm"][:2], floor]),
        keys["ground_assembly_mm"],
    )
    gap = -floor - pad[2][2]
    reach = min(separation, gap / 2)
    under = np.vstack(
        [_offset([body, pad], reach)[0], _grid([*-size[:2] / 2, floor], [*size[:2] / 2, floor])]
    )
    under = under[np.all(np.abs(under[:, :2]) <= size[:2] / 2, axis=1) & (under[:, 2] < 0)]
    under = under[(under[:, 2] >= floor) & (_distance(pad, under)[0] >= reach - 1e-6)]
    regions["under"] = under
    regions["around"] = _curtain(_footprint(eut), separation, floor, floor + 1800)
    low, cabin = np.array(keys["cabin"]["position_mm"]), np.array(keys["cabin"]["box_mm"])
    height = max(low[2], separation)
    regions["cabin"] = _grid([*low[:2] - cabin[:2] / 2, height], [*low[:2] + cabin[:2] / 2, height])
    alone = _offset([pad], 0)[0]
    regions["ground-assembly"] = alone[alone[:, 2] > floor + 0.01]
    for name, points in regions.items():
        if name not in keys.get("inaccessible", ()):
            yield points, {"E": 1, "H": 1}


def _solid(eut):
    """A kind, the bottom centre and the size."""
    if "box_mm" in eut:
        return "box", np.zeros(3), eut["box_mm"]
    diameter, height = eut["cylinder_mm"]
    return "cylinder", np.zeros(3), [diameter, diameter, height]


def _footprint(eut):
    kind, _, (x, y, _) = _solid(eut)
    return (
        shapely.box(-x / 2, -y / 2, x / 2, y / 2)
        if kind == "box"
        else shapely.Point(0, 0).buffer(x / 2)
    )


def _in_support(points, eut, support):
    size = np.array(_solid(eut)[2])
    under_floor = points[:, 2] < -eut["position_mm"][2]
    match support:
        case "table":
            return (points[:, 2] < 0) & (points[:, 1] >= -size[1] / 2)
        case "stand":
            return (points[:, 2] < 0) & np.all(np.abs(points[:, :2]) <= size[:2] / 2, axis=1)
        case "wall":
            return under_floor | (points[:, 1] > size[1] / 2)
    return under_floor


def _distance(solid, points):
    """The distance from a solid, and its nearest point."""
    kind, bottom, size = solid
    local, half = points - bottom, np.divide(size, 2)
    nearest = np.clip(local, [*-half[:2], 0], [*half[:2], size[2]])
    if kind == "cylinder":
        radius = np.maximum(np.linalg.norm(local[:, :2], axis=1, keepdims=True), 1e-9)
        nearest[:, :2] = local[:, :2] * np.minimum(half[0] / radius, 1)
    return np.linalg.norm(local - nearest, axis=1), nearest + bottom


def _offset(solids, separation):
    """Points at the separation from all the solids, and their directions from the nearest."""
    found = []
    for solid in solids:
        _, bottom, size = solid
        margin = max(separation, 2)
        low = bottom - [size[0] / 2, size[1] / 2, 0] - margin
        high = low + size + 2 * margin
        faces = [
            _grid(
                np.where(np.arange(3) == axis, end, low),
                np.where(np.arange(3) == axis, end, high),
                6,
            )
            for axis in range(3)
            for end in (low[axis], high[axis])
        ]
        outer = np.vstack(faces)
        distance, nearest = _distance(solid, outer)
        normals = (outer - nearest) / distance[:, None]
        points, beyond = nearest + separation * normals, nearest + (separation + 0.01) * normals
        clear = np.all([_distance(other, beyond)[0] > separation for other in solids], axis=0)
        found.append((points[clear], normals[clear]))
    return tuple(np.vstack(column) for column in zip(*found, strict=True))


def _curtain(outline, separation, floor, top):
    ring = outline.buffer(separation).exterior
    along = shapely.line_interpolate_point(ring, np.linspace(0, 1, 500), normalized=True)
    heights = floor + np.r_[0:100:3, 100 : top - floor : 25]
    return np.array([[x, y, z] for x, y in shapely.get_coordinates(along) for z in heights])


def _grid(low, high, share=1):
    extents = np.subtract(high, low)
    pitch = np.sqrt(np.prod(extents[extents > 0]) * share / _POINTS)
    axes = (np.linspace(a, b, int((b - a) / pitch) + 1) for a, b in zip(low, high, strict=True))
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
