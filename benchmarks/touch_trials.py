"""A simulated device as a job and a rig, scaled to a true ratio at touch position."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tomlkit
from scipy.optimize import minimize

from probes.simulation.sources import Sources, phasors
from scanner import api

LIMITS = {"E": 83.0, "H": 90.0}
HOUSINGS = {30: (18.0, 5.0), 12: (8.0, 4.0), 4: (2.5, 2.0)}
"""The radii of the tip and the shaft, by the antenna's size."""

_PITCH_MM = 2.5
_SIDE_OF_FACE = {(0, -1): "left", (0, 1): "right", (1, -1): "front", (1, 1): "back", (2, 1): "top"}


@dataclass(frozen=True)
class Scan:
    """How a device is scanned."""

    ratio: float
    probe_mm: int = 12
    close_pass: bool = False
    tolerance_mm: float = 0.1
    """The EUT stands up to this far from where the job says."""
    axes_known: bool = True


def _faces(device):
    """Each face that is scanned, as its size and a function from the unit square to its points."""
    solids = [(box["box_mm"], box["position_mm"]) for box in device.additions]
    if "box_mm" in device.eut:
        solids.append((device.eut["box_mm"], [0, 0, 0]))
    else:
        diameter, height = device.eut["cylinder_mm"]

        def ring(radii, turns, z):
            flat = radii * np.exp(2j * np.pi * turns)
            return np.column_stack(np.broadcast_arrays(flat.real, flat.imag, z))

        yield (diameter / 2, 2.5 * diameter), lambda u, v: ring(u * diameter / 2, v, height)
        yield (height, np.pi * diameter), lambda u, v: ring(diameter / 2, v, u * height)
    for size, bottom in solids:
        low = bottom - np.multiply(size, [0.5, 0.5, 0])
        for (axis, sign), side in _SIDE_OF_FACE.items():
            if side in device.sides:

                def flat(u, v, axis=axis, sign=sign, low=low, size=size):
                    return low + np.insert(np.column_stack([u, v]), axis, sign > 0, axis=1) * size

                yield np.delete(size, axis), flat


def true_maximum(device):
    """The highest field on the skin, but for the top that a client covers."""
    sources, found = Sources(**plain(device.simulation)), []

    def level(points):
        fields = phasors(sources, device.field, points).values()
        total = sum(np.linalg.norm(field, axis=1) for field in fields)
        for box in device.additions:
            off = np.abs(points - box["position_mm"])
            under = (off[:, :2] < np.divide(box["box_mm"][:2], 2) - 1e-6).all(axis=1) & (
                off[:, 2] < 1e-6
            )
            total[under] = 0
        return total

    for size, face in _faces(device):
        u, v = np.meshgrid(*(np.linspace(0, 1, int(mm / _PITCH_MM) + 2) for mm in size))
        values = level(face(u.ravel(), v.ravel()))
        found.append((values.max(), face, [u.flat[values.argmax()], v.flat[values.argmax()]], size))
    best = max(value for value, *_ in found)
    for value, face, start, size in found:
        if value > 0.7 * best:
            steps = np.diag(np.where(np.array(start) > 0.5, -1, 1) / np.array(size))
            climbed = minimize(
                lambda at, face=face: -level(face(at[:1], at[1:]))[0],
                start,
                method="Nelder-Mead",
                bounds=[(0, 1)] * 2,
                options={"maxfev": 40, "initial_simplex": [start, *(start + steps)]},
            )
            best = max(best, -climbed.fun)
    return best


def plain(tables):
    return json.loads(json.dumps(tables))


def job_and_rig(rng, device, scan):
    """The tables of both files, with the sources scaled to `scan.ratio` at touch."""
    gain = scan.ratio * LIMITS[device.field] / true_maximum(device)
    shift = scan.tolerance_mm * rng.choice([-1, -1, 1, rng.uniform(-1, 1)]) * np.array([0, 0, 1])
    simulation = plain(device.simulation)
    for part in (part for parts in simulation.values() for part in parts):
        part["centre_mm"] = (part["centre_mm"] + shift).tolist()
        for key in {"current_a", "voltage_v"} & part.keys():
            part[key] *= gain
    others = {"front", "back", "left", "right"} - set(device.sides)
    keys = {"name": "touch", "procedure": "surface", "separation_mm": 0, "extrapolate": True}
    keys |= {"sides": device.sides, "inaccessible": dict.fromkeys(sorted(others), "It is sunk.")}
    keys |= {"close_pass": scan.close_pass, "inquiry": "A reference.", "fields": [device.field]}
    job = {
        "eut": {"name": "EUT", "position_tolerance_mm": scan.tolerance_mm} | device.eut,
        "configurations": [{"name": "on", "additions": device.additions}],
        "assessments": [keys],
        "simulation": simulation,
    }
    tip_mm, shaft_mm = HOUSINGS[scan.probe_mm]
    probe = {"field": device.field, "driver": "simulated", "antenna_size_mm": scan.probe_mm}
    probe |= {"tip_radius_mm": tip_mm, "shaft_radius_mm": shaft_mm, "aperture_averaging": True}
    probe |= {"noise": 0.005, "seed": int(rng.integers(2**31))}
    if scan.axes_known:
        probe["element_axes"] = np.eye(3).tolist()
    return plain(job), {"probes": {"probe": probe}}


def scanned(folder, job, rig):
    """The run of these tables, in that folder."""
    paths = Path(folder, "job.toml"), Path(folder, "rig.toml")
    for path, content in zip(paths, (job, rig), strict=True):
        path.write_text(tomlkit.dumps(content), "utf-8")
    return api.run(api.load(*paths), Path(folder, "run"), pictures=False)
