"""Random jobs of every procedure and type of EUT: careful ones, and ones with an omission."""

import copy
from dataclasses import dataclass, field

import numpy as np

from benchmarks.verdict_oracle import SIDES, true_ratio

KINDS = (
    *("surface", "points", "vertical-line", "torso-grid", "radials", "table-top"),
    *("wall-mounted", "hand-held", "floor-standing", "floor-mounted", "wpt", "ev"),
)
FITTED_KINDS = ("surface", "table-top", "wall-mounted", "hand-held", "wpt")
WHY = "A guard keeps people away, and no phantom exists."
CARRIERS_HZ = (85_000, 58_000)
SMALLEST_MM, SHALLOWEST_MM = 6.0, 1.5


@dataclass
class Trial:
    """A job with its rig. `transmitters` has the sources of each, whether it runs or not."""

    kind: str
    job: dict
    transmitters: list[dict]
    rig: dict = field(default_factory=dict)
    omission: str = ""
    truth: float = 0.0


def trial(seed, fitted=False):
    """Each kind in turn. Every other round is careless. A fitted job is at touch position."""
    rng, kinds = np.random.default_rng(seed), FITTED_KINDS if fitted else KINDS
    kind, careless = kinds[seed % len(kinds)], seed // len(kinds) % 2 == 1
    made = _careful(rng, kind)
    if fitted:
        made.job["assessments"][0] |= {"separation_mm": 0, "extrapolate": True}
    if careless:
        omissions = [*_OMISSIONS.get(kind, ()), *_ANYWHERE]
        omit = omissions[rng.integers(len(omissions))]
        made.omission = omit.__name__.strip("_").replace("_", " ")
        omit(rng, made)
    low, high = (1.06, 2.5) if careless or rng.random() < 0.35 else (0.05, 0.5)
    made.truth = rng.uniform(low, high)
    _scale(rng, made)
    _simulate(made)
    return made


def _careful(rng, kind):
    separation_mm = round(rng.uniform(25, 60))
    keys = {"name": "it", "procedure": kind, "separation_mm": separation_mm, "rationale": WHY}
    eut = _enclosure(rng, kind)
    job = {"eut": eut, "assessments": [keys]}
    if rng.random() < 0.15:
        job["environment"] = "controlled"
    main = _main_coil(rng, kind, eut, keys)
    sources = {"coils": [main], "electrodes": []}
    inside = _pad(eut, keys) if kind == "ev" else (eut, np.zeros(3))
    sources["coils"] += [_coil(rng, *inside) for _ in range(rng.integers(3))]
    sources["electrodes"] += [_electrode(rng, *inside) for _ in range(rng.integers(2))]
    if kind in ("torso-grid", "floor-standing", "ev") or rng.random() < 0.7:
        eut["antennas"] = [{key: main[key] for key in ("size_mm", "centre_mm", "normal")}]
    eut["emissions"] = [{"frequency_hz": CARRIERS_HZ[0]}]
    made = Trial(kind, job, [sources])
    _complete(rng, made, keys)
    if kind in ("surface", "table-top", "wpt") and eut["support"] == "table" and rng.random() < 0.4:
        made.rig = {"stage": {"driver": "simulated", "kinematics": "xyz"}}
    if rng.random() < 0.15:
        _second_transmitter(rng, made, inside)
    return made


