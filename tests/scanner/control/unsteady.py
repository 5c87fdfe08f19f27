"""Seeded scans of a pad that does not hold still, judged against magpylib.

The pad has two coils, so that a search which misses one of them finds a lower maximum.
"""

import math
import random
from dataclasses import dataclass

import magpylib
import numpy as np
from scipy.optimize import minimize

from probes.simulation.power import PowerKeys
from scanner import api
from scanner.journal.store import read_snapshot
from tests.scanner.jobs import SUNK, TOP, decibels, pad, probes, written

RECOVERABLE = ("ping", "burst", "wander", "dropout", "step", "dip", "cycle", "late", "slip")
KINDS = (*RECOVERABLE, "spike", "lasting")
"""`dip`: a step that comes and goes within the survey. `late`: weak or off until some moment.
`lasting`: weak or off from some moment on."""
SCENES = {
    "top": (25, ["top"], 72.0),
    "all round": (25, ["top", "front", "back", "left", "right"], 170.0),
    "touch": (0, ["top"], 200.0),
}
"""The separation in millimetres, the sides, and about how many seconds the steady pad takes."""
ELECTRODE = {"centre_mm": [0, 0, 6], "radius_mm": 3, "voltage_v": 2, "frequency_hz": 127_700}
_SMALL_PROBE = {"antenna_size_mm": 6, "tip_radius_mm": 4, "shaft_radius_mm": 2}


@dataclass(frozen=True)
class Trial:
    seed: int
    kind: str
    fault: dict
    verdict: str
    error_db: float
    time_s: float
    why: tuple[str, ...]
    was_shown: bool
    """Whether the pad was at full power in a reference reading."""


def trial(seed, ratio, folder, scene="top"):
    separation_mm, sides, scan_s = SCENES[scene]
    chance = random.Random(seed)
    kind = KINDS[seed % len(KINDS)]
    coils = _coils(chance, ratio, separation_mm)
    fault = _fault(kind, chance, scan_s)
    power = {key: fault[key] for key in ("wander", "dropouts", "steps") if key in fault}
    burst = {"burst": fault["burst"]} if "burst" in fault else {}
    simulation = {"coils": [coil | burst for coil in coils], "electrodes": [ELECTRODE | burst]}
    if not separation_mm:  # Its E would exceed the limit there.
        del simulation["electrodes"]
    antennas = [
        {"name": f"coil {n}", "size_mm": coil["size_mm"], "centre_mm": coil["centre_mm"]}
        for n, coil in enumerate(coils)
    ]
    keys = {"sides": sides, "separation_mm": separation_mm, "extrapolate": not separation_mm}
    keys["inaccessible"] = {side: why for side, why in SUNK.items() if side not in sides}
    job = pad(TOP | keys, eut={"box_mm": [130, 60, 12], "antennas": antennas})
    stage = {"driver": "simulated", "faults": fault.get("faults", [])}
    stage["homing"] = "switches" if kind == "slip" else chance.choice(["switches", "here"])
    rig = {
        "stage": stage,
        "probes": probes(noise=0.005, seed=seed, **({} if separation_mm else _SMALL_PROBE)),
    }
    loaded = api.load(*written(folder, job | {"simulation": simulation | power}, rig)[::2])
    run = api.run(loaded, folder / "run", pictures=False)
    results = [one for one in run.exposure.assessments[0].results if one.field == "H"]
    value = max((result.value for result in results), default=0.0)
    return Trial(
        *(seed, kind, fault, run.exposure.verdict, decibels(value or 1e-9, 90 * ratio)),
        run.machine_time_s,
        tuple(dict.fromkeys(one.code for one in run.exposure.findings if one.forbids_pass)),
        _was_shown(folder / "run", PowerKeys.model_validate(power)),
    )


def _coils(chance, ratio, separation_mm):
    """Two coils whose highest field, so far above the pad, has this ratio to 90 A/m."""
    amperes = chance.sample([1.0, chance.uniform(0.6, 0.95)], 2)
    centres_mm = [[x + chance.uniform(-6, 6), chance.uniform(-8, 8), 8] for x in (-36, 36)]
    loops = [
        magpylib.current.Circle(
            current=10 * current, diameter=0.032, position=np.divide(centre, 1000)
        )
        for current, centre in zip(amperes, centres_mm, strict=True)
    ]

    def field(xy_mm):
        point_mm = np.append(xy_mm, 12 + separation_mm)
        return np.linalg.norm(magpylib.getH(loops, point_mm / 1000, sumup=True))

    starts_mm = [[x + off, y] for x, y, _ in centres_mm for off in (-14, 14)]
    peak = max(-minimize(lambda xy: -field(xy), start, tol=1e-3).fun for start in starts_mm)
    keys = {"size_mm": 32, "turns": 10, "frequency_hz": 127_700}
    return [
        keys | {"centre_mm": centre, "current_a": float(current * 90 * ratio / peak)}
        for current, centre in zip(amperes, centres_mm, strict=True)
    ]


def _fault(kind, chance, scan_s):
    def between(least, most):
        return least * (most / least) ** chance.random()

    def lower(**when):
        if kind == "dropout" or (kind != "step" and chance.random() < 0.5):
            return {"dropouts": [when]}
        return {"steps": [when | {"change_db": -between(1.5, 12)}]}

    at_s = chance.uniform(0, scan_s)
    match kind:
        case "ping":
            return {"burst": {"on_s": chance.uniform(0.07, 0.09), "period_s": between(0.4, 4)}}
        case "burst":
            return {"burst": {"on_s": 0.0016, "period_s": 1 / between(5, 90)}}
        case "wander":
            swing = {"ratio": chance.uniform(1.05, 1.35), "fall_db": chance.uniform(0, 3)}
            return {"wander": swing | {"period_s": between(1, 60)}}
        case "dropout" | "step":
            return lower(at_s=at_s, for_s=between(1, 240))
        case "dip":
            when = {"at_s": at_s * 0.6, "for_s": scan_s * between(0.05, 0.35)}
            return {"steps": [when | {"change_db": -between(1.5, 20)}]}
        case "cycle":
            every_s = between(2, 80)
            return lower(at_s=at_s, every_s=every_s, for_s=every_s * chance.uniform(0.1, 0.7))
        case "late":
            return lower(at_s=0.0, for_s=at_s)
        case "lasting":
            return lower(at_s=at_s)
        case "spike":
            return {
                "steps": [{"at_s": at_s, "for_s": between(0.3, 3), "change_db": between(2, 20)}]
            }
    way = np.array([chance.gauss(0, 1) for _ in range(3)])
    slip_mm = (between(1, 6) * way / math.hypot(*way)).tolist()
    return {
        "faults": [
            {"kind": "slip", "at_move": chance.randint(1, round(1.25 * scan_s)), "slip_mm": slip_mm}
        ]
    }


def _was_shown(folder, power):
    snapshot = read_snapshot(folder)
    batches = {issued.id: issued.batch for issued in snapshot.batches}
    for record in snapshot.readings:
        request = batches[record.batch_id].requests[record.request]
        if request.target.role == "reference" and record.reading:
            start_s = record.time_s - record.reading.duration_s
            start_s = record.samples[0].start_s if record.samples else start_s
            if power.level_at(power.strongest_moment_s(start_s, record.time_s)) > 0.98:
                return True
    return False