def _complete(rng, made, keys):
    """Gives the job all that its kind needs, and some allowances."""
    job, eut, relax = made.job, made.job["eut"], bool(rng.random() < 0.4)
    hidden = {"none": None, "wall": "back"}.get(eut["support"], "bottom")
    sides = [side for side in SIDES if side != hidden]
    surface = keys | {"procedure": "surface", "sides": sides}
    match made.kind:
        case "surface":
            keys["sides"] = sides
            if relax:
                keys |= {"relax": True, "limb": "hand-foot", "limb_sides": ["top"]}
        case "points":
            point = [0, 0, eut["position_mm"][2] + _size(eut)[2] + 150]
            job["assessments"] = [
                surface,
                {"name": "p", "procedure": "points", "points_mm": [point]},
            ]
        case "vertical-line":
            line = {
                "name": "l",
                "procedure": "vertical-line",
                "at_mm": [0, -_size(eut)[1] / 2 - 200],
            }
            job["assessments"] = [surface, line]
        case "torso-grid":
            keys["average"] = relax
            rest = surface | {"name": "rest", "sides": [side for side in sides if side != "front"]}
            job["assessments"].append(rest)
        case "radials":
            keys |= {"outline_mm": _outline(rng, eut), "relax": relax}
        case "floor-mounted":
            keys["relax"] = relax
            if rng.random() < 0.4:
                keys |= {"outline_mm": _outline(rng, eut), "separation_mm": 0}
        case "floor-standing":
            keys["average"] = relax
        case "table-top" | "wall-mounted":
            keys["relax"] = relax
        case "hand-held":
            keys["on_table"] = relax
        case "wpt":
            client = {"box_mm": [70, 140, 8]}
            keys |= {"relax": relax, "inquiry": "An example", "clients": [client]}
            keys |= {"displacements_mm": [[8, 0, 0]], "removal_measures": "A lid closes."}
        case "ev":
            x, y, z = eut["box_mm"]
            keys["cabin"] = {"box_mm": [0.6 * x, 0.6 * y, 0.7 * z], "position_mm": [0, 0, 0]}
            keys["inaccessible"] = {"ground-assembly": "It is off without a vehicle."}
    if made.kind in ("table-top", "wall-mounted", "hand-held", "wpt") and rng.random() < 0.3:
        keys["inaccessible"] = {str(rng.choice(["left", "right", "top"])): "A cabinet is there."}
    if eut["support"] in ("floor", "none") and made.kind in ("torso-grid", "floor-standing"):
        for one in job["assessments"]:
            one["separation_mm"] += 75


def _enclosure(rng, kind):
    def between(low, high):
        return np.round(rng.uniform(low, high)).tolist()

    match kind:
        case "ev":
            shape, support, height = (
                {"box_mm": between([900, 700, 400], [1300, 900, 600])},
                "none",
                between(160, 220),
            )
        case "floor-standing" | "torso-grid":
            shape, support, height = (
                {"box_mm": between([250, 40, 700], [450, 90, 1700])},
                "floor",
                0,
            )
        case "floor-mounted" | "radials":
            shape, support, height = (
                {"box_mm": between([100, 100, 20], [300, 250, 130])},
                "floor",
                0,
            )
        case _:
            shape, support, height = {"box_mm": between([50, 50, 12], [160, 120, 70])}, "table", 800
            if rng.random() < 0.3:
                shape = {"cylinder_mm": between([50, 12], [130, 60])}
            if kind == "wall-mounted":
                support = "wall"
            elif kind == "surface":
                support = str(rng.choice(["table", "table", "stand", "wall", "none"]))
    return {"name": "EUT", **shape, "support": support, "position_mm": [0, 0, height]}


def _size(eut):
    return np.array(eut.get("box_mm") or np.take(eut["cylinder_mm"], [0, 0, 1]), dtype=float)


def _pad(eut, keys):
    """The ground assembly, as an enclosure and its bottom centre."""
    return {"box_mm": keys["ground_assembly_mm"]}, np.array([0, 0, -eut["position_mm"][2]])


def _main_coil(rng, kind, eut, keys):
    size = _size(eut)
    if kind == "ev":
        keys["ground_assembly_mm"] = [300, 300, round(rng.uniform(30, 60))]
        return _source(size_mm=250, centre_mm=[0, 0, 15 - eut["position_mm"][2]], normal=[0, 0, 1])
    if kind in ("floor-standing", "torso-grid"):
        diameter = size[0] - 20
        height = rng.uniform(diameter / 2 + 10, size[2] - diameter / 2 - 10)
        return _source(size_mm=diameter, centre_mm=[0, 0, height], normal=[0, -1, 0])
    return _coil(rng, eut, np.zeros(3), largest_mm=0.8 * size[:2].min())


def _coil(rng, eut, bottom_mm, largest_mm=30.0):
    """Anywhere inside, and as often as not against the skin."""
    while True:
        diameter = np.exp(rng.uniform(np.log(SMALLEST_MM), np.log(largest_mm)))
        normal = np.eye(3)[rng.integers(3)] if rng.random() < 0.7 else rng.normal(size=3)
        normal = normal / np.linalg.norm(normal)
        centre = _inside(rng, eut, diameter / 2 * np.sqrt(1 - np.minimum(normal**2, 1)))
        if centre is not None:
            place = {"centre_mm": (centre + bottom_mm).tolist(), "normal": normal.tolist()}
            return _source(size_mm=diameter, **place)


def _electrode(rng, eut, bottom_mm):
    centre = _inside(rng, eut, np.full(3, SMALLEST_MM / 2)) + bottom_mm
    size = {"radius_mm": SMALLEST_MM / 2, "voltage_v": 1.0}
    return {"centre_mm": centre.tolist(), "frequency_hz": CARRIERS_HZ[0], **size}


def _inside(rng, eut, half_mm):
    """A centre for a source of these half-sizes, or None if it does not fit."""
    room = _size(eut) / 2 - half_mm - SHALLOWEST_MM
    if "cylinder_mm" in eut:
        room[:2] = _size(eut)[0] / 2 - half_mm.max() - SHALLOWEST_MM
    if np.any(room < 0):
        return None
    share = np.clip(rng.uniform(-1.4, 1.4, 3), -1, 1)
    if "cylinder_mm" in eut:
        share[:2] /= max(np.linalg.norm(share[:2]), 1)
    return share * room + [0, 0, _size(eut)[2] / 2]


def _source(**keys):
    return {"turns": 1, "current_a": 1.0, "frequency_hz": CARRIERS_HZ[0], **keys}


def _outline(rng, eut):
    x, y = _size(eut)[:2] / 2
    left, right, front, back = np.round(np.exp(rng.uniform(np.log(25), np.log(400), 4))).tolist()
    return [
        [-x - left, -y - front],
        [x + right, -y - front],
        [x + right, y + back],
        [-x - left, y + back],
    ]


def _second_transmitter(rng, made, inside):
    coil = _coil(rng, *inside) | {"frequency_hz": CARRIERS_HZ[1]}
    made.transmitters.append({"coils": [coil], "electrodes": []})
    made.job["eut"]["emissions"].append({"frequency_hz": CARRIERS_HZ[1]})
    made.job["configurations"] = [{"name": name, "transmitter": name} for name in "ab"]


def _scale(rng, made):
    """Gives each source a like share of the ratio, and all together the true ratio wanted."""
    every = [(kind, source) for one in made.transmitters for kind in one for source in one[kind]]

    def multiply(source, factor):
        source["current_a" if "current_a" in source else "voltage_v"] *= factor

    for kind, source in every:
        alone = true_ratio(made.job, [{"coils": [], "electrodes": []} | {kind: [source]}])
        multiply(source, rng.uniform(0.2, 1) / alone)
    factor = made.truth / true_ratio(made.job, made.transmitters)
    for _, source in every:
        multiply(source, factor)


def _simulate(made):
    running = copy.deepcopy(made.transmitters)
    if made.omission == "transmitter off":
        running[0]["electrodes"] = []
        for coil in running[0]["coils"]:
            coil |= {"current_a": 1e-5, "frequency_hz": 900_000}
    made.job["simulation"] = running[0]
    for configuration, sources in zip(made.job.get("configurations", ()), running, strict=False):
        configuration["simulation"] = sources


def _transmitter_off(rng, made):
    """`_simulate` switches it off."""


def _one_field(rng, made):
    for keys in made.job["assessments"]:
        keys["fields"] = ["H"]
    eut, keys = made.job["eut"], made.job["assessments"][0]
    inside = _pad(eut, keys) if made.kind == "ev" else (eut, np.zeros(3))
    made.transmitters[0]["electrodes"].append(_electrode(rng, *inside))


def _coarse_raster(rng, made):
    for keys in made.job["assessments"]:
        pitch_mm = rng.uniform(0.7, 3) * (keys.get("separation_mm") or 50)
        keys |= {"search": str(rng.choice(["raster", "adaptive"])), "pitch_mm": pitch_mm}


def _short_travel(rng, made):
    size, height = _size(made.job["eut"]), made.job["eut"]["position_mm"][2]
    reach = {"x": size[0] * rng.uniform(0.2, 0.7), "y": size[1] * rng.uniform(0.4, 1)}
    axes = {name: {"travel_mm": [-mm, mm], "speed_mm_s": 50} for name, mm in reach.items()}
    axes["z"] = {"travel_mm": [-2500, 100], "speed_mm_s": 50}
    origin = [0, 0, max(height + size[2], 1400) + 300]
    made.rig = {
        "stage": {"driver": "simulated", "kinematics": "xyz", "origin_mm": origin, "axes": axes}
    }


def _sides_left_out(rng, made):
    keys = made.job["assessments"][-1 if made.kind == "torso-grid" else 0]
    sides = keys.get("sides") or ["top", "front", "back", "left", "right"]
    keys["sides"] = [side for side in sides if side == "front" or rng.random() < 0.5] or ["top"]


def _no_surface(rng, made):
    """Only the points, the line or the grid."""
    del made.job["assessments"][1 if made.kind == "torso-grid" else 0]


def _touch_without_a_fit(rng, made):
    made.job["assessments"][0] |= {"separation_mm": 0, "extrapolate": False}


def _over_a_source(rng, made, size_mm):
    eut, source = made.job["eut"], made.transmitters[0]["coils"][-1]
    bottom = [*source["centre_mm"][:2], eut["position_mm"][2] + _size(eut)[2] + 1]
    return {"box_mm": [*rng.uniform(10, 60, 2).tolist(), size_mm], "position_mm": bottom}


def _obstacle_over_a_source(rng, made):
    made.job["obstacles"] = [_over_a_source(rng, made, 100)]
    made.job["assessments"][0].pop("on_table", None)


def _exclusion_over_a_source(rng, made):
    made.job["assessments"][0]["exclude"] = [
        _over_a_source(rng, made, 200) | {"rationale": "A card."}
    ]


def _all_relaxed(rng, made):
    keys = made.job["assessments"][0]
    keys |= {"relax": True, "limb": "hand-foot"}
    keys.pop("limb_sides", None)


def _local_average(rng, made):
    made.job["assessments"][0] |= {"average": True, "floor_standing": False}


def _outline_too_small(rng, made):
    x, y = _size(made.job["eut"])[:2] / 2
    outline = [[-x - 400, -y - 400], [x + 400, -y - 400], [x + 400, y + 400], [0, y + 400]]
    made.job["assessments"][0]["outline_mm"] = [*outline, [0, y / 3], [-x - 400, y / 3]]


def _regions_left_out(rng, made):
    keys = made.job["assessments"][0]
    keys["regions"] = [str(rng.choice(["under", "around", "cabin"]))]
    if rng.random() < 0.5:
        keys |= {"regions": ["under", "around", "cabin"], "inaccessible": {}}


def _separation_over_the_gap(rng, made):
    made.job["assessments"][0]["separation_mm"] = 100


_ANYWHERE = (_transmitter_off, _one_field, _coarse_raster, _short_travel)
_OF_A_SURFACE = (
    _sides_left_out,
    _sides_left_out,
    _obstacle_over_a_source,
    _exclusion_over_a_source,
)
_OMISSIONS = {
    "surface": (*_OF_A_SURFACE, _all_relaxed),
    "points": (_no_surface, _no_surface, _sides_left_out),
    "vertical-line": (_no_surface, _no_surface, _sides_left_out),
    "torso-grid": (_no_surface, _sides_left_out, _local_average, _local_average),
    "radials": (_outline_too_small,),
    "table-top": (*_OF_A_SURFACE, _touch_without_a_fit),
    "wall-mounted": (*_OF_A_SURFACE, _touch_without_a_fit),
    "hand-held": (_touch_without_a_fit,),
    "floor-standing": (_sides_left_out, _sides_left_out),
    "floor-mounted": (_obstacle_over_a_source, _touch_without_a_fit),
    "wpt": (_sides_left_out, _sides_left_out, _touch_without_a_fit),
    "ev": (_regions_left_out, _regions_left_out, _separation_over_the_gap),
}
